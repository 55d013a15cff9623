"""HDF5. The layouts of scanners are recognised, and read by their own modules."""

import io
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from gsbl._errors import require
from gsbl._io.data import LETTERS, Data, space_axes, valid_spacing
from gsbl._io.variables import DEFAULT_NAME, choose
from gsbl._limits import check_size
from gsbl._types import Array, Shape

NOTES = ("axes", "spacing", "unit", "affine", "time_step")
"""The attributes of `Data` that are stored with an array."""
_COMPLEX_FIELDS = (("real", "imag"), ("r", "i"), ("re", "im"))


def opened(path: Path) -> Any:
    return require("h5py", "formats").File(path, "r")


def text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def load(dataset: Any) -> Array:
    check_size(dataset.shape, dataset.dtype.itemsize)
    values = np.asarray(dataset[()])
    if values.dtype.names in _COMPLEX_FIELDS:
        real, imaginary = (values[field] for field in values.dtype.names)
        values = real.astype(np.result_type(real, np.complex64))
        values.imag = imaginary
    return values


def _is_numeric(node: Any) -> bool:
    if getattr(node, "shape", None) is None:
        return False
    return node.dtype.kind in "biufc" or node.dtype.names in _COMPLEX_FIELDS


def _shapes(file: Any) -> dict[str, Shape]:
    shapes: dict[str, Shape] = {}
    file.visititems(lambda name, node: shapes.update({name: node.shape} if _is_numeric(node) else {}))
    return shapes


def variables(path: Path) -> dict[str, Shape]:
    with opened(path) as file:
        return _shapes(file)


def _layout(file: Any) -> str | None:
    if "exchange/data" in file and file["exchange/data"].ndim == 3:
        return "data_exchange"
    if "kspace" in file and (
        "ismrmrd_header" in file or set(file) <= {"kspace", "mask", "reconstruction_rss"}
    ):
        return "fastmri" if file["kspace"].ndim in (3, 4) else None
    return "ismrmrd" if any(f"{group}/xml" in file and f"{group}/data" in file for group in file) else None


def described(values: Any, notes: Any) -> Data:
    axes = text(notes.get("axes", "")).upper()
    if len(axes) != values.ndim or set(axes) - set(LETTERS) or not space_axes(axes):
        steps = np.ravel(notes.get("element_size_um", ()))  # as Fiji and ilastik write it
        if len(steps) == values.ndim <= 3:
            return Data(values, "ZYX"[-values.ndim :], valid_spacing(steps), "um")
        return Data(values)
    steps = np.ravel(notes.get("spacing", ()))
    return Data(
        values,
        axes,
        spacing=valid_spacing(steps) if len(steps) == len(space_axes(axes)) else None,
        unit=text(notes["unit"]) if "unit" in notes else None,
        affine=np.asarray(notes["affine"]) if np.shape(notes.get("affine")) == (4, 4) else None,
        time_step=float(notes.get("time_step", 0)) or None,
    )


def read(path: Path, name: str | None = None) -> Data:
    with opened(path) as file:
        if name is None and (layout := _layout(file)):
            return import_module(f"gsbl._io.{layout}").read(file)
        # A name may lead through a link, which a walk over the file does not follow.
        dataset = file[name if name and _is_numeric(file.get(name)) else choose(_shapes(file), name)]
        return described(load(dataset), dataset.attrs)


def check(data: Data) -> None:
    require("h5py", "formats")


def write(path: Path, data: Data, name: str | None = None) -> None:
    # Built in memory, since the HDF5 library cannot close a file cleanly on a full disk.
    image = io.BytesIO()
    with require("h5py", "formats").File(image, "w") as file:
        dataset = file.create_dataset(name or DEFAULT_NAME, data=np.asarray(data), track_times=False)
        for key in NOTES:
            if getattr(data, key) is not None:
                dataset.attrs[key] = getattr(data, key)
    path.write_bytes(image.getbuffer())
