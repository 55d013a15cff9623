"""Finds the noise level of an image before and during the opening, and then holds it."""

from copy import copy
from dataclasses import replace

import numpy as np

from gsbl._inference.cg import ConjugateGradients
from gsbl._inference.clues import picture_clues, residual_clues
from gsbl._inference.descent import Descent
from gsbl._inference.problem import Problem
from gsbl._model.flat_patches import FlatPatches, flat_patches
from gsbl._model.noise import LOWEST, GaussianNoise
from gsbl._model.parts import Sensor, energy
from gsbl._model.rule import rule_named
from gsbl._model.sensitivity import spectrum_of, takes_samples
from gsbl._types import Array

_CAUTION = 2.0
"""A blurred picture opens at this many times its finest noise, since a camera's coarser noise is stronger."""
_SMALLEST_FOR_SPECTRA = 48
_PROBING = ConjugateGradients(12, reduction=0.02)
_TELLING = 0.85
_SCATTER = 0.05
"""Corrections smaller than this are the rule's own scatter."""


class Levels:
    """The sensors to open with, and the correction of their noise after the opening."""

    def __init__(self, problem: Problem) -> None:
        self.sensors = [replace(sensor, noise=copy(sensor.noise)) for sensor in problem.sensors]
        self.rule: str | None = None
        self._flat: FlatPatches | None = None
        sensor, *others = self.sensors
        noise = sensor.noise
        if others or type(noise) is not GaussianNoise or not noise.learns_level:
            for each in self.sensors:
                _start_above_noise(each)
            return
        # Among samples any noise looks like some scene, and only statistics tell it from texture.
        self.rule = "noise_general" if len(problem.space) == 2 and takes_samples(sensor.F) else None
        flat = flat_patches(sensor.y, sensor.measured) if sensor.F._is_convolution else None
        if flat is None or spectrum_of(sensor.F) is None:
            return
        if sensor.F._has_diagonal_normal():
            noise.level, noise.learns_level, self.rule = max(flat.felt_level(), LOWEST), False, None
            return
        noise.level = max(_CAUTION * flat.white, LOWEST)
        if (
            len(problem.space) == 2
            and np.isrealobj(sensor.y)
            and min(sensor.y.shape[-2:]) >= _SMALLEST_FOR_SPECTRA
        ):
            noise.learns_level, self.rule, self._flat = False, "noise_blurred", flat

    def clues(self, opening: Descent) -> tuple[float, Array]:
        """The level that the residual suggests, and what the rule corrects it by."""
        sensor = self.sensors[0]
        noise = _plain(sensor)
        assert noise is not None
        if self._flat is None:
            assert noise.leftover is not None
            kept = energy(noise.leftover) / sensor.count
            return noise.level, np.append(picture_clues(opening), np.log(kept + 1e-12))
        step = replace(opening.last, inverse=_PROBING.invert(opening.last.system))
        residual, leftover = sensor.residual(step.x), noise.probe_leftover(sensor, step)
        level = max((energy(residual) / max(energy(leftover), 1e-30)) ** 0.5, LOWEST)
        spectra = residual_clues(sensor, residual / level, leftover)
        return level, np.concatenate(
            [picture_clues(opening), spectra, self._flat.statistics, [np.log(level / noise.level)]]
        )

    def hold(self, opening: Descent) -> float:
        """Fix the levels for the rest of the descent. Returns the logarithm of the first one's change."""
        change, noise = 0.0, _plain(self.sensors[0])
        if self.rule is not None and noise is not None:
            level, clues = self.clues(opening)
            correction = float(rule_named(self.rule)(clues))
            if self._flat is None:  # a residual that keeps most of the noise speaks for itself
                correction *= np.clip((_TELLING - np.exp(clues[-1])) / 0.3, 0, 1)
            level = max(level * np.exp(correction * min((correction / _SCATTER) ** 2, 1)), LOWEST)
            change, noise.level = float(np.log(level / noise.level)), float(level)
            noise.hold()
        return change


def _start_above_noise(sensor: Sensor) -> None:
    """Beta would take the noise that a low first level lets through for detail, and keep it."""
    noise = sensor.noise
    if isinstance(noise, GaussianNoise) and noise.learns_level and sensor.F._is_convolution:
        flat = flat_patches(sensor.y, sensor.measured) if sensor.y.ndim > 1 else None
        noise.level = max(noise.level, _CAUTION * flat.white) if flat else noise.level


def _plain(sensor: Sensor) -> GaussianNoise | None:
    return sensor.noise if type(sensor.noise) is GaussianNoise else None
