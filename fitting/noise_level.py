"""Fit how the flat-patch noise estimate discounts texture: `python fitting/noise_level.py`."""

import io

import numpy as np
import scenes
from PIL import Image
from scipy import ndimage, optimize
from storing import FOLDER, save

from gsbl._model.flat_patches import felt_level, patch_energies


def noisy(rng, scene, kind, sigma):
    """The data, and the deviation of their noise at middle frequencies, where it does its harm."""
    noise = sigma * rng.standard_normal(scene.shape)
    if kind == "correlated":
        width = rng.uniform(0.45, 0.9)
        return scene + ndimage.gaussian_filter(noise, width), sigma * np.exp(-2 * (np.pi * width * 0.2) ** 2)
    if kind == "jpeg":
        stream = io.BytesIO()
        Image.fromarray(np.uint8(np.clip(scene + noise, 0, 1) * 255 + 0.5)).save(stream, "jpeg", quality=80)
        return np.asarray(Image.open(stream)) / 255, sigma
    return scene + noise, sigma


def main():
    rng = np.random.default_rng(0)
    examples = []
    for kind in ["white"] * 900 + ["correlated"] * 150 + ["jpeg"] * 100:
        scene = scenes.photograph(rng, (128, 128))
        y, level = noisy(rng, scene, kind, scenes.between(rng, 0.015 if kind == "white" else 0.03, 0.15))
        examples.append((patch_energies(y), level, kind))

    def constants(free):
        return dict(
            zip(["rise_margin", "white_margin", "harm"], np.exp(free[4:]), strict=True), discounts=free[:4]
        )

    def errors(free):
        return np.log([felt_level(energies, constants(free)) / level for energies, level, _ in examples])

    def loss(free):
        # Too high a level erases texture, whereas too low a level on a textured picture loses little.
        error = errors(free)
        return np.mean(np.hypot(error, 0.05) * np.where(error > 0, 2.0, 1.0) - 0.05 * (error > 0))

    best = optimize.minimize(
        loss, [0.5, 0.1, 0.3, 0.1, 1, -1.5, 0], method="BFGS", options={"maxiter": 25, "eps": 1e-4}
    ).x
    save(constants(best), FOLDER / "flat_patches.json")
    for kind in ("white", "correlated", "jpeg"):
        ratios = np.exp(errors(best))[[example[2] == kind for example in examples]]
        print(
            kind, "found / true at 5, 25, 50, 75, 95 %:", np.percentile(ratios, [5, 25, 50, 75, 95]).round(2)
        )


if __name__ == "__main__":
    main()
