"""What the engine is handed, and what it hands back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gsbl._inference.descent import Descent
from gsbl._model.parts import Sensor, Solver
from gsbl._types import Array, Shape, Weights, Window


@dataclass(frozen=True, eq=False)
class Problem:
    """Checked data in working units: every F has gain about 1, and the data a spread of about 1.

    The sensors' noise models are `GaussianNoise` in their starting state; a solve works on copies.
    """

    sensors: list[Sensor]
    shape: Shape
    """Of the unknown, channels first."""
    dtype: np.dtype[Any]
    """Of the unknown: single precision for images, double in 1-D."""
    has_channels: bool = False
    spacing: tuple[float, ...] | None = None
    constrain: Callable[[Solver], Solver] | None = None
    """Turns a solver into one that keeps the constraint on x."""
    seed: int = 0
    choices: dict[str, Any] | None = None
    """An earlier fit's `Fit.choices`, to use in place of choosing again: tiles share those of the whole."""

    @property
    def space(self) -> Shape:
        return self.shape[1:] if self.has_channels else self.shape


@dataclass(frozen=True, eq=False)
class Frame:
    """From the unknown in working units to the array that the user gets."""

    dtype: Any = None
    scale: float = 1.0
    offset: Weights = 0.0
    """Broadcastable to the unknown."""
    window: Window | None = None
    """The part of the unknown that is returned; all its axes, channels too."""
    channel_axis: int | None = None
    """Where the leading channel axis goes."""

    def arrange(self, array: Array) -> Array:
        """Crop and reorder an array shaped like the unknown."""
        array = array if self.window is None else array[self.window]
        return array if self.channel_axis is None else np.moveaxis(array, 0, self.channel_axis)

    def values(self, x: Array) -> Array:
        wide = x.astype(np.result_type(x, np.float64)) * self.scale + self.offset
        return np.ascontiguousarray(self.arrange(wide), self.dtype)


@dataclass(eq=False)
class Fit:
    """A finished solve."""

    descent: Descent
    choices: dict[str, Any] = field(default_factory=dict)
    """What was chosen from the data, such as the prior's strength; plain JSON values."""
    rerun: Callable[[list[Array]], Descent] | None = None
    """Solve other data, one array a sensor, with the same choices. None for the paper's algorithm."""
    earlier: Array | None = None
    """An image's estimate before its last stage."""
