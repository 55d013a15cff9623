"""The rays of a CT scan that cross the image's rows more steeply than its columns.

The other rays are those of the transposed image. Positions are measured from pixel `n // 2`, and a
ray is the line `column * across + row * down = offset`, with `|across| >= |down|`.
"""

import numpy as np

from gsbl._kernels import threads
from gsbl._kernels.projection import PHASES, detect, shear, trace
from gsbl._types import Array, Shape
from gsbl.operators._arrays import Constant

_WORK_WORTH_A_THREAD = 500_000


class ParallelViews:
    """Views whose rays share their direction: `across` and `down` are columns, and `offsets` is a row."""

    def __init__(self, shape: Shape, across: Array, down: Array, offsets: Array) -> None:
        self._shape = rows, columns = shape
        slopes = down / across
        margin = rows // 2 + 5  # room for the steepest shear and the widest footprint
        self._sums_shape = len(across), PHASES, columns + 2 * margin
        self._shifts = PHASES * (margin + slopes * (np.arange(rows) - rows // 2))
        taps = np.array([_footprint(abs(slope)) for slope in slopes[:, 0]]) * PHASES / np.abs(across)
        self._taps = Constant(taps)
        self._places = PHASES * (margin + columns // 2 + offsets / across) - taps.shape[1] // 2

    def forward(self, image: Array) -> Array:
        sums, readings = np.zeros(self._sums_shape, image.dtype), np.zeros(self._places.shape, image.dtype)
        taps = self._taps.like(image)

        def project(start: int, stop: int) -> None:
            shear(image, sums, self._shifts, False, start, stop)
            detect(sums, readings, self._places, taps, False, start, stop)

        threads.split(project, len(sums), grain=_WORK_WORTH_A_THREAD // image.size)
        return readings

    def adjoint(self, readings: Array) -> Array:
        sums, image = np.empty(self._sums_shape, readings.dtype), np.zeros(self._shape, readings.dtype)
        threads.split(detect, len(sums), sums, readings, self._places, self._taps.like(image), True, grain=8)
        grain = _WORK_WORTH_A_THREAD // (len(sums) * image.shape[1])
        threads.split(shear, len(image), image, sums, self._shifts, True, grain=grain)
        return image


def _footprint(slope: float) -> Array:
    """The shadow of one bilinear pixel on the fine grid: a triangle for each axis, convolved."""
    steps = np.abs(np.arange(1 - PHASES, PHASES))
    taps = np.convolve(PHASES - steps, np.maximum(max(slope * PHASES, 1) - steps, 0))
    return taps / taps.sum()


class SingleRays:
    """Rays with a direction each."""

    def __init__(self, shape: Shape, across: Array, down: Array, offsets: Array) -> None:
        self._shape = rows, columns = shape
        self._slopes = -down / across
        self._entries = 1 + columns // 2 + offsets / across - self._slopes * (rows // 2)
        self._lengths = Constant(1 / np.abs(across))

    def forward(self, image: Array) -> Array:
        readings, padded = np.zeros(self._slopes.size, image.dtype), np.pad(image, ((0, 0), (1, 1)))
        grain = _WORK_WORTH_A_THREAD // (8 * len(image))
        threads.split(trace, readings.size, padded, readings, self._entries, self._slopes, False, grain=grain)
        return readings * self._lengths.like(image)

    def adjoint(self, readings: Array) -> Array:
        padded = np.zeros((self._shape[0], self._shape[1] + 2), readings.dtype)
        readings, grain = readings * self._lengths.like(readings), _WORK_WORTH_A_THREAD // (8 * readings.size)
        threads.split(trace, len(padded), padded, readings, self._entries, self._slopes, True, grain=grain)
        return padded[:, 1:-1]
