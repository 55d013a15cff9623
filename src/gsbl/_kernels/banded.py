"""A matrix along one axis of an array, at the cost of its band.

The band is cut into dense panels, so BLAS does the multiply-adds at close to the machine's limit.
"""

from math import prod
from typing import Any

import numpy as np
from scipy import sparse

from gsbl._kernels import threads
from gsbl._types import Array

_PANEL_ROWS = 24
_WORK_WORTH_A_THREAD = 2_000_000


class Band:
    """A dense or sparse matrix in one dtype, without the entries that rounding would lose."""

    def __init__(self, matrix: Any, dtype: np.dtype[Any]) -> None:
        self.rows, self.dtype = matrix.shape[0], dtype
        self.panels: list[tuple[slice, slice, Array]] = []
        for top in range(0, self.rows, _PANEL_ROWS):
            rows = slice(top, top + _PANEL_ROWS)
            panel = matrix[rows].toarray() if sparse.issparse(matrix) else matrix[rows]
            size = np.abs(panel)
            kept = size > np.finfo(dtype).eps / 4 * size.max(axis=1, keepdims=True)
            used = np.flatnonzero(kept.any(axis=0))
            columns = slice(used[0], used[-1] + 1) if used.size else slice(0, 1)
            self.panels.append((rows, columns, np.ascontiguousarray((panel * kept)[:, columns], dtype)))
        self.entries = sum(panel.size for _, _, panel in self.panels)

    def along(self, x: Array, axis: int, factor: float = 1.0) -> Array:
        """`factor` times the matrix, applied along `axis` of x, which has the band's dtype."""
        before, after = x.shape[:axis], x.shape[axis + 1 :]
        source = x.reshape(prod(before), x.shape[axis], prod(after))
        out = np.empty((prod(before), self.rows, prod(after)), self.dtype)

        def multiply(start: int, stop: int) -> None:
            for rows, columns, panel in self.panels[start:stop]:
                panel = panel if factor == 1 else panel * factor
                if source.shape[2] == 1:
                    np.matmul(source[:, columns, 0], panel.T, out=out[:, rows, 0])
                else:
                    np.matmul(panel, source[:, columns], out=out[:, rows])

        work = self.entries * prod(before) * prod(after)
        threads.split(multiply, len(self.panels), grain=len(self.panels) * _WORK_WORTH_A_THREAD // work)
        return out.reshape(*before, self.rows, *after)
