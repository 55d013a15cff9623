"""What one solve learned, held fixed in others: the tiles of an image share it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from gsbl._inference.posterior import Posterior
from gsbl._inference.summary import FitSummary
from gsbl._model.parts import Sensor, Step
from gsbl._model.photons import PhotonNoise
from gsbl._model.robust import RobustNoise
from gsbl._tasks._reading import Reading

_WIDEST_SPREAD = 8.0
"""A part far livelier than the whole takes units of its own, so that single precision still holds it."""


@dataclass(frozen=True)
class Held:
    """Plain JSON values, in the user's units."""

    prior: str
    choices: dict[str, Any]
    scale: float
    """The working unit, in which the prior's start and floors are set."""
    noise_std: float
    gain: float = 0.0
    dark_variance: float = 0.0
    """With `gain`, the line of photon noise. It is negative if the data still hold a camera offset."""

    @classmethod
    def of(cls, posterior: Posterior) -> Held:
        summary = posterior._summary
        assert isinstance(summary, FitSummary)
        (sensor,) = summary._descent.sensors
        noise, unit = sensor.noise, float(sensor.unit)
        line = (noise.slope * unit, noise.intercept * unit**2) if isinstance(noise, PhotonNoise) else ()
        scale, level = float(summary._frame.scale), float(posterior.noise_std)
        return cls(posterior.prior, posterior.choices, scale, level, *map(float, line))

    def rescale(self, readings: list[Reading], own_scale: float) -> float:
        """Bring the readings from their own working units to the shared ones, and return that scale."""
        scale = max(self.scale, own_scale / _WIDEST_SPREAD)
        for reading in readings:
            reading.divide(scale / own_scale)
        return scale

    def fix_noise(self, sensor: Sensor) -> None:
        """Outliers and brightness still vary from place to place; the constants behind them do not."""
        noise, unit = sensor.noise, sensor.unit
        if isinstance(noise, RobustNoise):
            sensor.noise = _RobustAtLevel(noise, self.noise_std / unit)
        elif isinstance(noise, PhotonNoise):
            sensor.noise = _PhotonsOnLine(noise, self.gain / unit, self.dark_variance / unit**2)


class _RobustAtLevel(RobustNoise):
    def __init__(self, start: RobustNoise, level: float) -> None:
        vars(self).update(vars(start), _held=level)

    def estimate_level(self, sensor: Sensor, step: Step) -> float:
        super().estimate_level(sensor, step)  # the test for outliers needs what this measures
        return vars(self)["_held"]


class _Fixed:
    """An attribute that keeps its first value."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, instance: object, value: float) -> None:
        vars(instance).setdefault(self._name, value)


class _PhotonsOnLine(PhotonNoise):
    slope: Any = _Fixed()
    intercept: Any = _Fixed()

    def __init__(self, start: PhotonNoise, slope: float, intercept: float) -> None:
        vars(self).update(vars(start), slope=slope, intercept=intercept)
