"""How the filter-bank priors of images and volumes are solved."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gsbl._core.descent import Descent, Stop
from gsbl._core.parts import Prior, Sensor, Step, System, squared_norm
from gsbl._core.problem import Fit, Stage
from gsbl._core.sensitivity import in_frame, takes_samples
from gsbl._priors.image_errors import calibrated
from gsbl._priors.local import local_of
from gsbl._priors.spec import PriorSpec
from gsbl._solvers.cg import ConjugateGradients
from gsbl._types import Array, Shape
from gsbl._uq.covariance import Covariance
from gsbl.operators._cached import spectrum_of

_LEAST_REWEIGHTING = 12
"""Iterations for a noise model that learns its weights in the loop."""
_MOST_PATIENCES = 5
_FOR_ILL_CONDITIONED = ConjugateGradients(40, reduction=0.1)
"""For tomography, and for operators that offer no preconditioner."""
_LEAST_ILL_CONDITIONED = 14
"""Iterations for those: their smooth errors decay slowly, by steps that look settled."""
_FOR_DENSE_TOMOGRAPHY, _LEAST_DENSE = ConjugateGradients(10, reduction=0.25), 6
"""With views all round, the circulant preconditioner is filtered back-projection, and nearly inverts F."""
_NEARLY_WHOLE = 0.9


@dataclass(frozen=True)
class Schedule:
    """CG's limits, the least iterations, and the change of x that ends them."""

    solver: ConjugateGradients
    least: int
    tolerance: float
    """`‖Δx‖²` as a share of the posterior variance. It grows tenfold every `patience` iterations."""
    patience: float
    momentum: float = 0.0


class ImageSpec(PriorSpec):
    """A candidate's score is relative to `texture`, whose own is 0."""

    schedule: Schedule

    def suits(self, space: Shape, named: bool) -> bool:
        return len(space) in (2, 3)

    def schedule_for(self, sensors: list[Sensor]) -> Schedule:
        solver = _FOR_DENSE_TOMOGRAPHY if all(map(_sees_all_round, sensors)) else _FOR_ILL_CONDITIONED
        return replace(self.schedule, solver=solver) if is_ill_conditioned(sensors) else self.schedule

    def stage(
        self, prior: Prior, sensors: list[Sensor], earlier: Descent, schedule: Schedule | None = None
    ) -> Stage:
        """Go on from `earlier` with this prior."""
        schedule = schedule or self.schedule_for(sensors)
        least, prior.momentum = schedule.least, schedule.momentum
        if prior is local_of(prior):  # the noise level, the strength or the bank is new
            system = System(sensors, prior.penalty, earlier.x.shape, earlier.x.dtype)
            prior.update(replace(earlier.last, system=system))
            slow = _LEAST_DENSE if schedule.solver is _FOR_DENSE_TOMOGRAPHY else _LEAST_ILL_CONDITIONED
            least = max(least, slow) if is_ill_conditioned(sensors) else least
        least += earlier.last.iteration
        if any(sensor.noise.learns_weights for sensor in sensors):
            least = max(least, _LEAST_REWEIGHTING)
        most = least + int(_MOST_PATIENCES * schedule.patience)
        stop = _AgainstVariance(least=least, most=most, prior=prior, schedule=schedule)
        return Stage(prior, schedule.solver, stop, earlier.x)

    def covariance(self, fit: Fit, seed: int) -> Covariance:
        return calibrated(fit, seed)


@dataclass(frozen=True, kw_only=True)
class _AgainstVariance(Stop):
    """Settled once x moves by a small share of its own uncertainty."""

    prior: Prior
    schedule: Schedule

    def settled(self, step: Step, change: float) -> bool:
        if step.iteration < self.least:
            return False
        share = self.schedule.tolerance * 10 ** ((step.iteration - self.least) / self.schedule.patience)
        move = (step.x - step.previous)[in_frame(step.system.sensors[0], step.x.shape)]
        return squared_norm(move) <= share * move.size * local_of(self.prior).typical_variance(step.system)


def is_ill_conditioned(sensors: list[Sensor]) -> bool:
    return not all(sensor.F.structure.is_convolution or takes_samples(sensor.F) for sensor in sensors)


def _sees_all_round(sensor: Sensor) -> bool:
    """Whether a real F sees all directions and most pixels alike, with data enough for half of those."""
    spectrum, diagonal = spectrum_of(sensor.F), sensor.F.structure.diagonal()
    if spectrum is None or diagonal is None or sensor.F.is_complex or spectrum.shape != sensor.F.ishape:
        return False
    radius = np.sqrt(
        sum(each**2 for each in np.meshgrid(*map(np.fft.fftfreq, spectrum.shape), indexing="ij"))
    )
    ring = (spectrum * radius)[(radius > 0.2) & (radius < 0.3)]
    is_even = ring.size and ring.min() > 0.4 * ring.max() and np.median(diagonal) > 0.8 * np.max(diagonal)
    return bool(is_even and 2 * sensor.count >= spectrum.size)


def kind_of_data(sensors: list[Sensor]) -> str:
    """Each kind has its own constants: denoising gains from a sparser prior than filling in does."""
    if not all(sensor.F.structure.is_convolution for sensor in sensors):
        return "incomplete"
    if not all(sensor.F.structure.has_diagonal_normal for sensor in sensors):
        return "blurred"
    return "noisy" if any(_is_nearly_whole(sensor.measured) for sensor in sensors) else "incomplete"


def _is_nearly_whole(measured: Array | None) -> bool:
    """Whether the measured samples have measured neighbours. A large hole changes nothing elsewhere."""
    if measured is None:
        return True
    pairs = measured[..., 1:, 1:] & measured[..., :-1, 1:] & measured[..., 1:, :-1]
    return bool(np.count_nonzero(pairs) > _NEARLY_WHOLE**2 * np.count_nonzero(measured[..., 1:, 1:]))
