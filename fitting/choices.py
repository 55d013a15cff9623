"""Fit the rules that choose for an image: `python fitting/choices.py noise`, then `strength`.

Needs PyTorch. Run them after `filter_bank.py` and `noise_level.py`.
"""

import argparse
import warnings
from functools import partial

import numpy as np
import torch
from measurements import random_example
from problems import go_on, warmed_up
from rules import examples, fit_rule, keep, quantiles

from gsbl._kernels import threads
from gsbl._noise.white import WhiteNoise
from gsbl._priors.texture import TEXTURE, strength_features

STRENGTHS = np.array([0.55, 0.8, 1.1, 1.6])
NOISE_TASKS = {
    "noise_blurred": ["motion", "motion", "gaussian", "streak"],
    "noise_general": ["inpaint", "fourier", "inpaint", "fourier", "coils", "small", "small"],
}


class Recording(WhiteNoise):
    """Keeps the network's inputs in place of applying it."""

    recorded = None

    def after_warmup(self, sensor, step, prior):
        self.recorded = self.network and self.features(sensor, step, prior)


@threads.limit(1)
def noise_trial(name, seed):
    rng = np.random.default_rng([3, seed])
    task, camera = rng.choice(NOISE_TASKS[name]), name == "noise_blurred" and rng.random() < 0.5
    example = random_example(rng, task, camera=camera, grain=rng.random() < 0.4)
    (sensor,) = warmed_up(example.problem.with_noise([Recording()])).descent.sensors
    if sensor.noise.network != name:
        return None
    level, features = sensor.noise.recorded
    return features, np.log(example.equivalent_white_std / sensor.unit / level)


def fit_noise(count):
    for name, share in ("noise_blurred", 1), ("noise_general", 0.6):
        features, wanted = examples(partial(noise_trial, name), int(share * count))
        held = len(wanted) // 6
        rule = fit_rule(features[held:], noise_loss, wanted[held:], hidden=32, steps=6000, decay=0.2)
        print(name, "level over truth, before:", quantiles(np.exp(-wanted[:held])))
        print(name, "after:", quantiles(np.exp(rule(features[:held]) - wanted[:held])), flush=True)
        keep(fit_rule(features, noise_loss, wanted, hidden=32, steps=6000, decay=0.2), name)


def noise_loss(found, wanted):
    return ((found - wanted) ** 2 + 0.03**2).sqrt()


@threads.limit(1)
def strength_trial(seed):
    rng = np.random.default_rng([4, seed])
    example = random_example(rng, camera=rng.random() < 0.2, known=rng.random() < 0.25, flat=False)
    warmup = warmed_up(example.problem)
    features = strength_features(warmup.descent)
    scores = [example.psnr(go_on(warmup, TEXTURE, strength=strength).descent) for strength in STRENGTHS]
    return features, np.polyfit(np.log(STRENGTHS), scores, 3)


def fit_strength(count):
    features, curves = examples(strength_trial, count)
    curves[:, -1] = 0
    lowest, highest = np.log(STRENGTHS[[0, -1]])

    def loss(found, curve):
        held = found.clamp(lowest, highest)
        gain = ((curve[:, 0] * held + curve[:, 1]) * held + curve[:, 2]) * held
        return 0.2 * found**2 + (found - held).abs() - torch.asinh(2 * gain) / 2

    held = count // 6
    found = torch.tensor(fit_rule(features[held:], loss, curves[held:], decay=0.3)(features[:held]))
    print(
        "strength", quantiles(found.exp()), f"gains {-loss(found, torch.tensor(curves[:held])).mean():.3f} dB"
    )
    keep(fit_rule(features, loss, curves, decay=0.3), "strength")


def main():
    fits = {"noise": (fit_noise, 6000), "strength": (fit_strength, 1000)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rule", choices=fits)
    parser.add_argument("--examples", type=int)
    options = parser.parse_args()
    fit, count = fits[options.rule]
    warnings.simplefilter("ignore")
    with threads.limit(1):
        fit(options.examples or count)


if __name__ == "__main__":
    main()
