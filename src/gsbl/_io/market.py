"""Matrix Market."""

from pathlib import Path

import numpy as np
from scipy import io, sparse

from gsbl._errors import InputError
from gsbl._io.data import Data
from gsbl._io.variables import checked_sparse
from gsbl._limits import DEFLATE_RATIO, check_size, format_shape


def read(path: Path) -> Data:
    rows, columns, entries, layout, _, _ = io.mminfo(path)
    shape = (rows, columns) if layout == "array" else (entries,)
    check_size(shape, 1, room=path.stat().st_size * (DEFLATE_RATIO if path.suffix == ".gz" else 1))
    check_size(shape, 8 if layout == "array" else 16)
    matrix = io.mmread(path)
    return Data(checked_sparse(matrix) if sparse.issparse(matrix) else matrix)


def check(data: Data) -> None:
    if data.ndim > 2:
        raise InputError(f"Matrix Market holds a matrix, not {format_shape(data.shape)} values; write .npy")


def write(path: Path, data: Data) -> None:
    matrix = data.values.reshape(data.shape[0], -1)
    with path.open("wb") as stream:
        io.mmwrite(stream, matrix.astype(np.result_type(matrix.dtype, np.int64)), symmetry="general")
