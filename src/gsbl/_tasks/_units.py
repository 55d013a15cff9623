"""Brings operators and data to working units, so that no constant of the method has units."""

from __future__ import annotations

from typing import Any

import numpy as np

from gsbl._errors import InputError
from gsbl._model.parts import energy
from gsbl._model.sensitivity import spectrum_of
from gsbl._tasks._reading import Reading
from gsbl._types import Array, Shape
from gsbl.operators import Operator
from gsbl.operators._algebra import Reshaped

_POWER_STEPS = 3
_UNSEEN = 1e-6
"""F does not see a pattern that it shrinks to this share of its gain: single-precision rounding."""
_ROUNDING = 1e-14
"""Data that vary by less than this share of their size are constant."""


def with_unit_gain(F: Operator, ishape: Shape) -> tuple[Operator, float]:
    """F divided by about its largest singular value, and that value."""
    gain = _gain(F)
    if not 0 < gain < np.inf:
        raise InputError("F is zero, so the data say nothing about the unknown; check how it was built")
    F = F if F.ishape == ishape else Reshaped(F, ishape, F.oshape)
    return (F, 1.0) if abs(gain - 1) < 1e-4 else (F / gain, gain)


def _gain(F: Operator) -> float:
    with np.errstate(over="ignore", under="ignore"):
        spectrum = spectrum_of(F)
    diagonal = F._diagonal()
    # A circulant that stands for a mask has the mask's mean, where the diagonal has its peak.
    square = 0.0 if diagonal is None else float(np.asarray(diagonal).real.max())
    if spectrum is not None and 1e-30 < spectrum.max() < 1e30:
        return max(square, float(spectrum.max())) ** 0.5
    x = 1 + np.random.default_rng(0).standard_normal(F.ishape)
    gain = 0.0
    for _ in range(_POWER_STEPS):
        x = F.normal(x / energy(x) ** 0.5)
        gain = energy(x) ** 0.25
        if not gain > 0:
            break
    return max(square**0.5, gain)


def to_working_units(
    readings: list[Reading], shape: Shape, level_is_free: bool, complex_unknown: bool, joint: bool
) -> tuple[float, Array]:
    """Change the readings in place. Returns `scale` and `offset`: the user's x is `scale·x + offset`.

    `shape` is one channel's. The offset is the best constant x, if the prior leaves the level free.
    """
    for reading in readings:
        reading.F, gain = with_unit_gain(reading.F, shape)
        reading.divide(gain)
    # By the peak first, so that no square overflows.
    peak = max(float(np.abs(reading.trusted(reading.y)).max()) for reading in readings) or 1.0
    for reading in readings:
        reading.divide(peak)
    if not level_is_free:
        level = np.zeros(())
    elif joint:
        level = np.array([_remove_constant([reading], complex_unknown) for reading in readings])
    else:
        level = _remove_constant(readings, complex_unknown)
    spread = (sum(energy(r.trusted(r.y)) for r in readings) / sum(r.count for r in readings)) ** 0.5
    for reading in readings:
        if spread > _ROUNDING:
            reading.divide(spread)
        else:
            reading.y = reading.y - reading.trusted(reading.y)
    offset = peak * level.reshape(level.shape + (1,) * len(shape) * level.ndim)
    return peak * (spread if spread > _ROUNDING else 1.0), offset


def _remove_constant(readings: list[Reading], complex_unknown: bool) -> Array:
    """Take the best constant x, one a channel, out of the data, and return it."""
    ones = np.ones(readings[0].F.ishape)
    responses = [reading.F.forward(ones) for reading in readings]
    overlap: Any = 0.0
    seen: Any = 0.0
    for reading, response in zip(readings, responses, strict=True):
        axes = tuple(range(-response.ndim, 0))
        overlap = overlap + np.sum(reading.trusted(response.conj() * reading.y), axes)
        seen = seen + np.sum(reading.trusted(np.abs(response) ** 2), axes)
    if np.any(seen <= _UNSEEN**2 * min(ones.size, sum(reading.count for reading in readings))):
        raise InputError(
            "F and the prior have a common kernel: neither sees a constant added to the unknown, so its "
            "level is undetermined; measure the mean too (the centre of k-space, say), or use prior='spikes'"
        )
    level = np.asarray((overlap if complex_unknown else overlap.real) / seen)
    for reading, response in zip(readings, responses, strict=True):
        reading.removed = np.multiply.outer(level, response)
        reading.y = reading.y - reading.removed
    return level
