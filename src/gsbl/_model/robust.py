"""Gaussian noise with outliers: hot pixels, cosmic rays, dropouts."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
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
_STRETCH = 6
"""In a signal, this many samples that agree are believed."""
_LEVEL = 1.6
"""They agree if they scatter at most this many times as much as the median stretch."""
_ABRUPT = 0.5
"""Unlike a peak, a burst has a step of at least this share of its height."""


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
        suspects &= ~_on_plateau(y, axes[0])
    return suspects & ~missing


def _on_plateau(y: Array, axis: int) -> Array:
    """Samples in a stretch that is level to within the noise: a short step, however far from the median."""
    if y.shape[axis] < 2 * _STRETCH:
        return np.zeros(y.shape, bool)
    y = np.moveaxis(y, axis, -1).astype(np.float64)
    scatter = sliding_window_view(y, _STRETCH, -1).std(axis=-1)
    level = scatter <= _LEVEL * np.median(scatter, axis=-1, keepdims=True)
    padded = np.pad(level, [(0, 0)] * (y.ndim - 1) + [(_STRETCH - 1,) * 2])
    return np.moveaxis(sliding_window_view(padded, _STRETCH, -1).any(axis=-1), -1, axis)


def _along_last(ndim: int) -> Array:
    """The structure that joins neighbours along the last axis alone."""
    return np.pad(np.ones((1,) * (ndim - 1) + (3,), bool), [(1, 1)] * (ndim - 1) + [(0, 0)])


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

    def sparing_peaks(self, y: Array) -> RobustNoise:
        """This model at its start, but without the suspects of a signal that rise and fall gradually."""
        bursts, _ = ndimage.label(self._suspects, _along_last(y.ndim))
        abrupt = np.zeros(y.shape, bool)
        for *channel, run in ndimage.find_objects(bursts):
            around = y[(*channel, slice(max(run.start - 1, 0), run.stop + 1))].ravel()
            height = np.abs(around - (around[0] + around[-1]) / 2).max()
            abrupt[(*channel, run)] = np.abs(np.diff(around)).max(initial=0) >= _ABRUPT * height
        return RobustNoise(y, self._suspects & abrupt, self.seed)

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
