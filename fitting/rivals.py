"""Fit the choice among a picture's priors: `python fitting/rivals.py [--examples N]`. Needs PyTorch.

Each random problem is solved under every prior. Run it after `prior.py`.
"""

import argparse
import warnings
from functools import partial

import instruments
import measurements
import numpy as np
import scenes
import synthetic
import torch
from problems import go_on, pose, warmed_up
from rules import examples, fit_rule, keep
from scipy import ndimage
from synthetic.draws import between, blurred, chance, curved, pick, unit
from torch.nn.functional import softplus

import gsbl
from gsbl._core.counts import Counts
from gsbl._kernels import threads
from gsbl._priors import candidates
from gsbl._priors.groups import NONLOCAL
from gsbl._priors.rivals import NAMES, look_at
from gsbl._priors.texture import TEXTURE

COSTS = np.array([0.35, 0.15, 0.003])
"""In dB: what a trial of each rival must promise."""
CAUTION = np.array([2.5, 3.0, 1.0])
"""A factor on a loss. A photograph turned into a cartoon is worse than a cartoon restored less well."""
FLOOR = 0.002
_FIT = {"steps": 5000, "decay": 0.3, "jitter": 0.12, "outputs": len(NAMES)}


def volume(rng):
    shape = (24, 24, 24)
    if chance(rng, 0.4):
        waves = rng.normal(0, between(rng, 0.15, 0.8), (rng.integers(1, 4), 3))
        return unit(np.cos(np.tensordot(waves, np.indices(shape), 1)).sum(axis=0))
    x = scenes.field(rng, shape, between(rng, 1, 5))
    return curved(rng, x) if chance(rng, 0.5) else unit(x)


def of_any_kind(rng):
    """A scene, a noise and defects of the analyser's generator, sharp or blurred."""
    planes, frame = pick(rng, {1: 5, 3: 1, 0: 0.35}), rng.integers(56, 150, 2)
    x = synthetic.scene(rng, (planes, *frame)) if planes else volume(rng)
    if planes and chance(rng, 0.25):
        x = x + scenes.grain(rng, tuple(frame))
    point = np.pad(np.ones((1, 1, 1)), [(0, 0), (9, 9), (9, 9)])
    psf = blurred(rng, point) if chance(rng, 0.42) else None
    seen = x if psf is None else ndimage.convolve(x, psf, mode=rng.choice(["nearest", "reflect"]))
    example = synthetic.measured(rng, seen.clip(0))
    if psf is None and chance(rng, 0.08):
        synthetic.defects.glare(rng, example)
    far = ndimage.uniform_filter(np.isnan(example.data), (1, 9, 9), float) > 0.9
    truth, y = np.where(example.judged & ~far, x + example.truth - seen, np.nan), example.data
    truth, y, options = truth.squeeze(), y.squeeze(), {"channel_axis": 0 if planes == 3 else None}
    if psf is None:
        return pose(partial(gsbl.denoise, y, **options), truth)
    return pose(partial(gsbl.deconvolve, y, psf[0] if planes else psf, refine=False, **options), truth)


def large(rng):
    """Unlike a crop, a whole picture has calm and busy parts, and a few large bodies."""
    shape, kind = (int(rng.integers(200, 330)),) * 2, pick(rng, {"photograph": 4, "bodies": 4, "any": 2})
    if kind == "bodies":
        places, x = np.indices(shape) / shape[0] - 0.5, np.zeros(shape)
        for _ in range(rng.integers(2, 12)):
            turned = np.tensordot(np.linalg.qr(rng.normal(size=(2, 2)))[0], places, 1)
            distance = np.linalg.norm(
                (turned.T - rng.normal(0, 0.15, 2)) / between(rng, 0.03, 0.45, 2), axis=-1
            )
            x += between(rng, 0.05, 0.8) * ((distance < 1) & (distance > rng.choice([-1, -1, 0.93])))
        x = ndimage.gaussian_filter(x, between(rng, 0.35, 1.5)) if chance(rng, 0.35) else x
    else:
        x = (
            synthetic.pictures.photograph(rng, shape)
            if kind == "photograph"
            else synthetic.scene(rng, (1, *shape))[0]
        )
        x = x + chance(rng, 0.6) * scenes.grain(rng, shape)
    task = pick(rng, {"denoise": 3, "gaussian": 3, "motion": 2, "fourier": 1})
    measure = {"denoise": measurements.noisy, "fourier": measurements.scanned}.get(task, measurements.blurred)
    return pose(*measure(rng, task, x, 2, False)[:2])


def from_a_camera(rng):
    y, truth = instruments.camera(rng, instruments.colour_scene(rng, 96))
    return pose(partial(gsbl.denoise, y, channel_axis=0), truth)


