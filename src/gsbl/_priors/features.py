"""Summary statistics of a descent, the inputs of the small networks. None has units."""

from typing import Any

import numpy as np
from scipy import fft, ndimage

from gsbl._core.parts import Prior, Sensor, Step, System, squared_norm
from gsbl._core.patches import sample_patches
from gsbl._priors.local import local_of
from gsbl._types import Array, Shape
from gsbl.operators._cached import spectrum_of

_SIDE = 4
_PATCHES = 3000
_QUANTILES = (0.1, 0.35, 0.65, 0.9, 0.98)
_RINGS = (0.04, 0.1, 0.16, 0.24, 0.34, 0.48, 0.71)
"""In cycles a pixel."""
_PASSED = (0, 0.1, 0.35)
"""Each ring is cut at these shares of its frequencies, from those that the blur passes least."""
_LARGEST_SIDE = 384
_WINDOW = 96
_TINY = 1e-12


def noise_level(system: System) -> float:
    """The level that the system assumed, of all the sensors together."""
    pairs = zip(system.sensors, system.alphas, strict=True)
    precision = sum(
        float(np.mean(a)) / (1 if s.measured is None else float(s.measured.mean())) for s, a in pairs
    )
    return float(precision**-0.5)


def reduced_chi_square(step: Step) -> float:
    """The mean squared residual, in units of the noise."""
    pairs = zip(step.system.sensors, step.system.alphas, strict=True)
    total = sum(squared_norm(alpha**0.5 * sensor.residual(step.x)) for sensor, alpha in pairs)
    return total / sum(sensor.count for sensor in step.system.sensors)


def picture_features(prior: Prior, step: Step, most_detailed: bool = False) -> Array:
    """How much the data say, how well they are fitted, and how the detail is spread over the picture."""
    local, level = local_of(prior), noise_level(step.system)
    bands = local.band_precision(step.system) * level**2 + _TINY
    plane = local.planes.split(step.x)[0]
    covered = covered_by(step.system, plane.shape)
    if covered is not None:
        bands = bands / covered.mean()
    elif most_detailed:
        plane = _most_detailed(plane)
    plane = (
        np.pad(plane, [(0, max(_SIDE - n, 0)) for n in plane.shape], "edge")
        if min(plane.shape[-2:]) < _SIDE
        else plane
    )
    patches = sample_patches(plane, _SIDE, _PATCHES).reshape(-1, _SIDE, _SIDE) / level
    if covered is not None and (whole := sample_patches(covered, _SIDE, _PATCHES).all(axis=1)).any():
        patches = patches[whole]
    features = [level, bands.mean(), bands.max(), np.median(bands), reduced_chi_square(step)]
    for order in (1, 2):
        detail = sum(np.mean(np.diff(patches, order, axis) ** 2, axis=(1, 2)) for axis in (1, 2))
        features += [*np.quantile(detail, _QUANTILES) + 1e-4, np.mean(detail)]
    return np.log(np.array(features) + _TINY)


def covered_by(system: System, space: Shape) -> Array | None:
    """Where x has data nearby, if there is a large hole. What is filled in says nothing of the picture."""
    sensor, *others = system.sensors
    if others or sensor.measured is None or not sensor.F.structure.is_convolution or min(space[-2:]) < _SIDE:
        return None
    measured = sensor.measured.reshape(-1, *sensor.measured.shape[-len(space) :]).any(axis=0)
    covered, margins = ndimage.maximum_filter(measured, 7), np.subtract(space, measured.shape)
    if covered.mean() > 0.98 or margins.min() < 0:
        return None
    return np.pad(covered, [(each // 2, each - each // 2) for each in margins], "edge")


def _most_detailed(plane: Array) -> Array:
    """The window with the least of flat ground, and of about the size that the networks were fitted on."""
    counts = [max(length // _WINDOW, 1) for length in plane.shape[-2:]]
    windows = [
        part
        for strip in np.array_split(plane, counts[0], -2)
        for part in np.array_split(strip, counts[1], -1)
    ]
    return max(windows, key=lambda part: np.mean(np.abs(np.diff(part[..., ::4, :])) ** 0.25))


def residual_features(sensor: Sensor, residual: Array, probe_residual: Array) -> Array:
    """A blurred picture's residual against what is left of white noise, frequency by frequency.

    Correlated noise and a wrong PSF show where the blur passes little, since no scene explains them there.
    """
    shape = [min(n, _LARGEST_SIDE) for n in residual.shape[-2:]]
    middle: Any = (
        ...,
        *(slice((n - m) // 2, (n + m) // 2) for n, m in zip(residual.shape[-2:], shape, strict=True)),
    )
    found, left = (
        np.mean(np.abs(fft.rfft2(each[middle].reshape(-1, *shape), norm="ortho")) ** 2, axis=0).ravel()
        for each in (residual, probe_residual)
    )
    down, across = fft.fftfreq(shape[0]), fft.rfftfreq(shape[1])
    passed = np.atleast_2d(spectrum_of(sensor.F))  # type: ignore[arg-type]
    passed = passed.reshape(-1, *passed.shape[-2:])[0]
    rows, columns = (
        np.rint(f * n).astype(int) % n for f, n in zip((down, across), passed.shape, strict=True)
    )
    passed, rings = (
        passed[np.ix_(rows, columns)].ravel(),
        np.digitize(np.hypot(down[:, None], across), _RINGS).ravel(),
    )
    features = []
    for ring in range(1, len(_RINGS)):
        here = np.flatnonzero(rings == ring)
        here = here[np.argsort(passed[here])]
        cuts = (np.array(_PASSED) * here.size).astype(int)
        kept = np.add.reduceat(left[here], cuts) + _TINY
        features += [
            *np.add.reduceat(found[here], cuts) / kept,
            kept[0] / cuts[1],
            np.mean(passed[here[: cuts[1]]]) + 1e-5,
        ]
    return np.log(np.array(features) + _TINY)
