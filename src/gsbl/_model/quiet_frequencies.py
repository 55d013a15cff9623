"""The noise level of a blurred picture, read off the frequencies that the blur removes.

A camera's noise is correlated, and a slightly wrong PSF leaves an error that is stronger still at low
frequencies. Both hurt most where the blur leaves signal and noise about equal, far from the finest
detail where a white level is measured.
"""

import numpy as np
from scipy import fft

from gsbl._types import Array

_LARGEST_SIDE = 320
_SMALLEST_SIDE = 48
_RINGS = 16
_SECTORS = 8
_FALL = 2.5
"""A photograph's power falls about as this power of the frequency."""
_GROWTH = 1.5
"""How far a scene's power may outgrow that law from one ring to the next."""
_QUIET = 0.5
"""The most signal that a quiet frequency may hold, as a share of the noise."""
_FEWEST_QUIET = 40


def felt_level(y: Array, power: Array, white: float) -> float:
    """The white level that does the harm of the noise in `y`, blurred by a transfer function of this `power`."""
    if min(y.shape[-2:]) < _SMALLEST_SIDE:
        return white
    observed, passed = _periodogram(y, power)
    down, across = (
        fft.fftfreq(len(observed))[:, None],
        np.arange(observed.shape[1]) / (2 * observed.shape[1] - 2),
    )
    radius = np.hypot(down, across)
    rings = (radius * 2 * _RINGS).astype(int)
    sectors = (np.arctan2(down, across) / np.pi * _SECTORS).astype(int) % _SECTORS
    law = np.maximum(radius, 1e-3) ** -_FALL

    scene, levels, harms = np.full(_SECTORS, np.inf), np.full(_RINGS, np.nan), np.zeros(_RINGS)
    for ring in range(1, _RINGS):
        here = rings == ring
        seen, sector, gain = observed[here], sectors[here], (passed * law)[here]
        found = np.bincount(sector, seen, _SECTORS) / (np.bincount(sector, gain, _SECTORS) + 1e-30)
        scene = np.minimum(found, _GROWTH * scene)
        expected = scene[sector] * gain
        levels[ring] = _quiet_power(seen, expected)
        noise = np.fmax(levels[ring], white**2)
        harms[ring] = np.sum(scene[sector] * law[here] * expected * noise / (expected + noise) ** 2)

    known = np.flatnonzero(np.isfinite(levels))
    if not known.size or not harms.sum() > 0:
        return white
    levels = np.maximum(np.interp(np.arange(_RINGS), known, levels[known]), white**2)
    return float(np.exp(np.average(np.log(levels), weights=harms) / 2))


def _quiet_power(seen: Array, expected: Array) -> float:
    """A lower bound on the noise's power, from where little signal is expected; NaN if there is no such place."""
    order = np.argsort(expected)
    counts = np.arange(1, len(seen) + 1)
    means, leaks = np.cumsum(seen[order]) / counts, np.cumsum(expected[order]) / counts
    quiet = np.flatnonzero((leaks < _QUIET * (means - leaks)) & (counts >= _FEWEST_QUIET))
    if not quiet.size:
        return np.nan
    # The window makes about four neighbouring frequencies move together.
    bounds = means[quiet] * (1 - 2 * np.sqrt(4 / counts[quiet])) - leaks[quiet]
    return float(max(bounds.max(), 0))


def _periodogram(y: Array, power: Array) -> tuple[Array, Array]:
    """Half the spectrum of `y`, averaged over tiles, and `power` as the tiles' window smears it."""
    y = y.reshape(-1, *y.shape[-2:])
    shape = [min(n, _LARGEST_SIDE) // 2 * 2 for n in y.shape[1:]]
    windows = [np.hanning(n + 1)[:-1].astype(np.float32) for n in shape]
    window = np.outer(*windows)
    tops, lefts = (
        np.linspace(0, n - m, min(round(n / m), 3), dtype=int)
        for n, m in zip(y.shape[1:], shape, strict=True)
    )
    tiles = np.concatenate(
        [y[:3, top : top + shape[0], left : left + shape[1]] for top in tops for left in lefts]
    )
    waves = fft.rfft2((tiles - tiles.mean(axis=(1, 2), keepdims=True)) * window)
    observed = np.mean(np.abs(waves) ** 2, axis=0) / np.sum(window**2)

    lags = fft.irfft2(power[:, : power.shape[1] // 2 + 1], power.shape)
    for axis, taper in enumerate(windows):
        offsets = np.rint(fft.fftfreq(len(taper)) * len(taper)).astype(int)
        overlap = fft.irfft(np.abs(fft.rfft(taper)) ** 2) / np.sum(taper**2)
        overlap = overlap * (np.abs(offsets) <= lags.shape[axis] // 2)
        lags = lags.take(offsets, axis, mode="wrap") * np.expand_dims(overlap, 1 - axis)
    return observed, np.maximum(fft.rfft2(lags).real, 0)
