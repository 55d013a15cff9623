"""Gaussian noise with outliers: hot pixels, cosmic rays, dropouts."""

from __future__ import annotations

from copy import copy

import numpy as np
from scipy.special import expit

from gsbl._model.noise import START, GaussianNoise
from gsbl._model.parts import Noise, Sensor, Step, energy
from gsbl._types import Array, Weights, Window

_CUT = 4.0
"""A measurement this many deviations from what the others predict is as likely an outlier as not."""
_WINDOWS = {1: 25, 2: 5, 3: 3}
"""The side of the neighbourhood whose median screens the data, by number of axes."""
_MAD_TO_STD = 1.4826


def find_suspects(y: Array, ndim: int) -> Array | None:
    """Entries far from the median of their neighbours along the last `ndim` axes; NaN is unmeasured.

    A sparse prior would explain a spike as signal if it met it first, so these start without weight.
    """
    from scipy import ndimage

    if np.iscomplexobj(y):
        parts = find_suspects(y.real, ndim), find_suspects(y.imag, ndim)
        return None if parts[0] is None or parts[1] is None else parts[0] | parts[1]
    axes = [axis for axis in range(y.ndim - ndim, y.ndim) if y.shape[axis] > 1]
    if len(axes) not in _WINDOWS:
        return None
    size = [min(_WINDOWS[len(axes)], y.shape[a] // 8 * 2 + 3) if a in axes else 1 for a in range(y.ndim)]
    missing = np.isnan(y)
    if missing.any():
        y = y[tuple(ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True))]
    distance = np.abs(y - ndimage.median_filter(y, size, mode="mirror"))
    usual = np.maximum(ndimage.median_filter(distance, size, mode="mirror"), np.quantile(distance, 0.6))
    return (distance > _CUT * _MAD_TO_STD * usual) & ~missing


class RobustNoise(GaussianNoise):
    """One common level, and a variance of its own for each measurement that the rest contradict."""

    def __init__(self, y: Array, suspects: Array | None, seed: int = 0) -> None:
        super().__init__(seed=seed)
        self.outliers = np.zeros(y.shape, bool) if suspects is None else suspects
        self.weights = np.where(self.outliers, 1e-2 / (1 + np.abs(y / START) ** 2), 1).astype(y.real.dtype)
        self._kept = 1.0
        """The share of the noise that a solve leaves in the residual."""

    @property
    def std(self) -> Weights:
        return self.level

    def crop(self, window: Window) -> Noise:
        part = copy(self)
        part.weights, part.outliers = np.asarray(self.weights)[window], self.outliers[window]
        return part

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
        self.outliers = outlying > 0.5
        return np.asarray(1 - outlying + outlying / np.maximum(misfit, 1), misfit.dtype)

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
