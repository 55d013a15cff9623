"""The stretches of descent that an image goes through, each with one prior."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from gsbl._inference.cg import ConjugateGradients
from gsbl._inference.descent import Descent, Observer, Stop, descend
from gsbl._inference.first_guess import first_guess
from gsbl._inference.problem import Problem
from gsbl._model.bank import bank_named
from gsbl._model.channels import Planes, planes_for
from gsbl._model.groups import Grouping, NonlocalPrior, grouping_for
from gsbl._model.local import LocalPrior
from gsbl._model.noise import GaussianNoise
from gsbl._model.parts import Prior, Sensor, Solver, Step, System, energy
from gsbl._model.sensitivity import takes_samples
from gsbl._types import Array, Window

_OPENING = 3
_MOST_OPENING = 16
_STEADY_LEVEL = 0.15
"""The opening ends once an iteration changes no noise level's logarithm by more."""
_LEAST_REWEIGHING = 12
"""Outliers and photon weights are learned in the loop, and need this many iterations."""


@dataclass(frozen=True)
class Pace:
    """How a prior is solved: CG's limits, the least iterations, and the change of x that ends them."""

    solver: ConjugateGradients
    least: int
    tolerance: float
    """`‖Δx‖²` as a share of the posterior variance. It grows tenfold every `patience` iterations."""
    patience: float


PACES = {
    "texture": Pace(ConjugateGradients(15, reduction=0.25), least=6, tolerance=1e-3, patience=8),
    "edges": Pace(ConjugateGradients(30, reduction=0.15), least=12, tolerance=1e-3, patience=16),
    "nonlocal": Pace(ConjugateGradients(12, reduction=0.2), least=3, tolerance=1.0, patience=8),
}
_MOST_PATIENCES = 5
_FOR_TEXTURE = {
    "noisy": ConjugateGradients(8, reduction=0.4),
    "blurred": ConjugateGradients(10, reduction=0.4),
    "incomplete": ConjugateGradients(15, reduction=0.1),
}
"""Not for a blur that sees the scene unevenly: the preconditioner fits it less well."""
_FOR_OPENING_A_BLUR = ConjugateGradients(20, reduction=0.08)
"""Beta would take the ringing of a rough first solve for edges, and keep it."""
_FOR_ILL_CONDITIONED = ConjugateGradients(40, reduction=0.1)
"""For tomography, and for operators that offer no preconditioner."""
_LEAST_ILL_CONDITIONED = 14
"""Their broad errors fade slowly, by steps that look settled."""
_NEARLY_WHOLE = 0.9


@dataclass(frozen=True)
class _Settled(Stop):
    """Settled once x moves by a small share of its own uncertainty."""

    prior: LocalPrior | None = None
    pace: Pace = PACES["texture"]

    def settled(self, step: Step, change: float) -> bool:
        assert self.prior is not None
        if step.iteration < self.least:
            return False
        share = self.pace.tolerance * 10 ** ((step.iteration - self.least) / self.pace.patience)
        move = (step.x - step.previous)[_in_frame(step.system)]
        return energy(move) <= share * move.size * self.prior.typical_leftover(step.system)


