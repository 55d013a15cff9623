"""What the data say about x: summaries of `FᵀAF` that never form it."""

from typing import Any

import numpy as np
from scipy import fft

from gsbl._core.parts import Sensor, System, squared_norm
from gsbl._types import Array, Shape, Weights, Window
from gsbl.operators import Operator
from gsbl.operators._cached import cache_of, spectrum_of


def takes_samples(F: Operator) -> bool:
    """Whether F sees some pixels or frequencies in full, and the rest not at all."""
    if F.structure.has_diagonal_normal:
        return True
    passed = spectrum_of(F)
    return passed is not None and bool(np.mean(passed**2) > 0.3 * passed.mean() * passed.max())


def data_spectrum(system: System) -> Array | None:
    """Eigenvalues of a circulant close to `FᵀAF`, if every sensor has one."""
    total: Any = np.float32(0)
    for sensor, alpha in zip(system.sensors, system.alphas, strict=True):
        spectrum = spectrum_of(sensor.F)
        if spectrum is None:
            return None
        weighted = float(alpha) * spectrum if np.ndim(alpha) == 0 else _weighted(sensor.F, alpha, spectrum)
        total = total + weighted
    return np.asarray(total)


def data_diagonal(system: System) -> Weights:
    """The diagonal of `FᵀAF`, or its mean where an operator does not know it."""
    total: Any = 0.0
    for sensor, alpha in zip(system.sensors, system.alphas, strict=True):
        diagonal = sensor.F.structure.diagonal(alpha)
        if diagonal is None:
            diagonal = _mean_diagonal(sensor.F) * float(np.mean(alpha))
        total = total + diagonal.real
    return total


def noise_precision(system: System) -> Weights:
    """The precision of the measurements that see each unknown, however few they are."""
    total: Any = 0.0
    for sensor, alpha in zip(system.sensors, system.alphas, strict=True):
        if np.ndim(sensor.noise.alpha) == 0:
            total = total + float(sensor.noise.alpha) / sensor.noise.excess
            continue
        measured = 1.0 if sensor.measured is None else sensor.measured.astype(np.float32)
        typical = float(np.mean(alpha) / np.mean(measured))
        weighted, plain = sensor.F.structure.diagonal(alpha), sensor.F.structure.diagonal(measured)
        if weighted is None or plain is None:
            total = total + typical
        else:
            little = 1e-3 * float(np.max(plain))
            total = total + (weighted.real + little * typical) / (plain.real + little)
    return total


def mean_spectrum(sensor: Sensor, space: Shape) -> Array:
    """How strongly the sensor sees each frequency, for a mean weight of 1 and on average over the channels.

    Where F does not know, one random probe gives an estimate that is only good once it is smoothed.
    """
    F, alpha = sensor.F, sensor.alpha / np.mean(sensor.alpha)
    spectrum = spectrum_of(F)
    if spectrum is None:
        signs = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), F.ishape)
        axes = range(-len(space), 0)
        spectrum = (fft.fftn(F.normal(signs, alpha), axes=axes) * fft.fftn(signs, axes=axes).conj()).real
        spectrum /= np.prod(space)
    elif np.ndim(alpha):
        spectrum = _weighted(F, alpha, spectrum)
    spectrum = spectrum.reshape((1,) * (len(space) - spectrum.ndim) + spectrum.shape)
    return spectrum.mean(axis=tuple(range(spectrum.ndim - len(space))))


def _weighted(F: Operator, alpha: Weights, spectrum: Array) -> Array:
    weighted = F.structure.weighted_spectrum(alpha)
    return float(np.mean(alpha)) * spectrum if weighted is None else np.asarray(np.real(weighted), np.float32)


def _mean_diagonal(F: Operator) -> float:
    cache = cache_of(F)
    if "mean diagonal" not in cache:
        signs = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), F.ishape)
        cache["mean diagonal"] = squared_norm(F.forward(signs)) / signs.size
    return cache["mean diagonal"]


def largest_singular_value(F: Operator, x: Array, steps: int) -> float:
    """By power iteration from `x`; a little too low after few steps."""
    gain = 0.0
    for _ in range(steps):
        x = F.normal(x / squared_norm(x) ** 0.5)
        gain = squared_norm(x) ** 0.25
        if not gain > 0:
            break
    return gain


def noise_variance(sensors: list[Sensor]) -> float:
    """Of the best sensor: every F has gain 1, so this is the scale of what the data resolve in x."""
    return min(float(np.mean(sensor.std)) for sensor in sensors) ** 2


def middle_row(sensor: Sensor) -> Array:
    """The row of F for a picture's middle pixel, laid out like x: under a blur, the mirrored PSF."""
    impulse = np.zeros_like(sensor.y)
    impulse[(..., *(length // 2 for length in impulse.shape[-2:]))] = 1
    return sensor.F.adjoint(impulse)


def in_frame(sensor: Sensor, shape: Shape) -> Window:
    """A blur's unknown may reach beyond its data. That border is hardly observed, and never settles."""
    F = sensor.F
    if not F.structure.is_convolution or len(F.oshape) != len(shape):
        return (slice(None),) * len(shape)
    return tuple(slice(max(n - m, 0) // 2, (n + m) // 2) for n, m in zip(shape, F.oshape, strict=True))
