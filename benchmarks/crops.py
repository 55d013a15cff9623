"""The README's figure: `python benchmarks/crops.py docs/figures/crops.png`."""

import sys

import numpy as np
from cases import psnr, suite
from matplotlib.figure import Figure
from total_variation import data_step, oracle, total_variation

ROWS = [("camera", "motion"), ("astronaut", "inpaint"), ("brick", "denoise 0.1")]


def main(path):
    figure = Figure((9, 7.2), layout="constrained")
    for axes, (name, task) in zip(figure.subplots(len(ROWS), 4), ROWS, strict=True):
        ((*_, case),) = suite([name], [task])
        tuned, found = total_variation(case, oracle(case)[0]), case.restore().mean
        panels = {
            f"data: {task}": data_step(case)[1] if case.psf is None else case.y,
            f"TV tuned on the truth, {psnr(tuned, case.truth):.1f} dB": tuned,
            f"gsbl, nothing set, {psnr(found, case.truth):.1f} dB": found,
            "truth": case.truth,
        }
        for ax, (title, image) in zip(axes, panels.items(), strict=True):
            ax.imshow(
                image, cmap="gray", vmin=np.min(case.truth), vmax=np.max(case.truth), interpolation="nearest"
            )
            ax.set_title(title, fontsize=9)
            ax.set_axis_off()
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    main(sys.argv[1])
