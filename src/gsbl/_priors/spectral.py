"""The `spectral` prior of pictures: R is the cosine transform, with one variance for each frequency.

It suits periodic and very smooth content, whose few strong frequencies reach over the whole frame.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from gsbl._core.descent import Descent, Stop
from gsbl._core.parts import Inverse, Penalty, Prior, Sensor, Step, System
from gsbl._core.problem import Fit, Problem, Stage
from gsbl._core.sensitivity import data_spectrum
from gsbl._errors import InputError, Option
from gsbl._kernels.boxes import box_means
from gsbl._priors.holes import variance_in_holes
from gsbl._priors.rivals import Rival
from gsbl._priors.texture import TEXTURE
from gsbl._solvers.cg import ConjugateGradients, _Iterative
from gsbl._solvers.preconditioner import Preconditioner
from gsbl._types import Array, Shape
from gsbl._uq.covariance import Covariance, WithVariances
from gsbl._uq.gaussian import gaussian
from gsbl.operators._cached import spectrum_of

_WIDTHS, _WIDE = (27, 9, 3, 1), 9
"""In frequencies. A variance is pooled over the widest window from which no narrower one stands out."""
_STANDS_OUT = 14.0
"""Twice the log of the likelihood ratio."""
_LEAST = 1e-4
"""The least variance of a frequency, over that of the noise."""
_DOUBT, _DOUBT_UNSEEN = 0.2, 0.01
"""Power that may as well be an error of the noise's level, or of F where it passes little."""
_MOST_HIDDEN = 9.0
"""Of the variance that `texture` gives behind a blur, at most this many times its own is taken over."""
_OPTIMISM = 2.0
"""The error is about this many times what the posterior says, since it takes the variances as known."""


class CosinePenalty(Penalty):
    def __init__(self, beta: Array, seen: Array, dimensions: int) -> None:
        self.beta, self.seen, self.axes = beta, seen, tuple(range(-dimensions, 0))

    def weighted(self, x: Array, weights: Array) -> Array:
        return fft.idctn(weights * fft.dctn(x, axes=self.axes, norm="ortho"), axes=self.axes, norm="ortho")

    def apply(self, x: Array) -> Array:
        return self.weighted(x, self.beta)

    def diagonal(self) -> Array:
        return self.beta.mean(self.axes, keepdims=True)

    def draw(self, rng: np.random.Generator) -> Array:
        terms = np.sqrt(self.beta) * rng.standard_normal(self.beta.shape, np.float32)
        return fft.idctn(terms, axes=self.axes, norm="ortho")

    def inverse(self) -> Preconditioner:
        gain = 1 / (self.seen + self.beta)
        return lambda residual: self.weighted(residual, gain)


class SpectralPrior(Prior):
    name = "spectral"
    penalty: CosinePenalty
    risk: float
    """The expected squared error of an entry of x."""
    rival: Descent | None = None
    """Behind a blur, the solve under `texture`, whose error bars allow for the detail that is hidden."""

    def __init__(self, dimensions: int) -> None:
        self.dimensions = dimensions

    def update(self, step: Step) -> None:
        system, axes = step.system, tuple(range(-self.dimensions, 0))
        seen = _at_cosines(data_spectrum(system), system.shape, self.dimensions)
        noise = _noise_power(system.sensors[0], system.shape)
        terms, pulls = (
            fft.dctn(each, axes=axes, norm="ortho") for each in (step.x, system.data_gradient(step.x))
        )
        # What the data alone say of each frequency, in units of their noise.
        power = np.square(seen * terms + pulls) / (seen * noise)
        doubt = _DOUBT + _DOUBT_UNSEEN * seen.max() / seen
        variance = np.maximum((_pooled(power, axes) - doubt) / seen, _LEAST / seen.max())
        self.penalty = CosinePenalty((1 / variance).astype(np.float32), seen, self.dimensions)
        alpha = np.asarray(system.sensors[0].noise.alpha)
        unevenness = float(alpha.mean() * np.mean(1 / alpha))
        errors = _OPTIMISM * unevenness * noise / (seen + self.penalty.beta)
        self.risk = float(errors.mean())

    @property
    def beta(self) -> Array:
        return self.penalty.beta

    def edges(self) -> Array:
        return np.mean(1 / self.beta, self.penalty.axes, keepdims=True)


