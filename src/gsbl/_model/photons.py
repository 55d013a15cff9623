"""The noise of a photon-counting camera or detector."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from gsbl._model.noise import LOWEST, GaussianNoise
from gsbl._model.parts import Sensor, Step
from gsbl._types import Array, Weights

_BINS = 16
_PER_BIN = 40
_SAMPLE = 20_000
_DIMMEST = 0.03
"""The darkest measurements, up to this share, all count as equally bright."""
_DARKEST = 0.25
"""The least variance of a measurement, in photons: a prediction of no light must not get endless weight."""
_WIDEST_RATIO = 1e-3
"""The least variance of a measurement, as a share of the mean variance."""


class PhotonNoise(GaussianNoise):
    """Variance `slope·(F x + removed) + intercept`, both constants fitted to the residuals.

    `removed` is what working units took out of the data. The intercept is the read noise's variance,
    less the slope times any camera offset that is still in the data. Along the last `ndim` axes,
    neighbouring data see about the same light.
    """

    def __init__(self, removed: Weights, ndim: int, seed: int = 0) -> None:
        super().__init__(seed=seed)
        self.removed, self.ndim = removed, ndim
        self.slope = 0.0
        self.intercept = self.level**2

    def constants(self, unit: float) -> dict[str, float]:
        """Data units a photon, and the deviation in the dark, in the user's units."""
        return {"noise_gain": self.slope * unit, "read_noise": max(self.intercept, 0.0) ** 0.5 * unit}

    def update(self, sensor: Sensor, step: Step) -> None:
        residual = sensor.residual(step.x)
        light = sensor.y - residual + self.removed
        kept = slice(None) if sensor.measured is None else sensor.measured.ravel()
        # A prediction that followed the noise downwards would gain weight, and follow it further.
        if self.ndim:
            light = ndimage.uniform_filter(light, 9 if self.ndim == 1 else 3, axes=range(-self.ndim, 0))
        sample = light.ravel()[kept][:: 1 + light.size // _SAMPLE]
        light = np.maximum(light, np.quantile(sample, _DIMMEST).astype(light.dtype))
        share = np.broadcast_to(self.weights, light.shape)
        columns = (light, share * residual**2, self.probe_leftover(sensor, step) ** 2, 1 / share)
        self.slope, self.intercept = _fit_line(*(column.ravel()[kept] for column in columns))

        variance = np.maximum(self.slope * light + self.intercept, _DARKEST * self.slope**2)
        mean = max(float(np.mean(variance.ravel()[kept])), LOWEST**2)
        self.weights = mean / np.maximum(variance, _WIDEST_RATIO * mean)
        self.level = min(max(mean**0.5, self.level / 2), self.level * 2)


def _fit_line(light: Array, misfit: Array, leftover: Array, assumed: Array) -> tuple[float, float]:
    """Slope and intercept of the noise variance against the light, from bins of like brightness."""
    every = 1 + light.size // _SAMPLE
    count = int(np.clip(light.size // _PER_BIN, 1, _BINS))
    bins = np.searchsorted(np.quantile(light[::every], np.arange(1, count) / count), light)
    sizes = np.bincount(bins)
    filled = sizes > 0
    light, misfit, leftover, assumed = (
        np.bincount(bins, column)[filled] / sizes[filled] for column in (light, misfit, leftover, assumed)
    )
    variance = assumed * misfit / np.maximum(leftover, 1e-30) + LOWEST**4
    # A variance is known to within a share of itself, the better the more freedom its residuals have.
    trust = sizes[filled] * np.maximum(leftover, 1e-30) / variance**2
    for _ in range(3):
        centre, mean = np.average(light, weights=trust), np.average(variance, weights=trust)
        reach = np.sum(trust * (light - centre) ** 2)
        slope = max(np.sum(trust * (light - centre) * variance) / reach, 0.0) if reach > 0 else 0.0
        fitted = np.maximum(mean + slope * (light - centre), variance.min())
        trust = sizes[filled] * np.maximum(leftover, 1e-30) / fitted**2
    return float(slope), float(mean - slope * centre)
