"""Training problems as the engine sees them, posed through the public tasks."""

from copy import copy
from dataclasses import dataclass, replace
from unittest import mock

import numpy as np
from scenes import cases

from gsbl._core.problem import OutputTransform, Problem
from gsbl._engine.trials import run
from gsbl._pipeline import restore
from gsbl._pipeline.request import build_problem
from gsbl._priors.rivals import Rival
from gsbl._priors.texture import TEXTURE


class _PosedError(Exception):
    pass


@dataclass
class Posed:
    problem: Problem
    frame: OutputTransform
    truth: np.ndarray

    def error(self, descent):
        return float(np.mean(np.abs(self.frame.values(descent.x) - self.truth) ** 2))

    def psnr(self, descent):
        return cases.psnr(self.frame.values(descent.x), self.truth)


def pose(task, truth):
    """`task` calls gsbl; it is stopped just before it solves."""

    def intercept(request, frozen):
        raise _PosedError(build_problem(request, frozen))

    with mock.patch.object(restore, "build_problem", intercept):
        try:
            task()
        except _PosedError as posed:
            return Posed(posed.args[0].problem, posed.args[0].transform, truth)
    raise AssertionError("the task did not reach the engine")


def warmed_up(problem):
    return run(problem, TEXTURE.follows, None)


def go_on(trial, spec, **frozen):
    """The next stage, run on a copy of the prior of `trial`. `frozen` are choices to take as given."""
    if not isinstance(spec, Rival):  # the others change it in place
        prior = copy(trial.descent.prior)
        prior.penalty = copy(prior.penalty)
        prior.penalty.packed = prior.penalty.packed.copy()
        trial = replace(trial, descent=replace(trial.descent, prior=prior))
    return run(replace(trial.problem, frozen=frozen), spec, trial)
