"""The automatic default for images and volumes."""

from copy import copy
from dataclasses import replace

import numpy as np

from gsbl._inference.cg import ConjugateGradients
from gsbl._inference.descent import Descent, Observer, Stop, descend
from gsbl._inference.problem import Fit, Problem
from gsbl._model.bank import bank_named
from gsbl._model.channels import planes_for
from gsbl._model.local import LocalPrior
from gsbl._model.parts import Sensor, System


def fit_image(problem: Problem, prior: str, observe: Observer | None) -> Fit:
    name = "edges" if prior == "edges" else "texture"

    def run(sensors: list[Sensor], observe: Observer | None = None) -> Descent:
        x = np.zeros(problem.shape, problem.dtype)
        guess = System(sensors, None, x.shape, x.dtype).right_side
        local = LocalPrior(
            name, bank_named(name, len(problem.space)), planes_for(guess, problem.space), 1.0, problem.spacing
        )
        solver = ConjugateGradients(15 if name == "edges" else 8)
        its = 25 if name == "edges" else 14
        return descend(
            sensors,
            local,
            problem.constrain(solver) if problem.constrain else solver,
            Stop(least=its, most=its),
            x,
            observe,
        )

    descent = run([replace(s, noise=copy(s.noise)) for s in problem.sensors], observe)
    return Fit(
        descent,
        {"prior": name},
        lambda data: run([replace(s, y=y, noise=copy(s.noise)) for s, y in zip(descent.sensors, data)]),
    )
