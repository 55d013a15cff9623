"""The `edges` prior: sparse first differences, from a 2×2 filter bank for images and volumes."""

from gsbl._core.descent import Descent
from gsbl._core.parts import Sensor
from gsbl._core.problem import Problem, Stage
from gsbl._priors.bank import bank_named
from gsbl._priors.differences import SparseDifferences
from gsbl._priors.image_spec import ImageSpec, Schedule
from gsbl._priors.local import LocalPrior, local_of
from gsbl._priors.rivals import Rival
from gsbl._priors.spec import PriorSpec
from gsbl._solvers.cg import ConjugateGradients
from gsbl._types import Shape


class Steps(SparseDifferences):
    name, order = "edges", 1

    def suits(self, space: Shape, named: bool) -> bool:
        return len(space) == 1


class Edges(Rival, ImageSpec):
    name = "edges"
    schedule = Schedule(ConjugateGradients(30, reduction=0.15), least=12, tolerance=1e-3, patience=16)

    def worth_trying(self, problem: Problem, earlier: Descent | None, best: PriorSpec | None) -> bool:
        return problem.is_boxed or super().worth_trying(problem, earlier, best)

    def start(self, problem: Problem, sensors: list[Sensor], earlier: Descent | None) -> Stage:
        assert earlier is not None
        bank = bank_named(self.name, len(problem.space))
        prior = LocalPrior(self.name, bank, local_of(earlier.prior).planes, 1.0, problem.spacing)
        return self.stage(prior, sensors, earlier)

    def own_variance(self, descent: Descent) -> float:
        return local_of(descent.prior).typical_variance(descent.last.system)


SPECS = [Steps(), Edges()]
