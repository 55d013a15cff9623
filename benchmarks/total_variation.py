"""The suite's peer: isotropic total variation, run to convergence, its weight tuned on the truth."""

import hashlib
import json
from pathlib import Path

import numpy as np
from cases import psnr
from scipy import fft, optimize

CACHE = Path(__file__).parent / ".cache"


def data_step(case):
    """The proximal map of ½‖Fx − y‖², which is diagonal in pixels or in frequencies, and a start."""
    shape = case.truth.shape
    if case.psf is None and case.sampled is None:
        seen = 1.0 if case.observed is None else case.observed
        return lambda x, step: (x + step * case.y) / (1 + step * seen), case.y
    if case.psf is not None:
        kernel = np.zeros(shape)
        kernel[: case.psf.shape[0], : case.psf.shape[1]] = case.psf
        transfer = fft.rfft2(np.roll(kernel, [-(n // 2) for n in case.psf.shape], (0, 1)))
        power, back = np.abs(transfer) ** 2, transfer.conj() * fft.rfft2(case.y)
    else:
        mask = fft.ifftshift(case.sampled).astype(float)
        power = ((mask + np.roll(mask[::-1, ::-1], 1, (0, 1))) / 2)[:, : shape[1] // 2 + 1]
        back = fft.rfft2(fft.fftshift(fft.ifft2(fft.ifftshift(case.y), norm="ortho")).real)
    return (
        lambda x, step: fft.irfft2((fft.rfft2(x) + step * back) / (1 + step * power), shape),
        fft.irfft2(back, shape),
    )


def total_variation(case, weight, iterations=3000):
    """Chambolle and Pock's primal-dual method, with steps balanced for the weight."""
    proximal, x = data_step(case)
    step = 0.01 / weight
    down, across, ahead = np.zeros_like(x), np.zeros_like(x), x
    for iteration in range(iterations):
        down[:-1] += np.diff(ahead, axis=0) / (8 * step)
        across[:, :-1] += np.diff(ahead, axis=1) / (8 * step)
        excess = np.maximum(1, np.sqrt(down**2 + across**2) / weight)
        down /= excess
        across /= excess
        new = proximal(
            x + step * (np.diff(down, axis=0, prepend=0) + np.diff(across, axis=1, prepend=0)), step
        )
        ahead, x = 2 * new - x, new
        if iteration > 50 and np.mean((ahead - x) ** 2) < 2e-6**2:
            break
    return x


def oracle(case):
    """The best weight and its PSNR, kept on disk by the case's data."""
    path = CACHE / f"tv-{hashlib.sha256(case.y.tobytes()).hexdigest()[:16]}.json"
    if not path.exists():
        best = optimize.minimize_scalar(
            lambda level: -psnr(total_variation(case, case.sigma * np.exp(level)), case.truth),
            bounds=(np.log(0.003), np.log(3)),
            method="bounded",
            options={"xatol": 0.08},
        )
        CACHE.mkdir(exist_ok=True)
        path.write_text(json.dumps([case.sigma * np.exp(best.x), -best.fun]))
    return json.loads(path.read_text())