def _in_frame(system: System) -> Window:
    """A blur's unknown may reach beyond its data. That rim is hardly seen, and never comes to rest."""
    F = system.sensors[0].F
    if not F._is_convolution or len(F.oshape) != len(system.shape):
        return (slice(None),) * len(system.shape)
    return tuple(slice(max(n - m, 0) // 2, (n + m) // 2) for n, m in zip(system.shape, F.oshape, strict=True))


@dataclass(frozen=True)
class _LevelsSteady(Stop):
    def settled(self, step: Step, change: float) -> bool:
        system = step.system
        moves = (
            np.log(np.mean(s.alpha) / np.mean(a)) / 2
            for s, a in zip(system.sensors, system.alphas, strict=True)
        )
        return step.iteration >= self.least and all(abs(move) < _STEADY_LEVEL for move in moves)


class Stages:
    """One problem's way from the first guess to a settled prior."""

    def __init__(self, problem: Problem, observe: Observer | None = None) -> None:
        self.problem, self.observe = problem, observe

    def open(self, sensors: list[Sensor], basis: list[list[float]] | None = None) -> Descent:
        """A few iterations with `texture`: enough to tell the noise, and what kind of picture this is."""
        problem, dimensions = self.problem, len(self.problem.space)
        system = System(sensors, None, problem.shape, problem.dtype)  # type: ignore[arg-type]
        x = first_guess(system, dimensions)
        if basis is None:
            planes = planes_for(x if x.any() else system.right_side, problem.space)
        else:
            planes = Planes(problem.shape, problem.space, problem.dtype, np.array(basis, np.float32))
        kind = kind_of_data(sensors)
        bank = bank_named(f"texture_{kind}" if dimensions == 2 else "texture", dimensions)
        prior = LocalPrior("texture", bank, planes, 1.0, problem.spacing)
        solver = _FOR_OPENING_A_BLUR if kind == "blurred" else _solver_for(sensors, prior)
        return self._descend(
            sensors, prior, solver, _LevelsSteady(least=_OPENING, most=_MOST_OPENING), x, None
        )

    def texture(self, opening: Descent, strength: float) -> Descent:
        """Carries on with the opening's own prior, which it changes."""
        prior = local_of(opening)
        prior.strength = strength
        return self._settle(opening, opening.sensors, prior, prior)

    def edges(self, earlier: Descent) -> Descent:
        """Leaves `earlier` as it is."""
        bank = bank_named("edges", len(self.problem.space))
        prior = LocalPrior("edges", bank, local_of(earlier).planes, 1.0, self.problem.spacing)
        return self._settle(earlier, [replace(s, noise=copy(s.noise)) for s in earlier.sensors], prior, prior)

    def groups(self, texture: Descent, grouping: Grouping | None = None) -> Descent:
        local, grouping = local_of(texture), grouping or grouping_for(kind_of_data(texture.sensors))
        return self._settle(texture, texture.sensors, NonlocalPrior(local, texture.last, grouping), local)

    def _settle(self, earlier: Descent, sensors: list[Sensor], prior: Prior, local: LocalPrior) -> Descent:
        if prior is local:  # the noise level, the strength or the bank is new
            system = System(sensors, prior.penalty, earlier.x.shape, earlier.x.dtype)
            prior.update(replace(earlier.last, system=system))
        pace = PACES[prior.name]
        slow = prior is local and _is_ill_conditioned(sensors)
        least = earlier.last.iteration + (max(pace.least, _LEAST_ILL_CONDITIONED) if slow else pace.least)
        if any(type(sensor.noise) is not GaussianNoise for sensor in sensors):
            least = max(least, _LEAST_REWEIGHING)
        stop = _Settled(
            least=least, most=least + int(_MOST_PATIENCES * pace.patience), prior=local, pace=pace
        )
        descent = self._descend(sensors, prior, _solver_for(sensors, prior), stop, earlier.x, earlier)
        local.release()
        return descent

    def _descend(
        self, sensors: list[Sensor], prior: Prior, solver: Solver, stop: Stop, x: Array, after: Descent | None
    ) -> Descent:
        solver = solver if self.problem.constrain is None else self.problem.constrain(solver)
        return descend(sensors, prior, solver, stop, x, self.observe, after)


def _is_ill_conditioned(sensors: list[Sensor]) -> bool:
    return not all(sensor.F._is_convolution or takes_samples(sensor.F) for sensor in sensors)


def _sees_evenly(sensor: Sensor) -> bool:
    """No rim beyond the frame, no gaps, and one weight for all data."""
    F = sensor.F
    return F.ishape == F.oshape and sensor.measured is None and type(sensor.noise) is GaussianNoise


def _solver_for(sensors: list[Sensor], prior: Prior) -> Solver:
    if _is_ill_conditioned(sensors):
        return _FOR_ILL_CONDITIONED
    kind = kind_of_data(sensors)
    uneven = kind == "blurred" and not all(map(_sees_evenly, sensors))
    return _FOR_TEXTURE[kind] if prior.name == "texture" and not uneven else PACES[prior.name].solver


def kind_of_data(sensors: list[Sensor]) -> str:
    """Each kind has its own constants: denoising gains from a sparser prior than filling in does."""
    if not all(sensor.F._is_convolution for sensor in sensors):
        return "incomplete"
    if not all(sensor.F._has_diagonal_normal() for sensor in sensors):
        return "blurred"
    whole = any(sensor.measured is None or sensor.measured.mean() > _NEARLY_WHOLE for sensor in sensors)
    return "noisy" if whole else "incomplete"


def local_of(descent: Descent) -> LocalPrior:
    """The filter bank of an image's prior."""
    prior = descent.prior.local if isinstance(descent.prior, NonlocalPrior) else descent.prior
    assert isinstance(prior, LocalPrior)
    return prior
