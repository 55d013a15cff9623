"""Where the tiles lie."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from gsbl._errors import InputError, Option
from gsbl._limits import format_shape
from gsbl._types import Array, Shape, Window

_ALIGNMENT = 8
"""A window starts at a multiple of this, so that its coarse grids, patches and cells are the whole's."""


@dataclass(frozen=True)
class Tile:
    core: Window
    """The part of the whole that this tile answers for."""
    window: Window
    """The core and its halo. In a periodic grid it may pass the ends of the whole."""
    roll: Shape
    """By axis, the roll that brings the whole's ends to the window's, where no prior joins them."""

    @property
    def inner(self) -> Window:
        """The core within the rolled window."""
        origins = [cut.start - roll for cut, roll in zip(self.window, self.roll, strict=True)]
        return tuple(slice(cut.start - at, cut.stop - at) for cut, at in zip(self.core, origins, strict=True))

    def __str__(self) -> str:
        return "[" + ", ".join(f"{cut.start}:{cut.stop}" for cut in self.window) + "]"


@dataclass(frozen=True)
class Grid:
    """Cores of one size, but for the last along each axis. Only axes that are split have a halo."""

    shape: Shape
    sides: Shape
    reach: Shape
    periodic: bool = False

    @property
    def counts(self) -> Shape:
        return tuple(-(-length // side) for length, side in zip(self.shape, self.sides, strict=True))

    @property
    def halo(self) -> Shape:
        return tuple(reach * (count > 1) for reach, count in zip(self.reach, self.counts, strict=True))

    @property
    def largest_window(self) -> Shape:
        return tuple(
            side + halo * (2 if self.periodic or count > 2 else 1)
            for side, halo, count in zip(self.sides, self.halo, self.counts, strict=True)
        )

    def __len__(self) -> int:
        return math.prod(self.counts)

    def __iter__(self) -> Iterator[Tile]:
        return map(self.tile, np.ndindex(*self.counts))

    def tile(self, position: Shape) -> Tile:
        core, window, roll = [], [], []
        for index, length, side, halo in zip(position, self.shape, self.sides, self.halo, strict=True):
            start, stop = index * side, min((index + 1) * side, length)
            core.append(slice(start, stop))
            low, high = start - halo, stop + halo
            low, high = (low, high) if self.periodic else (max(low, 0), min(high, length))
            roll.append(min(low, 0) + max(high - length, 0))
            if low > 0 and halo >= 4 * _ALIGNMENT:
                low += (roll[-1] - low) % _ALIGNMENT
            window.append(slice(low, high))
        return Tile(tuple(core), tuple(window), tuple(roll))


def checked_sides(tile: Any, space: Shape) -> Shape:
    sides = tuple(tile) if isinstance(tile, list | tuple) else (tile,)
    whole = all(isinstance(side, Integral) and not isinstance(side, bool) and int(side) > 0 for side in sides)
    if not whole or len(sides) not in (1, len(space)):
        raise InputError(
            Option("tile"),
            f" must be a positive whole number, or one for each axis of {format_shape(space)}; got {tile!r}",
            name="bad_option",
        )
    return tuple(map(int, sides)) * (len(space) // len(sides))


def usable_side(length: int, wanted: int, halo: int) -> int:
    """The nearest side that leaves no core narrower than the halo, which then reaches only neighbours."""
    wanted = min(max(wanted, halo), length)
    nearby = itertools.chain(range(wanted, max(wanted * 3 // 4, halo) - 1, -1), range(wanted, length))
    return next((side for side in nearby if not 0 < length % side < halo), length)


def split_until(grid: Grid, enough: Callable[[Grid], bool], halos: int) -> Grid:
    """Cut where that adds the least overlap, but leave each core `halos` times as long as its halo."""
    counts = list(grid.counts)
    while not enough(grid):
        room = [
            length / (count + 1) / reach if reach else 0
            for length, count, reach in zip(grid.shape, counts, grid.reach, strict=True)
        ]
        axis = int(np.argmax(room))
        if room[axis] < halos:
            break
        counts[axis] += 1
        side = usable_side(grid.shape[axis], -(-grid.shape[axis] // counts[axis]), grid.reach[axis])
        grid = Grid(
            grid.shape, (*grid.sides[:axis], side, *grid.sides[axis + 1 :]), grid.reach, grid.periodic
        )
    return grid


def read_window(array: Any, window: Window) -> Array:
    """`array[window]`, continued periodically where the window passes an end."""
    for axis, (cut, length) in enumerate(zip(window, array.shape, strict=True)):
        if cut.start < 0 or cut.stop > length:
            spans = (
                (cut.start + length, length),
                (max(cut.start, 0), min(cut.stop, length)),
                (0, cut.stop - length),
            )
            pieces = [
                (*window[:axis], slice(*span), *window[axis + 1 :]) for span in spans if span[0] < span[1]
            ]
            return np.concatenate([read_window(array, piece) for piece in pieces], axis)
    return array[window]
