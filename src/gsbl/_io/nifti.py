"""NIfTI-1 and -2, with slope and intercept applied and the affine kept."""

from pathlib import Path

import numpy as np

from gsbl._errors import InputError, require
from gsbl._io.convert import METRES, arranged, padded, unit_name
from gsbl._io.data import Data, valid_spacing
from gsbl._limits import DEFLATE_RATIO, check_size

_AXES = "XYZTCNN"
_SECONDS = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6, "unknown": 1.0}
_UNITS = {"m": "meter", "mm": "mm", "um": "micron"}


def read(path: Path) -> Data:
    image = require("nibabel", "formats").load(path, mmap=False)
    header, stored = image.header, image.get_data_dtype()
    check_size(
        image.shape,
        stored.itemsize,
        room=path.stat().st_size * (DEFLATE_RATIO if path.suffix.lower() == ".gz" else 1),
    )
    values, axes = np.asarray(image.dataobj), _AXES[: len(image.shape)]
    if stored.names:
        values, axes = np.stack([values[colour] for colour in "RGB"], axis=-1), axes + "S"
    zooms, (unit, time_unit) = header.get_zooms(), header.get_xyzt_units()
    time_step = float(zooms[3]) * _SECONDS.get(time_unit, 0) if len(zooms) > 3 else 0
    spacing = valid_spacing(zooms[:3])
    return Data(
        values, axes, spacing, unit_name(unit), image.affine, time_step or None, _kept={"nifti": header}
    )


def _values(data: Data) -> np.ndarray:
    if data.axes is None or _AXES.startswith(data.axes):
        return np.asarray(data)
    return padded(*arranged(data, "XYZTC", "XYZ"), "XYZTC")


def check(data: Data) -> None:
    require("nibabel", "formats")
    if _values(data).ndim > len(_AXES):
        raise InputError("NIfTI holds at most 7 axes; write .h5 or .npy")


def write(path: Path, data: Data) -> None:
    nibabel = require("nibabel", "formats")
    values, header = _values(data), data._kept.get("nifti")
    values = values.astype(
        {"bool": "uint8", "float16": "float32"}.get(values.dtype.name, values.dtype), copy=False
    )
    unit, scale = data.unit, 1.0
    if unit in METRES and unit not in _UNITS:
        unit = "um" if METRES[unit] < 1e-6 else "mm"
        scale = METRES[str(data.unit)] / METRES[unit]
    affine = data.affine
    if affine is None:
        affine = np.diag([*(step * scale for step in data.spacing or ()), 1.0, 1.0, 1.0, 1.0][:4])
    large = isinstance(header, nibabel.Nifti2Header) or max(values.shape) >= 2**15
    image = (nibabel.Nifti2Image if large else nibabel.Nifti1Image)(
        values, affine, header, dtype=values.dtype
    )
    if header is None:
        image.header.set_xyzt_units(_UNITS.get(unit or ""), "sec" if data.time_step else None)
        image.header["pixdim"][4] = data.time_step or 1
    image.header["cal_min"] = image.header["cal_max"] = 0
    image.to_filename(path)
