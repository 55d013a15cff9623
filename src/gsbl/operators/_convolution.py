"""The two ways to convolve on a padded grid: stencils and the FFT."""

from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import fft

from gsbl._kernels import threads
from gsbl._types import Array, Shape
from gsbl.operators._arrays import Constant

_RANK_ONE_TOLERANCE = 1e-13
_RANK_ONE_TOLERANCE_SINGLE = 4e-7


def passes_of(psf: Array, single: bool) -> list[Array]:
    """Filters that make up the real `psf` when applied in turn: one for each axis that separates."""
    tolerance = _RANK_ONE_TOLERANCE_SINGLE if single else _RANK_ONE_TOLERANCE
    passes, rest = [], psf
    for axis in range(psf.ndim):
        if rest.shape[axis] in (1, rest.size):
            continue
        peak = np.unravel_index(np.argmax(np.abs(rest)), rest.shape)
        line = rest[tuple(slice(None) if a == axis else slice(p, p + 1) for a, p in enumerate(peak))]
        line, sheet = line / rest[peak], np.take(rest, [peak[axis]], axis)
        if np.abs(line * sheet - rest).max() <= tolerance * abs(rest[peak]):
            passes.append(line)
            rest = sheet
    return [*passes, rest]


def significant(taps: Array) -> Array:
    """The taps that double precision can notice."""
    return np.abs(taps) > 1e-18 * np.abs(taps).max()


class Stencils:
    """Direct convolution. What it gives near the border of the grid has no meaning."""

    def __init__(self, passes: list[Array], center: Shape, grid: Shape) -> None:
        strides = np.cumprod((1, *grid[:0:-1]))[::-1]
        self._passes = []
        for taps in passes:
            origin = np.where(np.array(taps.shape) > 1, center, 0)
            kept = significant(taps)
            self._passes.append(((np.argwhere(kept) - origin) @ strides, taps[kept]))

    def forward(self, x: Array) -> Array:
        from gsbl._kernels.stencil import correlate

        return reduce(lambda z, step: correlate(z, -step[0][::-1], step[1][::-1]), self._passes, x)

    def adjoint(self, y: Array) -> Array:
        from gsbl._kernels.stencil import correlate

        return reduce(lambda z, step: correlate(z, *step), reversed(self._passes), y)


class Circulant:
    """Periodic convolution by the FFT, along the axes where the PSF has extent."""

    def __init__(self, psf: Array, center: Shape, grid: Shape) -> None:
        self._axes = spread_axes(psf)
        self._lengths = [grid[axis] for axis in self._axes]
        self._is_real = psf.dtype.kind != "c"
        transform = fft.rfftn if self._is_real else fft.fftn
        self._transfer = Constant(
            transform(wrapped(psf, center, grid), axes=self._axes, workers=threads.count())
        )

    @cached_property
    def _conjugate(self) -> Constant:
        return Constant(self._transfer.value.conj())

    @cached_property
    def _power(self) -> Constant:
        return Constant(np.abs(self._transfer.value) ** 2)

    def forward(self, x: Array) -> Array:
        return self._filter(x, self._transfer.like(x))

    def adjoint(self, y: Array) -> Array:
        return self._filter(y, self._conjugate.like(y))

    def normal(self, x: Array) -> Array:
        return self._filter(x, self._power.like(x))

    def _filter(self, x: Array, gain: Array) -> Array:
        if self._is_real and x.dtype.kind == "c":
            return self._filter(x.real, gain) + 1j * self._filter(x.imag, gain)
        *others, last = self._axes
        options: dict[str, Any] = {"workers": threads.for_fft(x.size)}
        waves = (fft.rfftn if self._is_real else fft.fftn)(x, axes=self._axes, **options)
        waves *= gain
        if others:  # in place, where irfftn would make a copy
            waves = fft.ifftn(waves, axes=others, overwrite_x=True, **options)
        return (fft.irfft if self._is_real else fft.ifft)(waves, self._lengths[-1], last, **options)


def spread_axes(psf: Array) -> list[int]:
    return [axis for axis, length in enumerate(psf.shape) if length > 1] or [psf.ndim - 1]


def wrapped(psf: Array, center: Shape, grid: Shape) -> Array:
    """The PSF wound round a periodic grid, with its centre at index 0."""
    for axis in spread_axes(psf):
        lines = np.moveaxis(psf, axis, 0)
        wound = np.zeros((grid[axis], *lines.shape[1:]), psf.dtype)
        for start in range(0, len(lines), grid[axis]):
            turn = lines[start : start + grid[axis]]
            wound[: len(turn)] += turn
        psf = np.moveaxis(np.roll(wound, -center[axis], 0), 0, axis)
    return np.ascontiguousarray(psf)
