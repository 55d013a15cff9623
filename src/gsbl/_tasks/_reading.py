"""One sensor's data and what the user said of its noise, checked and on the way to the engine."""

from __future__ import annotations

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from gsbl._errors import InputError
from gsbl._model.noise import LOWEST, GaussianNoise
from gsbl._model.parts import Sensor
from gsbl._model.photons import PhotonNoise
from gsbl._model.robust import RobustNoise
from gsbl._model.suspects import Screen, screen
from gsbl._tasks._checks import as_axis, as_numbers
from gsbl._types import Array, Shape, Weights
from gsbl.operators import Operator, PerChannel

NOISES = ("auto", "robust", "poisson")
_FARTHEST = 1e6
"""An outlier is held within this many spreads, where its square still fits single precision."""


@dataclass(eq=False)
class Reading:
    """`y` is in double precision with its channels first; `F` acts on one channel."""

    F: Operator
    y: Array
    measured: Array | None
    noise: str | Array
    """A model's name, or the known deviations in the user's units."""
    given: Array
    """The data in the user's layout and precision."""
    local: bool
    """Whether neighbouring data see neighbouring parts of the unknown."""
    screen: Screen | None = None
    unit: float = 1.0
    removed: Weights = 0.0
    """What was taken out of `y` as the image of a constant."""

    @property
    def _trust(self) -> Array | None:
        if self.screen is None:
            return self.measured
        return ~self.screen.suspects if self.measured is None else self.measured & ~self.screen.suspects

    @property
    def count(self) -> int:
        trust = self._trust
        return self.y.size if trust is None else int(np.count_nonzero(trust))

    def trusted(self, array: Array) -> Array:
        """`array` with 0 at the entries that are unmeasured or look like outliers."""
        trust = self._trust
        return array if trust is None else array * trust

    def divide(self, factor: float) -> None:
        if factor != 1:
            self.y, self.removed, self.unit = self.y / factor, self.removed / factor, self.unit * factor

    def sensor(self, real: type[np.floating[Any]], complex_unknown: bool, seed: int) -> Sensor:
        y = self.y if self.measured is None else self.y * self.measured
        if self.screen is not None:
            y = y / np.maximum(np.abs(y) / _FARTHEST, 1)
        is_complex = complex_unknown or self.F.is_complex or np.iscomplexobj(y)
        y = np.ascontiguousarray(y, np.result_type(real, np.complex64) if is_complex else real)
        F = self.F if y.shape == self.F.oshape else PerChannel(self.F, len(y))
        return Sensor(F, y, self._noise_model(y, seed), self.measured, self.unit)

    def _noise_model(self, y: Array, seed: int) -> GaussianNoise:
        real = y.real.dtype
        if isinstance(self.noise, str):
            if self.noise == "robust":
                return RobustNoise(y, self.screen, seed)
            if self.noise == "poisson":
                return PhotonNoise(
                    np.asarray(np.real(self.removed), real), len(self.F.oshape) * self.local, seed
                )
            return GaussianNoise(seed=seed)
        known = self.noise / self.unit
        floor = np.where(known > 0, LOWEST / 10 if real == np.float32 else LOWEST**2, LOWEST)
        known = np.clip(known, floor, _FARTHEST)
        used = known if known.ndim == 0 or self.measured is None else known[self.measured]
        if np.ptp(used) == 0:
            return GaussianNoise(float(used.flat[0]), seed=seed)
        level = float(np.median(used))
        return GaussianNoise(level, np.asarray((level / known) ** 2, real), seed)


def take_reading(
    F: Operator, y: Any, noise: Any, channel_axis: int | None, name: str, local: bool
) -> Reading:
    """Check one sensor's input."""
    given = as_numbers(y, name)
    axis = None if channel_axis is None else as_axis(channel_axis, given.shape)
    data = _lay_out(given, axis, F.oshape, name)
    missing = np.isnan(data)
    if isinstance(noise, str):
        if noise not in NOISES:
            raise InputError(
                f"unknown noise {noise!r}; give a standard deviation or one of {', '.join(NOISES)}"
            )
        if noise == "poisson" and (F.is_complex or np.iscomplexobj(data)):
            raise InputError(
                "noise='poisson' is for counts, which are real; use noise='auto' for complex data"
            )
    else:
        noise = _deviations(noise, given.shape, name)
        if noise.ndim:
            noise = _lay_out(noise, axis, F.oshape, name)
            missing = missing | np.isnan(noise)
            noise = np.where(missing, 1.0, noise)
    if missing.reshape(-1, prod(F.oshape)).all(axis=1).any():
        what = name if missing.all() else f"a channel of {name}"
        raise InputError(f"{what} has no measured entry: all are NaN, masked or unobserved")
    screened = local and isinstance(noise, str) and noise == "robust"
    verdicts = screen(data, len(F.oshape), F._has_diagonal_normal()) if screened else None
    wide = data.astype(np.result_type(data, np.float64), order="C")
    wide[missing] = 0
    return Reading(F, wide, ~missing if missing.any() else None, noise, given, local, verdicts)


def _lay_out(array: Array, axis: int | None, oshape: Shape, name: str) -> Array:
    """Channels first, each shaped like F's output."""
    moved = array[np.newaxis] if axis is None else np.moveaxis(array, axis, 0)
    found, wanted = ([n for n in shape if n != 1] for shape in (moved.shape[1:], oshape))
    if prod(found) != prod(wanted) or (found != wanted and len(found) > 1 and len(wanted) > 1):
        hint = "; if one axis holds channels, name it by channel_axis" if len(found) > len(wanted) else ""
        raise InputError(
            f"the sizes do not fit: F gives data of shape {oshape}, but {name} has shape {array.shape}{hint}"
        )
    return moved.reshape(oshape if axis is None else (len(moved), *oshape))


def _deviations(noise: Any, shape: Shape, name: str) -> Array:
    known = as_numbers(noise, "noise")
    if known.dtype.kind == "c" or isinstance(noise, bool) or np.any(known < 0) or np.isnan(known).all():
        raise InputError(f"noise must be standard deviations of 0 or more, or one of {', '.join(NOISES)}")
    known = known.astype(np.float64)
    try:
        return known.reshape(()) if known.size == 1 else np.broadcast_to(known, shape)
    except ValueError:
        raise InputError(
            f"noise has shape {known.shape}, which does not fit {name} of shape {shape}"
        ) from None
