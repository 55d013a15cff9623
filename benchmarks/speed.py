"""Time, memory and quality beside each peer: `python benchmarks/speed.py [PART ...]`.

Run it on an idle machine. Each comparison is kept in the file `--results`, and `figure` draws those that
are there, so the parts can be run one at a time.
"""

import argparse
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import machine
import numpy as np
import paper_speed
import psutil
from comparisons import NAMES, blurred, comparison, deconvolve, denoise, fitted, noisy, photograph, real
from machine import medians, verdict
from skimage import io

import gsbl

ROUNDS, SECONDS_A_METHOD = 7, 12
"""A method is run until it has reached either."""
WARM_UP = 128
SCIPY = "scipy.fft, scipy.linalg, scipy.ndimage, scipy.sparse"
"""The parts that a solve uses. `import scipy` alone loads none of them."""


def timed(function, *arguments):
    start = time.perf_counter()
    return function(*arguments), time.perf_counter() - start


def compare(name, options):
    """The methods take turns. The run that picks a method's setting is the first of its times."""
    case, best, times = comparison(name), {}, {}
    y, truth = case.problem(options.size)
    for key, settings in case.methods.items():
        settings[0](case.problem(min(WARM_UP, options.size))[0])
        runs = [(*timed(setting, y), setting) for setting in settings]
        x, seconds, setting = max(runs, key=lambda run: case.quality(run[0], truth))
        # At full size gsbl may load further kernels, so its first run is a warm-up too.
        best[key], times[key] = (setting, case.quality(x, truth)), [] if "gsbl" in key else [seconds]
    for _ in range(ROUNDS):
        for key, spent in times.items():
            if len(spent) < ROUNDS and sum(spent) < SECONDS_A_METHOD:
                spent.append(timed(best[key][0], y)[1])
    seconds = {key: float(np.median(spent)) for key, spent in times.items()}
    print(f"\n| {case.title} | Seconds | Over gsbl's | PSNR |\n" + "|---" * 4 + "|")
    for key, own in seconds.items():
        print(f"| {key} | {own:.2f} | {own / seconds['gsbl']:.2f} | {best[key][1]:.2f} |")
    print(f"| the data | | | {case.quality(y, truth):.2f} |\n")
    if name == "denoise":
        verdict("bm3d's time over the default's", seconds["bm3d"] / seconds["gsbl"], least=20)
        verdict("NL-means' time over texture's", seconds["NL-means"] / seconds["gsbl texture"], least=1)
        verdict("bm3d's time over nonlocal's", seconds["bm3d"] / seconds["gsbl nonlocal"], least=5)
    if name == "deconvolve":
        verdict("PyLops's time over texture's", seconds["PyLops"] / seconds["gsbl texture"], least=20)
    if name == "real":
        verdict("texture's time over NL-means'", seconds["gsbl texture"] / seconds["NL-means"], most=1.5)
    if "gsbl texture" in seconds:
        verdict("the default's time over texture's", seconds["gsbl"] / seconds["gsbl texture"], most=2)
    if "gsbl with std" in seconds:
        verdict(f"{name} with std over the solve alone", seconds["gsbl with std"] / seconds["gsbl"], most=2)
    points = {key: [seconds[key], best[key][1]] for key in seconds}
    options.results.parent.mkdir(parents=True, exist_ok=True)
    options.results.write_text(json.dumps(kept(options) | {name: {"title": case.title, "points": points}}))


def kept(options):
    return json.loads(options.results.read_text()) if options.results.exists() else {}


