"""JPEG, turned upright as a viewer shows it."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageOps, JpegImagePlugin

from gsbl._errors import InputError
from gsbl._io.atomic import CheckedWriter
from gsbl._io.convert import picture, real, saturated, warn
from gsbl._io.data import Data
from gsbl._limits import check_size

_PIXELS_A_BYTE = 2048
"""Even a blank picture takes a bit for each block."""


def read(path: Path) -> Data:
    # Not Image.open, whose own size limit cannot be changed for one call.
    with JpegImagePlugin.JpegImageFile(path) as image:
        shape = (image.height, image.width)
        check_size(shape, 1, room=path.stat().st_size * _PIXELS_A_BYTE)
        check_size(shape, len(image.getbands()))
        profile = image.info.get("icc_profile") if image.mode != "CMYK" else None
        upright = ImageOps.exif_transpose(image)
        values = np.array(upright if image.mode == "L" else upright.convert("RGB"))
    return Data(values, "YXS"[: values.ndim], _kept={"icc_profile": profile})


def check(data: Data) -> None:
    if picture(data, "JPEG").shape[2:] not in ((), (3,)):
        raise InputError("JPEG holds one or three colour samples; write .png or .tif")


def write(path: Path, data: Data) -> None:
    if data.alpha is not None:
        warn("JPEG holds no transparency, so it is left out; .png keeps it")
    values = real(picture(data, "JPEG"), "JPEG")
    image = Image.fromarray(values * np.uint8(255) if values.dtype == bool else saturated(values, np.uint8))
    with CheckedWriter(path) as stream:
        image.save(stream, "JPEG", quality=98, subsampling=0, icc_profile=data._kept.get("icc_profile"))
