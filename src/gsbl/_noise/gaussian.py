"""What the automatic noise models share: one level, learned from the residual."""

import numpy as np

from gsbl._core.parts import Factorised, Noise, Sensor, State, Step, squared_norm, standard_normal
from gsbl._core.sensitivity import takes_samples
from gsbl._noise.flat_patches import flat_patches
from gsbl._types import Array, Weights

START = 0.3
"""The level that learning starts from, in units of the data's spread."""
LOWEST = 1e-4
"""Noise-free data get this level, which single precision still resolves."""
LOWEST_WITH_GAPS = 60 * LOWEST
"""Below this, a picture's solve loses hold of what lies between the samples."""
_LOWEST_IF_MIXED = 20 * LOWEST
"""For a blur or a projection."""
HEADROOM = 2.0
"""A warm-up starts at this many times the finest noise, since a camera's coarser noise is stronger."""
_LARGEST_CHANGE = 2.0
_RESOLVED_DOF = 1e-4
"""The exact trace is a difference of large numbers; below this it is rounding."""


class GaussianNoise(Noise):
    """Noise of precision `weights / level²`, the level either known or learned."""

    def __init__(self, level: float | None = None, weights: Weights = 1.0) -> None:
        self.learns_level = level is None
        self.level = START if level is None else level
        self.weights = weights
        self._response: Array | None = None
        self.probe_residual: Array | None = None
        """What `probe` found last."""

    @property
    def alpha(self) -> Weights:  # type: ignore[override]
        return self.weights / self.level**2

    def keep_solvable(self, sensor: Sensor) -> None:
        """For a level that is not learned. Pictures are solved in single precision."""
        if sensor.y.real.dtype == np.float32:
            self.excess = max((_least_solvable(sensor) / self.level) ** 2, self.excess)

    def before_warmup(self, sensor: Sensor, alone: bool) -> None:
        """Start above the noise: beta would take what a low level lets through for detail, and keep it."""
        if self.learns_level and sensor.F.structure.is_convolution and sensor.y.ndim > 1:
            flat = flat_patches(sensor.y, sensor.measured)
            self.level = max(self.level, HEADROOM * flat.white) if flat else self.level

    def update(self, sensor: Sensor, step: Step) -> None:
        if self.learns_level and step.iteration > self.delay:
            self.move_level(self.estimate_level(sensor, step))

    def move_level(self, found: float) -> None:
        self.level = max(min(max(found, self.level / _LARGEST_CHANGE), self.level * _LARGEST_CHANGE), LOWEST)

    def estimate_level(self, sensor: Sensor, step: Step) -> float:
        """`σ² = ‖r‖² / tr((I − H)²)`: compare the residual with what the solve leaves of pure noise."""
        dof = step.inverse.residual_dof(sensor) if isinstance(step.inverse, Factorised) else None
        if dof is None or dof < _RESOLVED_DOF:
            dof = squared_norm(self.probe(sensor, step))
        return (squared_norm(self.weights**0.5 * sensor.residual(step.x)) / max(dof, 1e-30)) ** 0.5

    def probe(self, sensor: Sensor, step: Step) -> Array:
        """`(I − H) z` for a fixed normal probe z."""
        root = self.weights**0.5
        probe = standard_normal(np.random.default_rng(sensor.seed), sensor.y.shape, sensor.y.dtype)
        if sensor.measured is not None:
            probe = probe * sensor.measured
        probe *= (sensor.count / squared_norm(probe)) ** 0.5
        source = step.system.unknown(sensor.F.adjoint(probe * (root / (self.level**2 * self.excess))))
        self._response = step.inverse.solve(source, self._response)
        self.probe_residual = left = probe - root * sensor.F.forward(self._response)
        if sensor.measured is not None:
            left *= sensor.measured
        return left

    def state(self, sensor: Sensor) -> State:
        return {"level": float(self.level * sensor.unit)}

    def freeze(self, state: State, sensor: Sensor) -> None:
        if self.learns_level:
            self.level, self.learns_level = max(state["level"] / sensor.unit, LOWEST / 10), False


def _least_solvable(sensor: Sensor) -> float:
    """A lower level would swamp what the prior says of the part of a picture that F does not see."""
    F, measured = sensor.F, sensor.measured
    if (
        F.structure.has_diagonal_normal
        and F.ishape == F.oshape
        and (measured is None or measured.mean() > 0.8)
    ):
        return 0.0
    least = LOWEST_WITH_GAPS if measured is not None or takes_samples(F) else _LOWEST_IF_MIXED
    if not F.structure.is_convolution:
        return least
    # A few bright stars set the working unit, and must not cost the faint ones.
    y = (sensor.y if measured is None else sensor.y[measured]).real.ravel()[:: 1 + sensor.count // 20_000]
    return least * min(float(np.quantile(np.abs(y - np.median(y)), 0.9)), 1.0)
