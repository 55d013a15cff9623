"""NumPy's .npz, and SciPy's sparse matrices stored in it."""

import zipfile
from pathlib import Path

import numpy as np

from gsbl._errors import InputError
from gsbl._io import npy
from gsbl._io.data import Data
from gsbl._io.variables import DEFAULT_NAME, checked_sparse, choose
from gsbl._limits import DEFLATE_RATIO, check_size
from gsbl._types import Shape


def variables(path: Path) -> dict[str, Shape]:
    shapes, pickled = {}, False
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as stream:
                    shape, dtype = npy.header(stream)
                pickled |= dtype.hasobject
                if dtype.kind in "biufc":
                    shapes[member.removesuffix(".npy")] = shape
    if pickled and not shapes:
        raise InputError("it holds pickled Python objects, which are never loaded; save plain numeric arrays")
    return shapes


def read(path: Path, name: str | None = None) -> Data:
    shapes = variables(path)
    with zipfile.ZipFile(path) as archive:
        if name is None and {"format.npy", "shape.npy", "data.npy"} <= set(archive.namelist()):
            from scipy import sparse

            for shape in shapes.values():
                check_size(shape, 8)
            return Data(checked_sparse(sparse.load_npz(path)))
        member = archive.getinfo(choose(shapes, name) + ".npy")
        with archive.open(member) as stream:
            return Data(npy.load(stream, min(member.file_size, path.stat().st_size * DEFLATE_RATIO)))


def write(path: Path, data: Data, name: str | None = None) -> None:
    if not isinstance(data.values, np.ndarray):
        from scipy import sparse

        with path.open("wb") as file:
            sparse.save_npz(file, data.values)
        return
    member = zipfile.ZipInfo(f"{name or DEFAULT_NAME}.npy")
    with zipfile.ZipFile(path, "w") as archive, archive.open(member, "w", force_zip64=True) as stream:
        np.save(stream, data.values, allow_pickle=False)
