"""An 8-coil brain scan: gsbl, with nothing set, beside BART with its weight tuned on the truth.

    python benchmarks/mri.py [quality] [speed]

Needs `bart` on the PATH. Its tuned results are kept in benchmarks/.cache.
"""

import hashlib
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from cases import DATA, fourier_rows
from scipy import optimize

import gsbl

CACHE = Path(__file__).parent / ".cache"
PENALTIES = {"wavelets": "W", "TV": "T"}


def root_sum_of_squares(kspace):
    images = np.fft.fftshift(np.fft.ifft2(kspace, axes=(1, 2), norm="ortho"), (1, 2))
    return np.linalg.norm(images, axis=3)


def error(image, truth):
    """Of the magnitude after a fitted scale, where the truth exceeds a tenth of its peak."""
    head = truth > 0.1 * truth.max()
    found, wanted = np.abs(image).reshape(truth.shape)[head].astype(float), truth[head]
    return float(np.linalg.norm(found * (found @ wanted) / (found @ found) - wanted) / np.linalg.norm(wanted))


def masks():
    disc = np.load(DATA / "mri" / "brain_mask.npy")
    lines = np.arange(disc.shape[1])
    centre = (lines >= lines.size // 2 - 12) & (lines < lines.size // 2 + 12)
    return {
        "Poisson disc": disc,
        "random rows": np.broadcast_to(
            centre | fourier_rows(np.random.default_rng(0), lines.size), disc.shape
        ),
        "every fourth row": np.broadcast_to(centre | (lines % 4 == 2), disc.shape),
    }


class Bart:
    """One undersampled scan in a folder, with BART's own maps."""

    def __init__(self, kspace, folder):
        self.folder = Path(folder)
        gsbl.write(self.folder / "kspace.cfl", kspace)
        self.run("ecalib -m1 -r24 kspace maps")

    def run(self, command):
        subprocess.run(["bart", *command.split()], cwd=self.folder, check=True, capture_output=True)

    def read(self, name):
        return np.asarray(gsbl.read(self.folder / f"{name}.cfl"))

    def pics(self, penalty, weight):
        self.run(f"pics -S -e -i 100 -R {PENALTIES[penalty]}:7:0:{weight:.6g} kspace maps image")


def oracle(kspace, truth, penalty):
    """BART's best weight and its error."""
    path = CACHE / f"bart-{penalty}-{hashlib.sha256(kspace.tobytes()).hexdigest()[:16]}.json"
    if not path.exists():
        with tempfile.TemporaryDirectory() as folder:
            bart = Bart(kspace, folder)

            def attempt(level):
                bart.pics(penalty, np.exp(level))
                return error(bart.read("image"), truth)

            best = optimize.minimize_scalar(attempt, bounds=np.log([2e-4, 0.05]), options={"xatol": 0.2})
        CACHE.mkdir(exist_ok=True)
        path.write_text(json.dumps([np.exp(best.x), best.fun]))
    return json.loads(path.read_text())


def quality(full, truth):
    print("| Sampling | Acceleration | Zero filling | BART wavelets | BART TV | gsbl |\n" + "|---" * 6 + "|")
    for name, mask in masks().items():
        kspace = full * mask[..., None]
        errors = [
            error(root_sum_of_squares(kspace), truth),
            *(oracle(kspace, truth, penalty)[1] for penalty in PENALTIES),
            error(gsbl.mri(kspace, coil_axis=3).mean, truth),
        ]
        print(f"| {name} | {1 / mask.mean():.1f} | " + " | ".join(f"{each:.4f}" for each in errors) + " |")


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def speed(full, truth):
    import sigpy.mri

    kspace = full * masks()["Poisson disc"][..., None]
    weight = oracle(kspace, truth, "wavelets")[0]
    with tempfile.TemporaryDirectory() as folder:
        bart = Bart(kspace, folder)
        maps = bart.read("maps")
        calls = {
            "gsbl, maps given": lambda: gsbl.mri(kspace, maps=maps, coil_axis=3),
            "bart pics": lambda: bart.pics("wavelets", weight),
            "gsbl, maps found": lambda: gsbl.mri(kspace, coil_axis=3),
            "bart ecalib": lambda: bart.run("ecalib -m1 -r24 kspace maps"),
            "SigPy's ESPIRiT": lambda: sigpy.mri.app.EspiritCalib(kspace[0].T.copy(), show_pbar=False).run(),
        }
        print(f"error with BART's maps: {error(calls['gsbl, maps given']().mean, truth):.4f}")
        rounds = [[seconds(call) for call in calls.values()] for _ in range(3)]
    times = dict(zip(calls, np.median(rounds, axis=0), strict=True))
    print(", ".join(f"{name} {taken:.2f} s" for name, taken in times.items()))
    print(
        f"gsbl takes {times['gsbl, maps given'] / times['bart pics']:.2f} of BART's time (target: at most 1)"
    )


if __name__ == "__main__":
    scan = np.asarray(gsbl.read(DATA / "mri" / "brain_full.cfl"))
    for part in sys.argv[1:] or ["quality", "speed"]:
        {"quality": quality, "speed": speed}[part](scan, root_sum_of_squares(scan))
