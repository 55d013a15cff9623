"""The analyser's picture of the data, against which a result is checked."""

from dataclasses import dataclass

import numpy as np

from gsbl._core.thinning import thinned
from gsbl._types import Array

_SAMPLE = 100_000


@dataclass(frozen=True, eq=False)
class Guide:
    """What the analyser takes the data to be without their noise. Laid out like them; NaN is unknown."""

    picture: Array
    error: Array
    """The variance of `picture`."""
    power: Array
    """The expected square of the noise."""
    doubt: float = 0.0
    """The share of `error` that may be noise or detail, and that `power` leaves out."""
    excess: float = 1.0
    """For a signal, the noise's power at low frequencies over its mean power."""
    unit: float = 1.0
    """Of the arrays, in the units of the sensor's data."""
    is_trusted: bool = True
    """False if the user has told of other noise than the analyser saw."""

    @property
    def typical_error(self) -> float:
        return typical(self.error)

    def distance(self, prediction: Array) -> float:
        """The mean squared distance from `picture`, over that one's own squared error.

        If `picture` is the posterior mean, the prediction's squared error is 1 plus this, in those units.
        """
        squares = np.square(prediction - self.picture)
        seen = ~np.isnan(squares)
        return (
            float(squares[seen].mean(dtype=float) / self.error[seen].mean(dtype=float)) if seen.any() else 0.0
        )

    def distances(self, prediction: Array) -> tuple[float, float]:
        """From a sample: that, and its typical value, which a very bright source does not change."""
        found, wanted, errors = (thinned(each, _SAMPLE) for each in (prediction, self.picture, self.error))
        squares = np.square(found - wanted, dtype=float)
        seen = ~np.isnan(squares)
        squares, errors = squares[seen], errors[seen] + np.float64(1e-30)
        return (squares.sum() / errors.sum(), float(np.median(squares / errors))) if seen.any() else (0, 0)


def typical(variances: Array) -> float:
    """The mean of those that are not NaN, without the few that a very bright source has raised."""
    sample = thinned(variances, _SAMPLE)
    sample = sample[~np.isnan(sample)]
    return float(np.minimum(sample, np.quantile(sample, 0.9) * 3).mean(dtype=float)) if sample.size else 0.0
