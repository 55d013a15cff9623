"""The test that an adjoint is the adjoint."""

from typing import Any

import numpy as np

from gsbl._types import Seed
from gsbl.operators._base import Operator


def dottest(F: Any, *, rtol: float = 1e-6, rng: Seed = 0) -> bool:
    """Whether `⟨F x, y⟩ = ⟨x, Fᴴ y⟩` holds, to within `rtol`, for random x and y.

    `F` is anything that `as_operator` takes.

    Examples
    --------
    >>> from gsbl.operators import Difference
    >>> dottest(Difference((5, 8), order=2))
    True
    """
    from gsbl.operators._adapters import wrap

    return adjoint_error(wrap(F), rng) <= rtol


def adjoint_error(F: Operator, rng: Seed = 0, trials: int = 2) -> float:
    """The gap between the two inner products, relative to their typical size."""
    rng = np.random.default_rng(rng)
    errors = []
    for _ in range(trials):
        x, y = rng.standard_normal(F.ishape), rng.standard_normal(F.oshape)
        if F.is_complex:  # real parts alone are compared, which also suits maps that take only real x
            y = y + 1j * rng.standard_normal(F.oshape)
        there, back = F.forward(x), F.adjoint(y).real
        size = np.linalg.norm(there.ravel()) + np.linalg.norm(back.ravel())
        errors.append(abs(np.vdot(there, y).real - np.vdot(x, back)) / size if size else 0.0)
    return float(np.max(errors))
