"""Means over small boxes, several times as fast as SciPy's running sums, and without their rounding."""

from typing import Any

import numpy as np

from gsbl._kernels import threads
from gsbl._kernels.jit import kernel
from gsbl._kernels.separable import contiguous
from gsbl._types import Array

_WORK_WORTH_A_THREAD = 2_000_000


def box_means(values: Array, width: int, dimensions: int = 2, dtype: Any = None) -> Array:
    """Over the last 1 to 3 axes of a real array, mirrored at its ends. `width` is odd."""
    x = contiguous(values, dtype or np.result_type(values, np.float32))
    if dimensions == 3:
        return box_means(
            _filtered(x.reshape(-1, x.shape[-3], x.shape[-2] * x.shape[-1]), width, 1).reshape(x.shape), width
        )
    planes = x.reshape(-1, x.shape[-2] if dimensions == 2 else 1, x.shape[-1])
    return _filtered(planes, width if dimensions == 2 else 1, width).reshape(x.shape)


def _filtered(planes: Array, height: int, width: int) -> Array:
    out, (count, rows, columns) = np.empty_like(planes), planes.shape
    down, across = (
        np.pad(np.arange(n), side // 2, "symmetric") for n, side in ((rows, height), (columns, width))
    )
    grain = _WORK_WORTH_A_THREAD // (columns * (height + width))
    threads.split(_rows, count * rows, planes, down, across, out, grain=grain)
    return out


@kernel
def _rows(planes: Array, down: Array, across: Array, out: Array, start: int, stop: int) -> None:
    _, rows, columns = planes.shape
    height, width, line = down.size - rows + 1, across.size - columns + 1, np.empty(across.size, out.dtype)
    middle, size = line[width // 2 :], out.dtype.type(height * width)
    for at in range(start, stop):
        plane, row = divmod(at, rows)
        line[:], target = 0, out[plane, row]
        for tap in range(height):
            source = planes[plane, down[row + tap]]
            for i in range(columns):
                middle[i] += source[i]
        for i in range(width // 2):
            line[i], middle[columns + i] = middle[across[i]], middle[across[width // 2 + columns + i]]
        target[:] = 0
        for tap in range(width):
            source = line[tap:]
            for i in range(columns):
                target[i] += source[i]
        for i in range(columns):
            target[i] /= size
