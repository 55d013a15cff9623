"""The `spikes` prior: x itself is sparse."""

from __future__ import annotations

from dataclasses import dataclass
from math import log

import numpy as np
from scipy import sparse

from gsbl._core.descent import Descent
from gsbl._core.explicit import ExplicitPrior
from gsbl._core.parts import Inverse, Sensor, Step, System
from gsbl._core.problem import Fit, Problem
from gsbl._priors.candidate import Candidate
from gsbl._priors.drift import Drift
from gsbl._priors.explicit_spec import AboutMean, ExplicitSpec, active_rows
from gsbl._priors.geometry import blur_width, column_units, is_direct, is_kernel, is_local, mixes_channels
from gsbl._priors.regression import FEW_UNKNOWNS, Marginal, Regression
from gsbl._priors.sparse import FOR_SIGNALS
from gsbl._priors.spec import PriorSpec
from gsbl._priors.supports import average_over_supports
from gsbl._types import Array, Shape
from gsbl._uq.covariance import Covariance, Sum
from gsbl.operators import Identity, Operator, as_operator

_EARLY = 12
"""Iterations in which the events are still spread out, and a supple drift would take their place."""
_UNEQUAL = 30.0
"""A kernel's columns must differ by this factor before units of their own are worth a try."""
_WIDTHS = (0.8, 1.6, 3.2)
_SHARES = 0.025 * 1.6 ** np.arange(5)
"""The deviations of `Bells`, as shares of the extent."""
_RESOLVED = 0.15
"""A peak narrower than this share of the blur gives the data of a spike."""


@dataclass(frozen=True)
class Spikes(ExplicitSpec):
    """On 0. If `scaled`, each unknown is measured in the unit of its column of F."""

    named: bool
    scaled: bool = False
    order = 0
    name, has_baseline, heeds_places, is_sharp, risk_prices = "spikes", False, True, True, (2.0, 4.0)

    @property
    def label(self) -> str:
        return self.name + ", scaled" * self.scaled + " on a baseline" * self.has_baseline

    def goes_first(self, problem: Problem) -> bool:
        return not (is_local(problem) or is_kernel(problem) or self.has_baseline)

    def variants(self, problem: Problem) -> list[Candidate]:
        is_even = problem.times is problem.graph is None and not (self.named or self.scaled)
        return [self, Bells(named=False)] if is_even and Regression.suits(problem) else [self]

    def null_space(self, problem: Problem) -> tuple[int, float]:
        return 0, 0.0

    def suits(self, space: Shape, named: bool) -> bool:
        return named == self.named and (named or len(space) == 1)

    def ignores_constants(self, space: Shape) -> bool:
        """For "auto" the working units take a constant out, and `Problem.origin` says where 0 went."""
        return not self.named

    def worth_trying(self, problem: Problem, earlier: Descent | None, best: PriorSpec | None) -> bool:
        units = column_units(problem)
        if self.scaled:
            return units is not None and (not is_kernel(problem) or units.max() > _UNEQUAL * units.min())
        return (self.named or not is_local(problem)) and (units is None or is_kernel(problem))

    def operator(self, space: Shape) -> Operator:
        return Identity(space)

    def units(self, problem: Problem) -> Array | None:
        return column_units(problem) if self.scaled else None

    def build(self, R: Operator, problem: Problem, factorised: bool) -> ExplicitPrior:
        constants, units = FOR_SIGNALS[self.name], self.units(problem)
        kind = AboutMean if units is None else _InUnits
        prior = kind(R, problem.shape, problem.dtype, self.name, constants, problem.has_channels, factorised)
        prior.mean = problem.origin if np.any(problem.origin) else 0.0
        if units is not None:
            prior.sizes = units**2
            prior.assume(constants.start / prior.sizes)
        return prior

    def marginal(self, regression: Regression, descent: Descent | None, best: float) -> Marginal | None:
        problem = regression.problem
        if descent is None or is_direct(problem) or not regression.is_small(problem):
            return None
        units = self.units(problem)
        T = np.diag(np.ones(problem.shape) if units is None else units)
        return average_over_supports(
            regression, T, problem.origin, self.has_baseline, active_rows(descent), best
        )


class Bells(Spikes):
    """A few bells of any width, with a marginal alone. Without them, spikes pass for a smooth pulse."""

    label, has_loop, is_sharp = "bells", False, False

    def has_exact_marginal(self, problem: Problem) -> bool:
        return True

    def marginal(self, regression: Regression, descent: Descent | None, best: float) -> Marginal | None:
        problem, size = regression.problem, regression.problem.space[0]
        t = np.arange(size)[:, None] / size
        bells = [np.exp(-0.5 * ((t - np.arange(0, 1, width / 2)) / width) ** 2) for width in _SHARES]
        return average_over_supports(regression, np.hstack(bells), problem.origin, False, np.arange(0), best)


