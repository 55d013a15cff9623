"""TIFF and BigTIFF, with the axes and voxel size of ImageJ and OME."""

import logging
import math
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from gsbl._errors import InputError
from gsbl._io.atomic import CheckedWriter
from gsbl._io.convert import METRES, arrangement, unit_name
from gsbl._io.data import LETTERS, Data, space_axes, valid_spacing
from gsbl._io.lazy import is_lazy
from gsbl._io.raw import RawArray
from gsbl._io.tiff_windows import lazy_values
from gsbl._io.variables import choose
from gsbl._limits import check_size
from gsbl._types import Array

_ORDER = "TZCYXS"
_LARGEST_IMAGEJ = 4e9
"""Bytes. ImageJ's layout has no BigTIFF."""
_SECONDS = {"ms": 1e-3, "msec": 1e-3, "us": 1e-6, "µs": 1e-6, "min": 60.0, "h": 3600.0}
_DAMAGE = re.compile(
    r"corrupt|circular|invalid (page|value )?offset|invalid page|missing|failed to (read|reshape)", re.I
)


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """tifffile only logs that pages are lost, and returns the rest or zeros."""
    thread, complaints = threading.get_ident(), []

    def collect(record: logging.LogRecord) -> bool:
        if record.thread == thread and "TiffTag" not in record.getMessage():
            complaints.append(record.getMessage())
        return record.thread != thread

    logger = logging.getLogger("tifffile")
    logger.addFilter(collect)
    try:
        yield
    finally:
        logger.removeFilter(collect)
    if any(_DAMAGE.search(complaint) for complaint in complaints):
        raise InputError("some of its pages are missing; it is cut off or damaged, so copy it again")


def _axes(series: Any) -> str | None:
    """A stack that does not say what its pages are is a volume."""
    unknown = [letter for letter in series.axes if letter not in LETTERS]
    if len(unknown) > 1 and set(unknown) <= set("QI"):
        return None
    depth = "N" if "Z" in series.axes else "Z"
    axes = "".join(a if a in LETTERS else depth if a in "QI" else "N" for a in series.axes)
    return axes if space_axes(axes) else None


def _calibration(file: Any, index: int) -> tuple[dict[str, float], str | None, float | None]:
    """The step along each space axis, its unit, and the seconds between frames."""
    if file.series[index].kind == "ome":
        pixels = ElementTree.fromstring(file.ome_metadata).findall(".//{*}Pixels")[index].attrib
        units = {a: unit_name(pixels.get(f"PhysicalSize{a}Unit", "um")) for a in "ZYX"}
        steps = {a: float(pixels.get(f"PhysicalSize{a}", 0)) for a in "ZYX"}
        interval = float(pixels.get("TimeIncrement", 0)) * _SECONDS.get(
            pixels.get("TimeIncrementUnit", ""), 1
        )
    else:
        page, notes = file.series[index].keyframe, file.imagej_metadata or {}
        unit = unit_name(notes.get("unit")) or {2: "inch", 3: "cm"}.get(page.resolutionunit)
        steps = {a: 1 / dots if dots else 0 for a, dots in zip("XY", page.resolution, strict=True)}
        calibrated = "unit" in notes or "spacing" in notes
        if not calibrated and page.resolution == (1, 1):
            steps = {}
        steps["Z"] = abs(float(notes.get("spacing", calibrated)))
        units = {a: unit_name(notes.get(f"{a.lower()}unit")) or unit for a in "ZYX"}
        interval = float(notes.get("finterval", 0)) * _SECONDS.get(notes.get("tunit", ""), 1)
    for letter, own in units.items():
        if letter in steps and own in METRES and units["X"] in METRES and own != units["X"]:
            steps[letter] *= METRES[own] / METRES[units["X"]]
    return steps, units["X"], interval or None


def _colours(page: Any, values: Array) -> Array | None:
    """A palette that only tints a ramp is a way to display measured values, and is not applied."""
    colours = page.colormap.T.astype(np.int32)
    steps = np.diff(colours[: int(values.max()) + 1], axis=0)
    if (steps >= 0).all() or (steps <= 0).all():
        return None
    return (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)[values]


