"""From a finished solve to the spread that its error bars use."""

from gsbl._inference.gaussian import gaussian
from gsbl._inference.problem import Fit
from gsbl._inference.spread import Spread


def spread_of(fit: Fit) -> Spread:
    """The paper's algorithm keeps its Gaussian; the automatic default's is calibrated."""
    return gaussian(fit.descent.last)
