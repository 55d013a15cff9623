"""Fourier samples on the grid, from one coil or many."""

from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from scipy import fft

from gsbl._kernels import threads
from gsbl._types import Array, Shape, Weights
from gsbl.operators._arrays import Constant, as_mask, as_shape, complex_type, real_type
from gsbl.operators._base import Operator
from gsbl.operators._coils import Coils

_FEWEST_COILS = 4
_WORTH_COMPILING = 64 * 64


class _Cartesian(Operator):
    """Works in the FFT's own order: centring is a phase on the samples, which cancels in `normal`."""

    is_complex = True

    def __init__(self, shape: Shape, mask: Any, coils: Coils) -> None:
        self.ishape, self._coils = shape, coils
        centred = np.ones(shape, bool) if mask is None else as_mask(mask, "the mask", shape)
        self._mask = fft.ifftshift(centred)
        self._places = fft.fftshift(np.arange(prod(shape)).reshape(shape))[centred]
        samples = shape if mask is None else self._places.shape
        self.oshape = samples if coils.maps is None else (coils.count, *samples)
        # Along an axis where the mask never changes, the FFT and its inverse cancel.
        self._axes = [a for a in range(len(shape)) if (self._mask != self._mask.take([0], a)).any()]
        self._lines = self._mask[tuple(slice(None if a in self._axes else 1) for a in range(len(shape)))]

    @cached_property
    def _phases(self) -> Constant:
        indices = np.unravel_index(self._places, self.ishape)
        turns = sum(index * (n // 2) % n / n for index, n in zip(indices, self.ishape, strict=True))
        return Constant(np.exp(2j * np.pi * turns))

    def _workers(self) -> int:
        return threads.for_fft(prod(self.ishape))

    def forward(self, x: Array) -> Array:
        def samples(coil: int) -> Array:
            waves = fft.fftn(
                self._coils.seen(x, coil), norm="ortho", overwrite_x=True, workers=self._workers()
            )
            return waves.take(self._places)

        return (np.stack(self._coils.each(samples)) * self._phases.like(x)).reshape(self.oshape)

    def adjoint(self, y: Array) -> Array:
        samples = y.reshape(self._coils.count, -1) * self._phases.like(y).conj()
        return self._coils.combine(
            lambda coil: fft.ifftn(
                self._on_grid(samples[coil]), norm="ortho", overwrite_x=True, workers=self._workers()
            )
        )

    def normal(self, x: Array, weights: Weights = 1.0) -> Array:
        uniform = np.ndim(weights) == 0
        if uniform and real_type(x) == np.float32 and self._filter is not None:
            return self._filter.apply(x, float(weights))
        axes = self._axes if uniform else list(range(x.ndim))
        common = np.multiply(self._lines, weights, dtype=complex_type(x)) if uniform else None
        rows = self._by_coil(weights)

        def filtered(coil: int) -> Array:
            image, workers = self._coils.seen(x, coil), self._workers()
            waves = fft.fftn(image, axes=axes, overwrite_x=True, workers=workers)
            waves *= self._on_grid(rows[coil].astype(real_type(x))) if common is None else common
            return fft.ifftn(waves, axes=axes, overwrite_x=True, workers=workers)

        return self._coils.combine(filtered)

    @cached_property
    def _filter(self) -> Any:
        """The compiled normal operator, where it beats one FFT for each coil."""
        maps = self._coils.maps
        if (
            maps is None
            or not self._axes
            or len(maps.value) < _FEWEST_COILS
            or self._mask.size < _WORTH_COMPILING
        ):
            return None
        from gsbl._kernels.coils import LARGEST_RADIX, CoilFilter, radices_of

        if any(max(radices_of(self.ishape[axis])) > LARGEST_RADIX for axis in self._axes):
            return None
        return CoilFilter(maps.value, self._mask, self._axes)

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value for name, value in vars(self).items() if name != "_filter"
        }  # it has thread-local room

    def _on_grid(self, samples: Array) -> Array:
        grid = np.zeros(self._mask.size, samples.dtype)
        grid[self._places] = samples
        return grid.reshape(self.ishape)

    def _by_coil(self, weights: Weights) -> Array:
        return np.broadcast_to(weights, self.oshape).reshape(self._coils.count, -1)

    def _spectrum(self) -> Array:
        return self._weighted_spectrum(1.0)

    def _weighted_spectrum(self, weights: Weights) -> Array:
        density = self._on_grid(self._by_coil(weights).mean(axis=0))
        if self._coils.maps is None:
            return density
        # Each map smears a frequency of the image over its neighbours.
        smear = sum(np.abs(fft.fftn(one, norm="forward")) ** 2 for one in self._coils.maps.value)
        return np.maximum(fft.irfftn(fft.rfftn(density) * fft.rfftn(smear).conj(), self.ishape), 0)

    def _diagonal(self, weights: Weights = 1.0) -> Weights:
        if np.ndim(weights) == 0:
            return weights * self._plain_diagonal
        return self._coils.power(self._by_coil(weights).sum(axis=1) / self._mask.size)

    @cached_property
    def _plain_diagonal(self) -> Weights:
        return self._coils.power(np.full(self._coils.count, self._mask.mean()))


class Fourier(_Cartesian):
    """The centred unitary Fourier transform, `fftshift(fftn(ifftshift(x), norm="ortho"))`.

    Parameters
    ----------
    shape : int or tuple of int
        The shape of x. Index `n // 2` is the origin, both of x and of its transform k.
    mask : boolean array, optional
        The frequencies that are measured, broadcastable to `shape`. The output is then `k[mask]`.

    Examples
    --------
    >>> (Fourier(4) @ [1.0, 1.0, 1.0, 1.0]).real.round() + 0
    array([0., 0., 2., 0.])
    """

    def __init__(self, shape: Any, mask: Any = None) -> None:
        super().__init__(as_shape(shape), mask, Coils())


class Sense(_Cartesian):
    """Parallel MRI: `Fourier` of the image times each coil's sensitivity.

    Parameters
    ----------
    maps : array of shape (coils, *image)
    mask : boolean array, optional
        The frequencies that are measured, broadcastable to the image. The output is then
        `k[:, mask]`, of shape (coils, samples); without it, it has the shape of `maps`.
    """

    def __init__(self, maps: Any, mask: Any = None) -> None:
        super().__init__(np.shape(maps)[1:], mask, Coils(np.asarray(maps)))
