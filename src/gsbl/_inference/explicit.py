"""The automatic default for signals, and for every R that is an explicit operator."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from gsbl._errors import InputError
from gsbl._inference.common_kernel import CommonKernel
from gsbl._inference.descent import Descent, Observer
from gsbl._inference.method import Candidate, Method
from gsbl._inference.problem import Fit, Problem
from gsbl._model.correlated import excess_power
from gsbl._model.noise import GaussianNoise
from gsbl._model.parts import energy
from gsbl._model.robust import RobustNoise
from gsbl._model.sparse import SparsePrior

PRICES = {"edges": (2, 6), "smooth": (3, 6), "spikes": (2, 4), "texture": (2, 2)}
"""What a degree of freedom and an active row cost under each prior. See fitting/signal_priors.py."""
_FEW_DATA = 0.8
_WINDOWS = (16, 128)
_TIE = 0.5
"""A later candidate, which is a less simple one, must win by this much."""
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


def score(method: Method, descent: Descent) -> float:
    prior = descent.prior
    assert isinstance(prior, SparsePrior)
    a_number, a_row = PRICES.get(prior.name, PRICES["edges"])
    return misfit(descent) / method.excess + a_number * prior.freedom + a_row * prior.active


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


def _learns_a_level(problem: Problem) -> bool:
    return any(getattr(sensor.noise, "learns_level", False) for sensor in problem.sensors)


def _has_few_data(problem: Problem) -> bool:
    """Whether F mixes many unknowns into fewer measurements, as in compressed sensing."""
    rows = sum(sensor.y.size for sensor in problem.sensors)
    mixes = not all(sensor.F._has_diagonal_normal() or sensor.F._is_convolution for sensor in problem.sensors)
    return mixes and bool(rows < _FEW_DATA * np.prod(problem.shape))


def solve(problem: Problem, prior: Any, observe: Observer | None, excess: float) -> tuple[Method, Descent]:
    """Solve with one prior; from two starts of the noise levels where the start may matter."""
    method = Method(problem, prior, excess)
    name, learns = getattr(prior, "name", ""), _learns_a_level(problem)
    few = learns and name not in ("smooth", "texture") and _has_few_data(problem)
    fused = learns and name != "texture" and len(problem.sensors) > 1
    first = method.with_quiet_start() if few else method
    descent = first.run(observe=observe)
    if not ((few or fused) and isinstance(descent.prior, SparsePrior)):
        return first, descent
    second = method if few else method.with_levels_of(descent)
    return min((first, descent), (second, second.run(observe=observe)), key=lambda pair: score(*pair))


def choose(
    problem: Problem, options: list[Candidate], observe: Observer | None, excess: float
) -> tuple[Candidate, Method, Descent]:
    """The candidate of least score, and its solve."""
    parts = crops(problem) if len(options) > 1 else [problem]
    whole = parts[0] is problem
    best, least, refusal = None, np.inf, None
    for candidate in options:
        try:
            solves = [solve(part, candidate, observe if whole else None, excess) for part in parts]
        except CommonKernel as error:
            refusal = refusal or error
            continue
        total = sum(score(*pair) for pair in solves)
        if best is None or total < least - _TIE:
            best, least = (candidate, *solves[0]), total
    if best is None:
        raise refusal or CommonKernel
    return best if whole else (best[0], *solve(problem, best[0], observe, excess))


def fit_explicit(problem: Problem, prior: Any, observe: Observer | None = None) -> Fit:
    """Solve with a named prior, or with an object from `gsbl.priors`."""
    if len(problem.space) == 1 and prior in ("smooth", "texture"):  # the user expects peaks
        sensors = [
            replace(s, noise=s.noise.sparing_peaks(s.y)) if isinstance(s.noise, RobustNoise) else s
            for s in problem.sensors
        ]
        problem = replace(problem, sensors=sensors)
    fit = _fit(problem, prior, observe, 1.0)
    sensor, *others = fit.descent.sensors
    if others or len(problem.space) > 1 or not getattr(sensor.noise, "learns_level", False):
        return fit
    excess = excess_power(sensor, fit.descent.x)
    if excess > 1:
        fit = _fit(problem, prior, observe, excess)
        fit.choices["noise_excess"] = excess
    return fit


def _fit(problem: Problem, prior: Any, observe: Observer | None, excess: float) -> Fit:
    choices: dict[str, Any] = {}
    if isinstance(prior, str):
        chosen, method, descent = choose(problem, candidates(problem, prior), observe, excess)
        choices["prior"] = chosen.name
        if chosen.window:
            choices["window"] = chosen.window
    else:
        method, descent = solve(problem, prior, observe, excess)
    if isinstance(descent.prior, SparsePrior):
        choices["floor"] = descent.prior.floor
    return Fit(descent, choices, method.run)
