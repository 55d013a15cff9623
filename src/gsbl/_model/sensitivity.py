"""What the data say about x: summaries of `FᵀAF` that never form it."""

from weakref import WeakKeyDictionary

import numpy as np

from gsbl._model.parts import System, energy
from gsbl._types import Array, Weights
from gsbl.operators import Operator

_spectra: WeakKeyDictionary[Operator, Array | None] = WeakKeyDictionary()
_mean_diagonals: WeakKeyDictionary[Operator, float] = WeakKeyDictionary()


def spectrum_of(F: Operator) -> Array | None:
    """`F._spectrum()`, computed once."""
    if F not in _spectra:
        spectrum = F._spectrum()
        _spectra[F] = None if spectrum is None else np.asarray(np.real(spectrum), np.float32)
    return _spectra[F]


def data_spectrum(system: System) -> Array | None:
    """Eigenvalues of a circulant close to `FᵀAF`, if every sensor has one."""
    total = np.float32(0)
    for sensor, alpha in zip(system.sensors, system.alphas, strict=True):
        spectrum = spectrum_of(sensor.F)
        if spectrum is None:
            return None
        total = total + np.float32(float(np.mean(alpha))) * spectrum
    return np.asarray(total)


def data_diagonal(system: System) -> Weights:
    """The diagonal of `FᵀAF`, or its mean where an operator does not know it."""
    total: Weights = 0.0
    for sensor, alpha in zip(system.sensors, system.alphas, strict=True):
        diagonal = sensor.F._diagonal(alpha)
        if diagonal is None:
            diagonal = _mean_diagonal(sensor.F) * float(np.mean(alpha))
        total = total + np.real(diagonal)
    return total


def _mean_diagonal(F: Operator) -> float:
    if F not in _mean_diagonals:
        signs = np.random.default_rng(0).choice(np.float32([-1, 1]), F.ishape)
        _mean_diagonals[F] = energy(F.forward(signs)) / signs.size
    return _mean_diagonals[F]