def _at_cosines(spectrum: Array | None, shape: Shape, dimensions: int) -> Array:
    """From the grid of `fftn` to that of the cosines, each of which holds mirrored frequencies too."""
    assert spectrum is not None
    values = np.broadcast_to(np.asarray(spectrum, np.float32), shape)
    for axis in range(-dimensions, 0):
        half = np.arange(shape[axis]) / 2
        near = (np.floor(half), np.ceil(half), -np.floor(half), -np.ceil(half))
        values = np.mean([values.take(each.astype(int), axis, mode="wrap") for each in near], axis=0)
    return np.maximum(values, 1e-6 * values.max())


def _noise_power(sensor: Sensor, shape: Shape) -> Array:
    """By frequency, over the level that the solve assumes."""
    if (spectrum := sensor.noise.spectrum) is None:
        return np.ones((), np.float32)
    logarithm = np.log(spectrum.mean(axis=0) / sensor.noise.excess)
    places = np.meshgrid(
        *(np.arange(n) * m / n for n, m in zip(shape[-2:], logarithm.shape, strict=True)), indexing="ij"
    )
    return np.exp(ndimage.map_coordinates(logarithm, places, order=1, mode="nearest"), dtype=np.float32)


def _pooled(power: Array, axes: tuple[int, ...]) -> Array:
    """The signal's part of `power`, in which the noise's is 1."""
    level = np.ones_like(power)
    for width in _WIDTHS:
        # A peak must not lift the wide windows round it.
        kept = power if width < _WIDE else np.minimum(power, 32 * level)
        count, mean = (
            width ** len(axes),
            np.maximum(box_means(kept, width, len(axes)), 1e-6),
        )
        ratio = mean / level
        level = np.where(count * (ratio - 1 - np.log(ratio)) > _STANDS_OUT, np.maximum(mean, 1), level)
    return level - 1


@dataclass(frozen=True)
class _InCosines(ConjugateGradients):
    def invert(self, system: System) -> Inverse:
        return _Preconditioned(system, self)


class _Preconditioned(_Iterative):
    @cached_property
    def precondition(self) -> Preconditioner:
        return self.system.penalty.inverse()  # type: ignore[attr-defined]


class Spectral(Rival):
    name, domain = "spectral", "real pictures under a blur or none"

    def suits(self, space: Shape, named: bool) -> bool:
        return len(space) in (2, 3)

    def applies(self, problem: Problem) -> bool:
        sensor, *others = problem.sensors
        is_plain = sensor.F.structure.is_convolution and spectrum_of(sensor.F) is not None
        is_plain &= not (sensor.clipped and sensor.clipped.releases)
        return is_plain and not others and problem.dtype.kind == "f" and problem.constrain is None

    def own_variance(self, descent: Descent) -> float:
        assert isinstance(descent.prior, SpectralPrior)
        return descent.prior.risk

    def start(self, problem: Problem, sensors: list[Sensor], earlier: Descent | None) -> Stage:
        assert earlier is not None
        if problem.dtype.kind == "c" or data_spectrum(earlier.last.system) is None:
            raise InputError(Option("prior", self.name), f" is for {self.domain}", name="bad_option")
        prior = SpectralPrior(len(problem.space))
        prior.update(earlier.last)
        if not sensors[0].F.structure.has_diagonal_normal:
            prior.rival = earlier
        done = earlier.last.iteration
        return Stage(prior, _InCosines(25, reduction=0.03), Stop(least=done + 3), earlier.x)

    def covariance(self, fit: Fit, seed: int) -> Covariance:
        step, prior = fit.descent.last, fit.descent.prior
        guide = fit.descent.sensors[0].guide
        assert isinstance(prior, SpectralPrior)
        # Where it barely beats the analyser, the scene is not all of its kind, and it misses the rest.
        risk = prior.risk if guide is None else np.clip(guide.typical_error, prior.risk, 4 * prior.risk)
        variances = risk + variance_in_holes(step.system, step.x, prior.dimensions)
        if prior.rival is not None:
            rival = Fit(prior.rival, fit.choices, TEXTURE)
            hidden = np.minimum(TEXTURE.covariance(rival, seed).variances(), _MOST_HIDDEN * risk)
            variances = np.maximum(variances, hidden)
        return WithVariances(gaussian(step, seed), np.broadcast_to(variances, step.x.shape), 6.0)


SPECS = [Spectral()]
