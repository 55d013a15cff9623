"""Calibrates an image's error bars.

The Gaussian takes beta as known, and so misses detail that F does not see. A network fitted on known errors
rescales each pixel's deviation, from that deviation and from the detail around it.
"""

from typing import Any

import numpy as np
from scipy import ndimage

from gsbl._core.descent import Descent
from gsbl._core.problem import Fit
from gsbl._core.sensitivity import data_diagonal
from gsbl._kernels import threads
from gsbl._kernels.boxes import box_means
from gsbl._learned.mlp import network_named
from gsbl._priors.features import noise_level, picture_features
from gsbl._priors.holes import variance_in_holes
from gsbl._priors.local import local_of
from gsbl._priors.local_variance import local_variances
from gsbl._priors.wedge import variance_in_wedge
from gsbl._types import Array, Weights
from gsbl._uq.covariance import Covariance, WithVariances
from gsbl._uq.gaussian import gaussian

NU = 6.0
"""Of the Student tails."""
_PRIORS = ("edges", "nonlocal")
_BLOCK = 2**14
_LEAST = 1e-4
_OF_NOISE = 16.0
"""A pixel that was measured directly has at most this many times the variance of its noise."""


def calibrated(fit: Fit, seed: int, second: Array | None = None) -> WithVariances:
    """`second` is another estimate of the variances, which counts for half."""
    descent = fit.descent
    base = gaussian(descent.last, seed)
    name, variances = first_variances(fit, base)
    maps, overall = error_features(fit, variances, name)
    network, flat = network_named(name).given(overall), [each.reshape(-1) for each in maps]

    def factors(at: int) -> Array:
        return np.exp(2 * network(np.array([each[at : at + _BLOCK] for each in flat]).T))

    found = np.concatenate(threads.each(factors, range(0, descent.x.size, _BLOCK))).reshape(descent.x.shape)
    found, system = found * variances, descent.last.system
    found = found if second is None else (found + second) / 2
    if all(sensor.F.structure.has_diagonal_normal for sensor in system.sensors):
        found = np.minimum(found, _OF_NOISE / (data_diagonal(system) + 1e-20), dtype=found.dtype)
    return WithVariances(base, found + unseen_variance(descent), NU, variances)


def unseen_variance(descent: Descent) -> Weights:
    """Of what no prior can know."""
    solved = descent.last.system, descent.x, len(local_of(descent.prior).planes.space)
    stripes = sum(sensor.noise.added_variance for sensor in descent.sensors)
    return stripes + variance_in_holes(*solved) + variance_in_wedge(*solved)


def first_variances(fit: Fit, base: Covariance) -> tuple[str, Array]:
    """The name of a network, and the variances that it rescales. Where it can be done, they take no draws."""
    local = local_variances(fit.descent.last.system) if fit.descent.prior.name == "texture" else None
    return ("error_bars", base.variances()) if local is None else ("error_bars_local", local)


def error_features(fit: Fit, variances: Array, name: str) -> tuple[list[Array], Array]:
    """Maps of statistics, and those of the whole picture, for the network of that name."""
    descent = fit.descent
    planes, system = local_of(descent.prior).planes, descent.last.system
    axes, level = range(-len(planes.space), 0), noise_level(system)
    variances = np.asarray(variances, np.float32)
    typical = float(np.exp(np.mean(np.log(variances))))

    def around(values: Array, width: int) -> Array:
        return box_means(values, width, len(axes))

    def squares(values: Any) -> Array:
        return np.square(np.abs(values), dtype=np.float32)

    def logarithm(values: Array, unit: Weights) -> Array:
        ratio = np.maximum(values / unit, 0)
        ratio += np.float32(_LEAST)
        return np.log(ratio, out=ratio)

    x = descent.x

    def of_slope() -> list[Array]:
        slope: Any = sum(squares(ndimage.correlate1d(x, [-0.5, 0, 0.5], axis)) for axis in axes)
        return [logarithm(each, variances) for each in (slope, around(slope, 5), around(variances, 7))]

    def of_bend() -> list[Array]:
        bend = squares(sum(ndimage.correlate1d(x, [1, -2, 1], axis) for axis in axes))
        return [logarithm(each, variances) for each in (bend, around(bend, 5), around(bend, 15))]

    moved, gradient = squares(x - descent.start), squares(system.data_gradient(x))
    misfit = float(gradient.mean()) + 1e-30

    def of_fit() -> list[Array]:
        maps = [logarithm(each, variances) for each in (moved, around(moved, 5))]
        return [
            *maps,
            logarithm(variances, typical),
            *(logarithm(around(gradient, n), misfit) for n in (3, 15)),
        ]

    last, slopes, bends = threads.each(lambda job: job(), [of_fit, of_slope, of_bend])
    maps = [slopes[0], bends[0], slopes[1], *bends[1:], slopes[2], *last]
    overall = [
        np.log(typical / level**2),
        np.log(variances.mean() / typical),
        np.log(moved.mean() / variances.mean() + _LEAST),
        np.log(misfit * level**2 + 1e-30),
    ]
    if name == "error_bars":
        overall += [*(descent.prior.name == each for each in _PRIORS), len(planes.space) == 3]
    else:
        noise = descent.sensors[0].noise
        overall += [np.log(noise.excess), noise.is_white, noise.spectrum is None]
    overall += [planes.basis is not None, x.dtype.kind == "c"]
    return maps, np.concatenate([overall, picture_features(descent.prior, descent.last)])
