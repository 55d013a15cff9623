"""What the analyser's network sees. Training and use share it, and nothing in it has units."""

from __future__ import annotations

import numpy as np

from gsbl._kernels.boxes import box_means
from gsbl._types import Array

FEATURES = 4
LARGEST = 200.0
"""In units of the scale: the largest noise that the network can name."""
_MEAN_OVER = {1: 17, 2: 9}
_SAMPLES = 20_000


def detail_of(y: Array, dimensions: int) -> tuple[Array, Array]:
    """`y` less its local mean, and that mean. `y` is by (plane, row, column), and NaN gives 0."""
    size, missing = _MEAN_OVER[dimensions], np.isnan(y)
    if not missing.any():
        mean = box_means(y, size, dimensions, float)
        return y - mean, mean
    sums = box_means(np.where(missing, 0, y), size, dimensions, float)
    mean = sums / np.maximum(box_means(~missing, size, dimensions, float), 1e-3)
    return np.where(missing, 0, y - mean), mean


def scales_of(detail: Array, mean: Array) -> Array:
    """A typical size of each plane's detail, shaped to divide it. Planes of like size share one."""
    own = np.ones(len(detail))
    step = 1 + 2 * (detail[0].size // (2 * _SAMPLES))
    for index, plane in enumerate(detail):
        sizes = np.abs(plane.ravel()[::step])
        # Sums leave rounding errors where the data are constant.
        sizes = sizes[sizes > 1e-12 * np.abs(mean[index].ravel()[::step]).max()]
        if sizes.size:
            rank = int(0.7 * sizes.size)
            own[index] = np.partition(sizes, rank)[rank]
    return np.clip(np.exp(np.log(own).mean()), own / 2, own * 2)[:, None, None]


def features_of(detail: Array, mean: Array, missing: Array, scale: Array) -> Array:
    """By (row, column, plane, feature)."""
    features = np.empty((*detail.shape[1:], len(detail), FEATURES), np.float32)
    planes = features.transpose(3, 2, 0, 1)
    detail = np.clip(detail / scale, -1e9, 1e9).astype(np.float32)
    light = np.clip((mean - np.median(mean[:, ::5, ::5], (1, 2), keepdims=True)) / scale, -1e9, 1e9)
    planes[0] = np.clip(detail, -24, 24) / 2
    planes[1] = np.arcsinh(detail)
    planes[2] = np.arcsinh(light.astype(np.float32) / 8) * ~missing
    planes[3] = ~missing
    return features
