"""Trains the network of the `learned` prior: `python fitting/prior.py [--steps N] [--checkpoint FILE]`.

A random scene is measured in a random way and solved with `texture`, by the package itself. From that solve
the network learns what x still lacks, and the size of its own error. Needs PyTorch.
"""

import warnings
from collections import deque
from contextlib import suppress
from functools import partial

import instruments
import measurements
import networks
import numpy as np
import scenes
import synthetic
import torch
from problems import pose, warmed_up
from scipy import ndimage
from synthetic import noises, pictures
from synthetic.draws import between, chance, pick, swell

import gsbl
from gsbl._core.parts import System
from gsbl._engine.trials import run
from gsbl._kernels import threads
from gsbl._learned.layout import FLOOR
from gsbl._priors.groups import NONLOCAL
from gsbl._priors.learned_inputs import LARGEST, view_of
from gsbl._priors.local import local_of
from gsbl._priors.texture import TEXTURE

STEPS = {"prior": 90_000}
BATCHES = [(16, 64)] * 3 + [(4, 128)]
"""The number of crops, and their side."""
SIDE, POOL, FIRST_POOL, STEPS_A_SOLVE = 192, 2500, 250, 6
"""A solve costs more than a step, so each serves many crops."""
UNAIDED = 6000
"""Up to this step, some crops have their residual added to x, so that the network must denoise them itself.
What `texture` lacks is too faint a signal to learn from at first."""


def oddities(rng):
    """Small random motifs, so that the network learns to leave alone what it has never seen."""
    found, height = np.zeros((SIDE, SIDE)), between(rng, 0.04, 0.4)
    for _ in range(int(between(rng, 10, 150))):
        sides = rng.integers(1, 11, 2)
        motif = ndimage.gaussian_filter(rng.standard_normal(sides), rng.choice([0, between(rng, 0.3, 1.5)]))
        top, left = rng.integers(SIDE - sides)
        drawn = motif >= np.quantile(motif, rng.uniform(0.2, 0.8))
        found[top : top + sides[0], left : left + sides[1]] = drawn * height * rng.normal(0.4, 1)
    return found


def scene(rng, planes):
    shape = (SIDE, SIDE)
    if chance(rng, 0.15):
        return pictures.picture(rng, (planes, *shape))
    if planes == 1 and chance(rng, 0.1):
        x = scenes.patterned(rng, shape)[None]
    else:  # much of these photographs is sky or out of focus
        crops = [pictures.coloured_photograph(rng, shape) for _ in range(rng.integers(2, 7))]
        x = max(crops, key=lambda crop: np.abs(np.diff(crop[1, ::4])).mean())
        x = np.tensordot(rng.dirichlet([3, 5, 2]), x, 1)[None] if planes == 1 else x[:: rng.choice([1, -1])]
    x = x.clip(0, 1) ** between(rng, 0.7, 1.5)
    x = 1 - x if chance(rng, 0.15) else x
    if chance(rng, 0.3):  # or the network would sharpen soft edges
        x = ndimage.gaussian_filter(x, between(rng, 0.4, 1.2), axes=(1, 2))
    x = x + oddities(rng) if chance(rng, 0.3) else x
    x = x + scenes.grain(rng, shape) * rng.uniform(0.3, 1) if chance(rng, 0.55) else x
    if chance(rng, 0.3):  # an empty part, or the network would make cloth of the noise there
        x = np.where(swell(rng, shape) > rng.normal(0, 0.4), x, rng.random((planes, 1, 1)))
    return x.clip(0)


def white(rng, x):
    return partial(gsbl.denoise, x + between(rng, 0.012, 0.22) * rng.standard_normal(x.shape)), x


def softer(rng, x):
    """A sensor's own pictures are softer and calmer than the training photographs, which were reduced."""
    return instruments.colour_scene(rng, SIDE) if len(x) == 3 else instruments.grey_scene(rng, SIDE)


def any_noise(rng, x):
    x = softer(rng, x) if chance(rng, 0.5) else x
    if chance(rng, 0.3):
        example = synthetic.measured(rng, x)
        return partial(gsbl.denoise, example.data), np.where(example.judged, example.truth, np.nan)
    truth, data = instruments.counted(rng, x)[::-1] if chance(rng, 0.45) else noises.noisy(rng, x)
    return partial(gsbl.denoise, data), truth


def camera(rng, x):
    x = softer(rng, x) if chance(rng, 0.55) else x.clip(0, 1)
    if chance(rng, 0.2):  # print or cloth, in two colours
        pattern = rng.choice([pictures.text, pictures.lattice, scenes.patterned, pictures.leaves])(
            rng, x.shape[1:]
        )
        x = (0.5 * instruments.smooth(x, 4) + 0.5 * rng.random((3, 1, 1))) * (
            1 - rng.uniform(0.3, 0.9) * pattern.clip(0, 1)
        )
    truth, data = instruments.camera(rng, x)[::-1] if chance(rng, 0.9) else noises.camera(rng, x)
    return partial(gsbl.denoise, np.round(255 * data.clip(0, 1)) / 255), truth


def blur(rng, x):
    task = pick(rng, {"motion": 5, "gaussian": 4, "streak": 1})
    call = measurements.blurred(rng, task, x.squeeze(), 2, camera=chance(rng, 0.25))[0]
    return partial(call, noise="auto"), x


