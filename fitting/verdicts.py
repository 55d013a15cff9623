"""Fit the rules that read the analyser's output: `python fitting/verdicts.py outliers`, then `variance`.

Needs PyTorch. Run them after `analyser.py`.
"""

import argparse
import warnings
from unittest import mock

import instruments
import numpy as np
import scenes
import synthetic
import torch
from rules import examples, fit_rule, keep
from scipy import ndimage
from synthetic import defects, noises, pictures, signals
from synthetic.draws import between, blurred, chance, pick, swell
from torch.nn.functional import softplus

from gsbl._kernels import threads
from gsbl._plan import noise, variance
from gsbl._plan.analyser import analyse
from gsbl._plan.outliers import suspects_of

ROWS = 24
"""Of an example's suspects."""
CAUTION = {"outliers": 5.0, "variance": 10.0}
"""A factor on the loss where signal is taken for an outlier, or texture for noise."""
PRICES = np.array([0.02, 0.017, 0.027, 0.045, 0.04, 0.06])
"""Of each law, in the mean deviance."""
FOR_SIGNALS = 0.03
"""A further price. Under a law, the loop no longer learns a signal's level and correlation."""
STEEPNESS = np.linspace(-0.2, 0.8, 11)


def shape_of(rng, signals_share):
    if chance(rng, signals_share):
        return 1, 1, int(between(rng, 100, 4000))
    return 3 if chance(rng, 0.12) else 1, *rng.integers(40, 150, 2)


def as_analysed(values):
    return values[:, 0] if values.shape[1] == 1 else values


def hits(rng, example, is_blurred):
    """Lone samples, also among peaks. Behind a blur even low ones are no part of the scene."""
    truth, deviation = example.truth, np.std(example.data - example.truth)
    height = between(rng, 2, 20) * (np.ptp(truth) + 3 * deviation)
    if is_blurred and chance(rng, 0.6):
        height = between(rng, 8 * deviation + 0.01, 8 * deviation + height)
    hit = rng.random(truth.shape) < between(rng, 5e-4, 0.015)
    example.data = example.data + hit * height * between(rng, 1, rng.choice([1.001, 3]), truth.shape)
    example.outliers |= hit


@threads.limit(1)
def outlier_trial(seed):
    rng = np.random.default_rng([5, seed])
    shape, is_blurred = shape_of(rng, 0.6), chance(rng, 0.3)
    x = synthetic.scene(rng, shape)
    if chance(rng, 0.35):  # what is most like outliers
        family = rng.choice([signals.events, signals.events, signals.pieces])
        sharp = family(rng, shape[2])[None] if shape[1] == 1 else pictures.points(rng, shape[1:])
        x = sharp.clip(0) + between(rng, 0.01, 0.5) + x * chance(rng, 0.15) * between(rng, 0.03, 1)
    is_drawing = not is_blurred and chance(rng, 0.15)
    if is_drawing and shape[1] > 1:
        x = (
            rng.choice([pictures.text, pictures.filaments, pictures.leaves])(rng, shape[1:])[None]
            * rng.random()
        )
    x = blurred(rng, x) if is_blurred else x
    example = synthetic.measured(rng, x)
    if is_drawing:
        example = synthetic.Example(x, x.copy(), np.zeros(x.shape, bool), np.ones(x.shape, bool))
    has_own = np.ptp(np.quantile(ndimage.median_filter(x, (1, 1, 3)), [0, 1])) > 0.1 * np.ptp(x)
    if has_own and chance(rng, 0.25) and not np.isnan(example.data).any():
        rng.choice(
            [lambda *each: hits(*each, is_blurred), defects.impulses, defects.strikes], p=[0.6, 0.25, 0.15]
        )(rng, example)
    y, truth, is_outlier = map(as_analysed, (example.data, example.truth, example.outliers))
    if np.isnan(y).mean() > 0.9 or not np.nanmax(y) > np.nanmin(y):
        return None
    analysis = analyse(y, wary=not is_blurred)
    suspects, statistics = suspects_of(y, analysis)
    if not suspects.any():
        return None
    # What a wrong verdict adds to the squared error, as a share of all that is at stake.
    squares = np.where(is_outlier, y - truth, truth - ndimage.median_filter(truth, 5, axes=range(1, y.ndim)))
    squares = np.square(squares[suspects]) + np.nanmedian(analysis.variance)
    rest = 0.2 * np.nansum(np.where(is_outlier, 0, y - truth) ** 2) + 1e-6 * y.size
    chances = np.sqrt(squares) / np.sqrt(squares).sum()
    some = rng.choice(len(chances), ROWS, p=chances)
    stakes = np.log1p(squares.sum() / rest) ** 0.7 * np.where(is_outlier[suspects], 1, -CAUTION["outliers"])
    return statistics[some], stakes[some]


def fit_outliers(statistics, stakes):
    def loss(found, stake):
        return (stake.abs() * softplus(-stake.sign() * found)).mean(1)

    def fitted(part):
        return fit_rule(statistics[part], loss, stakes[part], hidden=48, steps=6000, decay=0.2, batch=128)

    held = len(stakes) // 6
    taken, stake = fitted(slice(held, None))(statistics[:held]) > 0, stakes[:held]
    outliers, others = stake.clip(0), stake.clip(max=0)
    print(f"outliers: {outliers[~taken].sum() / outliers.sum():.1%} missed;", end=" ")
    print(f"{others[taken].sum() / others.sum():.1%} of the other suspects taken")
    keep(fitted(slice(None)), "outliers")


