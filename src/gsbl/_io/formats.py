"""Which module reads or writes a path. A new format is one module and one line here.

A module has `read(path, ...)`, and may have `write(path, data, ...)`, `check(data)`, which refuses
what `write` cannot store, `variables(path)`, if its files hold named arrays, and `streams(data)`, which
says whether `write` takes these values lazily.
"""

import os
import re
from importlib import import_module
from pathlib import Path
from types import ModuleType

from gsbl._errors import InputError

SUFFIXES = {
    "png": (".png",),
    "jpeg": (".jpg", ".jpeg"),
    "tiff": (".tif", ".tiff", ".ome.tif", ".ome.tiff", ".btf", ".tf8"),
    "npy": (".npy",),
    "npz": (".npz",),
    "matlab": (".mat",),
    "market": (".mtx", ".mtx.gz"),
    "hdf5": (".h5", ".hdf5", ".hdf", ".mrd", ".nxs"),
    "zarr": (".zarr", ".ome.zarr"),
    "nifti": (".nii", ".nii.gz"),
    "dicom": (".dcm", ".dicom", ".ima"),
    "cfl": (".cfl", ".hdr"),
    "emsa": (".msa", ".emsa", ".ems"),
    "table": (".csv", ".tsv", ".txt", ".dat", ".tab", ".xy", ".asc"),
}
_READ_ONLY = (".hdr", ".mtx.gz", ".mrd", ".nxs", ".ome.zarr")
_SIGNATURES = {
    "png": rb"\x89PNG",
    "jpeg": rb"\xff\xd8\xff",
    "dicom": rb".{128}DICM",
    "tiff": rb"II[*+]\0|MM\0[*+]",
    "npy": rb"\x93NUMPY",
    "matlab73": rb"MATLAB 7\.3|MATLAB.{506}\x89HDF",
    "matlab": rb"MATLAB 5",
    "hdf5": rb"\x89HDF",
    "market": rb"%%MatrixMarket",
    "emsa": rb"(?i)(\xef\xbb\xbf)?#FORMAT *: *EMSA",
}
_BY_SUFFIX = {suffix: name for name, suffixes in SUFFIXES.items() for suffix in suffixes}
_UNSIGNED = ("npz", "matlab", "market", "hdf5", "nifti", "dicom", "cfl", "emsa", "table")
"""Formats whose files need not start with a signature."""


def suffix_of(path: Path) -> str:
    """The longest known ending of the name, such as `.nii.gz`; else empty."""
    return max((suffix for suffix in _BY_SUFFIX if path.name.lower().endswith(suffix)), key=len, default="")


def format_of(path: Path) -> str | None:
    return _BY_SUFFIX.get(suffix_of(path))


def split(location: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """`file.mat:name` as the file and the name."""
    text = os.path.expanduser(os.fspath(location))
    if os.path.exists(text):
        return Path(text), None
    for colon in re.finditer(":", text):
        file = Path(text[: colon.start()])
        if colon.start() > 1 and (suffix_of(file) or os.path.exists(file)):
            return file, text[colon.end() :] or None
    return Path(text + ".cfl" if os.path.isfile(text + ".cfl") else text), None  # BART omits the ending


def files_of(path: Path) -> list[Path]:
    """Every file or folder that reading or writing `path` touches."""
    return [path.with_suffix(".cfl"), path.with_suffix(".hdr")] if format_of(path) == "cfl" else [path]


def _known() -> str:
    return " ".join(suffixes[0] for suffixes in SUFFIXES.values())


def reader(path: Path) -> ModuleType:
    """The content decides, since names often lie; failing that, the name."""
    name = format_of(path)
    if path.is_dir():
        marked = any((path / mark).exists() for mark in ("zarr.json", ".zarray", ".zgroup"))
        name = "zarr" if marked or name == "zarr" else "dicom"
    elif not path.is_file():
        raise InputError(
            "it is not an ordinary file; save it first" if path.exists() else "no such file; check the path"
        )
    elif name != "cfl":
        with path.open("rb") as stream:
            start = stream.read(520)
        if not start:
            raise InputError("the file is empty; copy or export it again")
        signed = next((key for key, pattern in _SIGNATURES.items() if re.match(pattern, start, re.S)), None)
        if signed is None and name not in (*_UNSIGNED, None):
            raise InputError(f"its content is not {suffix_of(path)}; it is damaged, or misnamed")
        name = signed or name
    if name is None:
        raise InputError(f"its format is not known; save it as one of {_known()}")
    return import_module(f"gsbl._io.{name}")


def is_written(suffix: str) -> bool:
    return suffix in _BY_SUFFIX and suffix not in _READ_ONLY


def writer(path: Path) -> ModuleType:
    if suffix_of(path) in _READ_ONLY:
        plain = SUFFIXES[str(format_of(path))][0]
        raise InputError(f"cannot write {path}: {suffix_of(path)} is only read; write a plain {plain}")
    if not is_written(suffix_of(path)):
        raise InputError(f"cannot write {path}: the name must end in one of {_known()} .nii.gz .tsv .txt")
    return import_module(f"gsbl._io.{format_of(path)}")
