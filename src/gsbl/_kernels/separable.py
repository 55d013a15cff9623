"""`A X Bᵀ` for square matrices whose bands may wrap round, in one pass over a single-precision picture."""

import numpy as np
from scipy import sparse

from gsbl._kernels import threads
from gsbl._kernels.jit import kernel
from gsbl._kernels.lanes import LANES, address, ahead, load, spread, store
from gsbl._types import Array

_ROWS = 4
"""Rows that are worked on together, and so share their loads."""
_PIXELS_WORTH_A_THREAD = 60_000


class TwoBands:
    """A and B, with the number of diagonals that each has on either side of its main one."""

    def __init__(self, matrices: list[sparse.csr_array], reaches: list[int]) -> None:
        down, self._across = map(_diagonals, matrices, reaches)
        height = down.shape[1]
        self._tops = np.minimum(np.arange(0, height, _ROWS), height - _ROWS)
        self._down = np.zeros((self._tops.size, len(down) + _ROWS - 1, _ROWS), np.float32)
        for row in range(_ROWS):
            self._down[:, row : row + len(down), row] = down[:, self._tops + row].T
        self._sources = (self._tops[:, None] + np.arange(self._down.shape[1]) - reaches[0]) % height

    @staticmethod
    def fit(shape: tuple[int, ...], reaches: list[int]) -> bool:
        return len(shape) == 2 and all(n > max(2 * w, LANES) for n, w in zip(shape, reaches, strict=True))

    def apply(self, x: Array, factor: float) -> Array:
        x = np.require(x, np.float32, ["C", "W"])
        out = np.empty_like(x)

        def run(start: int, stop: int) -> None:
            lines = np.empty((_ROWS, x.shape[1] + len(self._across) - 1), np.float32)
            rows = (each[start:stop] for each in (self._tops, self._sources, self._down))
            _apply(x, *rows, self._across, np.float32(factor), lines, out)

        threads.split(run, self._tops.size, grain=_PIXELS_WORTH_A_THREAD // (_ROWS * x.shape[1]))
        return out


def _diagonals(matrix: sparse.csr_array, reach: int) -> Array:
    entries, length = sparse.coo_array(matrix), matrix.shape[0]
    diagonals = np.zeros((2 * reach + 1, length), np.float32)
    # Far smaller entries would make denormal products, which are slow.
    kept = np.abs(entries.data) > 1e-12 * np.abs(entries.data).max()
    diagonals[(entries.col - entries.row + reach)[kept] % length, entries.row[kept]] = entries.data[kept]
    return diagonals


@kernel
def _apply(
    x: Array, tops: Array, sources: Array, down: Array, across: Array, factor: float, lines: Array, out: Array
) -> None:
    width, pitch, reach = x.shape[1], lines.shape[1], across.shape[0] // 2
    for group in range(tops.size):
        for block in range(0, width, LANES):
            j = min(block, width - LANES)
            a = b = c = d = spread(0.0)
            for t in range(sources.shape[1]):
                value = load(address(x), sources[group, t] * width + j)
                a += spread(down[group, t, 0]) * value
                b += spread(down[group, t, 1]) * value
                c += spread(down[group, t, 2]) * value
                d += spread(down[group, t, 3]) * value
            line = ahead(address(lines), reach + j)
            store(line, 0, a)
            store(line, pitch, b)
            store(line, 2 * pitch, c)
            store(line, 3 * pitch, d)
        for row in range(_ROWS):
            for j in range(reach):
                lines[row, j], lines[row, reach + width + j] = lines[row, width + j], lines[row, reach + j]
        for block in range(0, width, LANES):
            j = min(block, width - LANES)
            a = b = c = d = spread(0.0)
            for t in range(across.shape[0]):
                weight, line = load(address(across), t * width + j), ahead(address(lines), j + t)
                a += weight * load(line, 0)
                b += weight * load(line, pitch)
                c += weight * load(line, 2 * pitch)
                d += weight * load(line, 3 * pitch)
            target, scale = ahead(address(out), tops[group] * width + j), spread(factor)
            store(target, 0, scale * a)
            store(target, width, scale * b)
            store(target, 2 * width, scale * c)
            store(target, 3 * width, scale * d)
