"""Blank regions, and the steps of rounded data. Arrays are by (channel, *space)."""

from __future__ import annotations

from typing import Any

import numpy as np

from gsbl._core.thinning import thinned
from gsbl._types import Array

_PLATEAU = {1: (12,), 2: (3, 4)}
"""So many equal samples side by side are no accident of noise."""
_LAMPS = 0.02
"""Less than this share of the data at the top of the range are bright sources, however abrupt."""
_FEWEST_STEPS = 5


def quantum_of(values: Array) -> float:
    """The step between the commonest values, if they are rounded or counted; otherwise 0."""
    levels, counts = np.unique(values[:: 1 + values.size // 20_000], return_counts=True)
    common = levels[counts > max(counts.max(initial=0) // 200, 2)]
    return float(np.median(np.diff(common))) if len(common) > 1 else 0.0


def rounding_variance(y: Array) -> float:
    """If the values are a good many whole steps apart, the variance that this rounding adds; else 0."""
    levels = np.unique(thinned(y, 40_000))
    gaps = np.diff(levels[~np.isnan(levels)].astype(float))
    for parts in range(1, _FEWEST_STEPS) if len(gaps) >= _FEWEST_STEPS else ():
        steps = parts * gaps / gaps.min()
        if np.abs(steps - np.rint(steps)).max() < 0.02:
            return float(gaps.min() / parts) ** 2 / 12
    return 0.0


def blank_regions(y: Array, clipped: Array | None) -> Array | None:
    """Constant regions with an abrupt rim: bars, padding, and what stitching or deskewing has filled in."""
    sample = y.reshape(-1, y.shape[-1])[:: 1 if y.ndim == 2 else 3]
    equal = sample[:, 1:] == sample[:, :-1]
    if not np.any(equal[:, 2:] & equal[:, 1:-1] & equal[:, :-2]):
        return None
    blank = np.array([_blank(channel) for channel in y])
    if clipped is not None and np.mean(blank & (clipped > 0)) < _LAMPS:
        blank &= clipped <= 0
    return blank if blank.any() else None


def _blank(y: Array) -> Array:
    window = (*[1] * (y.ndim - 2), *_PLATEAU[min(y.ndim, 2)])
    if min(np.subtract(y.shape, window)) < 0:
        return np.zeros(y.shape, bool)
    shifts = [
        tuple(slice(at, at + n - w + 1) for at, n, w in zip(each, y.shape, window, strict=True))
        for each in np.ndindex(window)
    ]
    corners = np.logical_and.reduce([y[each] == y[shifts[0]] for each in shifts])
    values, sizes = np.unique(y[shifts[0]][corners], return_counts=True)
    blank, known = np.zeros(y.shape, bool), ~np.isnan(y)
    for value in values[np.argsort(-sizes)[:3]]:
        equal, region = y == value, np.zeros(y.shape, bool)
        own = corners & equal[shifts[0]]
        for each in shifts:
            region[each] |= own
        region = _grown(region, np.floor_divide(window, 2)) & equal
        near, far = (_grown(region, [reach] * y.ndim) & known for reach in (1, 3))
        steps, further = (np.abs(y[ring] - value) for ring in (near & ~region, far & ~near))
        if not further.size or not steps.size:
            continue
        # Sparse counts, rounding and clipped noise leave plateaus too, whose value goes on among the rest.
        # A blurred or rounded scene leaves its plateau by small steps.
        quantum = np.diff(np.unique(np.append(further[:10_000], 0))).min(initial=np.inf)
        if np.mean(further == 0) < 0.1 and np.median(steps) > max(0.5 * np.median(further), 1.5 * quantum):
            blank |= region
    return blank


def _grown(mask: Array, reaches: Any) -> Array:
    """SciPy's maximum filter takes ten times as long."""
    mask = mask.copy()
    for axis, reach in enumerate(reaches):
        along = mask.swapaxes(0, axis)
        for _ in range(reach):
            along[1:] |= along[:-1]
            along[:-1] |= along[1:]
    return mask
