"""The paper's posterior `N(x, G⁻¹)`, for the system that was solved last."""

import numpy as np

from gsbl._inference.cg import ConjugateGradients
from gsbl._inference.spread import Spread
from gsbl._kernels import threads
from gsbl._model.parts import Inverse, Step, System, standard_normal
from gsbl._model.sensitivity import data_diagonal
from gsbl._types import Array


def gaussian(step: Step, seed: int = 0) -> Spread:
    variances = step.inverse.variances()
    if variances is not None:
        return Factorised(step.system, step.inverse, variances)
    return MatrixFree(step.system, seed)


def draw_source(system: System, rng: np.random.Generator) -> Array:
    """`FᵀA^½ e₁ + RᵀB^½ e₂`: its covariance is G, so solving with it gives covariance `G⁻¹`."""
    source = system.unknown(system.penalty.draw(rng))
    for sensor, alpha in zip(system.sensors, system.alphas, strict=True):
        kind = np.result_type(sensor.y, system.dtype)
        noise = standard_normal(rng, sensor.y.shape, kind)
        source = source + system.unknown(sensor.F.adjoint(alpha**0.5 * noise))
    return source


class Factorised(Spread):
    def __init__(self, system: System, inverse: Inverse, variances: Array) -> None:
        self.system, self.inverse, self.shape, self.dtype = system, inverse, system.shape, system.dtype
        self._variances = np.real(variances).reshape(self.shape)

    def variances(self) -> Array:
        return self._variances

    def apply(self, weights: Array) -> Array:
        return self.inverse.solve(self.system.unknown(weights))

    def draw(self, rng: np.random.Generator) -> Array:
        return self.inverse.solve(draw_source(self.system, rng))


class MatrixFree(Spread):
    def __init__(self, system: System, seed: int = 0) -> None:
        self.system, self.seed, self.shape, self.dtype = system, seed, system.shape, system.dtype
        self.inverse = ConjugateGradients(200, 1e-2).invert(system)

    def variances(self) -> Array:
        diagonal = data_diagonal(self.system) + self.system.penalty.diagonal()

        def excess(rng: np.random.Generator) -> Array:
            u = self.draw(rng)
            return np.abs(u - self.system.apply(u) / diagonal) ** 2

        parts = 2 if self.dtype.kind == "c" else 1
        return 1 / diagonal + sum(threads.each(excess, np.random.default_rng(self.seed).spawn(8))) / 8 / parts

    def apply(self, weights: Array) -> Array:
        return self.inverse.solve(weights)

    def draw(self, rng: np.random.Generator) -> Array:
        return self.inverse.solve(draw_source(self.system, rng))
