"""Gaussian noise with outliers: hot pixels, cosmic rays, dropouts."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from scipy.special import expit

from gsbl._model.noise import START, GaussianNoise
from gsbl._model.parts import Sensor, Step, energy
from gsbl._types import Array, Weights

_CUT = 4.0
"""A measurement this many deviations from what the others predict is as likely an outlier as not."""
_WINDOWS = {1: 51, 2: 5, 3: 3}
"""The side of the neighbourhood whose median screens the data, by number of axes."""
_PROBATION = 8
"""Iterations for which suspects stay out, while the prior is still so loose that it believes anything."""
_SUSPECT = 3.5
"""The screen's cut, in deviations. It is the lower, since a suspect can still clear itself."""


def find_suspects(y: Array, ndim: int) -> Array | None:
    """Entries far from the median of their neighbours along the last `ndim` axes; NaN is unmeasured.

    A sparse prior would explain a spike as signal if it met it first, so these start without weight.
    """
    if np.iscomplexobj(y):
        parts = find_suspects(y.real, ndim), find_suspects(y.imag, ndim)
        return None if parts[0] is None or parts[1] is None else parts[0] | parts[1]
    axes = [axis for axis in range(y.ndim - ndim, y.ndim) if y.shape[axis] > 1]
    if len(axes) not in _WINDOWS:
        return None
    size = [min(_WINDOWS[len(axes)], y.shape[a] // 16 * 2 + 3) if a in axes else 1 for a in range(y.ndim)]
    missing = np.isnan(y)
    if missing.any():
        y = y[tuple(ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True))]
    distance = np.abs(y - ndimage.median_filter(y, size, mode="mirror"))
    # The lower tertile of the distances, which even a long burst leaves alone, is 0.43 deviations.
    nearby = ndimage.percentile_filter(distance, 33, size, mode="mirror") / 0.43
    deviation = np.maximum(nearby, np.median(distance) / 0.67)
    suspects = distance > _SUSPECT * deviation
    if len(axes) == 1:  # a burst in a signal has flanks
        along = np.ones([min(length, 3) for length in size], bool)
        suspects = ndimage.binary_propagation(suspects, along, distance > _SUSPECT / 2 * deviation)
    return suspects & ~missing


class RobustNoise(GaussianNoise):
    """One common level, and a variance of its own for each measurement that the rest contradict."""

    def __init__(self, y: Array, suspects: Array | None, seed: int = 0) -> None:
        super().__init__(seed=seed)
        self.outliers = self._suspects = np.zeros(y.shape, bool) if suspects is None else suspects
        self.weights = np.where(self.outliers, 1e-6 / (1 + np.abs(y / START) ** 2), 1).astype(y.real.dtype)
        self._kept = 1.0
        """The share of the noise that a solve leaves in the residual."""

    @property
    def std(self) -> Weights:
        return self.level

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
        return np.where(self._suspects, self.weights, weights) if step.iteration < _PROBATION else weights

    def _doubt(self, sensor: Sensor, step: Step) -> Weights:
        """The variance with which all the others predict each measurement, over the noise's."""
        alpha = self.level**-2
        if np.finfo(step.x.dtype).bits == 64 and (rows := sensor.F._sparse()) is not None:
            variances = step.inverse.variances(rows)
            if variances is not None:
                variances = variances.reshape(sensor.y.shape)
                used = step.system.alphas[step.system.sensors.index(sensor)]
                return alpha * variances / np.maximum(1 - used * variances, 1e-6)
        typical = max(1 / self._kept - 1, 0.0)
        diagonal = sensor.F._diagonal() if sensor.y.shape == step.x.shape else None
        if diagonal is None:
            return typical
        return np.maximum(typical, alpha * diagonal / step.system.penalty.diagonal())
