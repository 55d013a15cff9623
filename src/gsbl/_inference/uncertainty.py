"""Error bars in the user's units and shapes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse, special

from gsbl._errors import InputError
from gsbl._inference.problem import Frame
from gsbl._inference.spread import Spread
from gsbl._kernels import threads
from gsbl._types import Array

Bounds = tuple[Any, Any]


@dataclass(frozen=True)
class Estimate:
    """One uncertain number, from `Posterior.linear`.

    Attributes
    ----------
    mean : float or complex
    std : float
    """

    mean: float | complex
    std: float
    _bounds: Callable[[float], Bounds] = field(repr=False, compare=False)

    def interval(self, level: float = 0.95) -> Bounds:
        """The ends `(low, high)` of the interval that holds the number with probability `level`."""
        low, high = self._bounds(checked_level(level))
        return np.asarray(low).item(), np.asarray(high).item()


def checked_level(level: float) -> float:
    if not isinstance(level, Real) or not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95 for 95 %; got {level!r}")
    return float(level)


def symmetric_bounds(mean: Any, std: Any, freedom: float, level: float) -> Bounds:
    """Normal or Student bounds. Complex ones bound the real and the imaginary part separately."""
    tail = (1 - level) / 2
    if np.isfinite(freedom):
        multiple = -float(special.stdtrit(freedom, tail)) * (1 - 2 / freedom) ** 0.5
    else:
        multiple = -float(special.ndtri(tail))
    reach = std * (multiple * (1 + 1j) / 2**0.5 if np.iscomplexobj(mean) else multiple)
    return mean - reach, mean + reach


class Uncertainty:
    """Error bars from a map of deviations alone, as a file holds them. Subclasses know correlations too."""

    def __init__(self, mean: Array, std: Array, freedom: float, nonnegative: bool) -> None:
        self.mean, self.std, self.freedom, self.nonnegative = mean, std, freedom, nonnegative

    def interval(self, level: float) -> Bounds:
        low, high = symmetric_bounds(self.mean, self.std, self.freedom, level)
        return (np.maximum(low, 0) if self.nonnegative else low), high

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        raise _needs_operator("sample")

    def covariance(self) -> Array:
        raise _needs_operator("covariance")

    def linear(self, weights: Array) -> Estimate:
        raise _needs_operator("linear")

    def row_stds(self, rows: sparse.csr_array) -> Array:
        """The deviation of each entry of `rows @ x.ravel()`."""
        raise _needs_operator("jumps")


def _needs_operator(name: str) -> InputError:
    return InputError(
        f"{name}() needs the operator, which a saved posterior does not hold; "
        f"call {name}() before saving, or solve again"
    )


class SpreadUncertainty(Uncertainty):
    """Carries a `Spread`, made when first needed, into the user's frame."""

    def __init__(
        self, mean: Array, make: Callable[[], Spread], frame: Frame, nonnegative: bool, workers: int | None
    ) -> None:
        self.mean, self.nonnegative = mean, nonnegative
        self._make, self._frame, self._workers = make, frame, workers
        self._parts = 2 if np.iscomplexobj(mean) else 1

    @cached_property
    def spread(self) -> Spread:
        with threads.limit(self._workers):
            return self._make()

    @property
    def freedom(self) -> float:  # type: ignore[override]
        return self.spread.freedom

    @cached_property
    def std(self) -> Array:  # type: ignore[override]
        with threads.limit(self._workers):
            variances = self._frame.arrange(self.spread.variances())
        std = np.sqrt(np.maximum(variances, 0) * self._parts, dtype=np.float64) * abs(self._frame.scale)
        return np.ascontiguousarray(std, np.finfo(self.mean.dtype).dtype)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        spread, freedom = self.spread, self.freedom
        samples = np.empty((count, *self.mean.shape), self.mean.dtype)
        seeds = rng.integers(2**63, size=count)

        def fill(index: int) -> None:
            stream = np.random.default_rng(seeds[index])
            tail = ((freedom - 2) / stream.chisquare(freedom)) ** 0.5 if np.isfinite(freedom) else 1.0
            samples[index] = self.mean + self._frame.arrange(spread.draw(stream)) * (tail * self._frame.scale)

        with threads.limit(self._workers):
            threads.each(fill, range(count))
        return np.maximum(samples, 0, out=samples) if self.nonnegative else samples

    def covariance(self) -> Array:
        spread, places = self.spread, self._places()

        def column(place: int) -> Array:
            unit = np.zeros(spread.shape, spread.dtype)
            unit.flat[place] = 1
            return spread.apply(unit).ravel()[places]

        with threads.limit(self._workers):
            matrix = np.array(threads.each(column, places.tolist()), np.result_type(spread.dtype, float)).T
        return (matrix + matrix.conj().T) * (self._parts * self._frame.scale**2 / 2)

    def linear(self, weights: Array) -> Estimate:
        spread, largest = self.spread, float(np.abs(weights).max()) or 1.0
        whole = np.zeros(spread.shape, weights.dtype)
        self._frame.arrange(whole)[...] = weights.conj() / largest
        split = np.iscomplexobj(weights) and self._parts == 1
        with threads.limit(self._workers):
            pieces = [whole.real, whole.imag] if split else [whole]
            variance = self._parts * sum(np.vdot(piece, spread.apply(piece)).real for piece in pieces)
        mean = np.sum(weights * self.mean).item()
        std = max(float(variance), 0.0) ** 0.5 * abs(self._frame.scale) * largest
        freedom = self.freedom
        return Estimate(mean, std, lambda level: symmetric_bounds(mean, std, freedom, level))

    def row_stds(self, rows: sparse.csr_array) -> Array:
        size = int(np.prod(self.spread.shape))
        whole = sparse.csr_array(
            (rows.data, self._places()[rows.indices], rows.indptr), (rows.shape[0], size)
        )
        with threads.limit(self._workers):
            variances = self.spread.row_variances(whole)
        return np.sqrt(np.maximum(variances, 0) * self._parts) * abs(self._frame.scale)

    def _places(self) -> Array:
        """Where each entry of the result lies in the flat unknown."""
        shape = self.spread.shape
        return self._frame.arrange(np.arange(np.prod(shape)).reshape(shape)).ravel()
