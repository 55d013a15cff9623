"""The samples of one channel on which its noise is measured."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gsbl._plan.analyser import Analysis
from gsbl._plan.pixels import quantum_of
from gsbl._types import Array, Shape

_MOST = 30_000
_BUSY = 0.55
"""Where the analyser's error is over this share of the noise's variance, it has met detail, not noise."""
_FARTHEST = 4.0
"""In standard deviations. A sharp feature that passed for noise counts for no more."""
_NEARBY = 10
"""The frame is cut into so many parts along each axis."""
_POISSON = 0.5
"""The logarithm of how far the variance of counts may be from their mean."""


@dataclass(frozen=True, eq=False)
class Samples:
    y: Array
    light: Array
    power: Array
    """The expected squared noise."""
    finest: Array
    """The squared difference of order 4, which little of a scene passes."""
    busy: Array
    """The analyser's error over the noise nearby, as variances."""
    places: Array
    """By (axis, sample), from 0 to 1."""
    step: float
    """What one photon adds, if the data are dim counts; otherwise 0."""
    calm: float
    """The share that these are of all samples."""


def samples_of(y: Array, analysis: Analysis, usable: Array, channel: int) -> Samples | None:
    at, frame = np.flatnonzero(usable[channel]), y.shape[-min(y.ndim - 1, 2) :]
    if len(at) < _NEARBY**2 / 4:
        return None
    if len(at) > _MOST:
        at = at[np.random.default_rng(0).integers(len(at), size=_MOST)]
    maps = y, analysis.noise, analysis.power, analysis.error, analysis.variance
    values, noise, power, error, variance = (each[channel].ravel()[at].astype(float) for each in maps)
    places = np.array(np.unravel_index(at % np.prod(frame), frame)) / np.subtract(frame, 1)[:, None]
    parts = np.ravel_multi_index(tuple((places * _NEARBY).astype(int)), (_NEARBY + 1,) * len(frame))
    shares = np.minimum(error / variance, 1)
    busy = (np.bincount(parts, shares) / np.bincount(parts).clip(1))[parts]
    calm = shares <= max(_BUSY, np.quantile(shares, 0.3))
    capped = np.minimum(power, _FARTHEST**2 * variance) + 1e-12 * power.mean() + 1e-300
    columns = values, values - noise, capped, _finest(y[channel].ravel(), at, frame), busy, places
    y, light, capped, finest, busy, places = (each[..., calm] for each in columns)
    return Samples(
        y, light, capped, finest, busy, places, _count_step(values, float(power.mean())), calm.mean()
    )


def _finest(flat: Array, at: Array, frame: Shape) -> Array:
    taps = np.outer([1, -2, 1], [1, -2, 1]) if len(frame) == 2 else np.array([[1, -4, 6, -4, 1]])
    shifts = (np.indices(taps.shape).T - np.array(taps.shape) // 2) @ [frame[-1], 1]
    return np.square(flat.take(at[:, None] + shifts.T.ravel(), mode="clip") @ taps.ravel())


def _count_step(y: Array, variance: float) -> float:
    """Multiples of one step above the least, whose variance is that step times their mean, are dim counts."""
    y = y - y.min()
    if not (step := quantum_of(y)) or np.mean(np.abs(y / step - np.rint(y / step))) > 0.01:
        return 0.0
    return step if abs(np.log(variance / (step * y.mean()))) < _POISSON else 0.0
