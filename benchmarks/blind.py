"""Deconvolution with no PSF or a wrong one: `python benchmarks/blind.py [levin|shake|published|inexact]`."""

import sys
import time
import warnings
from itertools import product

import numpy as np
from cases import DATA, levin_psfs, psnr, read_grey
from scipy import ndimage, signal

import gsbl

ONE_FOR_EACH_PSF = (1, 1), (4, 2), (2, 3), (3, 4), (3, 5), (2, 6), (4, 7), (1, 8)
RADII = np.hypot(*np.mgrid[-10:11, -10:11])


def aligned(x, sharp):
    """`x` and `sharp` without the outer 20 pixels, at the best shift within 12 pixels, in quarter pixels."""
    inner, near = sharp[20:-20, 20:-20], x[8:-8, 8:-8]
    misfit = signal.fftconvolve(near**2, np.ones(inner.shape), "valid")
    misfit -= 2 * signal.fftconvolve(near, inner[::-1, ::-1], "valid")
    x = np.roll(x, 12 - np.array(np.unravel_index(misfit.argmin(), misfit.shape)), (0, 1))

    def moved(picture, axis):
        return (
            (1 - abs(n) / 4) * picture + abs(n) / 4 * np.roll(picture, np.sign(n), axis) for n in range(-3, 4)
        )

    shifted = (each[20:-20, 20:-20] for rows in moved(x, 0) for each in moved(rows, 1))
    return max(shifted, key=lambda each: psnr(each, inner)), inner


def solved(y, sharp, *psf, **options):
    """The aligned PSNR, the processor time, and whether the call warned."""
    start = time.process_time()
    post = gsbl.deconvolve(y, *psf, **options)
    seconds = time.process_time() - start
    return psnr(*aligned(post.mean, sharp)), seconds, post.misfit is not None


def report(name, rows):
    decibels, seconds, warned = np.transpose(rows)
    print(
        f"{name:32} {decibels.mean():.2f} dB, {np.median(seconds):.1f} s, {warned.sum():.0f} warned",
        flush=True,
    )
    return decibels


def photographs(chosen):
    for scene, number in chosen:
        name = f"im{scene}_psf{number}"
        y, sharp = (
            read_grey(DATA / "levin" / file) for file in (f"blurred/{name}.png", f"sharp/im{scene}.png")
        )
        yield name, y, sharp, levin_psfs()[number - 1]


def blurred(psf):
    """Three pictures of Set12, with a unit normal noise for each."""
    for seed, path in enumerate(sorted((DATA / "set12").glob("*.png"))[:3]):
        x, kernel = read_grey(path), psf(seed) if callable(psf) else psf
        y = signal.fftconvolve(np.pad(x, len(kernel) // 2, "reflect"), kernel / kernel.sum(), "valid")
        yield x, kernel, y, np.random.default_rng(seed).standard_normal(x.shape)


def levin():
    rows, gains = [], []
    for name, y, sharp, _ in photographs(product(range(1, 5), range(1, 9))):
        rows.append(solved(y, sharp))
        gains.append(rows[-1][0] - psnr(*aligned(y, sharp)))
        print(f"  {name} {rows[-1][0]:.2f} dB, a gain of {gains[-1]:.1f}", flush=True)
    report("Levin's 32, no PSF", rows)
    print(f"  the least gain is {min(gains):.1f} dB")


def shake():
    """Levin's PSFs of 13, 17 and 21 pixels, with 1 % of noise."""
    cases = [(y + 0.01 * z, x, psf) for x, psf, y, z in blurred(lambda seed: levin_psfs()[(4, 1, 5)[seed]])]
    found = report("made shake, no PSF", [solved(y, x) for y, x, _ in cases])
    print("  losses", np.round(report("made shake, true PSF", [solved(*each) for each in cases]) - found, 2))


def published():
    cases = list(photographs(ONE_FOR_EACH_PSF))
    for folder, refine in product(("pan", "cho"), (True, False)):
        rows = [
            solved(y, sharp, np.load(DATA / "shake" / folder / f"{name}.npy"), refine=refine)
            for name, y, sharp, _ in cases
        ]
        report(f"8 of Levin's, {folder}, {refine=}", rows)
    report("8 of Levin's, measured PSF", [solved(*each[1:]) for each in cases])


def inexact():
    def gaussian(width):
        return np.exp(-0.5 * (RADII / width) ** 2)

    def streak(angle):
        return ndimage.rotate(np.pad(np.ones((1, 15)), ((8, 8), (1, 1))), angle, order=1, reshape=False)

    for name, true, given, shape in (
        ("wide Gaussian", gaussian(2), gaussian(2.5), "gaussian"),
        ("wide disc", np.clip(5.5 - RADII, 0, 1), np.clip(6.25 - RADII, 0, 1), "disc"),
        ("narrow Gaussian", gaussian(2), gaussian(1.6), "gaussian"),
        ("wrong angle", streak(30), streak(75), None),
    ):
        cases = [(y + 0.005 * z, x) for x, _, y, z in blurred(true)]
        print(f"{name}, input", np.round([psnr(*aligned(y, x)) for y, x in cases], 2))
        for how, psf in {"true": true, "given": given, "refined": given, "by name": shape}.items():
            print(
                "  ",
                report(how, [solved(y, x, psf, refine=how == "refined" or None) for y, x in cases]).round(2),
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[1:] or ("levin", "shake", "published", "inexact"):
        {"levin": levin, "shake": shake, "published": published, "inexact": inexact}[part]()
