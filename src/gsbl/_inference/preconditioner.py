"""Cheap approximations of `G⁻¹` for conjugate gradients."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from gsbl._kernels import threads
from gsbl._model.parts import System
from gsbl._model.sensitivity import data_diagonal, data_spectrum
from gsbl._types import Array

Preconditioner = Callable[[Array], Array]


def precondition(system: System) -> Preconditioner:
    """Scale by the diagonal of G; where F is nearly a convolution, invert a circulant in between."""
    real = np.finfo(system.dtype).dtype
    diagonal = np.asarray(data_diagonal(system) + system.penalty.diagonal(), real)
    inverse = 1 / np.maximum(diagonal, 1e-12 * diagonal.max() + np.finfo(real).tiny)
    seen = data_spectrum(system)
    assumed = None if seen is None or np.ptp(seen) == 0 else system.penalty.spectrum()
    if seen is None or assumed is None:
        return lambda residual: residual * inverse

    spectrum = np.asarray(seen + assumed, real)
    axes = [axis for axis in range(-spectrum.ndim, 0) if spectrum.shape[axis] > 1]
    if not axes:
        return lambda residual: residual * inverse
    spectrum = np.maximum(spectrum / spectrum.mean(), 1e-5)
    root = np.sqrt(inverse)
    lengths = [system.shape[axis] for axis in axes]
    if system.dtype.kind == "c":
        forward, backward, gain = fft.fftn, fft.ifftn, 1 / spectrum
    else:
        # A real unknown sees each frequency together with its mirror image.
        mirrored = np.roll(np.flip(spectrum, axes), 1, axes)
        gain = np.take(2 / (spectrum + mirrored), range(lengths[-1] // 2 + 1), axes[-1])
        forward, backward = fft.rfftn, fft.irfftn

    def apply(residual: Array) -> Array:
        waves = forward(residual * root, axes=axes, workers=threads.count(), overwrite_x=True)
        waves *= gain
        result = backward(waves, lengths, axes=axes, workers=threads.count(), overwrite_x=True)
        result *= root
        return np.ascontiguousarray(result)

    return apply