def under_any_operator(rng):
    flat = rng.choice([True, False, None], p=[0.33, 0.49, 0.18])
    task = "tomography" if chance(rng, 0.12) else None  # where `edges` gains most
    choices = {name: chance(rng, 0.25) for name in ("known", "camera", "grain")}
    choices |= {"camera": False, "grain": False} if flat else {}
    return measurements.random_example(rng, task, flat=flat, any_layout=True, **choices)


@threads.limit(1)
def trial(seed):
    """The first look, and for each rival its statistics and its gain in dB, which is NaN if it cannot run."""
    rng = np.random.default_rng([1, seed])
    warnings.simplefilter("ignore")
    try:
        posed = pick(rng, {of_any_kind: 11, under_any_operator: 8, from_a_camera: 0.6, large: 1.1})(rng)
    except gsbl.InputError:
        return None
    problem = posed.problem
    if isinstance(problem.sensors[0].noise, Counts) or np.isnan(posed.truth).mean() > 0.7:
        return None

    def decibels(solved):
        squares = np.abs(posed.frame.values(solved.descent.x) - posed.truth) ** 2
        return -10 * np.log10(np.nanmean(squares) + FLOOR**2)

    texture = go_on(warmed_up(problem), TEXTURE)
    first = look_at(texture.descent).first
    plain = go_on(texture, NONLOCAL) if NONLOCAL.pays(problem) else texture
    after, gains = [], np.full(len(NAMES), np.nan)
    specs = {spec.name: spec for spec in candidates("auto", problem.space)}
    for index, spec in enumerate(map(specs.get, NAMES)):
        if spec is None or not spec.applies(problem):
            after.append(0 * after[0])
            continue
        earlier = texture if spec.precursor(problem) is TEXTURE else plain
        solved = go_on(earlier, spec)
        after.append(look_at(earlier.descent).against(solved.descent.x, spec.own_variance(solved.descent)))
        gains[index] = decibels(solved) - decibels(plain)
    return (first, np.array(after), gains) if np.isfinite(after).all() and np.isfinite(first).all() else None


def wrong_side(found, stake):
    """The logistic loss of a decision, weighed by what is at stake."""
    return stake.abs().clamp(max=10) * softplus(-stake.sign() * found)


def fitted(first, after, gains):
    """The two networks."""
    runs, gains = ~np.isnan(gains), np.nan_to_num(gains)
    others = np.array([np.delete(gains, at, 1).max(axis=1).clip(0) for at in range(len(NAMES))]).T
    worth = ((gains - others).clip(0) - COSTS) * runs
    tried = fit_rule(first, lambda f, w: wrong_side(f, w).sum(1), worth, hidden=32, **_FIT)

    def ranking(found, gains, runs):
        """Each rival against `texture`, whose own output is 0, and against the other rivals."""
        found, gains, runs = found.diagonal(dim1=1, dim2=2), gains.clamp(-4, 12), runs > 0
        alone = wrong_side(found, runs * torch.where(gains < 0, torch.tensor(CAUTION) * gains, gains))
        matters = (runs[:, None] & runs[..., None]) & (torch.maximum(gains[:, None], gains[..., None]) > 0)
        pairs = wrong_side(found[:, None] - found[..., None], matters * (gains[:, None] - gains[..., None]))
        return alone.sum(1) + pairs.sum((1, 2)) / 2

    return tried, fit_rule(after, ranking, gains, runs, hidden=64, **_FIT)


def report(tried, kept, first, after, gains):
    is_tried, gains = (tried(first) >= 0) & ~np.isnan(gains), np.pad(np.nan_to_num(gains), [(0, 0), (0, 1)])
    odds = np.where(is_tried, kept(after).diagonal(0, 1, 2), -np.inf)
    taken = np.take_along_axis(gains, np.pad(odds, [(0, 0), (0, 1)]).argmax(axis=1)[:, None], 1)
    print(f"gains {taken.mean():.2f} dB of {gains.max(axis=1).mean():.2f} possible;", end=" ")
    print(f"{np.mean(taken < -1):.1%} lose over 1 dB; tried in vain:", end=" ")
    print(*(f"{name} {is_tried[gains[:, at] < 0, at].mean():.0%}" for at, name in enumerate(NAMES)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--examples", type=int, default=15_000)
    found = examples(trial, parser.parse_args().examples)
    held = len(found[0]) // 6
    report(*fitted(*(each[held:] for each in found)), *(each[:held] for each in found))
    for rule, name in zip(fitted(*found), ("rivals_tried", "rivals_kept"), strict=True):
        keep(rule, name)


if __name__ == "__main__":
    main()
