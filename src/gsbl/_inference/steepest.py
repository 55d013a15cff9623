"""The paper's matrix-free solver."""

from dataclasses import dataclass

import numpy as np

from gsbl._kernels import vectors
from gsbl._model.parts import Inverse, Solver, System
from gsbl._types import Array


@dataclass(frozen=True)
class SteepestDescent(Solver):
    """`steps` steps along the residual, each with an exact line search."""

    steps: int = 5

    def invert(self, system: System) -> Inverse:
        return _Descending(system, self.steps)


class _Descending(Inverse):
    def __init__(self, system: System, steps: int) -> None:
        self.system, self.steps = system, steps

    def solve(self, b: Array, start: Array | None = None) -> Array:
        system = self.system
        b = system.unknown(b)
        x = np.zeros_like(b) if start is None else np.array(start, b.dtype, order="C")
        residual = system.apply(x)
        np.subtract(b, residual, out=residual)
        for _ in range(self.steps):
            image = system.apply(residual)
            curvature = vectors.dot(residual, image)
            if not curvature > 0:
                break
            vectors.advance(vectors.dot(residual, residual) / curvature, x, residual, residual, image)
        return x
