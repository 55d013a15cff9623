"""The posterior's own file: a ZIP archive of `header.json` and .npy arrays. docs/posterior.md defines it.

Every later release must open format 1. Readers skip members and keys that they do not know, so add
freely; raise `FORMAT` only when an older reader would misread the file, and never change a meaning.
"""

import json
import math
import os
import re
import zipfile
from typing import Any

import numpy as np
from numpy.lib import format as npy

import gsbl
from gsbl._errors import InputError
from gsbl._inference.joint import JointPosterior
from gsbl._inference.posterior import Posterior
from gsbl._inference.summary import Summary
from gsbl._inference.uncertainty import Uncertainty
from gsbl._io.atomic import replacing
from gsbl._types import Array

FORMAT = 1
_KIND = "gsbl.posterior"
_HEADER = "header.json"
_SENSOR_ARRAYS = ("data", "residual", "alpha", "measured", "outliers")
_JUMP_FIELDS = ("position", "size", "std")
_KNOWN = re.compile(r"mean|std|beta|edges|(history|jumps|draws|sensor\d+)/\w+")


def save(post: Posterior, path: str | os.PathLike[str]) -> None:
    with replacing(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        header, arrays = take_apart(post)
        # A bare ZipInfo has a fixed date, so the same posterior gives the same bytes.
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(_plain(header), indent=1, allow_nan=False))
        for name, array in sorted(arrays.items()):
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                npy.write_array(member, np.asarray(array), allow_pickle=False)


def load(path: str | os.PathLike[str]) -> Posterior:
    """Open a file written by `Posterior.save`.

    The result has every attribute, `interval`, `jumps`, `plot` and `save`. The file holds no operator,
    so `sample`, `covariance` and `linear` work only on the draws of `gibbs`. Nothing is unpickled.

    Parameters
    ----------
    path : path

    Raises
    ------
    InputError
        If the file is missing, damaged, of another kind, or from a newer gsbl.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"load needs the path of a saved posterior; got a {type(path).__name__}")
    try:
        with open(path, "rb") as stream:
            if stream.read(2) != b"PK":
                raise _foreign(path)
            size = os.fstat(stream.fileno()).st_size
            try:
                return _read(zipfile.ZipFile(stream), size, path)
            except (InputError, MemoryError):
                raise
            except Exception as error:  # zipfile, json and NumPy have a dozen ways to say "damaged"
                cause = f"{error} is missing" if isinstance(error, KeyError) else error
                raise InputError(f"{path} is damaged or cut off ({cause}); copy or save it again") from error
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from error


def _foreign(path: object) -> InputError:
    return InputError(f"{path} was not written by Posterior.save; for plain data use gsbl.read")


def _read(archive: zipfile.ZipFile, size: int, path: object) -> Posterior:
    if _HEADER not in archive.namelist():
        raise _foreign(path)
    members = archive.infolist()
    header = json.loads(archive.read(_HEADER)) if archive.getinfo(_HEADER).file_size <= 100 * size else None
    if not isinstance(header, dict) or header.get("kind") != _KIND:
        raise _foreign(path)
    if header["format"] > FORMAT:
        raise InputError(
            f"{path} has format {header['format']}, from gsbl {header.get('written_by')}, and gsbl "
            f"{gsbl.__version__} reads up to format {FORMAT}; upgrade gsbl"
        )
    if sum(member.file_size for member in members) > 100 * size:
        raise ValueError("it claims far more data than it holds")
    # The header's own list of arrays shows up a loss that the archive's directory would hide.
    names = [name for name in header["arrays"] if _KNOWN.fullmatch(name)]
    if lost := [name for name in names if f"{name}.npy" not in archive.namelist()]:
        raise KeyError(lost[0])
    return put_together(
        header, {name: _read_array(archive, archive.getinfo(f"{name}.npy")) for name in names}
    )


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Array:
    with archive.open(member) as stream:
        first_version = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0)(stream)
        if dtype.kind not in "biufc":
            raise ValueError(f"{member.filename} does not hold numbers")
        if stream.tell() + math.prod(shape) * dtype.itemsize != member.file_size:
            raise ValueError(f"{member.filename} has the wrong length")
    with archive.open(member) as stream:
        return npy.read_array(stream, allow_pickle=False)


def take_apart(post: Posterior) -> tuple[dict[str, Any], dict[str, Array]]:
    summary, uncertainty = post._summary, post._uncertainty
    arrays = {"mean": post.mean, "std": post.std, "beta": post.beta, "edges": post.edges}
    arrays |= {f"history/{name}": values for name, values in post.history.items()}
    for name in _SENSOR_ARRAYS:
        each = enumerate(getattr(summary, name))
        arrays |= {f"sensor{i}/{name}": np.asarray(value) for i, value in each if value is not None}
    if post._has_jumps:
        arrays |= {f"jumps/{name}": post.jumps()[name] for name in _JUMP_FIELDS}
    if isinstance(post, JointPosterior):
        arrays |= {f"draws/{name}": values for name, values in post.draws.items()}
    header = {
        "kind": _KIND,
        "format": FORMAT,
        "written_by": gsbl.__version__,
        "prior": post.prior,
        "converged": post.converged,
        "iterations": post.iterations,
        "noise_std": summary.noise_std,
        "channel_axis": summary.channel_axis,
        "interval": {"freedom": uncertainty.freedom, "nonnegative": uncertainty.nonnegative},
        "choices": post.choices,
        "settings": post.settings,
        "arrays": sorted(arrays),
    }
    return header, arrays


def put_together(header: dict[str, Any], arrays: dict[str, Array]) -> Posterior:
    def group(name: str) -> dict[str, Array]:
        return {key.partition("/")[2]: array for key, array in arrays.items() if key.startswith(f"{name}/")}

    mean, std, axis = arrays["mean"], arrays["std"], header["channel_axis"]
    sensors = [group(f"sensor{i}") for i in range(len(header["noise_std"]))]
    if std.shape != mean.shape or not sensors or not (axis is None or axis in range(mean.ndim)):
        raise ValueError("its parts do not fit each other")
    summary = Summary(
        mean=mean,
        beta=arrays["beta"],
        edges=arrays["edges"],
        data=[sensor["data"] for sensor in sensors],
        residual=[sensor["residual"] for sensor in sensors],
        alpha=[sensor["alpha"] if sensor["alpha"].ndim else float(sensor["alpha"]) for sensor in sensors],
        measured=[sensor.get("measured") for sensor in sensors],
        outliers=[sensor.get("outliers") for sensor in sensors],
        noise_std=[math.nan if level is None else float(level) for level in header["noise_std"]],
        history=group("history"),
        prior=str(header["prior"]),
        converged=bool(header["converged"]),
        iterations=int(header["iterations"]),
        channel_axis=axis,
        choices=dict(header["choices"]),
        settings=dict(header["settings"]),
    )
    found = group("jumps")
    fields = [(name, found[name].dtype) for name in _JUMP_FIELDS] if found else []
    jumps = np.rec.fromarrays([found[name] for name in _JUMP_FIELDS], fields) if found else None
    if draws := group("draws"):
        return JointPosterior(summary, draws, jumps)
    freedom = float(header["interval"]["freedom"] or math.inf)
    if not freedom > 2:
        raise ValueError("its intervals have too few degrees of freedom")
    return Posterior(summary, Uncertainty(mean, std, freedom, bool(header["interval"]["nonnegative"])), jumps)


def _plain(value: Any) -> Any:
    """Strict JSON: NaN and infinity become null, and any other object its repr."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else repr(value)
