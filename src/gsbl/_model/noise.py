"""The automatic default's noise model."""

from abc import abstractmethod
from copy import copy

import numpy as np

from gsbl._model.parts import Inverse, Noise, Sensor, Step, energy, standard_normal
from gsbl._types import Array, Shape, Weights, Window

START = 0.3
"""The level that learning starts from, in units of the data's spread."""
LOWEST = 1e-4
"""Noise-free data get this level, which single precision still resolves."""
_LARGEST_CHANGE = 2.0
_RESOLVED_FREEDOM = 1e-4
"""The exact trace is a difference of large numbers; below this it is rounding."""


class Factorised(Inverse):
    """An exact `G⁻¹`."""

    @abstractmethod
    def residual_freedom(self, sensor: Sensor) -> float | None:
        """The sensor's share of `tr((I − H)²)`, if the problem is small enough to compute it."""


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
        self.leftover: Array | None = None
        """What `probe_leftover` found last."""

    @property
    def alpha(self) -> Weights:  # type: ignore[override]
        return self.weights / self.level**2

    def crop(self, shape: Shape, window: Window) -> Noise:
        """A model of this noise, in its starting state, for `window` of data of that shape."""
        part = copy(self)
        for name, value in vars(self).items():
            if np.ndim(value):
                setattr(part, name, np.ascontiguousarray(np.broadcast_to(value, shape)[window]))
        return part

    def hold(self) -> None:
        """Keep the present level from now on."""
        self.learns_level, self._response, self.leftover = False, None, None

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
        freedom = step.inverse.residual_freedom(sensor) if isinstance(step.inverse, Factorised) else None
        if freedom is None or freedom < _RESOLVED_FREEDOM:
            freedom = energy(self.probe_leftover(sensor, step))
        return (energy(root * sensor.residual(step.x)) / max(freedom, 1e-30)) ** 0.5

    def probe_leftover(self, sensor: Sensor, step: Step) -> Array:
        """`(I − H) z` for a fixed normal probe z."""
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
        self.leftover = left
        return left
