"""ISMRMRD raw data: one record for each readout, sorted here into k-space.

The records are read in one piece with h5py; the ismrmrd package reads them one at a time.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import numpy as np

from gsbl._errors import InputError
from gsbl._io.data import valid_spacing
from gsbl._io.hdf5 import load
from gsbl._io.scans import MRIScan
from gsbl._limits import check_memory, check_size
from gsbl._types import Array, Shape

_NOISE, _CALIBRATION, _CALIBRATION_AND_IMAGE, _REVERSED = 19, 20, 21, 22
_NOT_IMAGE = (_NOISE, 23, 24, 26, 27, 28, 29, 30, 31)  # navigators, phase correction, feedback, dummy scans
_COUNTERS = ("repetition", "set", "phase", "contrast", "slice")


@dataclass(frozen=True)
class Encoding:
    """The header's first encoding, in its order: readout, phase, partition."""

    encoded: Shape
    shown: Shape
    spacing: tuple[float, ...] | None
    centres: tuple[int, ...]
    cartesian: bool

    @classmethod
    def parse(cls, xml: bytes | str) -> Encoding:
        root = ElementTree.fromstring(xml)

        def find(path: str) -> str:
            return (
                root.findtext("/".join("{*}" + part for part in f"encoding/{path}".split("/"))) or ""
            ).strip()

        def triple(path: str) -> list[float]:
            return [float(find(f"{path}/{axis}") or 0) for axis in "xyz"]

        encoded = tuple(max(int(n), 1) for n in triple("encodedSpace/matrixSize"))
        centres = [find(f"encodingLimits/kspace_encoding_step_{step}/center") for step in (1, 2)]
        return cls(
            encoded,
            tuple(int(n) for n in triple("reconSpace/matrixSize")),
            valid_spacing(np.divide(triple("encodedSpace/fieldOfView_mm"), encoded)),
            tuple(int(centre) if centre else n // 2 for centre, n in zip(centres, encoded[1:], strict=True)),
            find("trajectory") in ("", "cartesian"),
        )


def _flagged(heads: Array, *flags: int) -> Array:
    return heads["flags"] & np.uint64(sum(1 << (flag - 1) for flag in flags)) != 0


def _kept(head: Any) -> slice:
    return slice(int(head["discard_pre"]), int(head["number_of_samples"]) - int(head["discard_post"]))


def _samples(record: Any) -> Array:
    """(coil, sample)"""
    return record["data"].view(np.complex64).reshape(record["head"]["active_channels"], -1)


def _cartesian(records: Array, frames: Array, encoding: Encoding) -> Array:
    heads, (width, height, depth) = records["head"], encoding.encoded
    shape = (int(frames.max()) + 1, int(heads["active_channels"][0]), depth, height, width)
    check_size(shape, 8)
    kspace, visits = np.zeros(shape, np.complex64), np.zeros((shape[0], 1, *shape[2:]), np.float32)
    lines = []
    for step, size, centre in zip((1, 2), (height, depth), encoding.centres, strict=True):
        index = heads["idx"][f"kspace_encode_step_{step}"].astype(int)
        centred = index + size // 2 - centre
        lines.append(centred if centred.min() >= 0 and centred.max() < size else index)
    only_calibration = _flagged(heads, _CALIBRATION) & ~_flagged(heads, _CALIBRATION_AND_IMAGE)
    backwards = _flagged(heads, _REVERSED)
    for number in np.argsort(only_calibration, kind="stable"):
        head, samples = heads[number], _samples(records[number])
        count, kept = samples.shape[1], _kept(head)
        start = 0 if count == width else width // 2 - (int(head["center_sample"]) or count // 2)
        first, last = max(kept.start, -start), min(kept.stop, width - start)
        y, z = lines[0][number], lines[1][number]
        if y >= height or z >= depth or first >= last:
            raise InputError(
                "a readout lies outside the matrix that the header gives; convert the scan again"
            )
        place = (frames[number], slice(None), z, y, slice(start + first, start + last))
        if not (only_calibration[number] and visits[place].any()):
            kspace[place] += (samples[:, ::-1] if backwards[number] else samples)[:, first:last]
            visits[place] += 1
    kspace /= np.maximum(visits, 1)
    return kspace if depth > 1 else kspace[:, :, 0]


def _off_grid(records: Array, frames: Array, shape: Shape) -> tuple[Array, Array]:
    groups = [records[frames == frame] for frame in range(frames.max() + 1)]
    heads = records["head"]
    if len({len(group) for group in groups}) > 1 or np.ptp(heads["number_of_samples"]):
        raise InputError("its slices or readouts differ in length; save each kind as a file of its own")
    columns, kept = int(heads["trajectory_dimensions"].min()), _kept(heads[0])
    if columns < len(shape):
        raise InputError("it is not Cartesian, but stores no trajectory; add the trajectory to its readouts")
    values = np.array([[_samples(record)[:, kept] for record in group] for group in groups]).swapaxes(1, 2)
    points = np.array([[record["traj"].reshape(-1, columns)[kept] for record in group] for group in groups])
    points = points[..., : len(shape)][..., ::-1].astype(np.float64)  # a further column holds density weights
    # The standard leaves the unit open: cycles a pixel, radians a pixel or cycles a field of view.
    reach = np.abs(points).max()
    return values, points * (shape if reach < 0.51 else np.divide(shape, 2 * np.pi) if reach < 3.2 else 1)


def read(file: Any) -> MRIScan:
    group = next(file[name] for name in file if f"{name}/xml" in file and f"{name}/data" in file)
    encoding = Encoding.parse(np.ravel(group["xml"][()])[0])
    check_size((file.id.get_filesize(),), 1)
    check_memory(3 * file.id.get_filesize(), "sorting its readouts")
    records = load(group["data"])
    noise_scans = [_samples(record) for record in records[_flagged(records["head"], _NOISE)]]
    records = records[~_flagged(records["head"], *_NOT_IMAGE) & (records["head"]["encoding_space_ref"] == 0)]
    if len(records) == 0:
        raise InputError("it holds no imaging readouts, only noise or calibration; give the scan itself")
    counters = np.stack([records["head"]["idx"][name] for name in _COUNTERS], axis=1)
    frames = np.unique(counters, axis=0, return_inverse=True)[1].ravel()
    count = 3 if encoding.encoded[2] > 1 else 2
    encoded = encoding.encoded[:count][::-1]
    shown = tuple(
        min(part or whole, whole) for part, whole in zip(encoding.shown[:count][::-1], encoded, strict=True)
    )
    if encoding.cartesian:
        values, trajectory = _cartesian(records, frames, encoding), None
    else:
        values, trajectory = _off_grid(records, frames, encoded)
    axes = "NC" + "ZYX"[2 - values.ndim :]
    if len(values) == 1:
        values, axes, trajectory = values[0], axes[1:], None if trajectory is None else trajectory[0]
    spacing = encoding.spacing and encoding.spacing[:count][::-1]
    return MRIScan(
        values,
        axes,
        spacing,
        "mm" if spacing else None,
        noise=np.concatenate(noise_scans, axis=1) if noise_scans else None,
        trajectory=trajectory,
        encoded_shape=encoded,
        image_shape=shown,
    )
