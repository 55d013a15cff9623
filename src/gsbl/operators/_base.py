"""The base class of F and R."""

from __future__ import annotations

from abc import ABC, abstractmethod
from math import prod
from numbers import Number
from typing import Any

import numpy as np
from scipy import sparse

from gsbl._errors import InputError
from gsbl._types import Array, Shape, Weights, Window
from gsbl.operators._arrays import as_numbers, weigh

MOST_NONZEROS = 60_000_000
"""Larger sparse matrices are not built."""


class Operator(ABC):
    """A linear map from arrays of shape `ishape` to arrays of shape `oshape`.

    `F @ x` applies it and `F.H @ y` its adjoint. `F @ G`, `F + G` and `2 * F` are operators too.

    A subclass sets the two shapes and defines `forward` and `adjoint`. Both leave their argument
    untouched and keep its precision: single in, single out.

    Examples
    --------
    >>> class RunningSum(Operator):
    ...     ishape = oshape = (3,)
    ...
    ...     def forward(self, x):
    ...         return np.cumsum(x)
    ...
    ...     def adjoint(self, y):
    ...         return np.cumsum(y[::-1])[::-1]
    >>> RunningSum() @ [1.0, 2.0, 3.0]
    array([1., 3., 6.])
    """

    ishape: Shape
    oshape: Shape
    is_complex: bool = False
    """Whether real input can give complex output."""

    _is_convolution: bool = False
    """Whether shifting x shifts y alike, away from the borders."""

    __array_ufunc__ = None  # makes NumPy hand `array @ F` and `scalar * F` to the operator

    @abstractmethod
    def forward(self, x: Array) -> Array:
        """`F x`."""

    @abstractmethod
    def adjoint(self, y: Array) -> Array:
        """`Fᴴ y`."""

    def normal(self, x: Array, weights: Weights = 1.0) -> Array:
        """`Fᴴ diag(weights) F x`, as a new array."""
        return self.adjoint(weigh(self.forward(x), weights))

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns of the matrix."""
        return prod(self.oshape), prod(self.ishape)

    @property
    def H(self) -> Operator:
        """The adjoint, as an operator."""
        from gsbl.operators._algebra import Adjoint

        return Adjoint(self)

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, Operator) or sparse.issparse(other) or hasattr(other, "H"):
            from gsbl.operators._adapters import as_operator
            from gsbl.operators._algebra import Product

            return Product(
                self, other if isinstance(other, Operator) else as_operator(other, None, self.ishape)
            )
        x = as_numbers(other, "the right side of @")
        if x.shape != self.ishape:
            raise InputError(f"{self!r} takes arrays of shape {self.ishape}, but got one of shape {x.shape}")
        return self.forward(x)

    def __rmatmul__(self, other: Any) -> Operator:
        from gsbl.operators._adapters import as_operator
        from gsbl.operators._algebra import Product

        return Product(as_operator(other, self.oshape), self)

    def __mul__(self, factor: Any) -> Operator:
        from gsbl.operators._algebra import Scaled

        if not isinstance(factor, Number):
            raise TypeError("* scales an operator by a number; use @ to apply or to chain operators")
        return Scaled(self, factor)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> Operator:
        return self * (1 / divisor)

    def __neg__(self) -> Operator:
        return self * -1

    def __add__(self, other: Operator) -> Operator:
        from gsbl.operators._algebra import Sum

        return Sum(self, other) if isinstance(other, Operator) else NotImplemented

    def __sub__(self, other: Operator) -> Operator:
        return self + -other if isinstance(other, Operator) else NotImplemented

    def __repr__(self) -> str:
        sizes = ("×".join(map(str, shape)) for shape in (self.ishape, self.oshape))
        return f"<{self._name()}: {' → '.join(sizes)}>"

    def _name(self) -> str:
        return type(self).__name__

    def _sparse(self) -> sparse.csr_array | None:
        """The matrix on C-ordered flat arrays, if it is sparse and cheap to build."""
        return None

    def _dense(self) -> Array | None:
        """The matrix, if there is a quicker way to it than column by column."""
        matrix = self._sparse()
        return None if matrix is None else matrix.toarray()

    def _spectrum(self) -> Array | None:
        """Eigenvalues of a circulant close to `FᴴF`, broadcastable to the `fftn` grid of `ishape`."""
        return None

    def _weighted_spectrum(self, weights: Weights) -> Array | None:
        """The same for `Fᴴ diag(weights) F`."""
        spectrum = self._spectrum()
        return None if spectrum is None else spectrum * float(np.mean(weights))

    def _diagonal(self, weights: Weights = 1.0) -> Weights | None:
        """The diagonal of `Fᴴ diag(weights) F`, or a close estimate, if that is cheap."""
        return None

    def _has_diagonal_normal(self) -> bool:
        """Whether `_diagonal` is the whole of the normal operator."""
        return False

    def _crop(self, window: Window) -> Operator | None:
        """For a local operator: the one that gives `y[window]` from the part of x that it sees."""
        return None


def window_shape(window: Window, shape: Shape) -> Shape:
    """The shape of `array[window]`."""
    return np.broadcast_to(0, shape)[window].shape
