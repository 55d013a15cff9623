"""Zarr arrays and groups, with the axes and voxel size of OME-Zarr."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gsbl._errors import InputError, require
from gsbl._io.convert import unit_name
from gsbl._io.data import LETTERS, Data, space_axes, valid_spacing
from gsbl._io.hdf5 import NOTES, described
from gsbl._io.lazy import LazyArray, is_dask, is_lazy, reading, windows
from gsbl._io.variables import choose
from gsbl._limits import check_size
from gsbl._types import Array, Shape, Window

_CHUNK_VALUES = 2**20
_UNITS = {"centimeter": "cm", "millimeter": "mm", "micrometer": "um", "nanometer": "nm"}
_SECONDS = {"millisecond": 1e-3, "microsecond": 1e-6, "minute": 60.0, "hour": 3600.0}


class _Chunked(LazyArray):
    def __init__(self, path: Path, array: Any) -> None:
        super().__init__(array.shape, array.dtype)
        self._path, self._array = path, array

    def read(self, window: Window) -> Array:
        with reading(self._path):
            return np.asarray(self._array[window], self.dtype)


def _with_ome(data: Data, pyramid: dict[str, Any], level: dict[str, Any]) -> Data:
    axes: list[Any] = [
        {"name": axis} if isinstance(axis, str) else axis for axis in pyramid.get("axes", "tczyx")
    ]
    data = _with_names(data, [axis["name"] for axis in axes])
    changes = [*level.get("coordinateTransformations", ()), *pyramid.get("coordinateTransformations", ())]
    scales = [change["scale"] for change in changes if "scale" in change]
    if data.axes is None or not scales:
        return data
    steps, space, time = np.prod(scales, axis=0), space_axes(data.axes), data.axes.find("T")
    unit, time_unit = axes[space[-1]].get("unit"), axes[time].get("unit") if time >= 0 else None
    return replace(
        data,
        spacing=valid_spacing(steps[space]),
        unit=unit_name(_UNITS.get(unit, unit)),
        time_step=float(steps[time]) * _SECONDS.get(time_unit, 1) if time_unit else None,
    )


def _with_names(data: Data, names: Any) -> Data:
    """Names of dimensions count if each is the letter of an axis."""
    letters = [str(name).upper() for name in names or ()]
    known = len(letters) == len(set(letters)) == data.ndim and set(letters) <= set(LETTERS)
    return replace(data, axes="".join(letters)) if known and space_axes("".join(letters)) else data


def read(path: Path, name: str | None = None, lazy_above: float = math.inf) -> Data:
    zarr = require("zarr", "dask")
    node, pyramid, level = zarr.open(path.absolute(), mode="r"), None, None
    if isinstance(node, zarr.Group):
        notes: Any = node.attrs.get("ome", node.attrs)
        pyramid = (notes.get("multiscales") or [None])[0]
        levels = {each["path"]: each for each in pyramid["datasets"]} if pyramid else {}
        name = next(iter(levels), None) if name is None else name
        level = levels.get(name)
        if level is None:
            members = node.members(max_depth=None)
            name = choose({key: each.shape for key, each in members if isinstance(each, zarr.Array)}, name)
        node = node[name]
    elif name is not None:
        raise InputError(f"it is one array, not a group; leave out ':{name}'")
    values = _Chunked(path, node)
    lazy = values.size * values.dtype.itemsize > lazy_above
    check_size(values.shape, values.dtype.itemsize, in_memory=not lazy)
    data = described(values if lazy else np.asarray(node[...]), node.attrs)
    if pyramid and level:
        return _with_ome(data, pyramid, level)
    names = getattr(node.metadata, "dimension_names", None) or node.attrs.get("_ARRAY_DIMENSIONS")
    return data if data.axes else _with_names(data, names)


def check(data: Data) -> None:
    require("zarr", "dask")


def streams(data: Data) -> bool:
    return True


def _chunks(data: Data) -> Shape:
    """Squares or cubes of one frame, with all its colours."""
    letters = data.axes or "N" * (data.ndim - 3) + "ZYX"[-data.ndim :]
    chunks = [length if letter == "S" else 1 for letter, length in zip(letters, data.shape, strict=True)]
    space = sorted(space_axes(letters), key=lambda axis: data.shape[axis])
    for done, axis in enumerate(space):
        room = math.log2(max(_CHUNK_VALUES / math.prod(chunks), 1))
        chunks[axis] = min(data.shape[axis], 2 ** round(room / (len(space) - done)))
    return tuple(chunks)


def write(path: Path, data: Data) -> None:
    values: Any = data.values if is_lazy(data.values) else np.asarray(data)
    chunks = values.chunksize if is_dask(values) else _chunks(data)
    notes = {key: np.asarray(getattr(data, key)).tolist() for key in NOTES if getattr(data, key) is not None}
    target = require("zarr", "dask").create_array(
        path.absolute(), shape=data.shape, dtype=data.dtype, chunks=chunks, attributes=notes
    )
    if is_dask(values):  # each worker writes whole chunks, so none needs a lock
        values.rechunk(chunks).store(target, lock=False)
        return
    for window in windows(data.shape, chunks):
        target[window] = values[window]
