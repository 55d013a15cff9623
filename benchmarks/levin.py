"""Levin's 32 photographs with real camera shake: `python benchmarks/levin.py`."""

from itertools import product

import numpy as np
from cases import DATA, levin_psfs, psnr, read_grey
from scipy import ndimage

import gsbl

BORDER, REACH = 20, 6


def photographs():
    """Yield (blurred, psf, sharp)."""
    for scene, (number, psf) in product(range(1, 5), enumerate(levin_psfs(), 1)):
        blurred = read_grey(DATA / "levin" / "blurred" / f"im{scene}_psf{number}.png")
        yield blurred, psf, read_grey(DATA / "levin" / "sharp" / f"im{scene}.png")


def aligned_psnr(estimate, sharp):
    """Without the border, at the best whole shift refined in quarter pixels, by linear interpolation."""
    inside = (slice(BORDER, -BORDER),) * 2
    whole = max(
        product(range(-REACH, REACH + 1), repeat=2),
        key=lambda shift: psnr(np.roll(estimate, shift, (0, 1))[inside], sharp[inside]),
    )
    return max(
        psnr(ndimage.shift(estimate, np.add(whole, fine), order=1)[inside], sharp[inside])
        for fine in product(np.arange(-3, 4) / 4, repeat=2)
    )


def mean_psnr(**options):
    return np.mean(
        [aligned_psnr(gsbl.deconvolve(y, psf, **options).mean, sharp) for y, psf, sharp in photographs()]
    )


if __name__ == "__main__":
    print(f"input {np.mean([aligned_psnr(y, sharp) for y, _, sharp in photographs()]):.2f} dB")
    print(f"gsbl  {mean_psnr():.2f} dB")
