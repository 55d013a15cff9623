"""The `texture` prior: a filter bank for images and volumes, and local cosines for signals."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gsbl._core.descent import Descent, Stop
from gsbl._core.parts import Sensor, Step, System
from gsbl._core.problem import Problem, Stage
from gsbl._core.sensitivity import middle_row, noise_variance
from gsbl._learned.mlp import network_named
from gsbl._priors.bank import bank_named
from gsbl._priors.channels import Planes, planes_for
from gsbl._priors.cosines import LocalCosineSpec
from gsbl._priors.features import picture_features
from gsbl._priors.image_spec import ImageSpec, Schedule, is_ill_conditioned, kind_of_data
from gsbl._priors.local import LocalPrior, local_of
from gsbl._priors.spec import PriorSpec
from gsbl._priors.two_scales import SMALLEST, TwoScalePrior
from gsbl._solvers.cg import ConjugateGradients
from gsbl._solvers.first_guess import first_guess, with_border_solved
from gsbl._types import Array
from gsbl.operators._cached import cache_of

_LEAST_WARMUP, _MOST_WARMUP = 3, 16
_STEADY_LEVEL = 0.15
"""The warm-up ends once an iteration changes no noise level's logarithm by more."""
_FOR_WARMUP_OF_BLUR = ConjugateGradients(20, reduction=0.08)
"""More steps: beta would take the ringing of a rough first solve for edges, and keep it."""
_FOR_WARMUP_OF_BLURRED_PICTURE = ConjugateGradients(4, reduction=0.3)
"""Its first solve sets out from the answer."""
_FOR_PICTURES = {
    "noisy": Schedule(ConjugateGradients(3), least=4, tolerance=5e-3, patience=8, momentum=0.7),
    "blurred": Schedule(
        ConjugateGradients(12, reduction=0.3), least=4, tolerance=3e-3, patience=8, momentum=0.6
    ),
    "incomplete": Schedule(
        ConjugateGradients(15, reduction=0.1), least=5, tolerance=1e-2, patience=8, momentum=0.6
    ),
}
"""Where F is local. The multilevel preconditioner and the momentum leave little for each x-update to do."""
_FOR_WIDE_BLUR = replace(_FOR_PICTURES["blurred"], solver=ConjugateGradients(30, reduction=0.12))
"""Ghosts of the unseen border or of a gap repeat inwards, leave little residual, and so fade slowly."""
_WIDE = 4.5
"""The RMS radius of a PSF, in pixels."""
_FOR_OTHERS = {
    "noisy": ConjugateGradients(8, reduction=0.4),
    "blurred": ConjugateGradients(10, reduction=0.4),
    "incomplete": ConjugateGradients(15, reduction=0.1),
}
"""Not for a blur that observes the scene unevenly: the preconditioner fits it less well."""
_STRENGTHS = (0.55, 1.6)
_STRENGTH_IF_COMPLEX = 0.7
"""Synthetic scans do alike from 0.7 to 1.1. The real one of benchmarks/mri.py gains from the weak end."""


@dataclass(frozen=True)
class _LevelsSteady(Stop):
    def settled(self, step: Step, change: float) -> bool:
        pairs = zip(step.system.sensors, step.system.alphas, strict=True)
        moves = (np.log(np.mean(sensor.alpha) / np.mean(alpha)) / 2 for sensor, alpha in pairs)
        return step.iteration >= self.least and all(abs(move) < _STEADY_LEVEL for move in moves)


class Warmup(PriorSpec):
    """A few iterations with `texture`: enough to find the noise level, and what kind of picture this is."""

    is_warmup = True

    def start(self, problem: Problem, sensors: list[Sensor], earlier: Descent | None) -> Stage:
        dimensions, kind = len(problem.space), kind_of_data(sensors)
        system = System(sensors, None, problem.shape, problem.dtype)  # type: ignore[arg-type]
        x = first_guess(system, dimensions)
        if (basis := problem.frozen.get("basis")) is None:
            is_white = sensors[0].noise.spectrum is None
            planes = planes_for(x if x.any() else system.right_side, problem.space, is_white)
        else:
            planes = Planes(problem.shape, problem.space, problem.dtype, np.array(basis, np.float32))
        prior, schedule = _prior_for(problem, sensors, planes), TEXTURE.schedule_for(sensors, problem)
        solver = schedule.solver
        # Momentum would add to the error of a noise level that is not known yet.
        if kind == "noisy" or not any(each.noise.learns_level for each in problem.sensors):
            prior.momentum = schedule.momentum
        if kind == "blurred":
            solver = _FOR_WARMUP_OF_BLUR
            is_plain = len(sensors) == 1 and sensors[0].measured is None and np.isrealobj(x)
            is_wide = schedule.solver is _FOR_WIDE_BLUR.solver
            if is_plain and (is_wide or schedule.solver is _FOR_PICTURES[kind].solver):
                x = with_border_solved(sensors[0], prior.penalty.plane_spectra()[0], x)
                solver = solver if is_wide else _FOR_WARMUP_OF_BLURRED_PICTURE
        return Stage(
            prior,
            solver,
            _LevelsSteady(least=_LEAST_WARMUP, most=_MOST_WARMUP),
            x,
            {} if planes.basis is None else {"basis": planes.basis.tolist()},
        )


