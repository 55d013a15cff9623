"""Coarse pixels as means over fine ones."""

from typing import Any

import numpy as np
from scipy import sparse

from gsbl._errors import InputError
from gsbl._types import Array, Shape
from gsbl.operators._arrays import as_finite, as_shape
from gsbl.operators._kronecker import Kronecker


class Downsample(Kronecker):
    """A coarse camera: each of its pixels is the mean of the fine image over that pixel's area.

    Parameters
    ----------
    shape : int or tuple of int
        The shape of the fine image x. The frame has `n // factor` pixels along each axis.
    factor : float or tuple of float
        The width of a coarse pixel in fine ones, at least 1.
    shift : float or tuple of float
        Where the frame starts, in fine pixels; fractions count. Pixel `i` covers x from
        `i * factor + shift` to `(i + 1) * factor + shift`. Beyond its border, x is mirrored.

    Examples
    --------
    >>> Downsample(4, 2) @ [1.0, 3.0, 5.0, 9.0]
    array([2., 7.])
    """

    def __init__(self, shape: Any, factor: Any, shift: Any = 0.0) -> None:
        shape = as_shape(shape)
        factors, shifts = _per_axis(factor, "factor", shape), _per_axis(shift, "shift", shape)
        if np.any(factors < 1) or np.any(factors > shape):
            raise InputError(f"factor must lie between 1 and the size of the image, {shape}; got {factor!r}")
        if np.any(np.abs(shifts) >= shape):
            raise InputError(f"shift={shift!r} moves the frame off the image, of shape {shape}")
        super().__init__(*map(_means, shape, factors, shifts))


def _per_axis(value: Any, name: str, shape: Shape) -> Array:
    values = as_finite(value, name, real=True)
    if values.shape not in ((), (len(shape),)):
        raise InputError(f"{name} must be one number, or one for each axis of {shape}; got {value!r}")
    return np.full(len(shape), values, float)


def _means(length: int, factor: float, shift: float) -> sparse.csr_array:
    count = int(length / factor + 1e-9)
    starts = (np.arange(count) * factor + shift)[:, None]
    cells = np.floor(starts).astype(int) + np.arange(int(np.ceil(factor)) + 1)
    shares = np.maximum(np.minimum(cells + 1, starts + factor) - np.maximum(cells, starts), 0) / factor
    cells %= 2 * length
    columns = np.minimum(cells, 2 * length - 1 - cells)
    rows = np.repeat(np.arange(count), cells.shape[1])
    matrix = sparse.csr_array((shares.ravel(), (rows, columns.ravel())), shape=(count, length))
    matrix.eliminate_zeros()
    return matrix
