"""Variance inflation: the widest prior that the data do not reject.

A sparse prior holds most of `R x` at almost 0, so its Gaussian is blind to whatever fine structure it
has flattened. Here every row's prior variance is raised by one amount, as far as the evidence allows.
Under a blur, so is that of the rows beside each feature, whose exact place and shape the data do not show.
"""

from copy import copy
from typing import Any

import numpy as np
from scipy import ndimage, special

from gsbl._core.descent import Descent
from gsbl._core.explicit import ExplicitPenalty
from gsbl._core.parts import Factorised, Inverse
from gsbl._solvers.banded_pcg import BandedPCGInverse
from gsbl._solvers.direct import Direct, prior_volume
from gsbl._solvers.level import Centred
from gsbl._types import Array, Weights
from gsbl._uq.covariance import Covariance
from gsbl._uq.gaussian import Exact

_STEP = 4.0
_MOST_STEPS = 30
_MOST_MOVES = 12
"""Rows that lie so many apart share a solve."""
_WIDEST = 30.0
"""In noise variances. Beyond it the data alone decide, or nothing does."""
_NEARBY, _OF_NEARBY = 1.0, (4e-3, 4.0)
"""In rows, how far a feature's variance is spread; and the least and the most that is spread."""
_A_FEATURE = 2.0
"""The log-evidence that this may cost for each."""


class VarianceInflation:
    def __init__(self, descent: Descent) -> None:
        self.system, penalty = descent.last.system, descent.last.system.penalty
        assert isinstance(penalty, ExplicitPenalty)
        self.R, self.beta, inverse = penalty.R, penalty.beta, descent.last.inverse
        self.solver = inverse.solver if isinstance(inverse, BandedPCGInverse) else Direct()
        if isinstance(factor := getattr(inverse, "factor", None), Centred):
            self.solver = Direct(factor.channels)
        self.rows = self.R.forward((descent.x - descent.prior.mean).reshape(self.R.ishape))
        prior: Any = descent.prior
        self.sizes, self.width = np.broadcast_to(prior.sizes, self.R.oshape), prior.width
        self.noise = min(float(np.median(sensor.noise.std)) for sensor in descent.sensors)
        is_blurred = all(
            each.dimensions == 1
            and each.F.structure.is_convolution
            and not each.F.structure.has_diagonal_normal
            for each in descent.sensors
        )
        self.features: float = getattr(prior, "active", 0.0) * is_blurred

    @staticmethod
    def suits(descent: Descent) -> bool:
        penalty, inverse = descent.last.system.penalty, descent.last.inverse
        if not (isinstance(penalty, ExplicitPenalty) and isinstance(inverse, Factorised | BandedPCGInverse)):
            return False
        return penalty.beta.size > 0 and inverse.variances(penalty.R) is not None

    def widest(self, tolerance: float) -> tuple[Covariance, Array]:
        """The Gaussian whose log-evidence is `tolerance` below the best, and how far its mean lies from x."""
        highest = np.log(_WIDEST * self.noise**2)
        tightest = -np.log(np.max(self.beta * self.sizes, initial=np.exp(-highest)))
        lowest = max(tightest - np.log(_STEP), highest - _MOST_STEPS * np.log(_STEP))
        extra = self._most(0.0, self.sizes, (lowest, highest), tolerance)
        if self.features:
            nearby = ndimage.gaussian_filter1d(np.abs(self.rows) ** 2, _NEARBY)
            extra = self._most(extra, nearby, np.log(_OF_NEARBY), _A_FEATURE * self.features)
        return self._solve(extra)[1:]

    def _most(self, added: Weights, pattern: Array, logs: Any, tolerance: float) -> Array:
        """`added`, plus the most of `pattern` that the evidence tolerates, within these `logs`."""
        from scipy.interpolate import PchipInterpolator  # slow to import, and images never need it

        logs, evidence = np.arange(logs[0], logs[1] + np.log(_STEP) / 2, np.log(_STEP)), []
        for log in logs:
            evidence.append(self._solve(added + np.exp(log) * pattern)[0])
            if evidence[-1] < max(evidence) - 3 * tolerance:
                break
        fine = np.linspace(logs[0], logs[len(evidence) - 1], 50 * len(evidence))
        between = PchipInterpolator(logs[: len(evidence)], evidence)(fine)
        return added + np.exp(fine[between >= between.max() - tolerance][-1]) * pattern

    def doubts(self, inverse: Inverse) -> Array:
        """How x would move if the active rows that chance may have made were 0, each by that chance."""
        variances = np.reshape(inverse.variances(self.R), self.R.oshape) + 1e-300  # type: ignore[arg-type]
        ratios = np.abs(self.rows) ** 2 / variances
        active = np.count_nonzero(ratios > 1)
        chances = special.expit(np.log(ratios.size / max(active, 1)) - ratios / 2) * (ratios > 1)
        pulls, weak = self.rows / variances * chances**0.5, np.flatnonzero(chances > 0.01)
        moves = np.zeros((min(weak.size, _MOST_MOVES), *self.system.shape), self.system.dtype)
        for index in range(len(moves)):
            some = np.zeros_like(pulls)
            some.flat[weak[index :: len(moves)]] = pulls.flat[weak[index :: len(moves)]]
            moves[index] = inverse.solve(self.system.unknown(self.R.adjoint(some).reshape(self.system.shape)))
        return moves

    def _solve(self, extra: Array) -> tuple[float, Covariance, Array]:
        """With this variance added: the log-evidence up to a constant, the Gaussian, and its mean's shift."""
        system, beta = copy(self.system), 1 / (1 / self.beta + extra)
        system.penalty = ExplicitPenalty(self.R, beta, system.shape, system.dtype)
        inverse: Any = self.solver.invert(system)
        released = system.unknown(self.R.adjoint((self.beta - beta) * self.rows).reshape(system.shape))
        shift, parts = inverse.solve(released), 2 if system.dtype.kind == "c" else 1
        energy = np.sum(beta * np.abs(self.rows) ** 2) - np.vdot(released, shift).real
        is_redundant = self.R.shape[0] > self.R.shape[1]
        volume = prior_volume(system.penalty, self.width) if is_redundant else np.log(beta).sum()
        score = energy + parts * (inverse.log_determinant - volume)
        return -float(score) / 2, Exact(system, inverse), shift
