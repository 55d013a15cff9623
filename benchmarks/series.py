"""A well log with outliers, and an electron energy-loss spectrum.

python benchmarks/series.py [--figure FILE]
"""

import argparse
import time

import numpy as np
from cases import DATA
from matplotlib.figure import Figure
from scipy import ndimage

import gsbl


def well_log(ax):
    y = np.asarray(gsbl.read(DATA / "series" / "well_log.txt"))
    post = gsbl.denoise(y, noise="robust")
    # Judged by a running median, which knows nothing of gsbl's result.
    distance = y - ndimage.median_filter(y, 75)
    deviation = 1.4826 * np.median(np.abs(distance))
    spikes = np.abs(distance) > 6 * deviation
    jumps = post.jumps()
    flat = np.abs(np.diff(post.mean)) < 0.02 * post.noise_std
    print(f"well log: prior {post.prior}, noise {post.noise_std:.0f} (running median: {deviation:.0f})")
    print(
        f"  {len(jumps)} jumps, {np.sum(np.abs(jumps['size']) > 2 * deviation)} of them above twice the noise"
    )
    print(f"  {flat.mean():.1%} of the steps between samples are below 2 % of the noise")
    print(
        f"  {post.outliers.sum()} outliers, with {post.outliers[spikes].sum()} of the {spikes.sum()} samples",
        end=" ",
    )
    print("that lie 6 deviations from the running median")
    missed, _ = ndimage.label(ndimage.binary_dilation(spikes & ~post.outliers, iterations=8))
    print("  the rest lie in samples", [(run.start, run.stop) for (run,) in ndimage.find_objects(missed)])
    ax.plot(y, ".", color="0.7", markersize=2)
    ax.plot(np.flatnonzero(post.outliers), y[post.outliers], "x", color="C3")
    ax.plot(post.mean)
    ax.set(title="well log", xlabel="sample")


def energy_loss(ax):
    spectrum, response = (gsbl.read(DATA / "series" / f"{name}loss_spectrum.msa") for name in ("core", "low"))
    y = np.asarray(spectrum)
    start = time.process_time()
    post = gsbl.deconvolve(spectrum, response, noise="poisson")
    seconds = time.process_time() - start

    # The noise, without gsbl: the scatter about a cubic, in stretches that hold no edge.
    quiet = np.r_[0:800, 1150:1400, 1700:2000].reshape(-1, 50)
    t = np.linspace(-1, 1, 50)
    scatter = np.sqrt(np.polyfit(t, y[quiet].T, 3, full=True)[1].mean() / (50 - 4))
    misfit = np.sqrt(np.mean(post.residual[quiet] ** 2))
    standardised = post.residual * np.sqrt(post.alpha)
    print(f"energy loss: prior {post.prior}, gain {post.choices['noise_gain']:.2f}, {seconds:.1f} s of CPU")
    print(f"  between the edges, residual {misfit:.0f} counts against a scatter of {scatter:.0f}")
    print(f"  residual over the noise found: {standardised.std():.2f}, at most {abs(standardised).max():.1f}")
    print(
        f"  noise power at low frequencies: {post.choices.get('noise_excess', 1):.1f} times the white level"
    )
    print(f"  over the two edges alone: {standardised[np.r_[850:1000, 1400:1550]].std():.2f}")
    energy = 360 + 0.2 * np.arange(y.size)
    ax.plot(energy, y, color="0.6")
    ax.plot(energy, post.mean)
    ax.set(title="energy-loss spectrum", xlabel="eV")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figure")
    arguments = parser.parse_args()
    figure = Figure((14, 8), layout="constrained")
    for part, ax in zip((well_log, energy_loss), figure.subplots(2), strict=True):
        part(ax)
    if arguments.figure:
        figure.savefig(arguments.figure)


if __name__ == "__main__":
    main()
