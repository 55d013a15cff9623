"""DICOM: one file, or a folder that holds a series. Slope and intercept are applied."""

import copy
import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from gsbl._errors import InputError, require
from gsbl._io.convert import METRES, real, saturated, warn
from gsbl._io.data import Data, space_axes, valid_spacing
from gsbl._io.variables import choose
from gsbl._limits import check_size, format_shape
from gsbl._types import Array

_LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
_GROUPS = {
    "RescaleSlope": "PixelValueTransformationSequence",
    "RescaleIntercept": "PixelValueTransformationSequence",
    "PixelSpacing": "PixelMeasuresSequence",
    "SliceThickness": "PixelMeasuresSequence",
    "SpacingBetweenSlices": "PixelMeasuresSequence",
    "ImagePositionPatient": "PlanePositionSequence",
    "ImageOrientationPatient": "PlaneOrientationSequence",
}
_JPEG_CODECS = {
    f"1.2.840.10008.1.2.4.{n}": "jpeg_decode" if n < 80 else "jpegls_decode" for n in (51, 57, 70, 80, 81)
}
_SINGLE_FRAME, _MULTI_FRAME = "1.2.840.10008.5.1.4.1.1.7", "1.2.840.10008.5.1.4.1.1.7.3"
_CARRIED = (
    "Patient",
    "Study",
    "Accession",
    "Modality",
    "FrameOfReference",
    "SpecificCharacterSet",
    "InstanceNumber",
)


def _value(header: Any, frame: int, keyword: str, default: Any = None) -> Any:
    """An attribute of one frame, wherever an enhanced or a classic file keeps it."""
    for sequence, index in (
        ("PerFrameFunctionalGroupsSequence", frame),
        ("SharedFunctionalGroupsSequence", 0),
    ):
        for group in (header.get(sequence) or [])[index : index + 1]:
            for item in group.get(_GROUPS[keyword]) or []:
                if item.get(keyword) is not None:
                    return item.get(keyword)
    return default if header.get(keyword) is None else header.get(keyword)


def _count(header: Any) -> int:
    return int(header.get("NumberOfFrames") or 1)


def _shape(headers: list[Any]) -> tuple[int, int, int]:
    return sum(map(_count, headers)), headers[0].Rows, headers[0].Columns


def _series(folder: Path, name: str | None) -> list[Any]:
    pydicom = require("pydicom", "formats")
    groups: dict[str, list[Any]] = {}
    for file in sorted(folder.iterdir()):
        if file.is_file() and pydicom.misc.is_dicom(file):
            header = pydicom.dcmread(file, stop_before_pixels=True)
            if "Rows" in header:
                groups.setdefault(header.get("SeriesInstanceUID", ""), []).append(header)
                continue
            if header.file_meta.get("MediaStorageSOPClassUID", "") == "1.2.840.10008.1.3.10":  # DICOMDIR
                continue
            warn(f"{file} holds no image, and is left out")
        elif file.suffix.lower() == ".dcm" and not file.name.startswith("."):
            raise InputError(f"{file.name} in it is not DICOM, or is cut off; copy it again or remove it")
    if not groups:
        raise InputError(
            f"it is a folder without DICOM images; name the files in it, as in {folder / '*.tif'}"
        )
    numbers = [str(headers[0].get("SeriesNumber")) for headers in groups.values()]
    named = dict(zip(numbers if len(set(numbers)) == len(numbers) else groups, groups.values(), strict=True))
    headers = named[choose({key: _shape(headers) for key, headers in named.items()}, name)]
    if len({_shape([header])[1:] for header in headers}) > 1:
        raise InputError(
            "the images of its series differ in size; move the odd ones, such as a localizer, away"
        )
    return sorted(headers, key=lambda header: int(header.get("InstanceNumber") or 0))


def _decoded_jpeg(dataset: Any) -> Array:
    """The lossless and 12-bit kinds of JPEG that scanners use, which pydicom alone does not decode."""
    import imagecodecs

    decode = getattr(imagecodecs, _JPEG_CODECS[dataset.file_meta.TransferSyntaxUID])
    frames = require("pydicom.encaps", "formats").generate_frames(
        dataset.PixelData, number_of_frames=_count(dataset)
    )
    stored = np.array([decode(frame) for frame in frames], f"u{dataset.BitsAllocated // 8}")
    if dataset.PixelRepresentation:
        unused = dataset.BitsAllocated - dataset.BitsStored
        stored = (stored << unused).view(f"i{stored.itemsize}") >> unused
    return stored if _count(dataset) > 1 else stored[0]


