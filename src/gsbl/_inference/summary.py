"""What a solve found, in the user's units and shapes."""

from functools import cached_property
from typing import Any

import numpy as np

from gsbl._inference.problem import Fit, Frame
from gsbl._kernels import threads
from gsbl._model.parts import Sensor
from gsbl._types import Array, Weights


class Summary:
    """The values behind a `Posterior`'s attributes. Lists have one entry a sensor."""

    mean: Array
    beta: Array
    edges: Array
    data: list[Array]
    measured: list[Array | None]
    residual: list[Array]
    alpha: list[Weights]
    outliers: list[Array | None]
    noise_std: list[float]
    history: dict[str, Array]
    prior: str
    converged: bool
    iterations: int
    channel_axis: int | None
    choices: dict[str, Any]
    settings: dict[str, Any]

    def __init__(self, **values: Any) -> None:
        vars(self).update(values)


class FitSummary(Summary):
    """Reads a `Fit`. What is as large as the image is worked out when first asked for."""

    def __init__(
        self, fit: Fit, frame: Frame, data: list[Array], settings: dict[str, Any], workers: int | None
    ) -> None:
        self._descent = descent = fit.descent
        self._frame, self._workers = frame, workers
        self.mean = frame.values(descent.x)
        self.data = [np.array(y) for y in data]
        self.noise_std = [_typical_level(sensor) * sensor.unit for sensor in descent.sensors]
        levels = np.array(descent.noise_levels) * [sensor.unit for sensor in descent.sensors]
        self.history = {
            "change": np.sqrt(descent.changes) * abs(frame.scale),
            "noise_std": levels[:, 0] if len(descent.sensors) == 1 else levels,
        }
        self.prior = descent.prior.name
        self.converged = bool(descent.converged)
        self.iterations = len(descent.changes)
        self.channel_axis = None if frame.channel_axis is None else frame.channel_axis % self.mean.ndim
        self.choices, self.settings = dict(fit.choices), dict(settings)

    @cached_property
    def beta(self) -> Array:  # type: ignore[override]
        with threads.limit(self._workers):
            return _rescaled(self._descent.prior.beta, self._frame.scale**-2)

    @cached_property
    def edges(self) -> Array:  # type: ignore[override]
        frame, shape = self._frame, self._descent.x.shape
        with threads.limit(self._workers):
            edges = _rescaled(self._descent.prior.edges(), frame.scale**2)
        sizes = (1,) * (len(shape) - edges.ndim) + edges.shape
        if len(sizes) > len(shape) or any(a not in (1, b) for a, b in zip(sizes, shape, strict=True)):
            return edges
        edges = frame.arrange(np.broadcast_to(edges, shape))
        if frame.channel_axis is not None and sizes[0] == 1:
            edges = np.take(edges, 0, frame.channel_axis)
        return np.array(edges, order="C")

    @cached_property
    def residual(self) -> list[Array]:  # type: ignore[override]
        with threads.limit(self._workers):
            residuals = [sensor.residual(self._descent.x) for sensor in self._descent.sensors]
        precision = np.finfo(self.mean.dtype).dtype
        return [
            self._like_data(i, r * np.float64(sensor.unit)).astype(
                np.result_type(precision, np.complex64) if np.iscomplexobj(r) else precision
            )
            for i, (sensor, r) in enumerate(zip(self._descent.sensors, residuals, strict=True))
        ]

    @cached_property
    def alpha(self) -> list[Weights]:  # type: ignore[override]
        return [
            float(sensor.noise.alpha) / sensor.unit**2
            if np.ndim(sensor.noise.alpha) == 0
            else self._like_data(i, _rescaled(np.asarray(sensor.alpha), sensor.unit**-2))
            for i, sensor in enumerate(self._descent.sensors)
        ]

    @cached_property
    def measured(self) -> list[Array | None]:  # type: ignore[override]
        return [
            None if sensor.measured is None else self._like_data(i, sensor.measured).astype(bool)
            for i, sensor in enumerate(self._descent.sensors)
        ]

    @cached_property
    def outliers(self) -> list[Array | None]:  # type: ignore[override]
        flags = [getattr(sensor.noise, "outliers", None) for sensor in self._descent.sensors]
        return [None if found is None else self._like_data(i, found) for i, found in enumerate(flags)]

    def _like_data(self, index: int, array: Array) -> Array:
        """Undo what was done to the layout of a sensor's data."""
        array = np.broadcast_to(array, self._descent.sensors[index].y.shape)
        axis, given = self._frame.channel_axis, self.data[index]
        if axis is not None and given.size == array.size:
            given_first = np.moveaxis(given, axis, 0) if -given.ndim <= axis < given.ndim else None
            if given_first is not None and len(given_first) == len(array):
                return np.array(np.moveaxis(array.reshape(given_first.shape), 0, axis), order="C")
        return np.array(array.reshape(given.shape) if given.size == array.size else array, order="C")


def _typical_level(sensor: Sensor) -> float:
    level = sensor.noise.std
    if np.ndim(level) and sensor.measured is not None:
        level = np.broadcast_to(level, sensor.y.shape)[np.broadcast_to(sensor.measured, sensor.y.shape) != 0]
    return float(np.mean(level))


def _rescaled(array: Array, factor: float) -> Array:
    """Squared units can leave single precision's range, and then get double."""
    array = np.asarray(array)
    return array * factor if 1e-20 < factor < 1e20 else array.astype(np.float64) * factor
