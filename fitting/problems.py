"""Training problems as the engine sees them, posed through the public tasks."""

from copy import copy
from dataclasses import dataclass, replace
from unittest import mock

import numpy as np
from scenes import cases

from gsbl._inference.problem import Frame, Problem
from gsbl._tasks import _engine


class _PosedError(Exception):
    pass


@dataclass
class Posed:
    problem: Problem
    frame: Frame
    truth: np.ndarray

    def error(self, descent):
        return float(np.mean(np.abs(self.frame.values(descent.x) - self.truth) ** 2))

    def psnr(self, descent):
        return cases.psnr(self.frame.values(descent.x), self.truth)


def pose(task, truth):
    """`task` calls gsbl; it is stopped just before it solves."""
    original = _engine._pose

    def intercept(*arguments):
        raise _PosedError(*original(*arguments))

    with mock.patch.object(_engine, "_pose", intercept):
        try:
            task()
        except _PosedError as posed:
            return Posed(*posed.args, truth)
    raise AssertionError("the task did not reach the engine")


def twin(descent):
    """A copy that a later stage may change."""
    prior = copy(descent.prior)
    prior.penalty = copy(prior.penalty)
    prior.penalty.packed = prior.penalty.packed.copy()
    return replace(descent, prior=prior)
