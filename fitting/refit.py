"""Refit every fitted number, in order: `python fitting/refit.py [STEP ...] [--quick] [--out FOLDER]`.

It works on a copy of the package in FOLDER, build/refit by default, and ends by comparing that with the
installed one. To keep the new numbers, copy FOLDER/gsbl/_learned/fitted into src. Needs PyTorch.
"""

import argparse
import importlib
import os
import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

import compare
import numpy as np
import storing

import gsbl
from gsbl._kernels import threads
from gsbl._learned.unet import UNet

HERE = Path(__file__).resolve().parent
COMMON_BANK = "{fitted}/texture_2d.json"

# Each step solves with what the earlier ones wrote.
STEPS = {
    "analyser": ["analyser analyser_signal", "analyser analyser_picture"],
    "verdicts": ["verdicts outliers", "verdicts variance"],
    "texture_2d": [
        "filter_bank texture 2",
        *(
            f"filter_bank texture 2 --data {kind} --resume {COMMON_BANK}"
            for kind in ("noisy", "blurred", "incomplete")
        ),
    ],
    "texture_3d": ["filter_bank texture 3"],
    "edges_2d": ["filter_bank edges 2"],
    "edges_3d": ["filter_bank edges 3"],
    "flat_patches": ["noise_level"],
    "two_scales": ["two_scales", "two_scales --resume {fitted}"],
    "noise_level": ["choices noise"],
    "strength": ["choices strength"],
    "nonlocal": [f"groups {kind}" for kind in ("noisy", "blurred", "incomplete")],
    "learned": ["prior prior"],
    "rivals": ["rivals"],
    "blind": ["blind coarse 400", "blind fine 300"],
    "error_bars": ["error_bars", "error_bars_local"],
    # These print what they find; their constants stand in the source.
    "signals": ["signal_priors", "mixture equations", "mixture series", "error_bars_1d", "gibbs"],
}


def with_arguments(*more):
    def run(module, *arguments):
        sys.argv = [module.__file__, *arguments, *more]
        module.main()

    return run


def check_network(module, name):
    """A few steps, after which the package must run the weights as PyTorch does."""
    module.FIRST_POOL, path = 3, storing.FOLDER / "quick.npz"
    net = module.networks.train(name, module.Course, 3, path)
    path.unlink()
    features = module.Course(net.layout, np.random.default_rng(0)).batch(0)[0][:1]
    twin = UNet(net.layout, module.networks.weights_of(net))
    for found, wanted in zip(twin(features[0]), net(module.torch.from_numpy(features)), strict=True):
        np.testing.assert_allclose(found, wanted[0].detach(), atol=1e-3)


# How to run each script on a few examples. The others are only imported.
QUICK = {
    "analyser": check_network,
    "prior": check_network,
    "filter_bank": with_arguments("--steps", "3"),
    "choices": with_arguments("--examples", "12"),
    "verdicts": with_arguments("--examples", "30"),
    "rivals": with_arguments("--examples", "12"),
    "noise_level": lambda module: module.main(60),
    "two_scales": lambda module, *_: module.fit(
        [module.example(np.random.default_rng(0))], 3, 0.02, module.FOLDER
    ),
    "groups": lambda module, kind: module.main(kind, pictures=1, evaluations=8),
    "blind": lambda module, stage, _: module.main(stage, 2),
    "error_bars": lambda module: module.main(8),
    "error_bars_local": lambda module: module.main(8),
}


def commands(steps, folder):
    fitted = folder / "gsbl" / "_learned" / "fitted"
    for step in STEPS:
        if step in steps:
            yield from ([word.format(fitted=fitted) for word in line.split()] for line in STEPS[step])


def run_quickly(steps, folder):
    """In one process, which spares the imports. So a step may not see what the earlier ones wrote."""
    importlib.import_module("rules").MOST_STEPS = 20
    warnings.simplefilter("ignore")
    for name, *arguments in commands(steps, folder):
        print("==", name, *arguments, flush=True)
        with threads.limit(1):
            QUICK.get(name, lambda *_: None)(importlib.import_module(name), *arguments)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("steps", nargs="*", metavar="STEP", help=f"{', '.join(STEPS)}; all by default")
    parser.add_argument("--quick", action="store_true", help="only check that the steps run")
    parser.add_argument("--out", type=Path, help="numbers that an earlier run left there are kept")
    options = parser.parse_args()
    if unknown := set(options.steps) - set(STEPS):
        parser.error(f"no such step: {', '.join(sorted(unknown))}")
    steps = options.steps or list(STEPS)
    folder = (options.out or compare.BUILD / ("refit-quick" if options.quick else "refit")).resolve()

    if options.quick and os.environ.get("GSBL_REFIT") == str(folder):
        return run_quickly(steps, folder)
    if Path(gsbl.__file__).resolve().is_relative_to(folder):
        parser.error(f"{folder} holds the gsbl that is in use; choose another folder")
    compare.copy_package(folder)
    run = partial(subprocess.run, env=compare.environment(folder) | {"GSBL_REFIT": str(folder)}, check=True)
    if options.quick:
        return run([sys.executable, *sys.argv])
    for name, *arguments in commands(steps, folder):
        print("==", name, *arguments, flush=True)
        run([sys.executable, HERE / f"{name}.py", *arguments])
    Path(COMMON_BANK.format(fitted=folder / "gsbl" / "_learned" / "fitted")).unlink(missing_ok=True)
    return compare.report(folder)


if __name__ == "__main__":
    main()