class SpikesOnBaseline(Spikes):
    """For "auto", whose result must not depend on a constant added to the signal."""

    has_baseline = True

    def variants(self, problem: Problem) -> list[Candidate]:
        found: list[Candidate] = [self]
        if problem.times is problem.graph is None and problem.space[0] > FEW_UNKNOWNS and is_local(problem):
            blur = blur_width(problem)
            for width in (each for each in _WIDTHS if each > _RESOLVED * blur):
                found.append(Peaks(named=False, width=width, refines=found[-1].label))
        return found

    def worth_trying(self, problem: Problem, earlier: Descent | None, best: PriorSpec | None) -> bool:
        return problem.sees_level and not mixes_channels(problem)

    def build(self, R: Operator, problem: Problem, factorised: bool) -> ExplicitPrior:
        shape, joint = problem.shape, problem.has_channels
        prior = _OnBaseline(R, shape, problem.dtype, self.name, FOR_SIGNALS[self.name], joint, factorised)
        is_long = shape[-1] > FEW_UNKNOWNS and problem.graph is None
        if is_long and (is_local(problem) or is_kernel(problem)):
            prior.drift = Drift(np.arange(shape[-1]) if problem.times is None else problem.times)
        return prior

    def covariance(self, fit: Fit, seed: int) -> Covariance:
        base, prior = super().covariance(fit, seed), fit.descent.prior
        assert isinstance(prior, _OnBaseline)
        return Sum([base], prior.modes(seed))


@dataclass(frozen=True)
class Peaks(SpikesOnBaseline):
    """Spikes that are spread into bells, whose deviation is `width` samples. R undoes the spread."""

    width: float = 1.0
    refines: str | None = None
    trial_iterations = 16  # its rows part more slowly

    @property
    def label(self) -> str:
        return f"peaks of width {self.width}"

    def operator(self, space: Shape) -> Operator:
        steps = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(space[0] - 1, space[0]))
        once = sparse.eye_array(space[0]) + self.width**2 / 4 * (steps.T @ steps)
        return as_operator(once @ once)

    def null_space(self, problem: Problem) -> tuple[int, float]:
        waves = np.sin(np.pi / 2 * np.arange(problem.space[0]) / problem.space[0])
        return 0, 4 * float(np.log1p((self.width * waves) ** 2).sum())

    def build(self, R: Operator, problem: Problem, factorised: bool) -> ExplicitPrior:
        prior = super().build(R, problem, factorised)
        assert isinstance(prior, _OnBaseline)
        prior.sizes, prior.of_rows = np.ones(prior.rows), -self.null_space(problem)[1]
        prior.assume(prior.constants.start)
        return prior

    def marginal(self, regression: Regression, descent: Descent | None, best: float) -> None:
        return None


class _InUnits(AboutMean):
    def probe(self, sensor: Sensor | None) -> Array:
        """Each column's own norm, and no average over its neighbours."""
        known = None if sensor is None else sensor.F.structure.diagonal()
        return (
            super().probe(sensor) if known is None else np.broadcast_to(np.asarray(known).real, self.R.oshape)
        )


class _OnBaseline(AboutMean):
    """The prior's mean is one level a channel, minimised over together with x, and perhaps a drift."""

    drift: Drift | None = None
    of_rows = 0.0
    """`−log det R Rᵀ`."""

    def center(self, system: System, inverse: Inverse) -> None:
        ones, drift = np.ones(system.shape, system.dtype), self.drift.values if self.drift else 0.0
        response = inverse.solve(system.penalty.apply(ones), ones).conj()
        data_term = system.back_project([sensor.F.forward(ones) for sensor in system.sensors])
        self.weight = np.maximum(np.sum(response * data_term, -1, keepdims=True).real, 1e-300)
        left = system.data_gradient(ones * drift) if np.ndim(drift) else system.right_side
        self.mean = drift + np.sum(response * left, -1, keepdims=True) / self.weight
        self.constant = log(1 + float(self.weight.mean()) / system.shape[-1] * self.width)
        self.constant += self.of_rows + (self.drift.cost if self.drift else 0.0)
        self._seen = np.maximum(data_term.real.reshape(-1, system.shape[-1]).mean(axis=0), 0)
        super().center(system, inverse)

    def update(self, step: Step) -> None:
        beta = self.beta
        super().update(step)
        if self.drift is not None:
            # The data hold the baseline only where no event can make up for it.
            pull = step.system.penalty.apply(step.x - self.mean)
            self.drift.update(pull, beta * self._seen / (beta + self._seen), step.iteration <= _EARLY)
            self.effective_dof += self.members * self.drift.dof

    def modes(self, seed: int) -> Array:
        """Of the baseline's own covariance."""
        level = np.broadcast_to(self.weight**-0.5, (1, *self.shape))
        return (
            np.concatenate([level, self.drift.modes(self.shape, self.dtype, seed)]) if self.drift else level
        )


SPECS = [
    *(Spikes(named, scaled) for named in (True, False) for scaled in (False, True)),
    SpikesOnBaseline(named=False),
]
