"""The base class of F and R."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from gsbl._types import Array, Shape, Weights, Window


class Operator(ABC):
    """A linear map from arrays of shape `ishape` to arrays of shape `oshape`.

    A subclass defines `forward` and `adjoint`. Both leave their argument untouched and keep its
    precision: single in, single out.
    """

    ishape: Shape
    oshape: Shape
    is_complex: bool = False
    """Whether real input can give complex output."""

    @abstractmethod
    def forward(self, x: Array) -> Array:
        """`F x`."""

    @abstractmethod
    def adjoint(self, y: Array) -> Array:
        """`Fᴴ y`."""

    def normal(self, x: Array, weights: Weights = 1.0) -> Array:
        """`Fᴴ diag(weights) F x`, as a new array."""
        return self.adjoint(weights * self.forward(x))

    def _sparse(self) -> sparse.csr_array | None:
        """The matrix on C-ordered flat arrays, if it is sparse and cheap to build."""
        return None

    def _spectrum(self) -> Array | None:
        """Eigenvalues of a circulant close to `FᴴF`, on the `fftn` grid of `ishape`, if one is close."""
        return None

    def _diagonal(self, weights: Weights = 1.0) -> Weights | None:
        """The diagonal of `Fᴴ diag(weights) F`, or a close estimate, if that is cheap."""
        return None

    def _crop(self, window: Window) -> Operator | None:
        """For a local operator: the one that gives `y[window]` from the part of x that it sees."""
        return None
