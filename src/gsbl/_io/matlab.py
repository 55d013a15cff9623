"""MATLAB's .mat up to version 7. Fields are named `s.field` and cells `c{1}`, as in MATLAB."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io, sparse

from gsbl._errors import InputError
from gsbl._io.data import Data
from gsbl._io.matlab_tags import check_tags
from gsbl._io.variables import DEFAULT_NAME, checked_sparse, choose, is_numeric
from gsbl._limits import DEFLATE_RATIO, check_size
from gsbl._types import Shape

CLASSES = {"double": "float64", "single": "float32", "logical": "bool"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if sparse.issparse(value) or is_numeric(value):
        yield name, value
    elif type(value) is np.ndarray and (value.dtype.names or value.dtype.hasobject):
        for number, item in enumerate(value.ravel(order="F"), 1):
            for field in value.dtype.names or ():
                yield from _leaves(f"{name}{f'({number})' if value.size > 1 else ''}.{field}", item[field])
            if not value.dtype.names and item is not None:
                yield from _leaves(f"{name}{{{number}}}", item)


def _contents(path: Path) -> tuple[dict[str, Shape], dict[str, str], dict[str, Any]]:
    """Shapes, the classes of the plain variables, and the arrays inside structs and cells."""
    if io.matlab.matfile_version(path)[0] == 1:  # version 4 has no tags
        check_tags(path)
    shapes, classes = {}, {}
    nested: dict[str, Any] = {}
    for name, shape, kind in io.whosmat(path):
        if kind in CLASSES or kind == "sparse":
            shapes[name], classes[name] = shape, kind
        elif kind in ("struct", "cell"):
            check_size(shape, 8, room=path.stat().st_size * DEFLATE_RATIO)
            nested.update(_leaves(name, io.loadmat(path, variable_names=[name])[name]))
    return shapes | {name: value.shape for name, value in nested.items()}, classes, nested


def variables(path: Path) -> dict[str, Shape]:
    return _contents(path)[0]


def read(path: Path, name: str | None = None) -> Data:
    shapes, classes, nested = _contents(path)
    name = choose(shapes, name)
    dtype = CLASSES.get(classes.get(name, ""))
    if dtype and dtype != "bool":  # a logical array may be sparse
        check_size(shapes[name], 1, room=path.stat().st_size * DEFLATE_RATIO)
        check_size(shapes[name], np.dtype(dtype).itemsize)
    values = nested[name] if name in nested else io.loadmat(path, variable_names=[name])[name]
    if sparse.issparse(values):
        return Data(checked_sparse(values))
    # MATLAB stores whole doubles in a smaller type. loadmat's own remedy drops imaginary parts.
    return Data(values.astype(dtype, copy=False) if dtype and values.dtype.kind != "c" else values)


def check(data: Data) -> None:
    if data.values.size * data.dtype.itemsize >= 2**31:
        raise InputError("a version 5 .mat file holds under 2 GB; write .h5, which MATLAB's h5read opens")


def write(path: Path, data: Data, name: str | None = None) -> None:
    if name and not re.fullmatch(r"[A-Za-z]\w{0,62}", name, re.ASCII):
        raise InputError(f"{name!r} is not a MATLAB name; use a letter, then letters, digits or underscores")
    with path.open("wb") as stream:
        io.savemat(stream, {name or DEFAULT_NAME: data.values}, oned_as="column")
        stream.seek(0)
        stream.write(b"MATLAB 5.0 MAT-file, written by gsbl".ljust(116))  # no date: same input, same bytes
