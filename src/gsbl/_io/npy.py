"""NumPy's .npy. Nothing is ever unpickled."""

from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format

from gsbl._errors import InputError
from gsbl._io.atomic import CheckedWriter
from gsbl._io.data import Data
from gsbl._limits import check_size
from gsbl._types import Array, Shape


def header(stream: IO[bytes]) -> tuple[Shape, np.dtype[Any]]:
    version = npy_format.read_magic(stream)
    parse = npy_format.read_array_header_1_0 if version == (1, 0) else npy_format.read_array_header_2_0
    shape, _, dtype = parse(stream)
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


def read(path: Path) -> Data:
    with path.open("rb") as stream:
        return Data(load(stream, path.stat().st_size))


def write(path: Path, data: Data) -> None:
    with CheckedWriter(path) as stream:
        np.save(stream, np.asarray(data), allow_pickle=False)
