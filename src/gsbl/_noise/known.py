"""Noise whose deviations the user gives."""

import numpy as np

from gsbl._core.parts import Sensor
from gsbl._noise.gaussian import LOWEST, GaussianNoise
from gsbl._types import Array

FARTHEST = 1e6
"""In working units: the largest deviation or outlier, whose square still fits single precision."""


class GivenNoise(GaussianNoise):
    """`deviations` are in the user's units: one number, or laid out like the sensor's data."""

    def __init__(self, deviations: Array) -> None:
        super().__init__(1.0)
        self._deviations = deviations

    def start(self, sensor: Sensor, peaks: bool) -> None:
        real, known = sensor.y.real.dtype, self._deviations / sensor.unit
        floor = np.where(known > 0, LOWEST / 10 if real == np.float32 else LOWEST**2, LOWEST)
        known = np.clip(known, floor, FARTHEST)
        used = known if known.ndim == 0 or sensor.measured is None else known[sensor.measured]
        self.level = float(np.median(used))
        self.weights = np.asarray((self.level / known) ** 2, real) if np.ptp(used) else 1.0
        self.keep_solvable(sensor)