def _planes(header: Any) -> list[Array]:
    pixels = require("pydicom.pixels", "formats")
    dataset = require("pydicom", "formats").dcmread(header.filename, force=True)
    if "TransferSyntaxUID" not in dataset.file_meta:
        dataset.file_meta.TransferSyntaxUID = "1.2.840.10008.1.2"
    try:
        stored = dataset.pixel_array
    except RuntimeError as error:
        if dataset.file_meta.TransferSyntaxUID not in _JPEG_CODECS or dataset.SamplesPerPixel > 1:
            raise InputError(
                f"its compression ({dataset.file_meta.TransferSyntaxUID.name}) could not be decoded; "
                "save it uncompressed, or install a decoder for pydicom"
            ) from error
        stored = _decoded_jpeg(dataset)
    if dataset.get("PhotometricInterpretation") == "PALETTE COLOR":
        stored = pixels.apply_color_lut(stored, dataset)
    elif dataset.get("ModalityLUTSequence"):
        stored = pixels.apply_modality_lut(stored, dataset)
    planes = []
    for frame, plane in enumerate(stored if _count(header) > 1 else [stored]):
        slope = float(_value(header, frame, "RescaleSlope", header.get("DoseGridScaling") or 1))
        intercept = float(_value(header, frame, "RescaleIntercept", 0))
        planes.append(plane if (slope, intercept) == (1, 0) else plane * slope + intercept)
    return planes


def _stacking(
    frames: list[tuple[Any, int]], normal: Array | None
) -> tuple[Array, Array | None, Array | None]:
    """The frames' numbers as (time, depth), the first position, and the step from slice to slice."""
    header, numbers = frames[0][0], np.arange(len(frames))
    places = [_value(*frame, "ImagePositionPatient") for frame in frames]
    classic_stack = _count(header) > 1 and "PerFrameFunctionalGroupsSequence" not in header
    if normal is None or any(place is None for place in places) or classic_stack or len(frames) == 1:
        timed = "FrameTime" in header or "FrameTimeVector" in header
        origin = None if places[0] is None else np.array(places[0], float)
        return numbers[:, None] if timed else numbers[None], origin, None
    turned = np.array([_value(*frame, "ImageOrientationPatient", [0] * 6) for frame in frames], float)
    if np.ptp(turned, axis=0).max() > 1e-2:
        raise InputError("its images are not parallel, so they form no volume; give the files one by one")
    positions = np.array(places, float)
    depths, counts = np.unique(np.round(positions @ normal, 3), return_counts=True)
    if np.ptp(counts):
        raise InputError("some slice positions have more images than others; complete the series or split it")
    order = np.argsort(np.round(positions @ normal, 3), kind="stable").reshape(len(depths), -1).T
    if len(depths) == 1:
        return order, positions[0], None
    gaps = np.diff(depths)
    if np.ptp(gaps) > 0.05 * np.median(gaps):
        warn(
            f"the slices are unevenly spaced, {gaps.min():.4g} to {gaps.max():.4g} mm apart; is one missing?"
        )
    first, last = positions[order[0, 0]], positions[order[0, -1]]
    return order, first, (last - first) / len(gaps)


