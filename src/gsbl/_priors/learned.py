"""The `learned` prior: `texture`'s R, with a mean for `R x` that a trained network gives.

From a settled solve the network predicts the picture, μ, and the size of its own error. The prior then has
the mean μ, and κ times the precision `P = RᵀBR` that was found. The x-update gives

    x = μ + (FᵀAF + κP)⁻¹ FᵀA (y − F μ),

which follows the data wherever they determine x: in the flux, and in well measured frequencies.
"""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np

from gsbl._core.descent import Descent, Stop
from gsbl._core.parts import Penalty, Prior, Sensor, Step, System
from gsbl._core.problem import Fit, Problem, Stage
from gsbl._kernels import threads
from gsbl._kernels.boxes import box_means
from gsbl._learned.blocks import blocks_of, within
from gsbl._learned.unet import unet_for
from gsbl._priors.groups import NONLOCAL
from gsbl._priors.image_errors import calibrated
from gsbl._priors.image_spec import ImageSpec, is_ill_conditioned, kind_of_data
from gsbl._priors.learned_inputs import LARGEST, View, view_of
from gsbl._priors.local import local_of
from gsbl._priors.rivals import Rival
from gsbl._priors.spec import PriorSpec
from gsbl._priors.texture import TEXTURE
from gsbl._solvers.cg import ConjugateGradients
from gsbl._types import Array, Shape, Weights
from gsbl._uq.covariance import Covariance

STIFFNESS, _STIFFNESS_IF_CORRELATED = 16.0, 64.0
"""κ. The solve takes the noise as white, and so would put correlated noise back."""
_SOLVER = ConjugateGradients(3, reduction=0.2)
_FOR_INCOMPLETE = ConjugateGradients(15, reduction=0.05)
_BLOCK, _HALO = (640, 640), (48, 48)
_SHORTEST, _BROAD = 16, 17
_TAKEN = 0.8
"""The share of the network's correction, where it is not told all of F or of the noise's spectrum."""
_IN_DOUBT = 1.25
"""Log-odds. The choice was fitted on many odd scenes, and underrates it on photographs."""


class _Stiffer(Penalty):
    def __init__(self, base: Penalty, factor: float) -> None:
        self.base, self.factor = base, factor

    def apply(self, x: Array) -> Array:
        product = self.base.apply(x)
        product *= self.factor
        return product

    def diagonal(self) -> Weights:
        return self.factor * self.base.diagonal()

    def draw(self, rng: np.random.Generator) -> Array:
        return self.factor**0.5 * self.base.draw(rng)

    @property
    def basis(self) -> Array | None:
        return self.base.basis

    def decoupled_diagonal(self) -> Weights:
        return self.factor * self.base.decoupled_diagonal()

    def spectrum(self) -> Array | None:
        return None if (found := self.base.spectrum()) is None else self.factor * found

    def scales(self) -> list[Array] | None:
        return None if (found := self.base.scales()) is None else [self.factor * each for each in found]


class LearnedPrior(Prior):
    name = "learned"

    def __init__(self, earlier: Descent, sensors: list[Sensor]) -> None:
        self.earlier, self.local, x = earlier, local_of(earlier.prior), earlier.x
        system = System(sensors, earlier.prior.penalty, x.shape, x.dtype)
        view, planes = view_of(earlier, system), self.local.planes
        self.penalty = _Stiffer(system.penalty, _STIFFNESS_IF_CORRELATED if view.is_coloured else STIFFNESS)
        lack, self._spread = predicted(view, is_colour=planes.count == 3 and not planes.are_apart)
        is_plain = kind_of_data(sensors) == "noisy" and all(each.noise.is_white for each in sensors)
        lack *= view.scale * (1.0 if is_plain else _TAKEN)
        # The network sees no broad levels. Its slight bias there would add light or take some away.
        lack -= box_means(box_means(lack, _BROAD), _BROAD)
        self.mean, self._scale = x + planes.join(lack) if x.any() else x, view.scale

    def update(self, step: Step) -> None:
        pass

    @property
    def beta(self) -> Array:
        """The filter bank's."""
        return self.local.beta

    def edges(self) -> Array:
        return self.local.edges()

    def typical_variance(self) -> float:
        return float(np.mean(_variances(self._spread[:, ::3, ::3])) * np.mean(self._scale**2))

    def variances(self) -> Array:
        planes, found = self.local.planes, _variances(self._spread) * self._scale**2
        if planes.dtype.kind == "c":  # both parts share them
            return found.reshape(2, *planes.shape).mean(axis=0)
        return found.reshape(planes.shape) if planes.basis is None else planes.join_variances(found)


