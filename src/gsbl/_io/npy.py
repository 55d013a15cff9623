"""NumPy's .npy. Nothing is ever unpickled."""

import math
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format

from gsbl._errors import InputError
from gsbl._io.atomic import CheckedWriter
from gsbl._io.data import Data
from gsbl._io.lazy import is_lazy
from gsbl._io.raw import RawArray
from gsbl._limits import check_size
from gsbl._types import Array, Shape


def _layout(stream: IO[bytes]) -> tuple[Shape, bool, np.dtype[Any]]:
    version = npy_format.read_magic(stream)
    parse = npy_format.read_array_header_1_0 if version == (1, 0) else npy_format.read_array_header_2_0
    return parse(stream)


def header(stream: IO[bytes]) -> tuple[Shape, np.dtype[Any]]:
    shape, _, dtype = _layout(stream)
    return shape, dtype


def load(stream: IO[bytes], size: int) -> Array:
    shape, dtype = header(stream)
    if dtype.hasobject:
        raise InputError(
            "it holds pickled Python objects, which are never loaded; save a plain numeric array"
        )
    check_size(shape, dtype.itemsize, room=size - stream.tell())
    stream.seek(0)
    return npy_format.read_array(stream, allow_pickle=False)


def read(path: Path, lazy_above: float = math.inf) -> Data:
    size = path.stat().st_size
    with path.open("rb") as stream:
        shape, by_columns, dtype = _layout(stream)
        if dtype.hasobject or not shape or math.prod(shape) * dtype.itemsize <= lazy_above:
            stream.seek(0)
            return Data(load(stream, size))
        check_size(shape, dtype.itemsize, room=size - stream.tell(), in_memory=False)
        order = range(len(shape))[:: -1 if by_columns else 1]
        return Data(RawArray(path, stream.tell(), shape, dtype, order))


def streams(data: Data) -> bool:
    return True


def write(path: Path, data: Data) -> None:
    if is_lazy(data.values):
        with CheckedWriter(path) as stream:
            layout = {"descr": data.dtype.str, "fortran_order": False, "shape": tuple(map(int, data.shape))}
            npy_format.write_array_header_1_0(stream, layout)
        RawArray(path, path.stat().st_size, data.shape, data.dtype).fill(data.values)
        return
    with CheckedWriter(path) as stream:
        np.save(stream, np.asarray(data), allow_pickle=False)