def noisy(rng):
    """The truth and the data."""
    shape = shape_of(rng, 0.2)
    kind = (
        pick(rng, {"any": 10, "texture": 8, "uneven": 3, "counted": 2, "camera": 1})
        if shape[1] > 1
        else "any"
    )
    if kind == "camera":
        return instruments.camera(rng, instruments.colour_scene(rng, max(shape)))[::-1]
    if kind == "counted":
        return instruments.counted(rng, instruments.grey_scene(rng, max(shape)))[::-1]
    x = synthetic.scene(rng, shape)
    if kind == "uneven":
        return x, x + between(rng, 0.015, 0.1) * instruments.ramp(rng, shape[1:]) * rng.standard_normal(shape)
    if kind == "any":
        return noises.noisy(rng, x)
    x = rng.choice([scenes.photograph, scenes.busy, scenes.patterned])(rng, shape[1:])[None]
    x = pictures.grained(rng, x) if chance(rng, 0.6) else x
    if chance(rng, 0.35):  # a weave over a part
        part = swell(rng, x.shape) > rng.normal(0, 0.5)
        x = x + between(rng, 0.05, 0.5) * part * pictures.lattice(rng, shape[1:], longest=6)
    x = (x + chance(rng, 0.5) * scenes.grain(rng, shape[1:])).clip(0)
    return pick(rng, {noises.white: 4, noises.counts: 1, noises.correlated: 0.5, noises.mixed: 0.5})(rng, x)


@threads.limit(1)
def variance_trial(seed):
    rng = np.random.default_rng([6, seed])
    truth, y = noisy(rng)
    example = synthetic.Example(truth, y, np.zeros(y.shape, bool), np.ones(y.shape, bool))
    for defect in defects.rounding, defects.gaps:
        if chance(rng, 0.12):
            defect(rng, example)
    y, truth = as_analysed(example.data), as_analysed(truth)
    if np.isnan(y).mean() > 0.9 or not np.nanstd(y - truth) > 1e-3:
        return None
    analysis, calls = analyse(y, wary=chance(rng, 0.8)), []
    level = variance.Curve(np.ones(48))
    with mock.patch.object(noise, "curve_and_map", lambda *given: calls.append(given) or (level, None)):
        noise.fitted_model(y, analysis, ~np.isnan(y))
    if not calls or calls[0][0].step:
        return None
    samples, knots, _, setting = calls[0]
    laws, statistics = variance.laws_of(samples, knots, setting)
    if not laws:
        return None
    seen = ~np.isnan(y[0])
    squares, light = np.square(y - truth)[0][seen], (y - analysis.noise)[0][seen]
    places = np.array(np.nonzero(seen)) / np.subtract(seen.shape, 1)[:, None]
    plain, gains, curves = variance.deviance(squares, squares.mean()), np.full(6, -1.0), np.zeros((6, 11))
    for at, law in enumerate(laws):
        found = np.interp(light, knots, law.curve.table)
        if law.uneven is not None:
            found *= np.exp(variance._hats(places, len(law.uneven)) @ np.log(law.uneven).ravel())
        else:
            rise = variance.rise_of(found)
            curves[at] = [variance.deviance(squares, found * rise**each) for each in STEEPNESS]
        # The pattern alone counts, since a white level has further witnesses.
        shifts = np.mean((squares + 0.02 * squares.mean()) / (found + 0.02 * found.mean()))
        gains[at] = (
            plain - variance.deviance(squares, found * shifts) - PRICES[at] - FOR_SIGNALS * (y.ndim == 2)
        )
    return (
        np.resize(statistics, (6, statistics.shape[1])),
        gains,
        np.arange(6) < len(laws),
        STEEPNESS[curves.argmin(1)],
    )


def fit_variance(statistics, gains, exists, steepness):
    def loss(found, gains, exists, steepness):
        odds, steeper, leads = (
            found[..., 0],
            found[..., 1],
            torch.asinh(40 * (gains[:, None] - gains[..., None])),
        )
        gains = torch.asinh(20 * gains)
        stakes = torch.where(gains < 0, CAUTION["variance"] * gains, gains) * exists
        alone = stakes.abs() * softplus(-stakes.sign() * odds)
        leads = leads.clamp(0) * (stakes > 0)[:, None] * exists[..., None]
        pairs = leads * softplus(odds[..., None] - odds[:, None])
        slopes = ((steeper - steepness) ** 2 + 0.05**2).sqrt()[:, :4] * stakes.clamp(0, 1)[:, :4]
        return alone.sum(1) + 0.6 * pairs.sum((1, 2)) + 3 * slopes.sum(1)

    def fitted(part):
        labels = (each[part] for each in (gains, exists, steepness))
        return fit_rule(
            statistics[part], loss, *labels, hidden=48, steps=6000, decay=0.2, batch=256, outputs=2
        )

    held = len(gains) // 6
    odds = np.where(exists[:held], fitted(slice(held, None))(statistics[:held])[..., 0], -1)
    taken = np.take_along_axis(gains[:held], odds.argmax(1)[:, None], 1)[:, 0] * (odds.max(1) > 0)
    best = gains[:held].max(1)
    print(f"variance: gains {taken.mean():.3f} of {best.clip(0).mean():.3f} possible;", end=" ")
    print(f"{np.mean(taken < -0.05):.1%} harmed, {np.mean(odds.max(1)[best > 0.05] <= 0):.1%} missed")
    keep(fitted(slice(None)), "variance")


def main():
    fits = {
        "outliers": (outlier_trial, fit_outliers, 28_000),
        "variance": (variance_trial, fit_variance, 20_000),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rule", choices=fits)
    parser.add_argument("--examples", type=int)
    options = parser.parse_args()
    trial, fit, count = fits[options.rule]
    warnings.simplefilter("ignore")
    fit(*examples(trial, options.examples or count))


if __name__ == "__main__":
    main()
