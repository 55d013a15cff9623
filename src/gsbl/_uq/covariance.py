"""How x scatters about its mean, in working units and on the whole unknown."""

from abc import ABC, abstractmethod
from functools import cached_property, reduce
from math import prod
from typing import Any

import numpy as np
from scipy import sparse

from gsbl._core.parts import standard_normal
from gsbl._types import Array, Shape, Weights


class Covariance(ABC):
    """A centred distribution with covariance C. Every error bar comes from these four members.

    For a complex unknown, C belongs to the real and to the imaginary part alike.
    """

    shape: Shape
    dtype: np.dtype[Any]
    nu: float = np.inf
    """Below infinity (and above 2) the tails are Student's, with the covariance still C."""

    @abstractmethod
    def variances(self) -> Array:
        """The diagonal of C, shaped like x."""

    @abstractmethod
    def apply(self, weights: Array) -> Array:
        """`C weights`."""

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Array:
        """A normal draw with covariance C."""

    def row_variances(self, rows: sparse.csr_array) -> Array:
        """The diagonal of `rows C rowsᵀ`, for real rows on flat arrays."""
        each = (rows[[i]].toarray().reshape(self.shape) for i in range(rows.shape[0]))
        return np.array([np.vdot(row, self.apply(row)).real for row in each])


class Scaled(Covariance):
    """Another distribution with each entry's deviation multiplied by `factor`; correlations are kept."""

    def __init__(self, base: Covariance, factor: Weights, nu: float = np.inf) -> None:
        self.base, self.shape, self.dtype, self.nu = base, base.shape, base.dtype, nu
        self.factor = np.broadcast_to(factor, base.shape)

    def variances(self) -> Array:
        return self.base.variances() * self.factor**2

    def apply(self, weights: Array) -> Array:
        return self.factor * self.base.apply(self.factor * weights)

    def draw(self, rng: np.random.Generator) -> Array:
        return self.factor * self.base.draw(rng)

    def row_variances(self, rows: sparse.csr_array) -> Array:
        return self.base.row_variances(rows @ sparse.diags_array(self.factor.ravel()))


class WithVariances(Scaled):
    """Another distribution's correlations with these variances.

    `own` stands for that distribution's variances, which would otherwise take draws before the first sample.
    """

    def __init__(
        self, base: Covariance, variances: Array, nu: float = np.inf, own: Array | None = None
    ) -> None:
        self.base, self.shape, self.dtype, self.nu = base, base.shape, base.dtype, nu
        self._variances, self._own = variances, own

    @cached_property
    def factor(self) -> Array:  # type: ignore[override]
        own = self.base.variances() if self._own is None else self._own
        return np.sqrt(self._variances / np.maximum(own, 1e-30))

    def variances(self) -> Array:
        return self._variances


class LowRank(Covariance):
    """An independent normal multiple of each of `modes`, which are shaped like x."""

    def __init__(self, modes: Array, dtype: np.dtype[Any], nu: float = np.inf) -> None:
        self.shape, self.dtype, self.nu = modes.shape[1:], dtype, nu
        self.modes = modes.reshape(-1, prod(self.shape)) / (2**0.5 if dtype.kind == "c" else 1)

    def variances(self) -> Array:
        return np.sum(np.abs(self.modes) ** 2, axis=0).reshape(self.shape)

    def apply(self, weights: Array) -> Array:
        return (self.modes.conj() @ weights.ravel() @ self.modes).reshape(self.shape)

    def draw(self, rng: np.random.Generator) -> Array:
        return (standard_normal(rng, (len(self.modes),), self.dtype) @ self.modes).reshape(self.shape)

    def row_variances(self, rows: sparse.csr_array) -> Array:
        return np.sum(np.abs(rows @ self.modes.T) ** 2, axis=1)


class Sum(Covariance):
    """Of independent parts, and of a `LowRank` of `modes`. The first part gives the tails."""

    def __init__(self, parts: list[Covariance], modes: Array) -> None:
        self.shape, self.dtype, self.nu = parts[0].shape, parts[0].dtype, parts[0].nu
        self.parts = [*parts, LowRank(modes, self.dtype)]

    def variances(self) -> Array:
        return reduce(np.add, (part.variances() for part in self.parts))

    def apply(self, weights: Array) -> Array:
        return reduce(np.add, (part.apply(weights) for part in self.parts))

    def draw(self, rng: np.random.Generator) -> Array:
        return reduce(np.add, (part.draw(rng) for part in self.parts))

    def row_variances(self, rows: sparse.csr_array) -> Array:
        return reduce(np.add, (part.row_variances(rows) for part in self.parts))
