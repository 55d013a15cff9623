"""Finds, for patches on a grid, the most similar patches nearby."""

import numpy as np

from gsbl._kernels import threads
from gsbl._kernels.jit import kernel
from gsbl._kernels.lanes import LANES, address, ahead, load, spread, store
from gsbl._kernels.mixing import scratch
from gsbl._types import Array

PATCH = LANES // 2
REACH = 3 * LANES // 2
"""The farthest that a match lies from its reference, along each axis."""


def match(planes: Array, stride: int, members: int) -> Array:
    """Flat indices of top left corners, by (row of references, column, member). The reference comes first."""
    rows, columns = (np.unique([*range(0, n - PATCH, stride), n - PATCH]) for n in planes.shape[1:])
    groups = np.empty((rows.size, columns.size, members), np.int32)
    padded = np.pad(planes, [(0, 0), (0, 0), (0, 2 * REACH)])

    def run(start: int, stop: int) -> None:
        _match(padded, rows, columns, groups, scratch(2 * REACH), scratch(members), start, stop)

    threads.split(run, rows.size)
    return groups


@kernel
def _match(
    padded: Array,
    rows: Array,
    columns: Array,
    groups: Array,
    distances: Array,
    best: Array,
    start: int,
    stop: int,
) -> None:
    planes, height, pitch = padded.shape
    width, last = pitch - 2 * REACH, best.size - 1
    for i in range(start, stop):
        for j in range(columns.size):
            top, left = rows[i], columns[j]
            first = max(left - REACH, 0)
            for member in range(best.size):
                best[member], groups[i, j, member] = 3e38, top * width + left
            best[0] = -1
            for turn in range(2 * REACH + 1):  # near rows first: their good matches spare later insertions
                row = top + (turn + 1) // 2 * (1 if turn % 2 else -1)
                if row < 0 or row > height - PATCH:
                    continue
                a = b = c = spread(0.0)
                for line in range(planes * PATCH):
                    below = (line // PATCH * height + line % PATCH) * pitch
                    own = ahead(address(padded), below + top * pitch + left)
                    other = ahead(address(padded), below + row * pitch + first)
                    for k in range(PATCH):
                        value = spread(own[k])
                        p, q, r = (
                            load(other, k) - value,
                            load(other, k + LANES) - value,
                            load(other, k + 2 * LANES) - value,
                        )
                        a, b, c = a + p * p, b + q * q, c + r * r
                store(address(distances), 0, a)
                store(address(distances), LANES, b)
                store(address(distances), 2 * LANES, c)
                for k in range(min(left + REACH, width - PATCH + 1) - first):
                    if distances[k] < best[last] and (row != top or first + k != left):
                        place = last
                        while distances[k] < best[place - 1]:
                            best[place], groups[i, j, place] = best[place - 1], groups[i, j, place - 1]
                            place -= 1
                        best[place], groups[i, j, place] = distances[k], row * width + first + k
