"""The automatic default's noise model."""

import numpy as np

from gsbl._model.parts import Noise, Sensor, Step, energy, standard_normal
from gsbl._types import Array, Weights

START = 0.3
"""The level that learning starts from, in units of the data's spread."""
LOWEST = 1e-4
"""Noise-free data get this level, which single precision still resolves."""
_LARGEST_CHANGE = 2.0


class GaussianNoise(Noise):
    """Noise of precision `weights / level²`, the level either known or learned.

    Subclasses learn the relative `weights` by overriding `reweigh`.
    """

    def __init__(self, level: float | None = None, weights: Weights = 1.0, seed: int = 0) -> None:
        self.learns_level = level is None
        self.level = START if level is None else level
        self.weights = weights
        self.seed = seed
        self._response: Array | None = None

    @property
    def alpha(self) -> Weights:  # type: ignore[override]
        return self.weights / self.level**2

    def update(self, sensor: Sensor, step: Step) -> None:
        if self.learns_level:
            found = self.estimate_level(sensor, step)
            found = min(max(found, self.level / _LARGEST_CHANGE), self.level * _LARGEST_CHANGE)
            self.level = max(found, LOWEST)
        self.weights = self.reweigh(sensor, step)

    def reweigh(self, sensor: Sensor, step: Step) -> Weights:
        return self.weights

    def estimate_level(self, sensor: Sensor, step: Step) -> float:
        """`σ² = ‖r‖² / tr((I − H)²)`: compare the residual with what the solve leaves of pure noise."""
        root = self.weights**0.5
        probe = standard_normal(np.random.default_rng(self.seed), sensor.y.shape, sensor.y.dtype)
        if sensor.measured is not None:
            probe = probe * sensor.measured
        probe *= (sensor.count / energy(probe)) ** 0.5
        system = step.system
        source = system.unknown(sensor.F.adjoint(probe * (root / self.level**2)))
        self._response = step.inverse.solve(source, self._response)
        left = probe - root * sensor.F.forward(self._response)
        if sensor.measured is not None:
            left *= sensor.measured
        return (energy(root * sensor.residual(step.x)) / max(energy(left), 1e-30)) ** 0.5
