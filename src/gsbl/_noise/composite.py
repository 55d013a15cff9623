"""The likelihood of a `NoiseModel`, of which white noise of a known level is the plainest.

    covariance = D^½ C D^½,    D = g(F x) · s(position),

with C a stationary correlation, and beside it stripes and the Rician floor.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from gsbl._core.noise_model import NoiseModel
from gsbl._core.parts import Sensor, State, Step
from gsbl._kernels.boxes import box_means
from gsbl._noise.gaussian import LOWEST, GaussianNoise
from gsbl._noise.rician import without_floor
from gsbl._noise.skew import symmetrised
from gsbl._priors.coloured import demosaiced, harmful_power
from gsbl._types import Array, Weights

_UPDATES = {1: 12, 2: 6, 3: 6}
"""By number of axes: for how many iterations the weights follow the estimate."""
_WIDEST_RATIO = 1e-3
"""The least variance of a measurement, as a share of the mean variance."""
_HIDDEN = 2.1
"""A factor on a colour camera's noise power. Its maker's processing smooths the flat parts, where the noise
shows, more than the rest. Chosen on the pairs of benchmarks/real_noise.py."""
_BROAD_STRIPES = 0.04
"""About the share of the stripes' power that lies at frequencies where the scene hides them."""
_MOST_SKEWED = 2.0
"""Noise of a greater `excess` has been averaged over enough pixels to lose its skew."""
_IN_DOUBT = 0.01
"""The `excess` of noise that may as well be texture: it stays in the picture, and in the error bars."""


