"""One solve of the automatic default with an R that is an explicit operator."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy, deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gsbl._inference.cg import ConjugateGradients
from gsbl._inference.common_kernel import check_common_kernel
from gsbl._inference.descent import Descent, Observer, Stop, descend
from gsbl._inference.direct import Direct, affordable
from gsbl._inference.guided import Guided
from gsbl._inference.problem import Problem
from gsbl._model.correlated import Discounted
from gsbl._model.cosines import CosinePrior
from gsbl._model.explicit import ExplicitPrior
from gsbl._model.noise import GaussianNoise
from gsbl._model.parts import Inverse, Sensor, Solver, Step, System
from gsbl._model.sparse import SparsePrior, SpikesOnBaseline, noise_variance, recipe_for
from gsbl._types import Array
from gsbl.operators import Difference, Identity, Operator, PerChannel

_LEAST_ITERATIONS = 14
"""Enough for the noise level to halve from its start to its lowest."""
_MOST_ITERATIONS = 150
_SETTLED = 3e-3
"""The change of x, as a share of the noise level, that ends a solve."""
_TEXTURE_ITERATIONS = 14
_TEXTURE_STEPS = 8
_STEPS = 30
_QUIET_LEVEL = 0.03
_QUIET_ITERATIONS = 12


@dataclass(frozen=True)
class Candidate:
    """A named prior, with what else there is to choose about it."""

    name: str
    window: int = 0
    on_baseline: bool = False


@dataclass(frozen=True)
class _AgainstNoise(Stop):
    """Settled once x moves by a small share of the noise level; a share that grows as iterations pass."""

    def settled(self, step: Step, change: float) -> bool:
        share = _SETTLED * max(1, step.iteration / (2 * self.least)) ** 2
        return step.iteration >= self.least and change <= share**2 * step.x.size * noise_variance(
            step.system.sensors
        )


@dataclass(frozen=True)
class _FindingBaseline(Solver):
    """Minimises over the centre of the prior too."""

    solver: Solver
    prior: SpikesOnBaseline

    def invert(self, system: System) -> Inverse:
        return self.solver.invert(system)

    def minimise(self, system: System, inverse: Inverse, start: Array) -> Array:
        ones = np.ones(system.shape, system.dtype)
        pull = system.penalty.apply(ones)
        response = inverse.solve(pull, ones).conj()
        seen = system.back_project([sensor.F.forward(ones) for sensor in system.sensors])
        weight = np.sum(response * seen, -1, keepdims=True).real
        self.prior.baseline = np.sum(response * system.right_side, -1, keepdims=True) / np.maximum(
            weight, 1e-300
        )
        system.right_side = system.right_side + pull * self.prior.baseline
        return self.solver.minimise(system, inverse, start)


class Method:
    """One prior on one problem, ready to solve it or other data like it."""

    def __init__(self, problem: Problem, prior: Any, excess: float = 1.0) -> None:
        """With `excess`, the noise is correlated, and harms as white noise of that many times its power."""
        self.problem, self.excess, self.quiet = problem, excess, False
        self.solver: Solver
        self.start: Callable[[], ExplicitPrior]
        shape, dtype, joint = problem.shape, problem.dtype, problem.has_channels
        named = isinstance(prior, Candidate)
        if named and prior.name == "texture":
            self.solver = ConjugateGradients(_TEXTURE_STEPS)
            self.stop = Stop(least=_TEXTURE_ITERATIONS)
            self.start = lambda: CosinePrior(
                shape, dtype, prior.window, recipe_for("texture", problem.space, False), joint
            )
            return

        R = _operator(prior.name, problem.space) if named else prior._operator(problem.space)
        R = PerChannel(R, shape[0]) if joint else R
        factorised = affordable(problem.sensors, R)
        self.solver = Direct()
        if not factorised:
            check_common_kernel(problem.sensors, R, shape, dtype)
            guided = Guided()
            factorised = len(problem.space) == 1 and guided.suits(problem.sensors, R)
            self.solver = guided if factorised else ConjugateGradients(_STEPS)
        extra = 0 if named else prior._least_iterations
        self.stop = _AgainstNoise(least=_LEAST_ITERATIONS + extra, most=_MOST_ITERATIONS + 4 * extra)
        if named:
            kind, recipe = (
                SpikesOnBaseline if prior.on_baseline else SparsePrior,
                recipe_for(prior.name, problem.space, factorised),
            )
            self.start = lambda: kind(R, shape, dtype, prior.name, recipe, joint, factorised)
        else:
            self.start = lambda: prior._start(R, shape, dtype, joint, factorised)

    def with_quiet_start(self) -> Method:
        """With few data for many unknowns, a level that starts high can take the signal for noise."""
        method = copy(self)
        method.quiet, method.stop = True, replace(self.stop, least=self.stop.least + _QUIET_ITERATIONS)
        return method

    def with_levels_of(self, descent: Descent) -> Method:
        """All sensors start alike, so a poor one can plant edges before it is known to be poor."""
        sensors = []
        for sensor, solved in zip(self.problem.sensors, descent.sensors, strict=True):
            noise = copy(sensor.noise)
            if isinstance(noise, GaussianNoise) and isinstance(solved.noise, GaussianNoise):
                noise.level = solved.noise.level
            sensors.append(replace(sensor, noise=noise))
        method = copy(self)
        method.problem = replace(self.problem, sensors=sensors)
        return method

    def run(self, data: list[Array] | None = None, observe: Observer | None = None) -> Descent:
        problem = self.problem
        sensors: list[Sensor] = [
            replace(sensor, y=sensor.y if data is None else data[index], noise=deepcopy(sensor.noise))
            for index, sensor in enumerate(problem.sensors)
        ]
        prior = self.start()
        solver = self.solver if problem.constrain is None else problem.constrain(self.solver)
        if isinstance(prior, SpikesOnBaseline):
            solver = _FindingBaseline(solver, prior)
        held = [
            s.noise
            for s in sensors
            if self.quiet and isinstance(s.noise, GaussianNoise) and s.noise.learns_level
        ]
        for noise in held:
            noise.level, noise.learns_level = _QUIET_LEVEL, False

        def after(step: Step) -> None:
            for noise in held:
                noise.learns_level = step.iteration >= _QUIET_ITERATIONS
            if observe is not None:
                observe(step)

        models = [sensor.noise for sensor in sensors]
        if self.excess > 1:
            for sensor in sensors:
                sensor.noise = Discounted(sensor.noise, self.excess)
        descent = descend(sensors, prior, solver, self.stop, np.zeros(problem.shape, problem.dtype), after)
        # Report the noise of one measurement. The last system, and so the error bars, stay discounted.
        for sensor, model in zip(sensors, models, strict=True):
            sensor.noise = model
        descent.noise_levels = (np.array(descent.noise_levels) / self.excess**0.5).tolist()
        return descent


def _operator(name: str, space: tuple[int, ...]) -> Operator:
    order = min({"spikes": 0, "edges": 1, "smooth": 2}[name], max(space) - 1)
    return Difference(space, order) if order else Identity(space)
