"""Compares a result with the analyser's picture, and widens its error bars by what either leaves in doubt."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gsbl._core.parts import Sensor
from gsbl._core.problem import Fit
from gsbl._kernels.boxes import box_means
from gsbl._noise.gaussian import LOWEST
from gsbl._types import Array, Weights
from gsbl._uq.covariance import Covariance, WithVariances

_FAR_APART = 5.0
_TOO_MUCH = 1.4
"""Of what was removed over the noise, as variances."""
_CLIPPED_SPREAD = 0.5
"""In working units: how far the truth may lie beyond a limit, deep inside a clipped region."""


def is_overdone(sensor: Sensor, x: Array) -> bool:
    """Whether the result is far from the analyser's picture, and further from the data than noise is."""
    if sensor.guide is None or not sensor.guide.is_trusted or sensor.distance(x) < _FAR_APART:
        return False
    seen = ~np.isnan(sensor.guide.picture)
    seen &= True if sensor.noise.outliers is None else ~sensor.noise.outliers
    expected = np.mean((np.square(sensor.y - sensor.guide.picture) + sensor.guide.error)[seen])
    return bool(np.mean(np.square(sensor.residual(x))[seen]) > max(_TOO_MUCH * expected, (10 * LOWEST) ** 2))


def widened(fit: Fit, disagrees: bool) -> Fit:
    sensor = fit.descent.sensors[0]
    if (
        fit.spec is None
        or (sensor.guide is None and sensor.clipped is None)
        or sensor.y.ndim != fit.descent.x.ndim
    ):
        return fit
    return replace(fit, spec=_Widened(fit.spec, disagrees))


@dataclass(eq=False)
class _Widened:
    """Stands for the `PriorSpec` of a `Fit`."""

    spec: Any
    disagrees: bool

    def covariance(self, fit: Fit, seed: int) -> Covariance:
        base, (sensor, *_), x = (
            self.spec.covariance(replace(fit, spec=self.spec), seed),
            fit.descent.sensors,
            fit.descent.x,
        )
        dimensions = min(sensor.dimensions, 2)
        added: Weights = 0.0
        if (guide := sensor.guide) is not None and guide.is_trusted:
            if self.disagrees:
                squares = np.nan_to_num(np.square(sensor.F.forward(x) - guide.picture) + guide.error)
                added = box_means(squares, 5, dimensions)
            elif guide.doubt:
                added = guide.doubt * np.nan_to_num(guide.error)
        if sensor.clipped is not None:
            share = np.zeros(sensor.y.shape, np.float32)
            share[sensor.clipped.places] = 1
            added = added + np.square(_CLIPPED_SPREAD * share * box_means(share, 5, dimensions) ** 2)
        margins = np.subtract(x.shape, sensor.y.shape)
        if not np.ndim(added) or margins.min() < 0:
            return base
        added = np.pad(added, [(each // 2, each - each // 2) for each in margins], "edge")
        return WithVariances(base, base.variances() + added, base.nu)