def _prior_for(problem: Problem, sensors: list[Sensor], planes: Planes) -> LocalPrior:
    if len(problem.space) == 3:
        return LocalPrior("texture", bank_named("texture", 3), planes, 1.0, problem.spacing)
    kind = kind_of_data(sensors)
    if kind == "noisy" and min(problem.space) >= SMALLEST and not sensors[0].noise.is_white:
        prior: LocalPrior = TwoScalePrior(
            "texture", bank_named("texture_fine", 2), bank_named("texture_coarse", 2), planes
        )
    else:
        prior = LocalPrior("texture", bank_named(f"texture_{kind}", 2), planes, 1.0, problem.spacing)
    if kind == "noisy":
        prior.start(noise_variance(sensors))
    return prior


class Texture(ImageSpec):
    """It goes on with the warm-up's own prior, which it changes."""

    name, follows = "texture", Warmup()
    schedule = Schedule(ConjugateGradients(15, reduction=0.25), least=6, tolerance=1e-3, patience=8)

    def schedule_for(self, sensors: list[Sensor], problem: Problem | None = None) -> Schedule:
        kind = kind_of_data(sensors)
        is_local = all(each.dimensions == 2 and each.F.structure.is_convolution for each in sensors)
        # A bound, or weights that change, move the target between iterations.
        is_steady = not (problem and problem.constrain) and not any(
            each.noise.learns_weights for each in sensors
        )
        if is_local and is_steady:
            is_wide = kind == "blurred" and any(map(_leaves_ghosts, sensors))
            return _FOR_WIDE_BLUR if is_wide else _FOR_PICTURES[kind]
        if is_ill_conditioned(sensors) or (kind == "blurred" and not all(map(_observes_evenly, sensors))):
            return super().schedule_for(sensors)
        return replace(self.schedule, solver=_FOR_OTHERS[kind])

    def start(self, problem: Problem, sensors: list[Sensor], earlier: Descent | None) -> Stage:
        assert earlier is not None
        prior = local_of(earlier.prior)
        prior.strength = problem.frozen.get("strength") or _strength(earlier)
        stage = self.stage(prior, sensors, earlier, self.schedule_for(sensors, problem))
        stage.choices["strength"] = prior.strength
        return stage

    def score(self, descent: Descent, earlier: Descent | None) -> float:
        return 0.0


def _observes_evenly(sensor: Sensor) -> bool:
    """No border beyond the frame, no gaps, and one weight for all data."""
    return sensor.F.ishape == sensor.F.oshape and sensor.measured is None and not sensor.noise.learns_weights


def _leaves_ghosts(sensor: Sensor) -> bool:
    """Whether the data have gaps, or a wide PSF reaches beyond their frame."""
    if sensor.measured is not None or sensor.F.ishape == sensor.F.oshape:
        return sensor.measured is not None
    if "radius" not in (cache := cache_of(sensor.F)):
        psf = np.abs(middle_row(sensor)).reshape(-1, *sensor.F.ishape[-2:]).sum(axis=0)
        profiles = psf.sum(axis=0), psf.sum(axis=1)
        cache["radius"] = sum(np.cov(np.arange(p.size), aweights=p, bias=True) for p in profiles) ** 0.5
    return bool(cache["radius"] > _WIDE)


def strength_features(warmup: Descent) -> Array:
    """The picture's, and the logarithm of the correction that the noise level got after the warm-up."""
    correction = np.log(np.mean(warmup.sensors[0].noise.std) / warmup.noise_levels[-1][0])
    return np.append(picture_features(warmup.prior, warmup.last), correction)


def _strength(warmup: Descent) -> float:
    """The factor on `1 + 2c`. Its network knows real, grey pictures; most others keep the bank's own."""
    if warmup.x.dtype.kind == "c" and len(local_of(warmup.prior).planes.space) == 2:
        return _STRENGTH_IF_COMPLEX
    if (
        local_of(warmup.prior).planes.count > 1
        or warmup.x.ndim > 2
        or isinstance(warmup.prior, TwoScalePrior)
    ):
        return 1.0
    return round(float(np.clip(np.exp(network_named("strength")(strength_features(warmup))), *_STRENGTHS)), 2)


TEXTURE = Texture()
SPECS = [TEXTURE, LocalCosineSpec(16), LocalCosineSpec(128), LocalCosineSpec(0)]
