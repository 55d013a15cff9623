"""The parts that the descent loop is given: sensors with their noise models, a prior, a solver.

A complex number counts as two real ones throughout, so `alpha` and `beta` are precisions of the real
and of the imaginary part, and the two parts share them.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gsbl._types import Array, Shape, Weights
from gsbl.operators import Operator


class Noise(ABC):
    """The noise of one sensor. `update` rebinds `alpha` and never writes into it."""

    alpha: Weights

    @abstractmethod
    def update(self, sensor: Sensor, step: Step) -> None:
        """Learn from the residual of `step.x`."""

    @property
    def std(self) -> Weights:
        """The noise level to report."""
        return self.alpha**-0.5


@dataclass(eq=False)
class Sensor:
    """Data `y = F x + noise`. Entries outside `measured` hold 0 and get no weight."""

    F: Operator
    y: Array
    noise: Noise
    measured: Array | None = None
    unit: float = 1.0
    """One unit of `y` here, in the units of the user's data."""

    @property
    def alpha(self) -> Weights:
        alpha = self.noise.alpha
        if self.measured is None:
            return float(alpha) if np.ndim(alpha) == 0 else np.asarray(alpha, self.y.real.dtype)
        return np.multiply(alpha, self.measured, dtype=self.y.real.dtype)

    @property
    def count(self) -> int:
        """How many real numbers were measured."""
        entries = self.y.size if self.measured is None else np.count_nonzero(self.measured)
        return int(entries) * (2 if np.iscomplexobj(self.y) else 1)

    def residual(self, x: Array) -> Array:
        residual = self.y - self.F.forward(x)
        return residual if self.measured is None else residual * self.measured


class Penalty(ABC):
    """`RᵀBR` for one fixed `beta`."""

    @abstractmethod
    def apply(self, x: Array) -> Array:
        """`RᵀBR x`, as a new array."""

    @abstractmethod
    def diagonal(self) -> Weights:
        """The diagonal of `RᵀBR`, broadcastable to x."""

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Array:
        """A normal draw with covariance `RᵀBR`, shaped and typed like x."""

    def spectrum(self) -> Array | None:
        """Eigenvalues of a circulant like `RᵀBR` at a typical pixel, broadcastable to x's `fftn` grid."""
        return None

    def decoupled(self) -> tuple[Array, Array, Array] | None:
        """For channels that decouple in another basis: its rows, and the diagonal and spectrum there."""
        return None

    def matrix(self) -> Any:
        """`RᵀBR` on C-ordered flat arrays, sparse or dense; None if it must not be formed."""
        return None


class Prior(ABC):
    """R with its hyper-prior. `update` rebinds `penalty`, or for images changes it in place."""

    name: str
    penalty: Penalty

    @abstractmethod
    def update(self, step: Step) -> None:
        """Learn `beta` from `step.x`."""

    @property
    @abstractmethod
    def beta(self) -> Array:
        """The precision of `R x`."""

    @abstractmethod
    def edges(self) -> Array:
        """A map of `1/beta`, broadcastable to x where R's rows have places."""


class System:
    """`G = FᵀAF + RᵀBR` for the present `alpha` and `beta`, on unknowns of one shape and dtype."""

    def __init__(self, sensors: list[Sensor], penalty: Penalty, shape: Shape, dtype: Any) -> None:
        self.sensors = sensors
        self.alphas = [sensor.alpha for sensor in sensors]
        self.penalty = penalty
        self.shape = shape
        self.dtype = np.dtype(dtype)

    def unknown(self, array: Array) -> Array:
        """Cast to the unknown's type. A real unknown keeps the real part of what complex data say."""
        return np.ascontiguousarray(array if self.dtype.kind == "c" else array.real, self.dtype)

    def apply(self, x: Array) -> Array:
        """`G x`."""
        result = self.penalty.apply(x)
        for sensor, alpha in zip(self.sensors, self.alphas, strict=True):
            result += self.unknown(sensor.F.normal(x, alpha))
        return result

    def data_gradient(self, x: Array) -> Array:
        """`FᵀA (y − F x)`."""
        result = self.right_side.copy()
        for sensor, alpha in zip(self.sensors, self.alphas, strict=True):
            result -= self.unknown(sensor.F.normal(x, alpha))
        return result

    def back_project(self, data: list[Array]) -> Array:
        """`FᵀA y` for one array of data a sensor."""
        result = np.zeros(self.shape, self.dtype)
        for sensor, alpha, y in zip(self.sensors, self.alphas, data, strict=True):
            result += self.unknown(sensor.F.adjoint(alpha * y))
        return result

    @cached_property
    def right_side(self) -> Array:
        return self.back_project([sensor.y for sensor in self.sensors])


class Inverse(ABC):
    """`G⁻¹`, exact or approximate, for one system."""

    @abstractmethod
    def solve(self, b: Array, start: Array | None = None) -> Array:
        """`G⁻¹ b` as a new array. An iterative solver sets out from `start`."""

    def variances(self, rows: Any = None) -> Array | None:
        """The flat diagonal of `rows G⁻¹ rowsᴴ` (of `G⁻¹` for None), if G is factorised."""
        return None


class Solver(ABC):
    @abstractmethod
    def invert(self, system: System) -> Inverse:
        """Factorise or precondition `system`."""

    def minimise(self, system: System, inverse: Inverse, start: Array) -> Array:
        """The x-update. A solver that keeps a constraint overrides it."""
        return inverse.solve(system.right_side, start)


@dataclass(eq=False)
class Step:
    """One iteration, after its x-update. `iteration` counts from 1."""

    iteration: int
    x: Array
    previous: Array
    system: System
    inverse: Inverse


def standard_normal(rng: np.random.Generator, shape: Shape, dtype: Any) -> Array:
    """Normal draws whose real and imaginary parts each have variance 1."""
    dtype = np.dtype(dtype)
    if dtype.kind == "c":
        return rng.standard_normal((*shape, 2), np.finfo(dtype).dtype).view(dtype)[..., 0]
    return rng.standard_normal(shape, dtype)


def energy(array: Array) -> float:
    """The squared norm, summed in double precision."""
    return float(np.sum(np.square(np.abs(array) if np.iscomplexobj(array) else array), dtype=np.float64))
