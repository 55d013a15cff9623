"""Whole Gibbs chains for small real problems.

Drawn in turn, x and beta hold each other in place: a jump rarely opens, closes or moves. So each sweep
also moves beta with x integrated out. With `M = R G⁻¹ Rᵀ` and `μ = R G⁻¹ FᵀA y`, adding `δ` to `beta_j`
multiplies `∫ exp(-xᵀGx/2 + xᵀFᵀAy) dx` by `(1 + δ M_jj)^-½ exp(-δ μ_j² / 2(1 + δ M_jj))`, and changes M
and μ by rank one. `moments` holds the upper triangle of M, with μ as one more column.
"""

import math
from typing import Any

import numpy as np

from gsbl._kernels.jit import kernel
from gsbl._types import Array

_WALK_STEPS = 3
_WALK_WIDTH = 6.0
_WORTH_A_SWAP = 5.0


@kernel
def run_chain(
    rng: Any, data: Any, R: Any, hyper: Any, alpha: Array, beta: Array, xs: Array, alphas: Array, betas: Array
) -> None:
    """Fill one row of `xs`, `alphas` and `betas` a sweep, advancing `alpha` and `beta` in place."""
    F, y, sensor_of, grams, back_projections = data
    starts, columns, values = R
    c_alpha, d_alpha, c_beta, d_beta, lowest = hyper
    size, rows = F.shape[1], beta.size
    counts = np.zeros(alpha.size)
    for i in range(y.size):
        counts[sensor_of[i]] += 1
    for sweep in range(len(xs)):
        b = np.dot(alpha, back_projections)
        seen = np.dot(alpha, grams).reshape(size, size)
        whitened = np.zeros((size, rows + 1))
        for j in range(rows):
            for k in range(starts[j], starts[j + 1]):
                whitened[columns[k], j] = values[k]
        for i in range(size):
            whitened[i, rows] = b[i]
        _substitute(_factorise(seen, R, beta), whitened)
        _move_beta(rng, np.dot(whitened.T, whitened), beta, c_beta, d_beta, lowest)

        x = xs[sweep]
        _draw_x(rng, _factorise(seen, R, beta), b, x)

        fitted, misfits = np.dot(F, x), np.zeros(alpha.size)
        for i in range(y.size):
            misfits[sensor_of[i]] += (y[i] - fitted[i]) ** 2
        for s in range(alpha.size):
            alpha[s] = rng.standard_gamma(counts[s] / 2 + c_alpha[s]) / (misfits[s] / 2 + d_alpha[s])
            alphas[sweep, s] = alpha[s]
        for j in range(rows):
            entry = 0.0
            for k in range(starts[j], starts[j + 1]):
                entry += values[k] * x[columns[k]]
            drawn = rng.standard_gamma(0.5 + c_beta[j]) / (entry**2 / 2 + d_beta[j])
            if drawn > lowest:
                beta[j] = drawn
            betas[sweep, j] = beta[j]


@kernel
def _factorise(seen: Array, R: Any, beta: Array) -> Array:
    starts, columns, values = R
    G = seen.copy()
    for j in range(beta.size):
        for k in range(starts[j], starts[j + 1]):
            for other in range(starts[j], starts[j + 1]):
                G[columns[k], columns[other]] += beta[j] * values[k] * values[other]
    return np.ascontiguousarray(np.linalg.cholesky(G))


@kernel
def _substitute(L: Array, right: Array) -> None:
    """`right = L⁻¹ right`."""
    known = np.zeros(right.shape[1])
    for i in range(len(L)):
        if i:
            np.dot(L[i, :i], right[:i], known)
        row, scale = right[i], 1 / L[i, i]
        for k in range(row.size):
            row[k] = (row[k] - known[k]) * scale


@kernel
def _draw_x(rng: Any, L: Array, b: Array, x: Array) -> None:
    """`x = L⁻ᵀ (L⁻¹ b + e)`."""
    for i in range(x.size):
        known = 0.0
        for k in range(i):
            known += L[i, k] * x[k]
        x[i] = (b[i] - known) / L[i, i]
    for i in range(x.size):
        x[i] += rng.standard_normal()
    for i in range(x.size - 1, -1, -1):
        entry = x[i] = x[i] / L[i, i]
        for k in range(i):
            x[k] -= L[i, k] * entry


@kernel
def _move_beta(rng: Any, moments: Array, beta: Array, c: Array, d: Array, lowest: float) -> None:
    """Metropolis steps on each `log beta_j`, then a swap with the next, which shifts a jump by one."""
    last, column = beta.size, np.empty(beta.size + 1)
    for j in range(last):
        variance, mean = moments[j, j], moments[j, last]
        best, height, log_ratio = beta[j], 0.0, 0.0
        for _ in range(_WALK_STEPS):
            proposal = log_ratio + _WALK_WIDTH * (2 * rng.random() - 1)
            value = beta[j] * math.exp(proposal)
            change = value - beta[j]
            shrink = 1 + change * variance
            if shrink > 1e-9 and value > lowest:
                new = (c[j] + 0.5) * proposal - d[j] * change
                new -= 0.5 * (math.log(shrink) + change * mean**2 / shrink)
                if height - new < rng.standard_exponential():
                    best, height, log_ratio = value, new, proposal
        if log_ratio != 0:
            _set_beta(moments, column, beta, j, best, j)
        if j + 1 < last and _swap_height(moments, beta, c, d, j) > -rng.standard_exponential():
            low, high = (j, j + 1) if beta[j] < beta[j + 1] else (j + 1, j)
            least = beta[low]
            _set_beta(moments, column, beta, low, beta[high], j)
            _set_beta(moments, column, beta, high, least, j)


@kernel
def _swap_height(moments: Array, beta: Array, c: Array, d: Array, j: int) -> float:
    """The log acceptance ratio for exchanging `beta_j` and `beta_(j+1)`."""
    ratio, change = beta[j + 1] / beta[j], beta[j + 1] - beta[j]
    if 1 / _WORTH_A_SWAP < ratio < _WORTH_A_SWAP:
        return -1e300
    left, right, cross = 1 + change * moments[j, j], 1 - change * moments[j + 1, j + 1], moments[j, j + 1]
    first, second = moments[j, beta.size], moments[j + 1, beta.size]
    determinant = left * right + (change * cross) ** 2
    if determinant < 1e-9:
        return -1e300
    quadratic = change * (right * first**2 - left * second**2 + 2 * change * cross * first * second)
    prior = (c[j] - c[j + 1]) * math.log(ratio) - (d[j] - d[j + 1]) * change
    return prior - 0.5 * (math.log(determinant) + quadratic / determinant)


@kernel
def _set_beta(moments: Array, column: Array, beta: Array, j: int, value: float, first: int) -> None:
    """Keep `moments` true from row `first` on; the sweep is done with the rows before it."""
    change, beta[j] = value - beta[j], value
    gain = change / (1 + change * moments[j, j])
    for i in range(first, column.size):
        column[i] = moments[min(i, j), max(i, j)]
    for i in range(first, beta.size):
        row, tail, factor = moments[i, i:], column[i:], gain * column[i]
        for k in range(row.size):
            row[k] -= factor * tail[k]
