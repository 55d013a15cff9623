"""Time, peak memory and quality beside each peer: `python benchmarks/speed.py [PART ...]`.

The parts are machine, denoise, deconvolve, threads, scaling and start. Run it on an idle machine.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import machine
import numpy as np
import psutil
from cases import gaussian_psf, psnr
from machine import medians
from noise_models import convolve, transfer
from scipy import ndimage
from skimage import data, restoration

import gsbl

PSF = gaussian_psf(1.6)


def scene(size):
    return np.pad(data.camera() / 255, (0, max(size - 512, 0)), "symmetric")[:size, :size]


def noisy(size):
    return np.random.default_rng(0).normal(scene(size), 0.1)


def blurred(size):
    return np.random.default_rng(0).normal(ndimage.convolve(scene(size), PSF, mode="wrap"), 0.01)


def with_bm3d(y):
    import bm3d

    return bm3d.bm3d(y, 0.1)


def with_pylops(y):
    """Anisotropic TV by 20 × 3 × 5 iterations, at the best of a few weights."""
    import pylops

    otf = transfer(PSF, y.shape)

    def blur(x):  # periodic like the data, and its own adjoint; quicker than PyLops's Convolve2D
        return convolve(x.reshape(y.shape), otf).ravel()

    F = pylops.FunctionOperator(blur, blur, y.size, y.size)
    slopes = [pylops.FirstDerivative(y.shape, axis, edge=False, kind="backward") for axis in (0, 1)]
    options = {"niter_outer": 20, "niter_inner": 3, "iter_lim": 5, "damp": 1e-4, "tol": 1e-4, "tau": 1.0}
    x = pylops.optimization.sparsity.splitbregman(
        F, y.ravel(), slopes, mu=20.0, epsRL1s=[0.1, 0.1], **options
    )
    return x[0].reshape(y.shape)


def denoise(y, **options):
    return gsbl.denoise(y, **options).mean


def deconvolve(y, **options):
    return gsbl.deconvolve(y, PSF, **options).mean


def with_error_bars(y):
    post = gsbl.deconvolve(y, PSF, boundary="wrap")
    return post.mean + 0 * post.std


def wiener(y):
    return restoration.unsupervised_wiener(y, PSF, clip=False, rng=0)[0]


def _bytes_needed(method, make, size):
    method(make(128))
    y, process, done = make(size), psutil.Process(), threading.Event()
    seen = [process.memory_info().rss]

    def watch():
        while not done.wait(0.002):
            seen.append(process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    method(y)
    done.set()
    watcher.join()
    return max(seen) - seen[0]


def bytes_a_pixel(method, make, size=512):
    """The growth of a fresh, warm process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_bytes_needed, method, make, size).result() / size**2


def table(make, methods):
    y, results = make(512), {}
    calls = [lambda name=name: results.update({name: methods[name](y)}) for name in methods]
    times = medians(calls, 3)
    print("\n| 512² | Seconds | Over gsbl's | Bytes a pixel | PSNR |\n" + "|---" * 5 + "|")
    for (name, method), seconds in zip(methods.items(), times, strict=True):
        memory, quality = bytes_a_pixel(method, make), psnr(results[name], scene(512))
        print(
            f"| {name} | {seconds:.2f} | {seconds / times[0]:.2f} | {memory:.0f} | {quality:.2f} |",
            flush=True,
        )


def denoising():
    means = partial(restoration.denoise_nl_means, patch_size=5, patch_distance=6, h=0.06, sigma=0.1)
    methods = {
        "`gsbl.denoise`": denoise,
        '`prior="nonlocal"`': partial(denoise, prior="nonlocal"),
        "`bm3d`, σ given": with_bm3d,
        "`denoise_nl_means`, σ given": means,
        "`denoise_tv_chambolle`": partial(restoration.denoise_tv_chambolle, weight=0.08),
    }
    table(noisy, methods)


def deconvolution():
    methods = {
        "`gsbl.deconvolve`, periodic": partial(deconvolve, boundary="wrap"),
        "the same with `std`": with_error_bars,
        "boundary unknown (the default)": deconvolve,
        "PyLops `splitbregman`": with_pylops,
        "`unsupervised_wiener`": wiener,
    }
    table(blurred, methods)


def two_threads():
    for method, y in (denoise, noisy(512)), (partial(deconvolve, boundary="wrap"), blurred(512)):
        one, two = medians([partial(method, y, workers=count) for count in (1, 2)], 9)
        print(f"{getattr(method, 'func', method).__name__}: two threads give {one / two:.2f} times one")


def scaling():
    for method, make in (denoise, noisy), (deconvolve, blurred):
        small, large = medians([partial(method, make(size)) for size in (512, 2048)], 2)
        print(
            f"{method.__name__} at 2048²: {large:.1f} s, {large / small / 16:.2f} times 512²'s time a pixel, "
            f"{bytes_a_pixel(method, make, 2048):.0f} bytes a pixel",
            flush=True,
        )


def start():
    with tempfile.TemporaryDirectory() as folder:

        def run(*words):
            began, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": folder}
            command = [sys.executable, "-m", "gsbl", *words]
            subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
            return time.perf_counter() - began

        first, later = run("demo"), run("demo")
        y = noisy(512)
        np.save(f"{folder}/y.npy", y)
        whole = np.median([run("denoise", "y.npy", "-o", f"x{turn}.npy") for turn in range(5)])
    print(f"the first `gsbl demo` compiles for {first - later:.1f} s; a later one takes {later:.1f} s")
    print(f"`gsbl denoise` adds {whole - medians([partial(denoise, y)], 5)[0]:.2f} s to the solve")


if __name__ == "__main__":
    parts = {
        "machine": machine.report,
        "denoise": denoising,
        "deconvolve": deconvolution,
        "threads": two_threads,
        "scaling": scaling,
        "start": start,
    }
    for part in sys.argv[1:] or parts:
        parts[part]()
