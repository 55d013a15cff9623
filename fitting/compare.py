"""What a change of the fitted numbers does to the benchmarks.

    python fitting/compare.py build/refit        # a refitted copy of the package
    python fitting/compare.py --without NAME     # with a file of src/gsbl/_learned/fitted put out of action

A network then gives 0, which changes nothing or leaves a choice at its default; a bank becomes the cosine
filters that its fit starts from. Figures are PSNR in dB, but for the coverage, which is in per cent.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from dataclasses import asdict
from itertools import islice
from pathlib import Path

import numpy as np
import scenes
from scenes import cases
from storing import FOLDER, load, save

import gsbl

BUILD = Path(__file__).resolve().parents[1] / "build"


def suite(names, tasks=tuple(cases.TASKS), **options):
    return [cases.psnr(case.restore(**options).mean, case.truth) for *_, case in cases.suite(names, tasks)]


def shaken():
    import levin

    some = islice(levin.photographs(), 0, None, 3)
    return [levin.aligned_psnr(gsbl.deconvolve(y, psf).mean, sharp) for y, psf, sharp in some]


def cameras():
    from real_noise import pairs

    return [cases.psnr(gsbl.denoise(y, channel_axis=-1).mean, x) for y, x in pairs("sidd")]


def volumes(scene, prior="auto"):
    rng = np.random.default_rng(2024)
    truths = [scene(rng, (32, 32, 32)) for _ in range(3)]
    return [cases.psnr(gsbl.denoise(x + rng.normal(0, 0.05, x.shape), prior=prior).mean, x) for x in truths]


def coverage():
    for *_, case in cases.suite(cases.PHOTOGRAPHS[:3], ["denoise 0.1", "motion"]):
        low, high = case.restore().interval(0.95)
        yield 100 * np.mean((low < case.truth) & (case.truth < high))


ROWS = {
    "noisy": lambda: suite(cases.PHOTOGRAPHS + cases.TEXTURES, ["denoise 0.02", "denoise 0.1"]),
    "blurred": lambda: suite(cases.PHOTOGRAPHS + cases.TEXTURES, ["gaussian", "motion"]),
    "incomplete": lambda: suite(cases.PHOTOGRAPHS + cases.TEXTURES, ["fourier", "inpaint"]),
    "phantom": lambda: suite(["phantom"]),
    "nonlocal": lambda: suite(cases.PHOTOGRAPHS, ["denoise 0.1", "motion"], prior="nonlocal"),
    "levin": shaken,
    "sidd": cameras,
    "volumes": lambda: volumes(scenes.specimen),
    "flat volumes": lambda: volumes(scenes.shapes, "edges"),
    "coverage": lambda: list(coverage()),
}


def copy_package(folder):
    """The code is copied every time, and the fitted numbers the first time."""
    kept = shutil.ignore_patterns("fitted") if (folder / "gsbl").exists() else None
    shutil.copytree(Path(gsbl.__file__).parent, folder / "gsbl", ignore=kept, dirs_exist_ok=True)


def environment(folder):
    paths = [str(folder.resolve()), os.environ.get("PYTHONPATH")]
    return os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths))}


def put_out_of_action(path):
    constants = load(path)
    if "output_weights" in constants:
        # Below 0, so that what a network switches on stays off.
        off = -20 if path.stem in ("rivals_tried", "outliers", "variance") else 0
        constants["output_weights"] *= 0
        constants["output_bias"] = 0 * constants["output_bias"] + float(off)
    elif "taps" in constants:
        from filter_bank import cosine_bank

        constants = asdict(cosine_bank(constants["taps"].shape[-1], constants["taps"].ndim - 1))
    else:
        sys.exit(f"{path.stem} has no neutral setting")
    save(constants, path)


def measure(rows):
    warnings.simplefilter("ignore")
    return {row: float(np.mean(ROWS[row]())) for row in rows}


def report(folder, rows=tuple(ROWS)):
    command = [sys.executable, __file__, "--json", "--rows", *rows]
    changed = json.loads(subprocess.check_output(command, env=environment(folder)))
    print(f"{'':14}installed  changed  difference")
    for row, value in measure(rows).items():
        print(f"{row:14}{value:9.2f}{changed[row]:9.2f}{changed[row] - value:+12.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument("folder", nargs="?", type=Path)
    what.add_argument(
        "--without", nargs="+", metavar="NAME", choices=[path.stem for path in FOLDER.glob("*.json")]
    )
    what.add_argument("--json", action="store_true", help="print the installed package's figures alone")
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    options = parser.parse_args()
    if options.json:
        print(json.dumps(measure(options.rows)))
    elif options.folder:
        if not (options.folder / "gsbl").is_dir():
            parser.error(f"{options.folder} holds no copy of the package; run fitting/refit.py first")
        report(options.folder, options.rows)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            copy_package(Path(scratch))
            for name in options.without:
                put_out_of_action(Path(scratch) / "gsbl" / "_learned" / "fitted" / f"{name}.json")
            report(Path(scratch), options.rows)


if __name__ == "__main__":
    main()
