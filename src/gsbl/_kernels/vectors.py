"""The vector work of conjugate gradients, fused into few passes.

Sums are kept block by block, so they do not depend on the number of threads.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gsbl._kernels import threads
from gsbl._kernels.jit import kernel
from gsbl._types import Array

_BLOCK = 2048
_BLOCKS_WORTH_A_THREAD = 200


def _flat(array: Array) -> Array:
    return array.reshape(-1).view(array.real.dtype)


def _run(loop: Callable[..., None], factor: float, *arrays: Array) -> float:
    flat = [_flat(array) for array in arrays]
    sums = np.zeros(-(-flat[0].size // _BLOCK))
    threads.split(loop, sums.size, flat[0].dtype.type(factor), *flat, sums, grain=_BLOCKS_WORTH_A_THREAD)
    return float(sums.sum())


def dot(a: Array, b: Array) -> float:
    """The real inner product."""
    return _run(_dot, 0.0, a, b)


def advance(length: float, x: Array, residual: Array, direction: Array, image: Array) -> None:
    """`x += length·direction` and `residual -= length·image`."""
    _run(_advance, length, x, residual, direction, image)


def turn(memory: float, direction: Array, descent: Array) -> None:
    """`direction = descent + memory·direction`."""
    _run(_turn, memory, direction, descent)


@kernel
def _dot(zero: Any, a: Array, b: Array, sums: Array, start: int, stop: int) -> None:
    for block in range(start, stop):
        left, right = a[block * _BLOCK : (block + 1) * _BLOCK], b[block * _BLOCK :]
        total = zero
        for i in range(left.size):
            total += left[i] * right[i]
        sums[block] = total


@kernel
def _advance(
    length: Any, x: Array, residual: Array, direction: Array, image: Array, sums: Array, start: int, stop: int
) -> None:
    first = start * _BLOCK
    x, residual, direction, image = (
        x[first : stop * _BLOCK],
        residual[first:],
        direction[first:],
        image[first:],
    )
    for i in range(x.size):
        x[i] += length * direction[i]
        residual[i] -= length * image[i]


@kernel
def _turn(memory: Any, direction: Array, descent: Array, sums: Array, start: int, stop: int) -> None:
    direction, descent = direction[start * _BLOCK : stop * _BLOCK], descent[start * _BLOCK :]
    for i in range(direction.size):
        direction[i] = descent[i] + memory * direction[i]
