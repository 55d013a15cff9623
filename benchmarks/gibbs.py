"""Error bars on the paper's two 1-D deconvolutions, and Gibbs sampling beside CUQIpy's.

    python benchmarks/gibbs.py coverage [--repeats 100] [--variances 0.01 0.05] [--draws 1000]
    python benchmarks/gibbs.py speed [--cuqi-python PATH]

The paper states these variances; its program draws noise of half of them.
CUQIpy caps the versions of NumPy and ArviZ, so it may live in another interpreter.
"""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

LEVELS = (0.68, 0.95, 0.99)


def deconvolution(variance, seed, n=40):
    t = np.linspace(0, 1, n)
    F = np.exp(-0.5 * ((t[:, None] - t) / 0.03) ** 2) / (0.03 * np.sqrt(2 * np.pi) * n)
    truth = np.array([-1, 0, 1, -0.5, 1.75, 0.5])[np.searchsorted([0.15, 0.25, 0.5, 0.75, 0.85], t, "right")]
    y = F @ truth + variance**0.5 * np.random.default_rng(seed).standard_normal(n)
    return F, y, np.diff(np.eye(n), axis=0), truth


def judge(post, truth):
    """Coverage at each level, the 95 % interval score, and the error."""
    covered = [np.mean((low <= truth) & (truth <= high)) for low, high in map(post.interval, LEVELS)]
    low, high = post.interval(0.95)
    score = np.mean(high - low + 40 * np.maximum(0, np.maximum(low - truth, truth - high)))
    return [*covered, score, np.sqrt(np.mean((post.mean - truth) ** 2)), not post.converged]


def coverage(repeats, variances, draws):
    import gsbl

    methods = {
        "bcd": gsbl.bcd,
        "default": lambda F, y, R: gsbl.solve(F, y),
        "gibbs": lambda F, y, R: gsbl.gibbs(F, y, R, draws=draws),
    }
    print("variance  method     68 %   95 %   99 %  score  error  unsettled")
    for variance in variances:
        for name, method in methods.items():
            cases = (deconvolution(variance, seed) for seed in range(repeats))
            *covered, score, error, unsettled = np.mean([judge(method(*c[:3]), c[3]) for c in cases], axis=0)
            shares = "".join(f"{100 * share:7.1f}" for share in covered)
            print(
                f"{variance:8}  {name:8}{shares}{score:7.3f}{error:7.3f}{100 * unsettled:9.0f} %", flush=True
            )


def run_cuqi(folder, draws):
    """CUQIpy's hierarchical Gibbs sampler, set up as in its documentation. Runs in its interpreter."""
    import cuqi
    from cuqi import distribution, sampler

    cuqi.config.PROGRESS_BAR_DYNAMIC_UPDATE = False
    F, data = np.load(folder / "F.npy"), np.load(folder / "y.npy")
    np.random.seed(0)  # noqa: NPY002  (CUQIpy draws from the global state)
    chains, seconds = [], np.zeros(2)
    for _ in range(4):
        d, s = distribution.Gamma(1, 1e-4, name="d"), distribution.Gamma(1, 1e-4, name="s")
        x = distribution.GMRF(np.zeros(len(data)), lambda d: d, name="x")
        y = distribution.Gaussian(cuqi.model.LinearModel(F)(x), lambda s: 1 / s, name="y")
        target = distribution.JointDistribution(d, s, x, y)(y=data)
        steps = {"x": sampler.LinearRTO(maxit=15), "d": sampler.Conjugate(), "s": sampler.Conjugate()}
        gibbs = sampler.HybridGibbs(target, steps)
        seconds -= clocks()
        gibbs.warmup(draws // 4)
        gibbs.sample(draws)
        seconds += clocks()
        chains.append(gibbs.get_samples()["x"].samples.T[-draws:])
    np.savez(folder / "result.npz", x=chains, seconds=seconds)


def clocks():
    return np.array([time.perf_counter(), time.process_time()])


def speed(cuqi_python, draws):
    import arviz

    import gsbl

    F, y, R, truth = deconvolution(0.01, seed=0)
    gsbl.gibbs(F, y, R, draws=50)
    runs = {}
    for name, options in {"gsbl": {}, "gsbl, c=1, d=1e-4": {"d": 1e-4}}.items():
        start = clocks()
        post = gsbl.gibbs(F, y, R, draws=draws, **options)
        runs[name] = post.draws["x"], clocks() - start
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "F.npy"), F)
        np.save(Path(folder, "y.npy"), y)
        command = [cuqi_python, __file__, "cuqi", "--folder", folder, "--draws", str(draws)]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"CUQIpy did not run; install it, or give --cuqi-python\n{done.stderr[-400:]}")
        with np.load(Path(folder, "result.npz")) as result:
            runs["CUQIpy"] = result["x"], result["seconds"]

    print(f"4 chains of {draws} draws, warm-up counted. Bulk ESS of the 40 entries of x: least and median.")
    print("sampler              wall s   CPU s   least  median  least/s  median/s  least/CPU s  error")
    rates = {}
    for name, (x, (wall, cpu)) in runs.items():
        ess = [arviz.ess(x[..., i]) for i in range(x.shape[-1])]
        least, median = np.min(ess), np.median(ess)
        rates[name] = np.array([least / wall, median / wall, least / cpu])
        error = np.sqrt(np.mean((x.mean(axis=(0, 1)) - truth) ** 2))
        shown = "".join(f"{rate:{width}.0f}" for rate, width in zip(rates[name], (9, 10, 13), strict=True))
        print(f"{name:19}{wall:8.2f}{cpu:8.2f}{least:8.0f}{median:8.0f}{shown}{error:7.3f}")
    ratios = rates["gsbl"] / rates["CUQIpy"]
    print("gsbl over CUQIpy: least {:.0f}x, median {:.0f}x, by CPU {:.0f}x".format(*ratios))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["coverage", "speed", "cuqi"])
    parser.add_argument("--repeats", type=int, default=100)
    parser.add_argument("--variances", type=float, nargs="+", default=[0.01, 0.05])
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--cuqi-python", default=sys.executable)
    parser.add_argument("--folder", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if arguments.what == "coverage":
        coverage(arguments.repeats, arguments.variances, arguments.draws)
    elif arguments.what == "speed":
        speed(arguments.cuqi_python, arguments.draws)
    else:
        run_cuqi(arguments.folder, arguments.draws)
