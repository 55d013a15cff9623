"""The front door of the automatic default: every task checks its input and enters here."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any, Unpack

import numpy as np

from gsbl._errors import ConvergenceWarning, InputError
from gsbl._inference.descent import Observer
from gsbl._inference.nonnegative import Bounded
from gsbl._inference.posterior import Posterior
from gsbl._inference.problem import Fit, Frame, Problem
from gsbl._kernels import threads
from gsbl._limits import check_solve
from gsbl._model.parts import energy
from gsbl._model.photons import PhotonNoise
from gsbl._model.regularization import OnFrame
from gsbl._tasks._checks import warn
from gsbl._tasks._held import Held
from gsbl._tasks._options import PRIORS, Options, check_options, seed_of, spacing_of
from gsbl._tasks._progress import observing
from gsbl._tasks._reading import Reading, take_reading
from gsbl._tasks._units import to_working_units
from gsbl._types import Array, Shape, Weights, Window
from gsbl.operators import Operator

__all__ = ["Options", "restore"]

_LOCAL_TASKS = ("denoise", "deconvolve", "inpaint")


def restore(
    measurements: list[tuple[Operator, Any]],
    *,
    window: Window | None = None,
    complex_unknown: bool = False,
    joint: bool = False,
    task: str = "solve",
    _held: Held | None = None,
    **options: Unpack[Options],
) -> Posterior:
    """Solve for the unknown that each `(F, y)` measures. `F` and `window` describe one channel.

    With `joint`, each sensor measures a frame of its own, and the frames share their edges.
    `_held` is what a tile takes over from the survey of the whole.
    """
    check_options(options, task)
    with threads.limit(options.get("workers")):
        readings = _take_readings(measurements, task, options)
        problem, frame = _pose(readings, window, complex_unknown, joint, options, _held)
        prior, callback = options.get("prior", "auto"), options.get("callback")

        def report(x: Array) -> None:
            if callback is not None and x.shape == problem.shape:
                callback(frame.values(x))

        with observing(task, options.get("progress", False), report if callback else None) as observe:
            fit = _fit(problem, prior if isinstance(prior, str) else prior._in_units(frame.scale), observe)
        for sensor in fit.descent.sensors:
            if isinstance(sensor.noise, PhotonNoise):
                _record(fit, sensor.noise.constants(sensor.unit))
        settings = _settings(task, readings, problem, frame, options)
        data = [reading.given for reading in readings]
        posterior = Posterior._from_fit(fit, frame, data, settings, options.get("workers"))
    if not fit.descent.converged:
        warn(
            f"the estimate was still changing after {fit.descent.last.iteration} iterations; "
            "check that F describes the data, or give the noise level",
            ConvergenceWarning,
        )
    return posterior


def _take_readings(measurements: list[tuple[Operator, Any]], task: str, options: Options) -> list[Reading]:
    count, noise = len(measurements), options.get("noise", "auto")
    noises = (
        list(noise) if (count > 1 or task == "fuse") and isinstance(noise, list | tuple) else [noise] * count
    )
    if len(noises) != count:
        raise InputError(f"noise has {len(noises)} entries for {count} sensors; give one for each")
    readings = [
        take_reading(
            F,
            y,
            "auto" if noise is None else noise,
            options.get("channel_axis"),
            "y" if count == 1 else f"y of sensor {number}",
            task in _LOCAL_TASKS,
        )
        for number, ((F, y), noise) in enumerate(zip(measurements, noises, strict=True), 1)
    ]
    if len({reading.F.ishape for reading in readings}) > 1:
        shapes = ", ".join(str(reading.F.ishape) for reading in readings)
        raise InputError(f"the sizes do not fit: the sensors see unknowns of shapes {shapes}")
    if len({reading.y.size // prod(reading.F.oshape) for reading in readings}) > 1:
        raise InputError("the sizes do not fit: the sensors differ in their number of channels")
    return readings


def _pose(
    readings: list[Reading],
    window: Window | None,
    complex_unknown: bool,
    joint: bool,
    options: Options,
    held: Held | None,
) -> tuple[Problem, Frame]:
    prior, channel_axis = options.get("prior", "auto"), options.get("channel_axis")
    nonnegative = options.get("nonnegative", False)
    if nonnegative and complex_unknown:
        raise InputError("nonnegative=True needs a real unknown, and this one is complex")
    if joint and channel_axis is not None:
        raise InputError("joint=True makes the frames the channels; give each channel as a frame of its own")
    grid = readings[0].F.ishape
    spacing = spacing_of(options.get("spacing"), grid)
    # An axis of length 1 is no direction in space: a column is a signal, and one slice an image.
    axes = [axis for axis, length in enumerate(grid) if length > 1 or not isinstance(prior, str)] or [0]
    space = tuple(grid[axis] for axis in axes)
    _check_dimensions(prior, space)
    channels = len(readings) if joint else readings[0].y.size // prod(readings[0].F.oshape)
    check_solve(
        space, channels * (2 if complex_unknown else 1), prior if isinstance(prior, str) else "spikes"
    )
    if space != grid:
        cuts = window or (slice(None),) * len(grid)
        window = tuple(cut if axis in axes else np.newaxis for axis, cut in enumerate(cuts))  # type: ignore[misc]

    scale, offset = to_working_units(
        readings, space, _ignores_constants(prior, space), complex_unknown, joint
    )
    if held is not None:
        scale = held.rescale(readings, scale)
    real = np.float64 if len(space) == 1 or not isinstance(prior, str) else np.float32
    kind = np.complex64 if complex_unknown else np.float32
    seed = seed_of(options.get("rng"))
    sensors = [
        reading.sensor(real, complex_unknown, seed + number) for number, reading in enumerate(readings)
    ]
    if held is not None:
        held.fix_noise(sensors[0])
    shape = space
    if joint:
        for index, sensor in enumerate(sensors):
            sensor.F = OnFrame(sensor.F, index, channels)
    if joint or channel_axis is not None:
        shape = (channels, *space)
        window = None if window is None else (slice(None), *window)
    if channel_axis is not None:
        channel_axis = _result_axis(channel_axis, readings[0].given.ndim, len(grid) + 1)

    lowest = np.nextafter(np.asarray(-offset / scale, real), real(np.inf)) if nonnegative else None
    problem = Problem(
        sensors,
        shape,
        np.result_type(real, kind),
        has_channels=shape != space,
        spacing=spacing and tuple(spacing[axis] for axis in axes),
        constrain=None if lowest is None else partial(Bounded, lowest=lowest),
        seed=seed,
        choices=None if held is None else held.choices,
    )
    dtype = np.result_type(kind, *(reading.given.real.dtype for reading in readings))
    if lowest is None:
        return problem, Frame(dtype, scale, offset, window, channel_axis)
    return problem, _BoundedFrame(dtype, scale, offset, window, channel_axis, lowest)


@dataclass(frozen=True, eq=False)
class _BoundedFrame(Frame):
    """Makes the unknowns that rest on their bound exactly 0, whatever the rounding of the offset."""

    lowest: Weights = 0.0

    def values(self, x: Array) -> Array:
        values = super().values(x)
        values[self.arrange(x == self.lowest)] = 0
        return values


def _result_axis(channel_axis: int, data_ndim: int, result_ndim: int) -> int:
    """Channels that come last in the data come last in the result, whatever their numbers of axes."""
    axis = channel_axis % data_ndim
    return result_ndim - 1 if axis == data_ndim - 1 else min(axis, result_ndim - 1)


def _ignores_constants(prior: Any, space: Shape) -> bool:
    if isinstance(prior, str):
        return prior != "spikes"
    R = prior._operator(space)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], R.ishape)
    return energy(R.forward(np.ones(R.ishape))) <= 1e-24 * energy(R.forward(signs))


def _check_dimensions(prior: Any, space: Shape) -> None:
    if not isinstance(prior, str):
        from gsbl.priors import Prior

        if not isinstance(prior, Prior):
            raise InputError(
                f"prior must be one of {', '.join(PRIORS)}, or an object from gsbl.priors made from your R; "
                f"got {type(prior).__name__}"
            )
    elif len(space) > 3 and prior not in ("smooth", "spikes"):
        raise InputError(
            f"the unknown has shape {space}, but space has at most 3 axes; "
            "name a channel_axis, or restore the frames one by one"
        )


def _fit(problem: Problem, prior: Any, observe: Observer | None) -> Fit:
    if len(problem.space) == 1 or not isinstance(prior, str) or prior in ("smooth", "spikes"):
        from gsbl._inference.explicit import fit_explicit

        return fit_explicit(problem, prior, observe)
    from gsbl._inference.images import fit_image

    return fit_image(problem, prior, observe)


def _record(fit: Fit, facts: dict[str, float]) -> None:
    """Add one sensor's facts to the choices: as they are for a lone sensor, else in lists."""
    for name, value in facts.items():
        if len(fit.descent.sensors) == 1:
            fit.choices[name] = value
        else:
            fit.choices.setdefault(name, []).append(value)


def _settings(
    task: str, readings: list[Reading], problem: Problem, frame: Frame, options: Options
) -> dict[str, Any]:
    prior = options.get("prior", "auto")
    noises = [reading.noise if isinstance(reading.noise, str) else "known" for reading in readings]
    return {
        "task": task,
        "prior": prior if isinstance(prior, str) else type(prior).__name__,
        "noise": noises[0] if len(noises) == 1 else noises,
        "nonnegative": problem.constrain is not None,
        "channel_axis": frame.channel_axis,
        "spacing": problem.spacing and list(problem.spacing),
        "seed": problem.seed,
    }
