"""Which of the analyser's suspects are outliers. Arrays are by (channel, *space).

The analyser judges a sample by its surroundings. A small network, fitted by `fitting/verdicts.py`, also sees
the whole set: narrow peaks have shoulders, and shade into the other peaks of the scene.
"""

from __future__ import annotations

import numpy as np
from scipy.special import logit

from gsbl._kernels.boxes import box_means
from gsbl._learned.mlp import network_named
from gsbl._plan.analyser import Analysis
from gsbl._plan.pixels import quantum_of
from gsbl._types import Array

_SUSPECT, _SURE = 0.04, 0.8
_FAR, _SPIKE = 3.5, 12.0
"""In standard deviations: how far an outlier lies from its neighbours, at least."""
_CAUTION = 1.6
"""The log-odds by which the network favours the signal. Behind a blur, a lone sample is none."""
_WINDOW = {1: 11, 2: 5}


def outliers_of(y: Array, analysis: Analysis) -> Array | None:
    if analysis.outlying.max() <= (_SUSPECT if analysis.is_whole else _SURE):
        return None
    found, statistics = suspects_of(y, analysis)
    if found.any():
        found[found] = network_named("outliers")(statistics) > (0 if analysis.is_wary else -_CAUTION)
    return found if found.any() else None


def suspects_of(y: Array, analysis: Analysis) -> tuple[Array, Array]:
    """Their mask, and a row of statistics for each."""
    axes, flagged = range(-min(y.ndim - 1, 2), 0), analysis.outlying > _SUSPECT
    kept = ~(flagged | np.isnan(y))
    sums, counts = (
        box_means(each, _WINDOW[len(axes)], len(axes), float) for each in (np.where(kept, y, 0), kept)
    )
    if not kept.any():
        return kept, np.zeros(0)
    ground = np.where(counts > 1e-3, sums / np.maximum(counts, 1e-3), np.median(y[kept][::7]))
    rise, values, grounds = y - ground, y[kept], ground[kept]
    deviation = float(np.nanmedian(analysis.variance)) ** 0.5 + 1e-9 * np.ptp(values) + 1e-30
    # In dim light every photon stands out.
    quantum = quantum_of(y[~np.isnan(y)] if np.mean(values == values.min()) > 0.9 else values)
    suspects = flagged & (np.abs(rise) > _FAR * max(deviation, quantum))
    # Spikes are the signal itself, where there is no other.
    suspects &= np.ptp(grounds) > 3 * _FAR * deviation / _WINDOW[len(axes)] ** (len(axes) / 2)
    if not (count := len((at := np.nonzero(suspects))[0])):
        return suspects, np.zeros(0)
    heights, peaks = np.abs(rise[at]), np.abs(rise[kept])
    odds = logit(analysis.outlying[at].clip(1e-4, 1 - 1e-4))

    def beside(array: Array, reach: int) -> Array:
        """By (axis, side, suspect)."""
        moved = ((axis, at[axis] + side) for axis in axes for side in (-reach, reach))
        found = [array[(*at[:axis], to % y.shape[axis], *at[axis:][1:])] for axis, to in moved]
        return np.reshape(found, (len(axes), 2, count))

    near, far = (np.nan_to_num((beside(y, reach) - ground[at]) / rise[at]).clip(-1, 1.5) for reach in (1, 2))
    company = np.array([beside(suspects, reach).mean(axis=(0, 1)) for reach in (1, 2)])
    rank = min(count // 40, len(peaks) - 1)
    scales = [deviation, np.partition(peaks, -1 - rank)[-1 - rank], quantum, np.ptp(values)]
    scales += [np.ptp(np.quantile(grounds[:: 1 + len(grounds) // 20_000], [0.04, 0.96]))]
    sizes = np.log(heights / (np.array(scales)[:, None] + deviation / 4))
    beyond = np.maximum(y[at] - values.max(), values.min() - y[at]) / heights
    on_rim = np.any([(at[axis] == 0) | (at[axis] == y.shape[axis] - 1) for axis in axes], axis=0)
    _, which, repeats = np.unique(y[at], return_inverse=True, return_counts=True)
    rows = [odds, *sizes, np.arcsinh(beyond), np.sign(rise[at]), on_rim, np.log(repeats[which]), *company]
    rows += [near.min(axis=(0, 1)), near.max(axis=(0, 1)), near.mean(axis=1).min(axis=0)]
    own = np.array([*rows, near.mean(axis=(0, 1)), far.mean(axis=(0, 1))])
    weights = heights**2 / np.sum(heights**2)
    others = np.count_nonzero(peaks > _FAR * deviation)
    whole = [*own @ weights, *own[[0, 1, -2]].mean(axis=1), *own[[0, 1]].std(axis=1)]
    whole.append(np.mean(odds > logit(_SURE)))
    whole += [*np.log([count, count / y.size, (others + 1) / count]), len(axes), len(y) > 1, analysis.is_wary]
    return suspects, np.hstack([own.T, np.broadcast_to(whole, (count, len(whole)))], dtype=np.float32)


def has_spikes(y: Array, analysis: Analysis) -> bool:
    """A quick look where the analyser has not been: whether a sample stands far above both its neighbours,
    along the last axis or the one before."""
    least = _SPIKE * float(np.nanmean(analysis.power[..., ::4])) ** 0.5
    for lines in (y, y.swapaxes(-1, -2))[: y.ndim - 1]:
        steps = np.diff(lines)
        at = np.nonzero(np.abs(steps[..., :-1] - steps[..., 1:]) > 2 * least)
        up, down = steps[at], steps[..., 1:][at]
        beyond = (steps[(*at[:-1], (at[-1] + shift).clip(0, steps.shape[-1] - 1))] for shift in (-1, 2))
        if np.any(
            (up * down < 0)
            & (np.minimum(np.abs(up), np.abs(down)) > np.maximum(least, 5 * sum(map(np.abs, beyond))))
        ):
            return True
    return False