def figure(options):
    from matplotlib.figure import Figure

    results = kept(options)
    if not results:
        sys.exit(f"{options.results} holds no comparison yet; run one of {', '.join(NAMES)}")
    drawing = Figure((13, 4.6 * -(-len(results) // 3)), layout="constrained")
    every = [seconds for result in results.values() for seconds, _ in result["points"].values()]
    for number, result in enumerate((results[name] for name in NAMES if name in results), 1):
        axes = drawing.add_subplot(-(-len(results) // 3), 3, number)
        for marker, (key, point) in zip("oD*Ps^v", result["points"].items(), strict=False):
            axes.plot(*point, marker, color="tab:blue" if "gsbl" in key else "0.35", markersize=8, label=key)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2, frameon=False)
        axes.set(title=result["title"], xscale="log", xlabel="seconds", ylabel="PSNR in dB")
        axes.set_xlim(min(every) / 2, max(every) * 2)
        axes.margins(y=0.15)
        axes.grid(alpha=0.3)
    drawing.savefig(options.figure, dpi=90)
    print(f"wrote {options.figure}")


def two_threads(options):
    """The machine's own gain is measured in the same turns, since it varies."""
    tasks = {"denoise": partial(denoise, noisy(options.size)[0])}
    tasks["deconvolve"] = partial(deconvolve, blurred(options.size)[0])
    calls = [partial(call, workers=n) for call in (machine.fixed_work, *tasks.values()) for n in (1, 2)]
    one, two = medians(calls, 9).reshape(-1, 2).T
    limit, *gains = one / two
    print(f"two threads give {limit:.2f} times one in multiply-adds")
    for name, gain in zip(tasks, gains, strict=True):
        verdict(f"{name} gains {gain:.2f}, as a share of that", gain / limit, least=0.9)


def peak_while(process, call):
    """What `call` returns, and the most memory that the process held meanwhile."""
    seen, done = [0], threading.Event()

    def watch():
        while not done.wait(0.002):
            try:
                seen.append(process.memory_info().rss)
            except psutil.NoSuchProcess:
                return

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        return call(), max(seen)
    finally:
        done.set()
        watcher.join()


def _grown(method, problem, size):
    method(problem(min(WARM_UP, size))[0])
    small, large, process = problem(size)[0], problem(4 * size)[0], psutil.Process()
    before = process.memory_info().rss
    (short,) = medians([partial(method, small)], 3)
    (_, long), peak = peak_while(process, partial(timed, method, large))
    return long, long / short / 16, (peak - before) / large.size


def scaling(options):
    """Memory is the growth of a fresh, warm process."""
    for name, method, problem, most in (
        ("denoise", denoise, noisy, 150),
        ("deconvolve", deconvolve, blurred, 150),
        ("deconvolve with texture", partial(deconvolve, prior="texture"), blurred, 150),
        ("denoise with std", partial(denoise, std=True), noisy, 300),
        ("deconvolve with std", partial(deconvolve, std=True), blurred, 300),
        ("nonlocal", partial(denoise, prior="nonlocal"), noisy, 300),
    ):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            seconds, growth, memory = pool.submit(_grown, method, problem, options.size).result()
        verdict(f"{name} at {4 * options.size}² ({seconds:.1f} s), bytes a pixel", memory, most=most)
        verdict(f"{name}, time a pixel over that at {options.size}²", growth, most=1.2)


def large_photograph(options):
    """The command, from a PNG to a PNG. Its time counts everything but the start of Python."""
    rows, columns = (length * options.size // 512 for length in (3000, 4000))
    (small,) = medians([partial(denoise, real(options.size)[0])], 3)
    with tempfile.TemporaryDirectory() as folder:
        io.imsave(f"{folder}/y.png", fitted(photograph("noisy"), rows, columns), check_contrast=False)
        command = [sys.executable, "-m", "gsbl", "denoise", "y.png", "-o", "x.png", "--json"]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE) as process:
            printed, peak = peak_while(psutil.Process(process.pid), process.stdout.read)
        record, truth = json.loads(printed), fitted(photograph("clean"), rows, columns) / 255
        quality = comparison("real").quality(io.imread(f"{folder}/x.png") / 255, truth)
    print(
        f"{columns}x{rows} in {record.get('tiles', 'no')} tiles: {record['seconds']:.1f} s, {quality:.2f} dB"
    )
    growth = record["seconds"] / (rows * columns) / (small / options.size**2)
    verdict(f"its time a pixel over that at {options.size}²", growth, most=1.3)
    verdict("its peak memory in GB", peak / 1e9, most=2)


def python(folder, *words, **environment):
    # An installed package has its bytecode.
    command, environment = (
        [sys.executable, *words],
        os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | environment,
    )
    return partial(subprocess.run, command, cwd=folder, env=environment, check=True, capture_output=True)


def start(options):
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/image.npy", noisy(32)[0])
        np.save(f"{folder}/signal.npy", noisy(100)[0][0])
        calls = [python(folder, "-c", f"import numba, {scipy}") for scipy in (SCIPY, "scipy")]
        names = ("image", "signal")
        calls += [
            python(folder, "-m", "gsbl", "denoise", f"{name}.npy", "-o", "x.npy", "--overwrite")
            for name in names
        ]
        imports, bare, *commands = medians(calls, 5)
    print(f"importing Numba and {SCIPY} takes {imports:.2f} s; with a bare `import scipy`, {bare:.2f} s")
    for name, seconds in zip(names, commands, strict=True):
        verdict(
            f"`gsbl denoise` of a tiny {name} ({seconds:.2f} s) over the first", seconds / imports, most=1.5
        )


def compiling(options):
    with tempfile.TemporaryDirectory() as folder:
        first, later = (timed(python(folder, "-m", "gsbl", "demo", NUMBA_CACHE_DIR=folder))[1] for _ in "12")
    verdict(f"the first demo's seconds beyond a later one's {later:.1f}", first - later, most=30)


PARTS = {name: partial(compare, name) for name in NAMES} | {
    "figure": figure,
    "paper": lambda options: paper_speed.iteration(options.size),
    "machine": lambda options: machine.report(),
    "threads": two_threads,
    "scaling": scaling,
    "photograph": large_photograph,
    "start": start,
    "compile": compiling,
}

if __name__ == "__main__":
    root = Path(__file__).resolve().parents[1]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--size", type=int, default=512, help="the pictures' side; the large ones follow it")
    parser.add_argument("--results", type=Path, default=root / "build" / "speed.json")
    parser.add_argument("--figure", type=Path, default=root / "docs" / "figures" / "speed.png")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {', '.join(unknown)}; choose from {', '.join(PARTS)}")
    warnings.simplefilter("ignore", gsbl.ConvergenceWarning)
    for part in arguments.parts or PARTS:
        PARTS[part](arguments)
