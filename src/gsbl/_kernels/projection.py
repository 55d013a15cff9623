"""Line integrals through an image. Each kernel runs forwards or, with `back`, as its exact transpose."""

import numpy as np

from gsbl._kernels.jit import kernel
from gsbl._types import Array

PHASES = 4
"""Parallel rays are gathered on a grid this many times finer than the pixels."""
_ROWS_IN_CACHE = 32


@kernel
def shear(image: Array, sums: Array, shifts: Array, back: bool, start: int, stop: int) -> None:
    """Add up the rows of `image`, each moved along by `shifts[view, row]` fine steps.

    `sums[view, phase, i]` is fine sample `i * PHASES + phase`, so a row lands on adjacent entries and
    the loops vectorise. `start:stop` are views going forwards, and rows going back.
    """
    views = range(len(shifts)) if back else range(start, stop)
    top, bottom = (start, stop) if back else (0, len(image))
    for block in range(top, bottom, _ROWS_IN_CACHE):
        for view in views:
            for row in range(block, min(block + _ROWS_IN_CACHE, bottom)):
                step = int(shifts[view, row])
                far = image.dtype.type(shifts[view, row] - step)
                near = image.dtype.type(1 - far)
                line = image[row]
                first = sums[view, step % PHASES, step // PHASES :]
                second = sums[view, (step + 1) % PHASES, (step + 1) // PHASES :]
                if back:
                    for i in range(line.size):
                        line[i] += near * first[i] + far * second[i]
                else:
                    for i in range(line.size):
                        first[i] += near * line[i]
                        second[i] += far * line[i]


@kernel
def detect(
    sums: Array, readings: Array, places: Array, taps: Array, back: bool, start: int, stop: int
) -> None:
    """Read the fine samples of views `start:stop` at `places`, through each view's pixel footprint `taps`."""
    size = sums.shape[2] * PHASES
    fine, smooth = np.empty(size, sums.dtype), np.empty(size, sums.dtype)
    span = size - taps.shape[1] + 1
    for view in range(start, stop):
        for i in range(size):
            fine[i] = smooth[i] = 0
        if not back:
            for i in range(sums.shape[2]):
                for phase in range(PHASES):
                    fine[i * PHASES + phase] = sums[view, phase, i]
            for k in range(taps.shape[1]):
                tap, window = taps[view, k], fine[k:]
                for i in range(span):
                    smooth[i] += tap * window[i]
        for ray in range(places.shape[1]):
            if 0 <= places[view, ray] < span - 1:
                step = int(places[view, ray])
                far = places[view, ray] - step
                if back:
                    smooth[step] += (1 - far) * readings[view, ray]
                    smooth[step + 1] += far * readings[view, ray]
                else:
                    readings[view, ray] = (1 - far) * smooth[step] + far * smooth[step + 1]
        if back:
            for k in range(taps.shape[1]):
                tap, window = taps[view, k], fine[k:]
                for i in range(span):
                    window[i] += tap * smooth[i]
            for i in range(sums.shape[2]):
                for phase in range(PHASES):
                    sums[view, phase, i] = fine[i * PHASES + phase]


@kernel
def trace(
    image: Array, readings: Array, entries: Array, slopes: Array, back: bool, start: int, stop: int
) -> None:
    """Joseph's method: each ray crosses row r of `image` at column `entries + r * slopes`.

    `start:stop` are rays going forwards, and rows going back.
    """
    first, last = (0, readings.size) if back else (start, stop)
    rows = range(start, stop) if back else range(len(image))
    one, limit = np.uint64(1), image.shape[1] - 1
    for block in range(first, last, 512):
        values, entry, slope = readings[block : min(block + 512, last)], entries[block:], slopes[block:]
        for row in rows:
            line = image[row]
            for ray in range(values.size):
                place = entry[ray] + row * slope[ray]
                if 0 <= place < limit:
                    whole = np.int64(place)
                    column, far = np.uint64(whole), image.dtype.type(place - whole)
                    if back:
                        share = far * values[ray]
                        line[column] += values[ray] - share
                        line[column + one] += share
                    else:
                        values[ray] += line[column] + far * (line[column + one] - line[column])