def read(path: Path, name: str | None = None) -> Data:
    pydicom = require("pydicom", "formats")
    headers = (
        _series(path, name) if path.is_dir() else [pydicom.dcmread(path, stop_before_pixels=True, force=True)]
    )
    header = headers[0]
    if "Rows" not in header:
        raise InputError("it holds no image, or is cut off; check that it is the right file")
    syntax = header.file_meta.get("TransferSyntaxUID")
    packed = syntax is not None and (syntax.is_compressed or syntax.is_deflated)
    if not packed:
        room = sum(Path(each.filename).stat().st_size for each in headers)
        check_size(_shape(headers), header.BitsAllocated // 8, room=room)
    check_size(_shape(headers), 8 * int(header.get("SamplesPerPixel") or 1))
    frames = [(each, frame) for each in headers for frame in range(_count(each))]
    cosines = _value(header, 0, "ImageOrientationPatient")
    along, down = np.array([1, 0, 0, 0, 1, 0] if cosines is None else cosines, float).reshape(2, 3)
    order, origin, stride = _stacking(frames, None if cosines is None else np.cross(along, down))
    planes = [plane for each in headers for plane in _planes(each)]
    values = np.array([[planes[number] for number in row] for row in order])
    axes = (
        "".join(letter for letter, n in zip("TZ", order.shape, strict=True) if n > 1)
        + "YXS"[: values.ndim - 2]
    )
    values = values.squeeze(tuple(axis for axis in (0, 1) if order.shape[axis] == 1))
    if stride is None:
        thickness = _value(header, 0, "SpacingBetweenSlices") or _value(header, 0, "SliceThickness") or 1
        stride = np.cross(along, down) * float(thickness)
    pixel = valid_spacing(_value(header, 0, "PixelSpacing", header.get("ImagerPixelSpacing")) or ())
    spacing = affine = None
    if pixel:
        columns = [down * pixel[0], along * pixel[1]]
        columns.insert(0 if "Z" in axes else 2, stride)
        spacing = valid_spacing([np.linalg.norm(stride), *pixel]) if "Z" in axes else pixel
        if cosines is not None and origin is not None:
            affine = _LPS_TO_RAS @ np.vstack([np.column_stack([*columns, origin]), [0, 0, 0, 1]])
    time_step = float(header.get("FrameTime") or 0) / 1000 or None
    return Data(values, axes, spacing, "mm" if spacing else None, affine, time_step, _kept={"dicom": header})


def check(data: Data) -> None:
    require("pydicom", "formats")
    if data.ndim not in (2, 3) or (data.axes or "Z")[-1] not in "XYZ" or max(data.shape[-2:]) >= 2**16:
        raise InputError(
            f"DICOM takes a grey picture or stack, not {format_shape(data.shape)} values; write .nii.gz"
        )


def _quantised(values: Array) -> tuple[Array, str, str]:
    """16-bit values, with the slope and intercept that spread them over the range of `values`."""
    if values.dtype.kind in "biu" and (values.dtype.itemsize <= 2):
        return values.astype("<i2" if values.dtype.kind == "i" else "<u2"), "1", "0"
    finite = values[np.isfinite(values)].astype(np.float64)
    low, high = (finite.min(), finite.max()) if finite.size else (0, 0)
    slope, intercept = f"{(high - low) / 65535 or 1:.8g}", f"{low:.9g}"
    levels = np.rint((values.astype(np.float64) - float(intercept)) / float(slope))
    return saturated(levels if np.isnan(levels).any() else levels.astype(np.int64), "<u2"), slope, intercept


def _add_geometry(dataset: Any, data: Data) -> None:
    def decimals(numbers: Any) -> list[str]:
        return [f"{number:.9g}" for number in numbers]

    volume = len(space_axes(data.axes or "")) == 3
    if data.spacing and len(data.spacing) > 1:
        steps = decimals(np.multiply(data.spacing, METRES.get(data.unit or "mm", 1e-3) * 1e3))
        dataset.PixelSpacing = steps[-2:]
        if volume:
            dataset.SpacingBetweenSlices = steps[0]
    if data.affine is not None:
        columns = (_LPS_TO_RAS @ data.affine)[:3].T
        stride, down, along = columns[[0, 1, 2] if volume else [2, 0, 1]]
        down, along = down / np.linalg.norm(down), along / np.linalg.norm(along)
        dataset.ImageOrientationPatient = decimals([*along, *down])
        dataset.ImagePositionPatient = decimals(columns[3])
        if volume:
            dataset.PerFrameFunctionalGroupsSequence = [type(dataset)() for _ in range(len(data))]
            for number, group in enumerate(dataset.PerFrameFunctionalGroupsSequence):
                group.PlanePositionSequence = [type(dataset)()]
                group.PlanePositionSequence[0].ImagePositionPatient = decimals(columns[3] + number * stride)
    if data.axes and "T" in data.axes:
        dataset.FrameTime = f"{1000 * (data.time_step or 0):.9g}"


def write(path: Path, data: Data) -> None:
    """A derived secondary capture, in the study of the source if that was DICOM."""
    pydicom = require("pydicom", "formats")
    stored, slope, intercept = _quantised(real(np.asarray(data), "DICOM"))
    source = data._kept.get("dicom", pydicom.Dataset())
    dataset = pydicom.Dataset()
    digest = hashlib.sha256(stored.tobytes() + f"{slope} {intercept}".encode()).hexdigest()
    for level in ("Study", "Series", "SOP"):
        seed = source.get(f"{level}InstanceUID", digest) + (digest if level == "SOP" else "")
        setattr(dataset, f"{level}InstanceUID", pydicom.uid.generate_uid(entropy_srcs=["gsbl", level, seed]))
    dataset.Modality = "OT"
    for element in source:
        if element.keyword.startswith(_CARRIED) and element.keyword != "ModalityLUTSequence":
            dataset.add(copy.deepcopy(element))
    dataset.SOPClassUID = _MULTI_FRAME if stored.ndim == 3 else _SINGLE_FRAME
    dataset.ImageType, dataset.ConversionType = ["DERIVED", "SECONDARY"], "WSD"
    dataset.SeriesDescription = f"{source.get('SeriesDescription', '')} gsbl".strip()[-64:]
    inverted = source.get("PhotometricInterpretation") == "MONOCHROME1"
    frames = stored[0] if stored.ndim == 3 and len(stored) == 1 else stored
    dataset.set_pixel_data(
        frames, "MONOCHROME1" if inverted else "MONOCHROME2", 16, generate_instance_uid=False
    )
    dataset.RescaleSlope, dataset.RescaleIntercept = slope, intercept
    dataset.RescaleType = source.get("RescaleType") or "US"
    _add_geometry(dataset, data)
    dataset.save_as(path, enforce_file_format=True)
