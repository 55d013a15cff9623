"""PNG, through libpng: Pillow cuts 16-bit colour to 8 bits."""

import struct
from pathlib import Path

import imagecodecs
import numpy as np

from gsbl._errors import InputError
from gsbl._io.convert import picture, real, saturated
from gsbl._io.data import Data
from gsbl._limits import DEFLATE_RATIO, check_size

_PALETTE = 3
_SAMPLES = {0: 1, 2: 3, _PALETTE: 1, 4: 2, 6: 4}


def read(path: Path) -> Data:
    with path.open("rb") as stream:
        width, height, bits, kind = struct.unpack(">16xIIBB", stream.read(26))
    room = path.stat().st_size * DEFLATE_RATIO * max(8 // bits, 1)
    check_size((height, width), _SAMPLES[kind] * max(bits // 8, 1), room=room)
    content = path.read_bytes()
    if b"IEND" not in content:
        raise InputError("it is cut off before its end; copy it again")
    values, alpha = imagecodecs.png_decode(content), None
    if values.ndim == 3 and values.shape[2] in (2, 4):
        values, alpha = values[..., :-1], values[..., -1]
    if values.ndim == 3 and (values.shape[2] == 1 or (kind == _PALETTE and not np.ptp(values, axis=2).any())):
        values = values[..., 0]
    if bits == 1 and kind != _PALETTE:
        values = values > 0
    return Data(values, "YXS"[: values.ndim], alpha=alpha)


def _depth(data: Data, values: np.ndarray) -> np.dtype:
    """The input's depth; for other values 8 bits, unless they go far beyond an overshoot of 255."""
    for dtype in (values.dtype, data._kept.get("dtype")):
        if dtype is not None and dtype.name in ("bool", "uint8", "uint16"):
            return np.dtype(dtype.name)
    return np.dtype(np.uint16 if np.any(values > 2 * 255) else np.uint8)


def check(data: Data) -> None:
    picture(data, "PNG")


def write(path: Path, data: Data) -> None:
    values = real(picture(data, "PNG"), "PNG")
    values = saturated(values, _depth(data, values))
    if values.dtype == bool:
        if values.ndim == 2 and data.alpha is None:
            from PIL import Image

            Image.fromarray(values).save(path, "PNG")
            return
        values = values * np.uint8(255)
    if data.alpha is not None:
        opaque = np.iinfo(data.alpha.dtype).max if data.alpha.dtype.kind == "u" else 1
        alpha = np.rint(data.alpha * (np.iinfo(values.dtype).max / opaque)).astype(values.dtype)
        values = np.dstack([values, alpha.reshape(values.shape[:2])])
    path.write_bytes(imagecodecs.png_encode(np.ascontiguousarray(values)))
