"""Gaussian noise with outliers: hot pixels, cosmic rays, dropouts."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from gsbl._model.noise import START, GaussianNoise
from gsbl._model.parts import Sensor, Step, energy
from gsbl._model.suspects import Screen, abrupt_bursts
from gsbl._types import Array, Weights

_CUT = 4.0
"""A measurement this many deviations from what the others predict is as likely an outlier as not."""
_PROBATION = 8
"""Iterations for which the screen's verdicts stand, while the prior does not yet know the signal."""


class RobustNoise(GaussianNoise):
    """One common level, and a variance of its own for each measurement that the rest contradict."""

    def __init__(self, y: Array, screen: Screen | None, seed: int = 0) -> None:
        super().__init__(seed=seed)
        nothing = np.zeros(y.shape, bool)
        screen = screen or Screen(nothing, nothing)
        self._suspects, self._spared = screen.suspects, screen.spared
        self.outliers = self._suspects
        self.weights = np.where(self.outliers, 1e-6 / (1 + np.abs(y / START) ** 2), 1).astype(y.real.dtype)
        self._kept = 1.0
        """The share of the noise that a solve leaves in the residual."""

    @property
    def std(self) -> Weights:
        return self.level

    def sparing_peaks(self, y: Array) -> RobustNoise:
        """This model at its start, but without the suspects of a signal that rise and fall gradually."""
        return RobustNoise(y, Screen(abrupt_bursts(self._suspects, y), self._spared), self.seed)

    def estimate_level(self, sensor: Sensor, step: Step) -> float:
        level = super().estimate_level(sensor, step)
        misfit = energy(self.weights**0.5 * sensor.residual(step.x))
        self._kept = misfit**0.5 / level / sensor.count**0.5 if misfit > 0 else 1.0
        return level

    def reweigh(self, sensor: Sensor, step: Step) -> Weights:
        misfit = np.abs(sensor.residual(step.x) / self.level) ** 2
        doubt = self._doubt(sensor, step)
        # The residual that would remain if the measurement had been left out, in its own deviations.
        surprise = misfit * (1 + self.weights * doubt) ** 2 / (1 + doubt)
        outlying = expit((surprise - _CUT**2) / 2)
        weights = np.asarray(1 - outlying + outlying / np.maximum(misfit, 1), misfit.dtype)
        self.outliers = outlying > 0.5
        on_probation = step.iteration < _PROBATION
        return np.where(self._suspects | self._spared, self.weights, weights) if on_probation else weights

    def _doubt(self, sensor: Sensor, step: Step) -> Weights:
        """The variance with which all the others predict each measurement, over the noise's."""
        alpha = self.level**-2
        variances = step.inverse.variances(sensor.F)
        if variances is not None:
            variances = variances.reshape(sensor.y.shape)
            used = step.system.alphas[step.system.sensors.index(sensor)]
            return alpha * variances / np.maximum(1 - used * variances, 1e-6)
        typical = max(1 / self._kept - 1, 0.0)
        diagonal = sensor.F._diagonal() if sensor.y.shape == step.x.shape else None
        if diagonal is None:
            return typical
        return np.maximum(typical, alpha * diagonal / step.system.penalty.diagonal())
