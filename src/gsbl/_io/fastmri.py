"""fastMRI's HDF5: `kspace` is (slice, [coil,] readout, phase)."""

from typing import Any

import numpy as np

from gsbl._io.hdf5 import load
from gsbl._io.ismrmrd import Encoding
from gsbl._io.scans import MRIScan


def read(file: Any) -> MRIScan:
    values = load(file["kspace"])
    if "mask" in file and file["mask"].shape in (values.shape[-1:], values.shape[-2:]):
        values *= load(file["mask"]) != 0
    shown, spacing = values.shape[-2:], None
    if "ismrmrd_header" in file:
        encoding = Encoding.parse(np.ravel(file["ismrmrd_header"][()])[0])
        shown = tuple(
            min(part or whole, whole) for part, whole in zip(encoding.shown[:2], shown, strict=True)
        )
        spacing = encoding.spacing and encoding.spacing[:2]
    axes = "NCYX" if values.ndim == 4 else "NYX"
    return MRIScan(
        values, axes, spacing, "mm" if spacing else None, encoded_shape=values.shape[-2:], image_shape=shown
    )
