"""Plans for the commands whose result lies on the data's own grid."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gsbl._cli.jobs import Job, Place
from gsbl._cli.options import Options, as_number, numbers, whole_numbers
from gsbl._cli.plans import (
    Frames,
    Plan,
    letters_of,
    noise_by_frame,
    placeholder,
    read_extra,
    read_input,
    shared_keywords,
    without_ones,
)
from gsbl._errors import InputError
from gsbl._io import Data, formats, read
from gsbl._io.convert import METRES, warn
from gsbl._io.data import SPACE
from gsbl._limits import check_size, format_shape
from gsbl._types import Array, Shape

_GAUSSIAN_REACH = 4
"""In deviations, as in `scipy.ndimage.gaussian_filter`."""


def _plan(
    task: str, data: Data, frames: Frames, options: Options, own: Callable[[Place], dict[str, Any]]
) -> Plan:
    channels = math.prod(frames.frame_shape) // math.prod(frames.space) * (2 if data.dtype.kind == "c" else 1)
    shared = shared_keywords(options, frames.space, frames.spacing(data), channels)
    noise = noise_by_frame(frames, options)
    empty = [p for p in frames if data.dtype.kind in "fc" and np.isnan(data.values[p]).all()]
    if len(empty) == frames.count:
        raise InputError("it holds no measured value: all are NaN or empty")
    for place in empty:
        warn(f"{frames.label(place, data.columns)} holds no measured value, and stays empty")

    def jobs() -> Iterator[Job]:
        for place in frames:
            if place not in empty:
                keywords = shared | {"noise": noise(place), "channel_axis": frames.channel_axis} | own(place)
                yield Job(task, (data.values[place],), keywords, place, frames.label(place, data.columns))

    result = replace(data, values=placeholder(data.shape, data.dtype))
    if options.spacing is not None and data.axes and len(frames.space) == sum(a in SPACE for a in data.axes):
        result = replace(result, spacing=shared["spacing"])
    return Plan(result, jobs(), frames.count - len(empty))


def _open(location: str, options: Options) -> tuple[Data, Frames]:
    data = read_input(location, options)
    return data, Frames(data.shape, letters_of(data))


def denoise(location: str, options: Options) -> Plan:
    return _plan("denoise", *_open(location, options), options, lambda _: {})


def _grey(data: Data, flag: str) -> Array:
    """A mask or a PSF that was saved as a colour picture."""
    values = np.asarray(data)
    if not data.axes or "S" not in data.axes:
        return values
    if np.ptp(values, axis=data.axes.index("S")).any():
        warn(f"{flag} is a colour picture, and the mean of its colours is used")
    return values.mean(axis=data.axes.index("S"))


def _read_grid(location: str, options: Options, frames: Frames) -> Data:
    """A table that goes with a picture is a matrix, whose first column is no time axis."""
    if len(frames.space) > 1 and formats.format_of(formats.split(location)[0]) == "table":
        return read(location, axes="YX", separator=options.separator, decimal=options.decimal)
    return read_extra(location, options)


def inpaint(location: str, options: Options, mask: str | None, invert_mask: bool) -> Plan:
    data, frames = _open(location, options)
    if mask is None:
        if not np.isnan(data.values).any():
            raise InputError("nothing in it is missing; give --mask FILE, white where the input was observed")
        return _plan("inpaint", data, frames, options, lambda _: {})
    levels = np.nan_to_num(np.abs(_grey(_read_grid(mask, options, frames), "--mask")).astype(np.float32))
    observed = (levels > levels.max() / 2) != invert_mask
    if np.mean((levels > 0.1 * levels.max()) & (levels < 0.9 * levels.max())) > 0.01:
        warn("the mask has shades of grey, and is cut at half of its largest value")
    if not observed.any():
        raise InputError("the mask leaves nothing observed; it must be white or true where the input is good")
    if observed.mean() < 0.15:
        warn(
            f"the mask keeps only {observed.mean():.0%} of the input; --invert-mask swaps holes and observed"
        )
    by_frame = frames.companion(observed, "--mask")
    return _plan("inpaint", data, frames, options, lambda place: {"observed": by_frame(place)})


def gaussian(text: str, space: Shape) -> Array:
    widths = numbers(text, "--psf gaussian:", "1.6")
    if len(widths) not in (1, len(space)) or min(widths) < 0:
        raise InputError(
            f"--psf gaussian: takes one deviation of 0 or more, or one for each axis of {format_shape(space)}"
        )
    widths *= len(space) // len(widths)
    if any(width > length for width, length in zip(widths, space, strict=True)):
        raise InputError(f"--psf gaussian:{text} is wider than the input; give the deviation in pixels")
    radii = [int(_GAUSSIAN_REACH * width + 0.5) for width in widths]
    check_size([2 * radius + 1 for radius in radii], 8)
    psf = np.ones(())
    for width, radius in zip(widths, radii, strict=True):
        psf = np.multiply.outer(psf, np.exp(-0.5 * (np.arange(-radius, radius + 1) / (width or 1)) ** 2))
    return psf / psf.sum()


def _warn_of_other_spacing(psf: Data, data: Data) -> None:
    if (
        not psf.spacing
        or not data.spacing
        or len(psf.spacing) != len(data.spacing)
        or "inch" in (psf.unit, data.unit)
    ):
        return
    convertible = psf.unit in METRES and data.unit in METRES
    factor = METRES[str(psf.unit)] / METRES[str(data.unit)] if convertible else 1
    if (convertible or psf.unit == data.unit) and not np.allclose(
        np.multiply(psf.spacing, factor), data.spacing, 0.02, 0
    ):
        steps = (" x ".join(f"{step:.4g}" for step in each.spacing or ()) for each in (psf, data))
        warn("the PSF is sampled every {} and the input every {}; resample the PSF to match".format(*steps))


def _psf_by_frame(psf: Data, frames: Frames) -> Callable[[Place], Array]:
    """One PSF for all frames, or one for each channel if both files have the same channels."""
    values, axis = _grey(psf, "--psf"), frames.letters.find("C")
    own = (psf.axes or "").replace("S", "").find("C")
    per_channel = min(axis, own) >= 0 and values.shape[own] == frames.shape[axis] > 1
    kernels = np.moveaxis(values, own, 0) if per_channel else values[None]
    shape = kernels.shape[1:] if kernels.ndim - 1 == len(frames.space) else without_ones(kernels.shape[1:])
    if len(shape) != len(frames.space):
        remedy = "give a PSF with as many axes"
        if (len(shape), len(frames.space)) == (2, 3):
            remedy += f", or --axes {frames.letters.replace('Z', 'N')} to solve slice by slice"
        raise InputError(
            f"the PSF is {format_shape(values.shape)}, but the input is {format_shape(frames.space)}; "
            + remedy
        )
    return lambda place: kernels[place[axis] if per_channel else 0].reshape(shape)


def deconvolve(
    location: str,
    options: Options,
    psf: str,
    boundary: str,
    center: str | None,
    psf_background: str | None,
    offset: str | None,
) -> Plan:
    data, frames = _open(location, options)
    kind, _, widths = psf.partition(":")
    if kind == "gaussian" and not formats.split(psf)[0].exists():
        response = Data(gaussian(widths, frames.space))
    else:
        response = _read_grid(psf, options, frames)
        _warn_of_other_spacing(response, data)
    kernel = _psf_by_frame(response, frames)
    own: dict[str, Any] = {
        "boundary": boundary,
        "center": response.center if len(frames.space) == 1 else None,
    }
    if center is not None:
        own["center"] = center if center == "peak" else whole_numbers(center, "--center", "15,15", 0)
    if psf_background is not None:
        level = as_number(psf_background)
        own["psf_background"] = psf_background if level is None else level
    dark = None
    if offset is not None and (level := as_number(offset)) is not None:
        own["offset"] = level
    elif offset is not None:
        dark = frames.companion(np.asarray(_read_grid(offset, options, frames)), "--offset")

    def keywords(place: Place) -> dict[str, Any]:
        return own | {"psf": kernel(place)} | ({"offset": dark(place)} if dark else {})

    return _plan("deconvolve", data, frames, options, keywords)
