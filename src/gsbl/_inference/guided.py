"""The solver for a signal whose blur is too long for G to be factorised.

The core of the blur gives a banded matrix close to G. Its factorisation preconditions conjugate
gradients, which then reach the solution of the whole G, and it lends the prior its variances.
"""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
from scipy import fft, ndimage, sparse

from gsbl._inference.cg import ConjugateGradients, _Iterative
from gsbl._inference.direct import Direct, affordable
from gsbl._model.explicit import ExplicitPenalty
from gsbl._model.noise import GaussianNoise
from gsbl._model.parts import Inverse, Sensor, Solver, System
from gsbl._types import Array
from gsbl.operators import Identity, Operator, as_operator

_CORE = 33
"""How many taps are kept. Their band is affordable at any length."""
_COLD = ConjugateGradients(100, 1e-6)
_WARM = ConjugateGradients(30, 1e-6)
"""From the last iteration's solution; the next one carries on from this."""


def core_of(F: Operator) -> Operator:
    """A short blur between the shapes of a long one, which passes the same power; any other F as it is."""
    if not F._is_convolution or F._has_diagonal_normal():
        return F
    channels, count, size = prod(F.oshape[:-1]), F.oshape[-1], F.ishape[-1]
    impulse = np.zeros(F.oshape)
    impulse[..., count // 2] = 1
    row = F.adjoint(impulse).reshape(channels, size)[0].conj()
    from_rim = 1 - np.abs(np.linspace(-1, 1, _CORE + 2)[1:-1])
    taper = np.sin(np.pi * np.minimum(from_rim, 0.5)) ** 2  # Tukey's window; scipy.signal is slow to import
    middle = np.argmax(ndimage.correlate1d(np.abs(row) ** 2, taper**2, mode="constant"))
    taps = np.pad(row, _CORE // 2)[middle : middle + _CORE] * taper
    whole, kept = (np.abs(fft.fft(kernel, size + _CORE)) ** 2 + 1e-300 for kernel in (row, taps))
    taps = taps * np.exp(np.average(np.log(whole / kept), weights=whole) / 2)
    offsets = middle - count // 2 + np.arange(_CORE) - _CORE // 2
    inside = (-count < offsets) & (offsets < size)
    band = sparse.diags_array(list(taps[inside]), offsets=offsets[inside], shape=(count, size))
    return as_operator(sparse.block_diag([band] * channels, format="csr"), F.ishape, F.oshape)


class Guided(Solver):
    """It keeps the cores that it has cut, so use one instance for all the iterations of a solve."""

    def __init__(self) -> None:
        self._cores: dict[Operator, Operator] = {}
        self._direct = Direct()
        self._tails: Sensor | None = None

    def __copy__(self) -> Guided:
        twin = Guided()
        twin._cores = self._cores
        return twin

    def suits(self, sensors: list[Sensor], R: Operator) -> bool:
        return affordable(self._shortened(sensors), R)

    def _shortened(self, sensors: list[Sensor]) -> list[Sensor]:
        for sensor in sensors:
            if sensor.F not in self._cores:
                self._cores[sensor.F] = core_of(sensor.F)
        return [replace(sensor, F=self._cores[sensor.F]) for sensor in sensors]

    def invert(self, system: System) -> Inverse:
        near, sensors = copy(system), self._shortened(system.sensors)
        # Beyond the frame only the tails see the unknown. One more sensor stands in for them there.
        unseen = np.zeros(system.shape)
        for whole, short, alpha in zip(system.sensors, sensors, system.alphas, strict=True):
            if short.F is not whole.F and (diagonal := whole.F._diagonal(alpha)) is not None:
                unseen += np.asarray(diagonal).real * (short.F._diagonal() == 0)
        if self._tails is None:
            self._tails = Sensor(Identity(system.shape), np.zeros(system.shape), GaussianNoise(1.0))
        near.sensors, near.alphas = [*sensors, self._tails], [*system.alphas, unseen]
        return GuidedInverse(system, self._direct.invert(near), self)


class GuidedInverse(_Iterative):
    def __init__(self, system: System, guide: Inverse, solver: Guided) -> None:
        self.system, self.limits = system, _COLD
        self.guide, self.precondition, self.solver = guide, guide.solve, solver

    def solve(self, b: Array, start: Array | None = None) -> Array:
        if start is None:
            return super().solve(b)
        short = copy(self)
        short.limits = _WARM
        return _Iterative.solve(short, b, start)

    def variances(self, rows: Any = None) -> Array | None:
        """The guide's are near enough to learn `beta` from, but not to be given as error bars."""
        penalty = self.system.penalty
        return (
            self.guide.variances(rows) if isinstance(penalty, ExplicitPenalty) and rows is penalty.R else None
        )
