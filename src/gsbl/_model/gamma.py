"""The paper's model: a Gamma(shape c, rate d) hyper-prior on every `alpha` and `beta`.

Each update is the mean of a conditional Gamma law, or with `mode` its mode.
"""

from typing import Any

import numpy as np

from gsbl._model.explicit import ExplicitPrior
from gsbl._model.parts import Noise, Sensor, Step, energy
from gsbl._types import Shape, Weights
from gsbl.operators import Operator


def numerator(members: int, c: Weights, mode: bool) -> Weights:
    """Of the update of a precision that `members` real numbers share."""
    return members + 2 * c - (2 if mode else 0)


class KnownNoise(Noise):
    def __init__(self, alpha: Weights) -> None:
        self.alpha = alpha

    def update(self, sensor: Sensor, step: Step) -> None:
        pass


class GammaNoise(Noise):
    """One `alpha` for the sensor or, if `independent`, one for each measurement."""

    def __init__(self, c: Weights, d: Weights, independent: bool = False, mode: bool = False) -> None:
        self.c, self.d, self.independent, self.mode = c, d, independent, mode
        self.alpha = 1.0

    def members(self, sensor: Sensor) -> int:
        """How many real numbers share each `alpha`."""
        return (2 if np.iscomplexobj(sensor.y) else 1) if self.independent else sensor.count

    def update(self, sensor: Sensor, step: Step) -> None:
        residual = sensor.residual(step.x)
        squares: Weights = np.abs(residual) ** 2 if self.independent else energy(residual)
        self.alpha = numerator(self.members(sensor), self.c, self.mode) / (squares + 2 * self.d)


class GammaPrior(ExplicitPrior):
    """`β = (1 + 2c) / ((R x)² + 2d)`, from `β = 1`."""

    def __init__(
        self,
        R: Operator,
        shape: Shape,
        dtype: Any,
        c: Weights,
        d: Weights,
        mode: bool = False,
        joint: bool = False,
    ) -> None:
        super().__init__(R, shape, dtype, "gamma", joint)
        self.c, self.d, self.mode = c, d, mode
        self.assume(np.ones(self.rows))

    def update(self, step: Step) -> None:
        squares = self.squares(step.x)
        squares += 2 * self.d
        self.assume(np.divide(numerator(self.members, self.c, self.mode), squares, out=squares))