def _variances(spread: Array) -> Array:
    return np.exp(np.clip(2 * spread - 2, -12, 8))


def predicted(view: View, is_colour: bool) -> Array:
    """What each plane lacks, and 1 plus the logarithm of its error. Planes that are no colours go singly."""
    net, (count, *frame) = unet_for("prior"), view.detail.shape
    found, size = np.empty((2, count, *frame), np.float32), 3 if is_colour else 1

    def run(job: tuple[int, Any]) -> None:
        first, (outer, inner) = job
        planes = slice(first, first + size)
        samples = net(view.features(planes, outer))[0][within(outer, inner)]
        found[:, planes, *inner] = samples.reshape(*samples.shape[:2], 2, 3)[..., :size].transpose(2, 3, 0, 1)

    windows = blocks_of(tuple(frame), _BLOCK, _HALO, net.layout.cell)
    threads.each(run, list(product(range(0, count, size), windows)))
    np.clip(found[0], -LARGEST, LARGEST, out=found[0])
    return found


class Learned(Rival, ImageSpec):
    name, domain = "learned", f"images of at least {_SHORTEST}×{_SHORTEST} pixels"

    def suits(self, space: Shape, named: bool) -> bool:
        return len(space) == 2 and min(space) >= _SHORTEST

    def precursor(self, problem: Problem) -> PriorSpec:
        return NONLOCAL if NONLOCAL.pays(problem) else TEXTURE

    def applies(self, problem: Problem) -> bool:
        """It was trained on real pictures, and hardly on tomography, where it loses on real scans."""
        return problem.dtype.kind == "f" and not is_ill_conditioned(problem.sensors)

    def own_variance(self, descent: Descent) -> float:
        assert isinstance(descent.prior, LearnedPrior)
        return descent.prior.typical_variance()

    def start(self, problem: Problem, sensors: list[Sensor], earlier: Descent | None) -> Stage:
        assert earlier is not None
        for sensor in sensors:  # the mean has seen the noise, so the residuals would show too little of it
            sensor.noise.learns_level = False
        prior = LearnedPrior(earlier, sensors)
        if kind_of_data(sensors) == "incomplete":  # exact samples would make the mean a poor start
            return Stage(prior, _FOR_INCOMPLETE, Stop(), earlier.x)
        return Stage(prior, _SOLVER, Stop(), np.asarray(prior.mean))

    def score(self, descent: Descent, earlier: Descent | None) -> float:
        """Its gains are sure but small. So in doubt it beats `texture`, and it yields to a likely rival."""
        score = super().score(descent, earlier)
        return float(np.clip(score, -1, -1e-3)) if score < _IN_DOUBT else score

    def evidence(self, descent: Descent) -> float:
        """That of `texture`: a mean that was predicted from the data has none of its own."""
        assert isinstance(descent.prior, LearnedPrior)
        return super().evidence(descent.prior.earlier)

    def covariance(self, fit: Fit, seed: int) -> Covariance:
        """The network knows its error at edges best, and `texture` allows for grain that F does not see."""
        prior = fit.descent.prior
        assert isinstance(prior, LearnedPrior)
        return calibrated(Fit(prior.earlier), seed, prior.variances())


SPECS = [Learned()]
