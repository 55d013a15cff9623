"""From a finished solve to the spread that its error bars use.

`std`, `interval`, `sample`, `covariance` and `linear` all read the one `Spread` returned here, so a
calibration is a function from a `Fit` to a `Spread`, such as `Scaled` or `Widened` around `gaussian`.
"""

from dataclasses import dataclass

import numpy as np

from gsbl._inference.gaussian import gaussian
from gsbl._inference.image_errors import calibrated
from gsbl._inference.looseness import Loosening
from gsbl._inference.problem import Fit
from gsbl._inference.spread import Scaled, Spread, Widened
from gsbl._kernels import threads
from gsbl._model.groups import NonlocalPrior
from gsbl._model.local import LocalPrior
from gsbl._model.parts import standard_normal
from gsbl._types import Array


@dataclass(frozen=True)
class Blend:
    """The weights of a signal's variances, and the weight of its tails. From fitting/error_bars_1d.py."""

    gaussian: float
    reruns: float
    freedom: float


LOOSENED = Blend(gaussian=0.86, reruns=0.26, freedom=4.0)
"""For a factorised G, whose Gaussian is that of the loosest prior."""
AS_SOLVED = Blend(gaussian=2.0, reruns=0.6, freedom=8.0)
"""For the rest, which is chiefly the texture prior."""
TOLERANCE = 5.0
"""How far the log-evidence may fall as the prior is loosened. From fitting/error_bars_1d.py."""

_FEWEST_PAIRS, _MOST_PAIRS = 1, 6
_SAMPLES_RERUN = 2**14


def spread_of(fit: Fit, dimensions: int, seed: int = 0) -> Spread:
    """The paper's algorithm keeps its Gaussian; the automatic default's is calibrated."""
    if fit.rerun is None:
        return gaussian(fit.descent.last, seed)
    return _signal_spread(fit, seed) if dimensions == 1 else _image_spread(fit, seed)


def _image_spread(fit: Fit, seed: int) -> Spread:
    """An explicit R has no fitted rule, and is calibrated like a signal's."""
    if isinstance(fit.descent.prior, LocalPrior | NonlocalPrior):
        return calibrated(fit, seed)
    return _signal_spread(fit, seed)


def _signal_spread(fit: Fit, seed: int) -> Spread:
    """Counts what the prior may have flattened, and how the estimate moves when the noise changes."""
    if Loosening.suits(fit.descent):
        blend, (base, shift) = LOOSENED, Loosening(fit.descent).loosest(TOLERANCE)
    else:
        blend, base, shift = AS_SOLVED, gaussian(fit.descent.last, seed), np.zeros_like(fit.descent.x)
    moves = rerun_moves(fit, seed)
    modes = np.concatenate([moves * (blend.reruns / len(moves)) ** 0.5, shift[None] * blend.gaussian**0.5])
    return Widened(Scaled(base, blend.gaussian**0.5), modes, blend.freedom)


def rerun_moves(fit: Fit, seed: int) -> Array:
    """How x changes when noise of the level found is added to the data, and when it is taken away."""
    descent, rerun, rng = fit.descent, fit.rerun, np.random.default_rng([seed, 1])
    assert rerun is not None
    data = []
    for _ in range(np.clip(_SAMPLES_RERUN // descent.x.size, _FEWEST_PAIRS, _MOST_PAIRS)):
        noises = []
        for sensor in descent.sensors:
            level = (
                sensor.noise.std
                if sensor.measured is None
                else np.where(sensor.measured, sensor.noise.std, 0)
            )
            noises.append(
                (level * standard_normal(rng, sensor.y.shape, sensor.y.dtype)).astype(sensor.y.dtype)
            )
        data += [
            [s.y + sign * noise for s, noise in zip(descent.sensors, noises, strict=True)] for sign in (1, -1)
        ]
    return np.array(threads.each(lambda each: rerun(each).x - descent.x, data))
