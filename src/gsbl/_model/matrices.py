"""The matrices of operators, for the solvers that factorise."""

from math import prod
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from gsbl.operators import Operator

MOST_ENTRIES = 2**26
"""No dense matrix is formed beyond this size, half a gigabyte."""
_SPARSE_BELOW = 0.2

_matrices: WeakKeyDictionary[Operator, Any] = WeakKeyDictionary()


def as_rows(matrix: Any) -> sparse.csr_array:
    """CSR form in double precision with sorted columns, leaving `matrix` untouched."""
    rows = sparse.csr_array(matrix, dtype=np.result_type(matrix.dtype, np.float64))
    if not rows.has_canonical_format:
        rows = rows.copy()
        rows.sum_duplicates()
    return rows


def matrix_of(operator: Operator, most_entries: int = MOST_ENTRIES) -> Any:
    """The operator on flat arrays, as CSR or dense; None if it is dense and larger than `most_entries`."""
    if operator in _matrices:
        return _matrices[operator]
    matrix = operator._sparse()
    entries = prod(operator.ishape) * prod(operator.oshape)
    if matrix is None:
        if entries > most_entries:
            return None
        from gsbl.operators._matrix import dense

        matrix = dense(operator)
        matrix = np.asarray(matrix, np.result_type(matrix, np.float64))
    filled = np.count_nonzero(matrix) if isinstance(matrix, np.ndarray) else matrix.nnz
    if filled <= _SPARSE_BELOW * entries or entries > MOST_ENTRIES:
        matrix = as_rows(matrix)
    elif sparse.issparse(matrix):
        matrix = as_rows(matrix).toarray()
    _matrices[operator] = matrix
    return matrix
