"""The automatic default for images and volumes: the noise level first, then the strength, then the prior."""

from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from gsbl._errors import InputError
from gsbl._inference.clues import picture_clues, trial_clues
from gsbl._inference.descent import Descent, Observer
from gsbl._inference.levels import Levels
from gsbl._inference.problem import Fit, Problem
from gsbl._inference.stages import Stages, kind_of_data, local_of
from gsbl._model.groups import has_room_for_groups
from gsbl._model.rule import rule_named
from gsbl._types import Array

_STRENGTHS = (0.55, 1.6)
_MOST_GROUPED = 512**2


def fit_image(problem: Problem, prior: str, observe: Observer | None) -> Fit:
    if prior == "nonlocal" and not has_room_for_groups(problem.space):
        raise InputError(
            f"prior='nonlocal' needs an image of at least 16×16 pixels, "
            f"but the unknown has shape {problem.space}; use prior='texture'"
        )
    choices: dict[str, Any] = dict(problem.choices or {})
    prior = choices.get("prior", prior)
    stages, levels = Stages(problem, observe), Levels(problem)
    descent = stages.open(levels.sensors, choices.get("basis"))
    correction = levels.hold(descent)
    if "strength" not in choices:
        choices["strength"] = choose_strength(descent, correction)
    opening = descent.x
    descent = texture = stages.texture(descent, choices["strength"])
    if prior == "nonlocal":
        descent = stages.groups(descent)
    elif prior == "edges":
        descent = stages.edges(descent)
    elif prior == "auto":
        descent = _better_of_edges(stages, descent)
        if descent.prior.name == "texture" and _gains_from_groups(problem):
            descent = stages.groups(descent)

    choices["prior"] = descent.prior.name
    if (basis := local_of(descent).planes.basis) is not None:
        choices["basis"] = basis.tolist()

    def rerun(data: list[Array]) -> Descent:
        sensors = [replace(sensor, y=y) for sensor, y in zip(problem.sensors, data, strict=True)]
        return fit_image(replace(problem, sensors=sensors, choices=choices), prior, None).descent

    return Fit(descent, choices, rerun, opening if descent is texture else texture.x)


def strength_clues(opening: Descent, correction: float) -> Array:
    return np.append(picture_clues(opening), correction)


def choose_strength(opening: Descent, correction: float) -> float:
    """The factor on `1 + 2c`. Its rule knows real, grey pictures; the rest keep the bank's own."""
    if local_of(opening).planes.count > 1 or opening.x.ndim > 2:
        return 1.0
    return round(
        float(np.clip(np.exp(rule_named("strength")(strength_clues(opening, correction))), *_STRENGTHS)), 2
    )


def _gains_from_groups(problem: Problem) -> bool:
    """Similar patches help most where pixels are missing. A large picture is spared their time and memory."""
    sensor, *others = problem.sensors
    if others or not has_room_for_groups(problem.space) or prod(problem.space) > _MOST_GROUPED:
        return False
    return sensor.F._is_convolution and kind_of_data([sensor]) == "incomplete"


def _better_of_edges(stages: Stages, texture: Descent) -> Descent:
    """Try `edges` only if the picture looks as if it might be made of flat regions."""
    if rule_named("edges_worth_trying")(picture_clues(texture, liveliest_part=True)) < 0:
        return texture
    edges = stages.edges(texture)
    return edges if rule_named("edges_better")(trial_clues(texture, edges)) > 0 else texture
