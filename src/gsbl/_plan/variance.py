"""How the noise's variance follows the light and the place: `g(light) · s(place)`.

Both factors are Gamma regressions of each sample's expected squared noise. Texture can mimic either, so a
small network, fitted by `fitting/verdicts.py`, says which fit is nearest the truth.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy

from gsbl._core.noise_model import DARKEST
from gsbl._learned.mlp import network_named
from gsbl._plan.samples import Samples
from gsbl._types import Array, Weights

_WORTH = 0.012
"""A term that lowers the mean deviance by less is not considered, nor a map by less than three times this."""
_STEEPEST = 0.8
_KNOTS, _BINS, _GRID = 48, 10, 7


@dataclass(frozen=True, eq=False)
class Curve:
    """The variance against the light."""

    table: Array
    polynomial: tuple[float, float, float] = (0.0, 0.0, 0.0)


def knots_of(light: Array) -> Array:
    """Closer together in the dark, and reaching far past the bright end, as single samples do."""
    low, high = np.quantile(light, [0.002, 0.99])
    return low + max(high - low, 1e-6 * abs(high), 1e-30) * np.expm1(np.linspace(0, 12, _KNOTS)) / 24


@dataclass(frozen=True, eq=False)
class Law:
    curve: Curve
    uneven: Array | None
    variance: Array
    """At the samples."""


def curve_and_map(
    samples: Samples, knots: Array, named: str | None, setting: list[bool]
) -> tuple[Curve, Array | None]:
    """`setting` is what else the network is told of the data."""
    if named is None and (step := samples.step):
        zero = float(samples.y.min())
        darkest = min(DARKEST * step, float(np.mean(np.abs(samples.light - zero))) + 1e-3 * step)
        return Curve(step * np.maximum(knots - zero, darkest), (-step * zero, step, 0.0)), None
    if named == "speckle":
        return _curves(samples, knots)[0], None
    laws, statistics = laws_of(samples, knots, setting)
    odds, steeper = network_named("variance")(statistics).T if laws else np.zeros((2, 1))
    misfits = [deviance(samples.power, each.variance) for each in laws]
    if laws and misfits[0] > misfits[2] + _WORTH:  # shot noise adds to the speckle
        odds[0] = 0
    if laws[4:]:  # a map, with a curve only if that adds to it
        either, odds[4:] = max(odds[4:].max(), np.inf if named == "uneven" else 0), 0
        odds[4 + (misfits[4] > misfits[5] + 3 * _WORTH)] = either
    if odds.max() <= 0:
        return Curve(np.full(_KNOTS, samples.power.mean())), None
    law = laws[best := int(odds.argmax())]
    if law.uneven is not None:
        return law.curve, law.uneven
    # The analyser expects even noise, and so takes some of the loudest for detail.
    power = samples.power * rise_of(law.variance) ** np.clip(steeper[best], 0, _STEEPEST)
    return _curves(replace(samples, power=power), knots)[best], None


def rise_of(variance: Array) -> Array:
    return np.maximum(variance / np.quantile(variance[::4], 0.15), 1)


def deviance(power: Array, variance: Weights) -> float:
    """Variances far below the mean hardly matter to a solve."""
    ratio = (power + 0.02 * power.mean()) / (variance + 0.02 * power.mean())
    return float(np.mean(ratio - np.log(ratio)))


def laws_of(samples: Samples, knots: Array, setting: list[bool]) -> tuple[list[Law], Array]:
    """The curves, then any maps, with a row of statistics for each; or none, if one level does as well."""
    power, plain = samples.power, deviance(samples.power, samples.power.mean())
    laws = [Law(each, None, np.interp(samples.light, knots, each.table)) for each in _curves(samples, knots)]
    gains = [plain - deviance(power, each.variance) for each in laws]
    grid = (_GRID, _GRID) if len(samples.places) == 2 else (2 * _GRID,)
    cells = np.ravel_multi_index(tuple(np.rint(samples.places * (grid[0] - 1)).astype(int)), grid)
    means = np.bincount(cells, power) / np.bincount(cells).clip(1)
    # No map explains more than these means.
    if (by_place := plain - deviance(power, means[cells])) > 3 * _WORTH:
        hats = scipy.sparse.csr_array(_hats(samples.places, grid[0]))
        level = Law(Curve(np.full(_KNOTS, power.mean())), None, power.mean())
        for law in level, laws[np.argmax(gains - _WORTH * np.array([0, 0, 1, 4]))]:
            found = _map(hats, power / law.variance, len(grid))
            curve = replace(law.curve, table=law.curve.table * found.mean())
            laws.append(Law(curve, found / found.mean(), law.variance * np.exp(hats @ np.log(found).ravel())))
            gains.append(plain - deviance(power, laws[-1].variance))
    if max(gains) < _WORTH:
        return [], np.zeros(0)
    common = [*setting, len(grid), np.log(len(power)), samples.busy.mean(), samples.calm]
    rivals = [0, gains[1], max(gains[:4]), max(gains), by_place]
    rows = (
        [*np.eye(6)[at], *np.arcsinh(30 * np.subtract(gain, rivals)), *_at_ends(law, samples), *common]
        for at, (law, gain) in enumerate(zip(laws, gains, strict=True))
    )
    return laws, np.array(list(rows))


def _at_ends(law: Law, samples: Samples) -> list[float]:
    """Where the variance is lowest and highest. Texture is weak at the finest scale, and raises `busy`."""
    every = slice(None, None, 1 + len(samples.power) // 8000)
    variance = law.variance[every]
    low, high = np.quantile(variance, [0.15, 0.88])
    ends = []
    for end in variance <= low, variance >= high:
        power, finest, busy = (each[every][end] for each in (samples.power, samples.finest, samples.busy))
        finest = finest[~np.isnan(finest)]
        fine = (np.quantile(finest, 0.4), finest.mean()) if len(finest) > _BINS else (0, 0)
        sizes = np.array([power.mean(), np.median(power), *fine]) / variance[end].mean()
        ends.append([np.log(variance[end].mean() / variance.mean()), *np.log(sizes + 1e-2), busy.mean()])
    return [*ends[0], *ends[1], *np.arcsinh(4 * np.subtract(ends[0], ends[1]))]


def _curves(samples: Samples, knots: Array) -> list[Curve]:
    """Speckle, shot noise, both, and any smooth curve, as a camera's tone curve leaves it."""
    low, high = knots[0], samples.light.max()
    # Equal shares, and equal ranges for the few bright samples.
    edges = np.union1d(
        np.quantile(samples.light, np.arange(1, _BINS) / _BINS), np.linspace(low, high, 6)[1:-1]
    )
    bins = np.searchsorted(edges, samples.light)
    sizes = np.bincount(bins)
    light, power = (
        np.bincount(bins, each)[sizes > 0] / sizes[sizes > 0] for each in (samples.light, samples.power)
    )
    sizes, floor = sizes[sizes > 0], 0.01 * samples.power.mean()

    def polynomial(origin: float, terms: tuple[int, ...]) -> Curve:
        span = max(high - origin, 1e-30)
        basis, fitted = (np.maximum(light - origin, 0)[:, None] / span) ** terms, power
        for _ in range(3):
            weights = sizes**0.5 / (fitted + 2 * floor)
            found = scipy.optimize.nnls(basis * weights[:, None], power * weights)[0]
            fitted = basis @ found
        law = np.bincount(terms, found, 3) / span ** np.arange(3)
        dark, gain, square = np.polyval(law[::-1], -origin), law[1] - 2 * origin * law[2], law[2]
        table = np.polyval(law[::-1], np.maximum(knots - origin, 0))
        table = np.maximum(table, max(floor, DARKEST * gain**2 * (square == 0)))
        return Curve(table, (float(dark), max(float(gain), 0.0), float(square)))

    # Bright parts are few. Beyond the last bin the variance goes on as it rose, like shot noise.
    slope = max((power[-1] - power[len(power) // 2]) / (light[-1] - light[len(power) // 2] + 1e-30), 0)
    free = np.exp(np.interp(knots, light, np.log(power))) + slope * np.maximum(knots - light[-1], 0)
    return [
        polynomial(0.0, (2,)),
        polynomial(low, (0, 1)),
        polynomial(low, (0, 1, 2)),
        Curve(free),
    ]


def _hats(places: Array, size: int) -> scipy.sparse.coo_array:
    """The multilinear basis, by (sample, knot)."""
    below = np.minimum((places * (size - 1)).astype(int), size - 2)
    shares, count = places * (size - 1) - below, places.shape[1]
    corners = np.array(list(np.ndindex(*[2] * len(places))))[..., None]
    knots = np.ravel_multi_index(tuple(np.moveaxis(below + corners, 1, 0)), (size,) * len(places))
    weights = np.where(corners, shares, 1 - shares).prod(axis=1)
    rows = np.tile(np.arange(count), len(corners))
    return scipy.sparse.coo_array((weights.ravel(), (rows, knots.ravel())), (count, size ** len(places)))


def _map(hats: scipy.sparse.csr_array, power: Array, dimensions: int) -> Array:
    """Fisher scoring. Under the log link the weights are constant, so one matrix serves every step."""
    size = round(hats.shape[1] ** (1 / dimensions))
    eye, slopes = np.eye(size), np.diff(np.eye(size), axis=0)
    rough = 3 * slopes.T @ slopes
    penalty = rough if dimensions == 1 else np.kron(rough, eye) + np.kron(eye, rough)
    inverse = np.linalg.inv((hats.T @ hats).toarray() + penalty)
    logarithm = np.log((hats.T @ power + power.mean()) / (hats.T @ np.ones(len(power)) + 1))
    for _ in range(3):
        step = inverse @ (hats.T @ (power * np.exp(-(hats @ logarithm)) - 1) - penalty @ logarithm)
        logarithm += np.clip(step, -1, 1)
    return np.exp(logarithm).reshape((size,) * dimensions)
