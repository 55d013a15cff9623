"""Fit the calibration of images' error bars: `python fitting/error_bars.py`. Needs PyTorch. Run it last."""

import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from measurements import random_example
from rules import fit_rule, keep, quantiles
from scipy import stats

from gsbl._inference.gaussian import gaussian
from gsbl._inference.image_errors import FREEDOM, error_clues
from gsbl._inference.images import fit_image
from gsbl._kernels import threads

EXAMPLES, PIXELS = 1100, 400
WIDTH = stats.t.ppf(0.975, FREEDOM) * (1 - 2 / FREEDOM) ** 0.5
"""Of half a 95 % interval, in deviations."""


@threads.limit(1)
def errors_of(seed):
    """Clues, and the error in Gaussian deviations, at some pixels of one example."""
    rng = np.random.default_rng([2, seed])
    prior = rng.choice(["auto", "texture", "edges", "nonlocal"], p=[0.3, 0.2, 0.28, 0.22])
    flat = True if prior == "edges" and rng.random() < 0.3 else None
    example = random_example(rng, known=rng.random() < 0.2, flat=flat, any_layout=prior != "nonlocal")
    fit = fit_image(example.problem, prior, None)
    descent, frame = fit.descent, example.frame
    variances = gaussian(descent.last).variances()
    by_pixel, overall = error_clues(fit, variances)
    shown = frame.arrange(np.arange(descent.x.size).reshape(descent.x.shape)).ravel()
    some = rng.choice(shown.size, PIXELS)
    error = (frame.values(descent.x) - example.truth).real.ravel()[some] / frame.scale
    clues = np.column_stack([by_pixel[:, shown[some]].T, np.tile(overall, (PIXELS, 1))])
    return clues, np.abs(error) / np.sqrt(variances.ravel()[shown[some]])


def loss(found, error):
    """The Student likelihood, and the quantile loss that holds the 95 % interval to its word."""
    likelihood = found + (FREEDOM + 1) / 2 * ((error / found.exp()) ** 2 / (FREEDOM - 2)).log1p()
    miss = (error + 1e-6).log() - found - np.log(WIDTH)
    return likelihood + 10 * (0.05 * found + miss.relu())


def main():
    with ProcessPoolExecutor() as pool:
        clues, errors = map(np.concatenate, zip(*pool.map(errors_of, range(EXAMPLES)), strict=True))
    held, options = EXAMPLES // 6 * PIXELS, {"hinges": 32, "steps": 8000, "batch": 1024, "decay": 0.15}
    found = np.exp(fit_rule(clues[held:], loss, errors[held:], **options)(clues[:held]))
    for name, width in [("Gaussian", 1.96), ("calibrated", WIDTH * found)]:
        covered = (errors[:held] < width).reshape(-1, PIXELS).mean(axis=1)
        print(f"{name}: 95 % intervals cover {covered.mean():.3f}; by example", quantiles(covered))
    keep(fit_rule(clues, loss, errors, **options), "error_bars")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
