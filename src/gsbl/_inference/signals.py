"""Chooses among the priors of a signal."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gsbl._errors import InputError
from gsbl._inference.common_kernel import CommonKernel
from gsbl._inference.descent import Descent, Observer
from gsbl._inference.explicit import Candidate, Method
from gsbl._inference.problem import Problem
from gsbl._model.noise import GaussianNoise
from gsbl._model.parts import energy
from gsbl._model.sparse import SparsePrior

PRICES = {"edges": 4.0, "smooth": 4.0, "spikes": 4.0, "texture": 4.0}
"""What a degree of freedom costs under each prior. See fitting/signal_priors.py."""
_WINDOWS = (16, 128)
_CROP = 2048
_CROPS = 3


def candidates(problem: Problem, name: str) -> list[Candidate]:
    length = problem.space[-1]
    textures = [Candidate("texture", window) for window in _WINDOWS if 2 * window <= length]
    if name == "texture":
        return textures or [Candidate("texture", max(2, length // 2))]
    if name == "auto":
        return [Candidate("edges"), Candidate("smooth"), Candidate("spikes", on_baseline=True), *textures]
    if name == "nonlocal":
        raise InputError("prior='nonlocal' is for images; for a signal use 'auto' or 'texture'")
    return [Candidate(name)]


def misfit(descent: Descent) -> float:
    """Minus twice the log-likelihood of the estimate, up to a constant."""
    total = 0.0
    for sensor in descent.sensors:
        alpha = np.broadcast_to(sensor.noise.alpha, sensor.y.shape)
        logs = np.log(alpha if sensor.measured is None else alpha[sensor.measured != 0])
        total += energy(np.sqrt(alpha) * sensor.residual(descent.x)) - float(logs.mean()) * sensor.count
    return total


def score(descent: Descent) -> float:
    prior = descent.prior
    assert isinstance(prior, SparsePrior)
    return misfit(descent) + PRICES[prior.name] * prior.freedom


def crops(problem: Problem) -> list[Problem]:
    """A few stretches of a long signal, from its liveliest to its median one; else the whole."""
    sensor = problem.sensors[0]
    count = sensor.y.shape[-1] // _CROP
    if len(problem.sensors) > 1 or count <= 2 * _CROPS or not isinstance(sensor.noise, GaussianNoise):
        return [problem]
    stretches = sensor.y[..., : count * _CROP].reshape(-1, count, _CROP)
    ranks = np.argsort(-stretches.var(axis=-1).sum(axis=0), kind="stable")
    parts = []
    for index in ranks[np.linspace(0, count // 2, _CROPS, dtype=int)]:
        window = (*(slice(0, n) for n in sensor.y.shape[:-1]), slice(index * _CROP, (index + 1) * _CROP))
        F = sensor.F._crop(window)
        if F is None:
            return [problem]
        measured = None if sensor.measured is None else np.ascontiguousarray(sensor.measured[window])
        if measured is not None and np.count_nonzero(measured, axis=-1).min() < 8:
            continue
        noise = sensor.noise.crop(sensor.y.shape, window)
        part = replace(sensor, F=F, y=np.ascontiguousarray(sensor.y[window]), noise=noise, measured=measured)
        parts.append(replace(problem, sensors=[part], shape=F.ishape))
    return parts or [problem]


def choose(
    problem: Problem, name: str, observe: Observer | None
) -> tuple[Candidate, Method | None, Descent | None]:
    """The best candidate, with its method and result if it was tried on the whole problem."""
    options = candidates(problem, name)
    if len(options) == 1:
        return options[0], None, None
    parts = crops(problem)
    whole = parts[0] is problem
    best: tuple[Candidate, Method | None, Descent | None] = (options[0], None, None)
    least = np.inf
    for candidate in options:
        try:
            methods = [Method(part, candidate) for part in parts]
            descents = [method.run(observe=observe if whole else None) for method in methods]
        except CommonKernel:
            continue
        total = sum(map(score, descents))
        if total < least:
            least, best = total, (candidate, methods[0], descents[0]) if whole else (candidate, None, None)
    return best