def gaps(rng, x):
    observed = rng.random(x.shape[1:]) < rng.uniform(0.15, 0.9)
    if chance(rng, 0.25):
        observed = pictures.filaments(rng, x.shape[1:]) < 0.1
    y = x + between(rng, 0.001, 0.08) * rng.standard_normal(x.shape)
    return partial(gsbl.inpaint, np.where(observed, y, np.nan)), x


def mosaic(rng, x):
    rows, columns = np.indices(x.shape[1:]) % 2
    seen, sigma = (rows + columns)[None] == np.arange(3)[:, None, None], between(rng, 0.003, 0.08)
    y = np.where(seen, x + sigma * rng.standard_normal(x.shape), np.nan)
    return partial(gsbl.inpaint, y, noise=sigma), x


def fourier(rng, x):
    return measurements.scanned(rng, "fourier", x[0], 2, False)[:2]


def tomography(rng, x):
    return measurements.scanned(rng, "tomography", x[0, :128, :128], 2, False)[:2]


def enlargement(rng, x):
    F = gsbl.operators.Downsample(x.shape[1:], 2)
    return partial(gsbl.solve, F, rng.normal(F @ x[0], between(rng, 0.002, 0.04))), x


TASKS = {(white, 1): 32, (any_noise, 1): 11, (blur, 1): 27, (gaps, 1): 7, (fourier, 1): 7}
TASKS |= {(tomography, 1): 0.6, (enlargement, 1): 1.4}
TASKS |= {(white, 3): 3.5, (any_noise, 3): 2, (camera, 3): 19, (blur, 3): 2.5, (gaps, 3): 1, (mosaic, 3): 1.5}


@threads.limit(1)
def solved(rng):
    """By (row, column, channel): the features that are not 0, then what x lacks in units of the scale."""
    task, count = pick(rng, TASKS)
    call, truth = task(rng, scene(rng, count))
    data = (each[0] if np.ndim(each) == 3 and len(each) == 1 else each for each in call.args)
    posed = pose(partial(call.func, *data, **call.keywords, channel_axis=0 if count == 3 else None), truth)
    trial = run(posed.problem, TEXTURE, warmed_up(posed.problem))
    if task is gaps and chance(rng, 0.85):
        trial = run(posed.problem, NONLOCAL, trial)
    descent, frame = trial.descent, posed.frame
    system = System(descent.sensors, descent.prior.penalty, descent.x.shape, descent.x.dtype)
    view, lack = view_of(descent, system), np.zeros_like(descent.x)
    lack[frame.window or ...] = np.nan_to_num(truth.squeeze() - frame.values(descent.x)) / frame.scale
    lack = (local_of(descent.prior).planes.split(lack) / view.scale)[:count].clip(-LARGEST, LARGEST)
    features = view.features(slice(count))[..., : 3 + 3 * count]
    return np.dstack([features, lack.transpose(1, 2, 0)]).astype(np.float16)


class Course:
    script, weights = "fitting/prior.py", (1.0, 0.05)

    def __init__(self, layout, rng):
        self.rng, self.pool = rng, deque(maxlen=POOL)
        while len(self.pool) < FIRST_POOL:
            self.add()

    def add(self):
        with warnings.catch_warnings(action="ignore"), suppress(gsbl.InputError):
            example = solved(self.rng)
            error = np.square(example[..., -(example.shape[2] // 4) :], dtype=np.float32).mean()
            # Beyond these, the data had no noise, or the solve went astray.
            if np.isfinite(example).all() and 1e-4 < error < 4:
                self.pool.append((example, error))

    def batch(self, step):
        rng, (count, side) = self.rng, BATCHES[step % len(BATCHES)]
        if step % STEPS_A_SOLVE == 0:
            self.add()
        features, lack = (np.zeros((count, side, side, n), np.float32) for n in (12, 3))
        present, errors = np.zeros((count, 1, 1, 3), np.float32), np.zeros(count, np.float32)
        for index in range(count):
            example, errors[index] = self.pool[rng.integers(len(self.pool))]
            corners = rng.integers(np.subtract(example.shape[:2], side - 1), size=(rng.integers(1, 3), 2))
            crops = (example[top : top + side, left : left + side] for top, left in corners)
            crop = max(crops, key=lambda each: np.abs(each[::4, ::4, 3]).sum(dtype=np.float32))
            crop = crop[:: rng.choice([1, -1]), :: rng.choice([1, -1])]
            crop, planes = crop.swapaxes(0, 1) if chance(rng, 0.5) else crop, crop.shape[2] // 4
            features[index, ..., : 3 + 3 * planes] = crop[..., :-planes]
            lack[index, ..., :planes], present[index, ..., :planes] = crop[..., -planes:], 1 / planes
            if chance(rng, 0.8 * (1 - step / UNAIDED)):
                lack[index] -= features[index, ..., 5::3]
                features[index, ..., 5::3] = 0
        return features, lack, present, errors

    def losses(self, samples, cells, lack, present, errors):
        added, spread = samples.split(3, -1)
        squares = (added - lack).square()
        # Relative to the whole example's error under `texture`: decibels count alike where there is detail.
        picture = torch.log1p((squares * present).sum(3).mean((1, 2)) / (errors + 0.2**2)).mean()
        logs = (2 * spread - 2).clamp(-12, 8)
        ratio = (squares.detach() + FLOOR**2) * torch.exp(-logs)
        error = 0.5 * ((logs + 7 * torch.log1p(ratio / 4)) * present).sum(3).mean()  # Student's, of 6 degrees
        return torch.stack([picture, error])


if __name__ == "__main__":
    networks.main(__doc__, Course, STEPS)