def read(path: Path, name: str | None = None, lazy_above: float = math.inf) -> Data:
    with _refusing_damage(), tifffile.TiffFile(path) as file:
        shapes = {str(number + 1): series.shape for number, series in enumerate(file.series)}
        full = {
            key: shape for key, shape in shapes.items() if not file.series[int(key) - 1].keyframe.is_reduced
        }
        if name is None and len(full) > 1 and _is_one_stack(file):
            check_size((len(shapes), *shapes["1"]), file.series[0].dtype.itemsize)
            return Data(np.stack([series.asarray() for series in file.series]), "Z" + file.series[0].axes)
        index = int(choose(full or shapes, name)) - 1
        series, page = file.series[index], file.series[index].keyframe
        packed = page.compression != 1 or page.bitspersample % 8 or series.is_multifile
        room = np.inf if packed else file.filehandle.size
        check_size(series.shape, series.dtype.itemsize, room=room, in_memory=False)
        if any(
            map(
                lambda start, count: start + count > file.filehandle.size,
                page.dataoffsets,
                page.databytecounts,
            )
        ):
            raise InputError("it is cut off inside its first page; copy it again")
        if len(page.dataoffsets) < math.prod(page.chunked) and packed:
            raise InputError("its header announces more strips than the file has; it is damaged")
        values: Any = lazy_values(path, series) if series.nbytes > lazy_above else None
        if values is None:
            check_size(series.shape, series.dtype.itemsize)
            values = series.asarray()
        axes, alpha = _axes(series), None
        steps, unit, time_step = _calibration(file, index)
        if page.photometric == 3 and series.kind not in ("imagej", "ome", "lsm") and axes:
            colours = _colours(page, values)
            values, axes = (values, axes) if colours is None else (colours, axes + "S")
        elif axes and "S" in axes and not is_lazy(values):
            samples = np.moveaxis(values, axes.index("S"), -1)
            if page.extrasamples and page.extrasamples[-1] in (1, 2):
                samples, alpha = samples[..., :-1], samples[..., -1]
            values, axes = samples, axes.replace("S", "") + "S"
            if values.shape[-1] == 1:
                values, axes = values[..., 0], axes[:-1]
        spacing = valid_spacing(steps.get(axes[axis], 0) for axis in space_axes(axes)) if axes else None
        kept = {"ome": series.kind == "ome", "white_is_zero": page.photometric == 0 and values.dtype != bool}
    return Data(
        values, axes, spacing, unit if spacing else None, time_step=time_step, alpha=alpha, _kept=kept
    )


def _is_one_stack(file: Any) -> bool:
    """Planes appended one at a time each look like a series of their own."""
    kinds = {(series.kind, series.axes, series.shape, series.dtype) for series in file.series}
    return len(kinds) == 1 and file.series[0].kind == "shaped" and file.series[0].axes in ("YX", "YXS")


def _with_alpha(values: Array, axes: str, alpha: Array) -> tuple[Array, str]:
    if "S" not in axes:
        values, axes = values[..., None], axes + "S"
    if values.dtype.kind == "f" and alpha.dtype.kind == "u":
        alpha = alpha / np.iinfo(alpha.dtype).max
    return np.concatenate([values, alpha.reshape(*values.shape[:-1], 1).astype(values.dtype)], -1), axes


def check(data: Data) -> None:
    if data.ndim < 2 or (data.axes and len(space_axes(data.axes)) < 2):
        raise InputError("TIFF holds pictures, not 1-D signals; write .csv or .npy")
    if data.axes:
        arrangement(data, _ORDER)


def streams(data: Data) -> bool:
    return data.alpha is None and data.dtype != bool


def _store(path: Path, values: Any, order: list[int] | None, **options: Any) -> None:
    """`order` is the permutation that lazy values have yet to go through."""
    with CheckedWriter(path) as stream:
        if not is_lazy(values):
            tifffile.imwrite(stream, values, **options)
            return
        shape = tuple(values.shape[axis] for axis in order or range(values.ndim))
        hollow = tifffile.imwrite(stream, shape=shape, dtype=values.dtype, returnoffset=True, **options)
    assert hollow is not None
    RawArray(path, hollow[0], values.shape, values.dtype, order).fill(values)


def write(path: Path, data: Data) -> None:
    ome = ".ome." in path.name.lower()
    if data.axes is None and data.ndim == 3 and data.shape[2] == 3:
        data = replace(data, axes="YXS")
    values = data.values if is_lazy(data.values) else np.asarray(data)
    if data.axes is None:
        _store(path, values, None, photometric="minisblack", ome=ome)
        return
    order, axes = arrangement(data, _ORDER)
    values = values if is_lazy(values) else values.transpose(order)
    rgb = "S" in axes and data.shape[order[-1]] == 3
    grey = "miniswhite" if data._kept.get("white_is_zero") else "minisblack"
    options: dict[str, Any] = {"photometric": "rgb" if rgb else grey}
    if data.alpha is not None:
        values, axes = _with_alpha(values, axes, data.alpha)
        options["extrasamples"] = ["unassalpha"]
    if "S" in axes:
        options["planarconfig"] = "contig"
    steps = dict(zip("XYZ", reversed(data.spacing or ()), strict=False))
    metadata: dict[str, Any] = {"axes": axes}
    fits_imagej = values.dtype.name in (("uint8",) if rgb else ("uint8", "uint16", "int16", "float32"))
    fits_imagej &= (rgb or "S" not in axes) and values.size * values.dtype.itemsize < _LARGEST_IMAGEJ
    fits_ome = values.dtype.name not in ("int64", "uint64", "float16")
    described = bool(steps) or bool(set(axes) & set("TZC"))
    if fits_ome and (ome or data._kept.get("ome") or (described and not fits_imagej)):
        for letter, step in steps.items():
            unit = {"um": "µm", "inch": "in", None: "pixel"}.get(data.unit, data.unit)
            metadata |= {f"PhysicalSize{letter}": step, f"PhysicalSize{letter}Unit": unit}
        metadata |= {"TimeIncrement": data.time_step} if data.time_step else {}
        options["ome"] = True
    elif described and fits_imagej:
        if steps:
            options["resolution"] = (1 / steps["X"], 1 / steps["Y"])
            metadata["unit"] = (data.unit or "pixel").encode("ascii", "backslashreplace").decode()
        metadata |= {"spacing": steps["Z"]} if "Z" in steps else {}
        metadata |= {"finterval": data.time_step} if data.time_step else {}
        options["imagej"] = True
    _store(path, values, order, metadata=metadata, **options)
