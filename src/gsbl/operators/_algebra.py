"""Adjoints, multiples, sums, products and reshapings of operators."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from gsbl._errors import InputError
from gsbl._types import Array, Shape, Weights, Window
from gsbl.operators._base import Operator


class Adjoint(Operator):
    def __init__(self, F: Operator) -> None:
        self._F = F
        self.ishape, self.oshape, self.is_complex = F.oshape, F.ishape, F.is_complex
        self._is_convolution = F._is_convolution

    def forward(self, x: Array) -> Array:
        return self._F.adjoint(x)

    def adjoint(self, y: Array) -> Array:
        return self._F.forward(y)

    @property
    def H(self) -> Operator:
        return self._F

    def _name(self) -> str:
        return f"({self._F._name()}).H"

    def _sparse(self) -> sparse.csr_array | None:
        matrix = self._F._sparse()
        return None if matrix is None else sparse.csr_array(matrix.conj().T)

    def _dense(self) -> Array | None:
        matrix = self._F._dense()
        return None if matrix is None else matrix.conj().T

    def _spectrum(self) -> Array | None:
        return self._F._spectrum() if self._is_convolution and self.ishape == self.oshape else None


class Scaled(Operator):
    def __init__(self, F: Operator, factor: Any) -> None:
        if isinstance(F, Scaled):
            factor = F._factor * complex(factor)
            F = F._F
        factor = complex(factor)
        if not np.isfinite(factor):
            raise InputError(f"an operator can only be scaled by a finite number; got {factor.real}")
        self._F: Operator = F
        self._factor: Any = factor if factor.imag else factor.real  # Python numbers keep single precision
        self._power = abs(factor) ** 2
        self.ishape, self.oshape = F.ishape, F.oshape
        self.is_complex = F.is_complex or factor.imag != 0
        self._is_convolution = F._is_convolution

    def forward(self, x: Array) -> Array:
        return self._factor * self._F.forward(x)

    def adjoint(self, y: Array) -> Array:
        return self._F.adjoint(self._factor.conjugate() * y)

    def normal(self, x: Array, weights: Weights = 1.0) -> Array:
        if 1e-12 < self._power < 1e12:
            return self._F.normal(x, self._power * weights)
        size = abs(self._factor)  # its square might leave the range of single precision
        return size * self._F.normal(size * x, weights)

    def _name(self) -> str:
        return f"{self._factor:.4g} * {self._F._name()}"

    def _sparse(self) -> sparse.csr_array | None:
        return _times(self._factor, self._F._sparse())

    def _dense(self) -> Array | None:
        return _times(self._factor, self._F._dense())

    def _spectrum(self) -> Array | None:
        return _times(self._power, self._F._spectrum())

    def _weighted_spectrum(self, weights: Weights) -> Array | None:
        return _times(self._power, self._F._weighted_spectrum(weights))

    def _diagonal(self, weights: Weights = 1.0) -> Weights | None:
        return _times(self._power, self._F._diagonal(weights))

    def _has_diagonal_normal(self) -> bool:
        return self._F._has_diagonal_normal()

    def _crop(self, window: Window) -> Operator | None:
        return _times(self._factor, self._F._crop(window))


def _times(factor: Any, value: Any) -> Any:
    return None if value is None else value * factor


class Sum(Operator):
    def __init__(self, F: Operator, G: Operator) -> None:
        if (F.ishape, F.oshape) != (G.ishape, G.oshape):
            raise InputError(f"cannot add {F!r} and {G!r}; their shapes must be the same")
        self._F, self._G = F, G
        self.ishape, self.oshape, self.is_complex = F.ishape, F.oshape, F.is_complex or G.is_complex

    def forward(self, x: Array) -> Array:
        return self._F.forward(x) + self._G.forward(x)

    def adjoint(self, y: Array) -> Array:
        return self._F.adjoint(y) + self._G.adjoint(y)

    def _name(self) -> str:
        return f"({self._F._name()} + {self._G._name()})"

    def _sparse(self) -> sparse.csr_array | None:
        first, second = self._F._sparse(), self._G._sparse()
        return None if first is None or second is None else first + second


class Product(Operator):
    """`outer @ inner`."""

    def __init__(self, outer: Operator, inner: Operator) -> None:
        if outer.ishape != inner.oshape:
            if not can_reshape(outer.ishape, inner.oshape):
                raise InputError(
                    f"cannot chain {outer!r} @ {inner!r}: the right one gives shape {inner.oshape}, "
                    f"and the left one takes {outer.ishape}"
                )
            outer = Reshaped(outer, inner.oshape, outer.oshape)
        self._outer, self._inner = outer, inner
        self.ishape, self.oshape = inner.ishape, outer.oshape
        self.is_complex = outer.is_complex or inner.is_complex
        self._is_convolution = outer._is_convolution and inner._is_convolution

    def forward(self, x: Array) -> Array:
        return self._outer.forward(self._inner.forward(x))

    def adjoint(self, y: Array) -> Array:
        return self._inner.adjoint(self._outer.adjoint(y))

    def normal(self, x: Array, weights: Weights = 1.0) -> Array:
        between = self._outer._diagonal(weights) if self._outer._has_diagonal_normal() else None
        if between is not None:
            return self._inner.normal(x, between)
        return self._inner.adjoint(self._outer.normal(self._inner.forward(x), weights))

    def _name(self) -> str:
        return f"{self._outer._name()} @ {self._inner._name()}"

    def _sparse(self) -> sparse.csr_array | None:
        outer = self._outer._sparse()
        inner = None if outer is None else self._inner._sparse()
        return None if outer is None or inner is None else sparse.csr_array(outer @ inner)

    def _spectrum(self) -> Array | None:
        if self._outer._has_diagonal_normal():
            between = self._outer._diagonal()
            return None if between is None else self._inner._weighted_spectrum(between)
        if not self._inner._is_convolution:
            return None
        outer, inner = self._outer._spectrum(), self._inner._spectrum()
        if outer is None or inner is None:
            return None
        for axis, length in enumerate(self.ishape):  # the same frequencies, on the inner grid
            nearest = np.rint(np.fft.fftfreq(length) * outer.shape[axis]).astype(int)
            outer = np.take(outer, nearest, axis, mode="wrap")
        return outer * inner

    def _diagonal(self, weights: Weights = 1.0) -> Weights | None:
        between = self._outer._diagonal(weights)
        if between is None:
            return None
        estimate = self._inner._diagonal(between)
        if estimate is None or self._outer._has_diagonal_normal() or self._inner._has_diagonal_normal():
            return estimate
        # The estimate has the right pattern but ignores cross terms; the spectrum has the right mean.
        spectrum, mean = self._spectrum(), float(np.mean(estimate))
        if spectrum is None or mean == 0:
            return None
        return estimate * (float(spectrum.mean()) * float(np.mean(weights)) / mean)

    def _has_diagonal_normal(self) -> bool:
        return self._outer._has_diagonal_normal() and self._inner._has_diagonal_normal()


class Reshaped(Operator):
    """The same matrix between other shapes."""

    def __init__(self, F: Operator, ishape: Shape, oshape: Shape) -> None:
        self._F = F
        self.ishape, self.oshape, self.is_complex = ishape, oshape, F.is_complex

    def forward(self, x: Array) -> Array:
        return self._F.forward(x.reshape(self._F.ishape)).reshape(self.oshape)

    def adjoint(self, y: Array) -> Array:
        return self._F.adjoint(y.reshape(self._F.oshape)).reshape(self.ishape)

    def normal(self, x: Array, weights: Weights = 1.0) -> Array:
        weights = reshape_weights(weights, self.oshape, self._F.oshape)
        return self._F.normal(x.reshape(self._F.ishape), weights).reshape(self.ishape)

    def _name(self) -> str:
        return self._F._name()

    def _sparse(self) -> sparse.csr_array | None:
        return self._F._sparse()

    def _dense(self) -> Array | None:
        return self._F._dense()

    def _spectrum(self) -> Array | None:
        spectrum = self._F._spectrum() if _squeezed(self.ishape) == _squeezed(self._F.ishape) else None
        return None if spectrum is None else np.broadcast_to(spectrum, self._F.ishape).reshape(self.ishape)

    def _diagonal(self, weights: Weights = 1.0) -> Weights | None:
        diagonal = self._F._diagonal(reshape_weights(weights, self.oshape, self._F.oshape))
        return None if diagonal is None else reshape_weights(diagonal, self._F.ishape, self.ishape)

    def _has_diagonal_normal(self) -> bool:
        return self._F._has_diagonal_normal()


def reshape_weights(weights: Weights, old: Shape, new: Shape) -> Weights:
    return weights if np.ndim(weights) == 0 else np.broadcast_to(weights, old).reshape(new)


def can_reshape(old: Shape, new: Shape) -> bool:
    """Whether the two differ only by flattening or by axes of length 1, so that nothing is scrambled."""
    old, new = _squeezed(old), _squeezed(new)
    return old == new or (np.prod(old) == np.prod(new) and min(len(old), len(new)) <= 1)


def _squeezed(shape: Shape) -> Shape:
    return tuple(length for length in shape if length != 1)