class CompositeNoise(GaussianNoise):
    """`offsets` are a first estimate of the stripes, in the data's units."""

    _alpha: Weights | None = None
    _correction: Array | None = None
    """What is added to the data, against their skew and stripes."""
    _variance_map: Weights = 1.0
    _lift: Weights = 0.0
    _follows_estimate = False

    def __init__(self, model: NoiseModel, offsets: Weights = 0.0) -> None:
        super().__init__(model.std)
        self.model, self._offsets = model, offsets

    def start(self, sensor: Sensor, peaks: bool) -> None:
        model, shape = self.model, sensor.y.shape
        self.level = max(model.std / sensor.unit, LOWEST)
        self.is_white, self.spectrum = model.spectrum is None and model.variance is None, model.spectrum
        if model.spectrum is not None:
            self.excess = float(harmful_power(model.spectrum).mean())
            self.excess *= (
                _HIDDEN ** demosaiced(model.spectrum) if sensor.F.structure.has_diagonal_normal else 1
            )
            if sensor.guide is not None and sensor.guide.doubt == 1:
                self.excess, self.spectrum = _IN_DOUBT, None
        offsets = np.reshape(self._offsets, shape) if np.ndim(self._offsets) and any(model.stripes) else 0.0
        self._offsets = np.asarray(offsets / sensor.unit, sensor.y.dtype)
        self.added_variance = _BROAD_STRIPES * float(np.sum(np.square(model.stripes))) / sensor.unit**2
        if model.map is not None:
            self._variance_map = _per_channel(_stretched(model.map, shape[-model.map.ndim + 1 :]), sensor)
        if not model._is_one_level or model.pixels is not None:
            self._follow_data(sensor)
        self.keep_solvable(sensor)

    def _follow_data(self, sensor: Sensor) -> None:
        shape = sensor.y.shape
        kept = np.ones(shape, np.float32) if sensor.measured is None else sensor.measured.astype(np.float32)
        width = 15 if sensor.dimensions == 1 else 5
        sums, counts = (_smoothed(each, sensor, width) for each in ((sensor.y - self._offsets) * kept, kept))
        self._follow(sensor, *[sums / np.maximum(counts, 1e-3)] * 2)

    @property
    def alpha(self) -> Weights:  # type: ignore[override]
        return super().alpha if self._alpha is None else self._alpha

    @property
    def std(self) -> Weights:
        return self.level

    def update(self, sensor: Sensor, step: Step) -> None:
        follows, is_striped = self.model._follows_signal, any(self.model.stripes)
        if step.iteration <= _UPDATES[min(sensor.dimensions, 3)] and (follows or is_striped):
            predicted, self._follows_estimate = sensor.F.forward(step.x).real, True
            if is_striped:
                self._refine_offsets(sensor, sensor.y - predicted)
            self._follow(sensor, predicted, _smoothed(predicted, sensor, 9 if sensor.dimensions == 1 else 3))
        elif follows and self._correction is not None and sensor.F.structure.has_diagonal_normal:
            self._correction = self._correction + self._lost_light(sensor, step.x)

    def _lost_light(self, sensor: Sensor, x: Array) -> Array:
        """What x lacks of each channel's sum, shared out by the noise. A later prior may keep less."""
        channels = len(self._tables(sensor))
        deviations = self.alpha**-0.5 * (True if sensor.measured is None else sensor.measured)
        lost, deviations = (np.reshape(each, (channels, -1)) for each in (sensor.residual(x), deviations))
        return (deviations * (lost.sum(axis=1) / deviations.sum(axis=1))[:, None]).reshape(sensor.y.shape)

    def working_data(self, sensor: Sensor) -> Array:
        if self._correction is None:
            return sensor.y
        data = sensor.y + self._correction
        return data if sensor.measured is None else data * sensor.measured

    def _follow(self, sensor: Sensor, predicted: Array, smoothed: Array) -> None:
        """Set the working data, and the weights from `smoothed`, or they would follow the noise."""
        model, real = self.model, sensor.y.real.dtype
        data = sensor.y - self._offsets if any(model.stripes) else None
        variance: Weights = self.level**2
        if sensor.clipped is not None and sensor.clipped.sides.max() > 0:
            # More noise would raise what is imputed above the limit, and that the noise again.
            predicted, smoothed = (
                np.minimum(each, sensor.clipped.limits.max()) for each in (predicted, smoothed)
            )
        if model.variance is not None:
            is_skewed = (
                model._follows_signal and self.excess < _MOST_SKEWED and sensor.F.structure.is_convolution
            )
            if is_skewed:
                data = self._without_skew(
                    sensor, sensor.y if data is None else data, *self._at(sensor, predicted)
                )
            variance = self._at(sensor, smoothed)[1].reshape(sensor.y.shape) * self._variance_map
            if model.pixels is not None:
                gains = model.pixels.get("gain", model.gain) / model.gain
                dark = np.square(model.pixels.get("read_noise", model.read_noise) / gains)
                shot = np.maximum(variance - (model.read_noise / sensor.unit) ** 2, 0)
                variance = (shot / gains + dark / sensor.unit**2).astype(real)
            # The spectrum has the channels' ratios.
            if model.spectrum is not None and len(model.variance) > 1:
                variance = np.broadcast_to(np.mean(variance, axis=0), sensor.y.shape)
            variance = np.maximum(variance, max(_WIDEST_RATIO * float(np.mean(variance)), LOWEST**2))
            self.level = float(np.mean(np.sqrt(variance)))
        self.weights = self.level**2 / variance
        self._alpha, self._correction = (
            self.weights / self.level**2,
            None if data is None else data - sensor.y,
        )

    def _at(self, sensor: Sensor, predicted: Array) -> tuple[Array, Array]:
        """The light and its variance, flat by channel."""
        tables = self._tables(sensor)
        light = (predicted + sensor.removed).real.reshape(len(tables), -1)
        variance = [np.interp(m, *table) for m, table in zip(light, tables, strict=True)]
        return light, np.array(variance, sensor.y.real.dtype)

    def _without_skew(self, sensor: Sensor, y: Array, light: Array, variance: Array) -> Array:
        """`light` and `variance` are flat, by channel."""
        values = (y + sensor.removed).reshape(light.shape)
        kept = np.ones(light.shape, bool) if sensor.measured is None else sensor.measured.reshape(light.shape)
        rows = zip(values, light, variance, self._tables(sensor), kept, strict=True)
        found = np.array([symmetrised(*each) for each in rows])
        # Weights that follow the estimate favour the low counts. The light that this lost is added back.
        if self._follows_estimate:
            lost, room = (
                np.sum(each * kept, axis=1, keepdims=True) for each in (values - light, variance**0.5)
            )
            self._lift = self._lift + lost / room
        found += self._lift * variance**0.5
        return (found.reshape(y.shape) - sensor.removed).astype(y.dtype)

    def _tables(self, sensor: Sensor) -> list[tuple[Array, Array]]:
        """Each channel's variance against its brightness, in working units."""
        assert self.model.brightness is not None and self.model.variance is not None
        return list(
            zip(self.model.brightness / sensor.unit, self.model.variance / sensor.unit**2, strict=True)
        )

    def _refine_offsets(self, sensor: Sensor, residual: Array) -> None:
        weights = np.broadcast_to(sensor.alpha, residual.shape)
        for axis, deviation in zip((-1, -2), self.model.stripes, strict=True):
            if deviation:
                pull = np.sum(weights * (residual - self._offsets), axis, keepdims=True)
                precision = weights.sum(axis, keepdims=True) + (sensor.unit / deviation) ** 2
                self._offsets = self._offsets + pull / precision

    def output_curve(self) -> Callable[[Array], Array] | None:
        return partial(without_floor, sigma=self.model.std) if self.model.rician else None

    def describe(self, sensor: Sensor) -> NoiseModel:
        std = self.model.std if self.model.variance is None else self.level * sensor.unit
        return replace(
            self.model, std=std, outliers=0.0 if self.outliers is None else float(self.outliers.mean())
        )

    def choices(self, sensor: Sensor) -> State:
        camera = {"noise_gain": self.model.gain, "read_noise": self.model.read_noise}
        return super().choices(sensor) | (camera if self.model.gain else {})

    def state(self, sensor: Sensor) -> State:
        return {}


def _smoothed(values: Array, sensor: Sensor, width: int) -> Array:
    is_local = sensor.F.structure.is_convolution
    return box_means(values, width, min(sensor.dimensions, 2)) if is_local else values


def _stretched(maps: Array, frame: tuple[int, ...]) -> Array:
    """From their coarse grid to the frame, linearly in the logarithm."""
    values = np.log(maps)
    for length in frame:
        knots = values.shape[1]
        hats = np.maximum(1 - np.abs(np.linspace(0, knots - 1, length) - np.arange(knots)[:, None]), 0)
        values = np.tensordot(values, hats, (1, 0))
    return np.exp(values, dtype=np.float32)


def _per_channel(maps: Array, sensor: Sensor) -> Array:
    """Broadcastable to the sensor's data, whose slices share a map."""
    if len(maps) == 1:
        return maps[0]
    return maps.reshape(len(maps), *[1] * (sensor.y.ndim - maps.ndim), *maps.shape[1:])
