"""What is still in doubt after the last solve."""

from __future__ import annotations

import numpy as np

from gsbl._core.parts import Sensor, squared_norm
from gsbl._core.problem import Fit
from gsbl._core.sensitivity import in_frame
from gsbl._diagnostics.agreement import is_overdone, widened
from gsbl._diagnostics.residuals import unexplained
from gsbl._errors import InputError, Option
from gsbl._noise.composite import CompositeNoise
from gsbl._noise.known import GivenNoise
from gsbl._noise.white import WhiteNoise
from gsbl._record import Planner
from gsbl._types import Array

_DIVERGED = 1e6
"""Of the squared residual over the squared data, in working units."""
_UNDERSHOOT, _MANY = 0.25, 1e-3
"""A share of the data's peak, and one of the result's entries."""


def diagnosed(fit: Fit, planner: Planner) -> Fit:
    """Notes the first doubt about each sensor, unless the plan has raised one, and widens the error bars."""
    step = fit.descent.last
    if any(_has_diverged(sensor, step.x) for sensor in fit.descent.sensors):
        cause = "the solve diverged; check that F describes the data, or give a higher "
        raise InputError(cause, Option("noise"), name="diverged")
    for sensor in fit.descent.sensors if not planner.diagnoses else ():
        if message := (sensor.model and sensor.model.misfit(sensor, step)) or sensor.noise.misfit(
            sensor, step
        ):
            planner.diagnose("misfit", message)
        elif isinstance(sensor.noise, WhiteNoise | CompositeNoise | GivenNoise) and (
            doubt := unexplained(sensor, step.x)
        ):
            planner.diagnoses.append(doubt)
        elif _rings_below_zero(sensor, step.x):
            cause = (
                "the data are positive, but the result swings far below 0; the PSF may be too wide, or the "
            )
            remedy = "data deconvolved already; use the raw data and a measured PSF, or "
            planner.diagnose("negative_light", cause, remedy, Option("nonnegative", True))
    first, *others = fit.descent.sensors
    disagrees = (
        not others and planner.decisions["prior_option"].value == "auto" and is_overdone(first, step.x)
    )
    if disagrees and not planner.diagnoses:
        cause = (
            "more was removed than the noise explains, so the error bars are widened; look at the residual, "
        )
        planner.diagnose(
            "signal_removed", cause, "check that F describes the data, or give ", Option("noise")
        )
    return fit if others else widened(fit, disagrees)


def _rings_below_zero(sensor: Sensor, x: Array) -> bool:
    structure = sensor.F.structure
    if x.dtype.kind == "c" or not structure.is_convolution or structure.has_diagonal_normal:
        return False
    y = (sensor.y + sensor.removed).real[... if sensor.measured is None else sensor.measured]
    light = (x + sensor.offset)[in_frame(sensor, x.shape)]
    return bool(y.min() >= 0 and np.mean(light < -_UNDERSHOOT * y.max()) > _MANY)


def _has_diverged(sensor: Sensor, x: Array) -> bool:
    return not squared_norm(sensor.residual(x)) < _DIVERGED * (squared_norm(sensor.y) + sensor.count)
