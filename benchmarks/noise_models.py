"""Deconvolution with hot pixels and with few photons.

python benchmarks/noise_models.py [robust] [poisson] [--figure FILE]
"""

import argparse

import numpy as np
from cases import PHOTOGRAPHS, gaussian_psf, motion_psf, picture, psnr
from scipy import fft

import gsbl

HOT_SHARE = 0.02
PEAK = 30


def transfer(psf, shape):
    padded = np.zeros(shape)
    padded[tuple(map(slice, psf.shape))] = psf / psf.sum()
    return fft.rfftn(np.roll(padded, [-(n // 2) for n in psf.shape], range(psf.ndim)))


def convolve(x, otf):
    return fft.irfftn(fft.rfftn(x) * otf, x.shape)


def richardson_lucy(y, psf):
    """Its iterates, with the periodic boundary that made the data."""
    otf, x = transfer(psf, y.shape), np.full(y.shape, y.mean(), float)
    while True:
        x = x * convolve(y / np.maximum(convolve(x, otf), 1e-12), otf.conj())
        yield x


def cases():
    rng = np.random.default_rng(0)
    for blur, psf in {"gaussian": gaussian_psf(1.6), "motion": motion_psf(rng)}.items():
        for name in PHOTOGRAPHS:
            truth = picture(name)
            yield f"{name}, {blur}", truth, psf, convolve(truth, transfer(psf, truth.shape)), rng


def hot_pixels():
    for name, truth, psf, blurred, rng in cases():
        clean = blurred + 0.01 * rng.standard_normal(truth.shape)
        hot = rng.random(truth.shape) < HOT_SHARE
        spoilt = np.where(hot, 1.0, clean)
        robust = gsbl.deconvolve(spoilt, psf, boundary="wrap", noise="robust")
        pictures = {
            "clean data": gsbl.deconvolve(clean, psf, boundary="wrap").mean,
            "auto": gsbl.deconvolve(spoilt, psf, boundary="wrap").mean,
            "robust": robust.mean,
        }
        facts = {"% found": 100 * robust.outliers[hot].mean(), "% false": 100 * robust.outliers[~hot].mean()}
        yield name, truth, spoilt, pictures, facts


def few_photons():
    for name, truth, psf, blurred, rng in cases():
        gain = truth.max() / PEAK
        y = gain * rng.poisson(np.maximum(blurred, 0) / gain)
        iterates = (x for _, x in zip(range(100), richardson_lucy(y, psf), strict=False))
        poisson = gsbl.deconvolve(y, psf, boundary="wrap", noise="poisson")
        pictures = {
            "oracle RL": max(iterates, key=lambda x, truth=truth: psnr(x, truth)),
            "auto": gsbl.deconvolve(y, psf, boundary="wrap").mean,
            "poisson": poisson.mean,
        }
        yield name, truth, y, pictures, {"gain/true": poisson.choices["noise_gain"] / gain}


def report(title, results):
    print(f"\n{title} (PSNR in dB)")
    rows = []
    for name, truth, y, pictures, facts in results:
        row = {label: psnr(x, truth) for label, x in pictures.items()} | facts
        if not rows:
            print(" " * 22 + "".join(f"{label:>12}" for label in row))
            shown = {"data": y} | pictures
        rows.append(list(row.values()))
        print(f"{name:22}" + "".join(f"{value:12.2f}" for value in rows[-1]), flush=True)
    print(f"{'mean':22}" + "".join(f"{value:12.2f}" for value in np.mean(rows, axis=0)))
    return shown


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["robust", "poisson"])
    parser.add_argument("--figure")
    arguments = parser.parse_args()
    parts = {
        "robust": (f"{HOT_SHARE:.0%} hot pixels, noise 0.01", hot_pixels),
        "poisson": (f"A peak of {PEAK} photons", few_photons),
    }
    shown = [report(parts[part][0], parts[part][1]()) for part in arguments.parts]
    if arguments.figure:
        from matplotlib.figure import Figure

        figure = Figure((14, 3.7 * len(shown)), layout="constrained")
        for axes, pictures in zip(figure.subplots(len(shown), 4, squeeze=False), shown, strict=True):
            for ax, (label, x) in zip(axes, pictures.items(), strict=True):
                ax.imshow(x, cmap="gray", vmin=0, vmax=1)
                ax.set(title=label, xticks=[], yticks=[])
        figure.savefig(arguments.figure)


if __name__ == "__main__":
    main()
