"""The priors that compete with `texture`. One small network says which to try, and a second which to keep.

Both were fitted on the same random problems, by `fitting/rivals.py`. None of their inputs has units.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from itertools import product
from math import prod
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import fft

from gsbl._core.descent import Descent
from gsbl._core.problem import Problem
from gsbl._core.sensitivity import in_frame
from gsbl._core.thinning import thinned
from gsbl._kernels.resampling import means
from gsbl._learned.mlp import network_named
from gsbl._priors.features import covered_by, noise_level, picture_features
from gsbl._priors.image_spec import is_ill_conditioned, kind_of_data
from gsbl._priors.local import local_of
from gsbl._priors.spec import PriorSpec
from gsbl._priors.texture import TEXTURE
from gsbl._types import Array

NAMES = ("edges", "spectral", "learned")
"""In the order of the networks' outputs."""
_SIDE, _SAMPLE = 150, 40_000
_TINY = 1e-10


class Rival(PriorSpec):
    """Its score is minus the log-odds that it beats the prior that it follows."""

    follows = TEXTURE

    def applies(self, problem: Problem) -> bool:
        return True

    @abstractmethod
    def own_variance(self, descent: Descent) -> float:
        """The mean squared error that it expects of itself."""

    def worth_trying(self, problem: Problem, earlier: Descent | None, best: PriorSpec | None) -> bool:
        assert earlier is not None
        return self.applies(problem) and self._output("rivals_tried", look_at(earlier).first) >= 0

    def score(self, descent: Descent, earlier: Descent | None) -> float:
        assert earlier is not None
        return -self._output("rivals_kept", look_at(earlier).against(descent.x, self.own_variance(descent)))

    def _output(self, network: str, features: Array) -> float:
        return float(network_named(network)(features)[NAMES.index(self.name)])


class Look:
    """Statistics of a settled solve, and of what a rival changes in it."""

    def __init__(self, descent: Descent) -> None:
        self.step, self.local, self.sensors = descent.last, local_of(descent.prior), descent.sensors
        system = self.step.system
        self.level, self.variance = noise_level(system), self.local.typical_variance(system)
        self.frame: Any = (..., *in_frame(self.sensors[0], system.shape)[-len(self.local.planes.space) :])
        self.own = self._fit_of(descent.x)

    @cached_property
    def first(self) -> Array:
        """What is known before any trial. Of a large picture, the part with the most detail counts."""
        return np.concatenate([picture_features(self.local, self.step, True), self._setting, self.own])

    def against(self, x: Array, variance: float) -> Array:
        step = self.step
        before, after = (picture_features(self.local, replace(step, x=each)) for each in (step.x, x))
        moved = self.local.planes.split(x - step.x)[self.frame]
        if (covered := covered_by(step.system, self.local.planes.space)) is not None:
            moved = moved[:, covered[self.frame]]
        squares = np.square(thinned(moved, _SAMPLE), dtype=float) / self.variance + _TINY
        sizes = [squares.mean(), np.median(squares), np.mean(squares**2) / squares.mean() ** 2]
        change = [*np.log(sizes), np.log(variance / self.variance + _TINY)]
        change.append(np.arcsinh(20 * (np.exp(after[4]) - np.exp(before[4]))))
        gaps = np.concatenate([(after - before)[4:], self._fit_of(x) - self.own])
        return np.concatenate([before, self._setting, self.own, np.arcsinh(8 * gaps), change])

    @cached_property
    def _setting(self) -> Array:
        sensor, planes, kind = self.sensors[0], self.local.planes, kind_of_data(self.sensors)
        guide, noise = sensor.guide, sensor.noise
        facts = [kind == "blurred", kind == "incomplete", sensor.F.structure.is_convolution]
        facts += [is_ill_conditioned(self.sensors), planes.dtype.kind == "c", planes.count > 1]
        facts += [len(planes.space) == 3, noise.is_white, noise.spectrum is None, sensor.clipped is None]
        facts += [sensor.measured is None, guide is not None and guide.is_trusted]
        sizes = [self.variance, self.variance if guide is None else guide.typical_error]
        logarithms = np.log([*np.divide(sizes, self.level**2) + _TINY, noise.excess, prod(planes.space)])
        return np.array([*facts, 0 if guide is None else guide.doubt, *logarithms])

    def _fit_of(self, x: Array) -> Array:
        """How sparse x is in steps and in cosines, what its residual holds, and how far the analyser is."""
        planes, sensor = self.local.planes, self.sensors[0]
        pulls = self.step.system.data_gradient(x)
        plane, left = (_windows(planes.split(each)[0][self.frame]) for each in (x, pulls))
        plane, left = plane / self.level, left * self.level
        steps = np.abs(np.concatenate([np.diff(plane, axis=axis).ravel() for axis in (-1, -2)]), dtype=float)
        typical = np.sum(steps**2) / (np.sum(steps) + _TINY)
        found = [np.mean(steps > share * typical) + 1e-3 for share in (0.01, 0.1, 0.4, 1)]
        axes = range(1, plane.ndim)
        terms, lost = (
            np.square(fft.dctn(each, axes=axes, norm="ortho"), dtype=float) for each in (plane, left)
        )
        found += [np.mean(terms / (terms + noise)) for noise in (0.1, 1, 10)]
        # Lost waves leave peaks in the residual. A staircase leaves a residual that survives smoothing.
        found += [np.mean(lost**2) / (np.mean(lost) ** 2 + _TINY**2), np.mean(np.minimum(left**2, 9))]
        for _ in range(3):
            left = means(left.reshape(-1, *left.shape[-2:]))
            found.append(np.mean(np.square(left, dtype=float)))
        distances = (0.0, 0.0) if sensor.guide is None else sensor.guide.distances(sensor.F.forward(x))
        return np.append(np.log(np.array(found) + _TINY), np.log1p(distances))


_LOOKS: WeakKeyDictionary[Descent, Look] = WeakKeyDictionary()


def look_at(descent: Descent) -> Look:
    """All rivals share it."""
    if descent not in _LOOKS:
        _LOOKS[descent] = Look(descent)
    return _LOOKS[descent]


def _windows(plane: Array) -> Array:
    """A stack of up to two along each axis, of the size that the networks were fitted on."""
    side = _SIDE if plane.ndim == 2 else _SIDE // 4
    starts = (
        [max(n - side, 0) // 2] if n < 2 * side else np.array([n, 3 * n]) // 4 - side // 2
        for n in plane.shape
    )
    return np.array([plane[*(slice(at, at + side) for at in corner)] for corner in product(*starts)])
