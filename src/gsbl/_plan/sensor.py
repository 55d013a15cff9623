"""One sensor's plan: its response, its masks and its noise. The same for every task."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gsbl._core.guide import Guide
from gsbl._core.noise_model import NoiseModel
from gsbl._core.parts import Noise
from gsbl._errors import InputError, Option
from gsbl._kernels.boxes import box_means
from gsbl._noise import noise_named
from gsbl._noise.autoregressive import AutoregressiveNoise
from gsbl._noise.composite import CompositeNoise
from gsbl._noise.covariance import CovarianceNoise
from gsbl._noise.known import GivenNoise
from gsbl._noise.white import WhiteNoise
from gsbl._plan import analyser
from gsbl._plan.given import camera_behind, check_against_data, check_fits, flattened, tabulated
from gsbl._plan.response import (
    ToneCurve,
    all_saturated,
    check_response,
    clipped_sides,
    clipping_level,
    white_of,
)
from gsbl._plan.survey import Survey, Surveyor
from gsbl._record import Decision, Planner, Source, does_not_fit
from gsbl._types import Array
from gsbl.operators import Operator
from gsbl.operators._arrays import squeezed

_TERMS = ("correlated", "speckle", "rician")
_TINY, _ALL_BLACK = 32**2, 0.9
_PSF_ERROR = 0.035
"""Of a picture's median absolute deviation. A measured PSF gets more wrong than fainter noise does."""
_ARRAYS = "arrays"
"""What a plan says of noise that was given by arrays, which it does not hold."""


@dataclass(eq=False)
class SensorPlan:
    """The arrays are laid out like the sensor's data, channels first."""

    y: Array
    """In linear light, with NaN where nothing is to be fitted."""
    noise: Noise
    curve: ToneCurve | None
    saturation: float | None
    clipped: Array | None
    """1 where the value is a lower bound, −1 where it is an upper one, and otherwise 0."""
    kept: Array | None = None
    """The samples that come back as they are: blank ones, or all if there is nothing to undo."""
    guide: Guide | None = None
    trend: Array | None = None
    found: NoiseModel | None = None
    """The analyser's verdict on the noise."""
    outlying: Array | None = None
    """The values of its outliers, for a likelihood that may explain them."""


def suffix_of(index: int, count: int) -> str:
    """Among several sensors, the names of one's decisions end in its number."""
    return "" if count == 1 else f" {index + 1}"


@dataclass(frozen=True, eq=False)
class SensorPlanner:
    planner: Planner
    suffix: str
    gamma: Any
    saturation: Any
    analyses: bool
    """False if the data are to be taken as they are, as under a prior of the user's own."""
    is_part: bool
    """Whether the data are a tile or a frame of those that the earlier plan was made for."""

    def plan(self, F: Operator, y: Array, noise: Any) -> SensorPlan:
        """`noise` is a name, standard deviations laid out like `y`, a `NoiseModel` or a `Noise`."""
        check_response(self.gamma, self.saturation)
        noise, frames, saturation = self._noise_option(noise), y.reshape(-1, *F.oshape), self.saturation
        name, is_model = noise if isinstance(noise, str) else "", isinstance(noise, NoiseModel)
        is_open = is_model or name in ("auto", *_TERMS)
        if is_model:
            check_fits(noise, frames, F)
            frames, saturation = (
                flattened(noise, frames),
                noise.saturation if saturation is None else saturation,
            )
        looks = F.structure.is_convolution and (is_model or name not in ("", "white"))
        saturation, clipped = self._clipping(frames, saturation, looks)
        if curve := self._tone_curve(frames):
            frames = curve.decode(frames)
        seen = self._survey(F, frames, clipped, name, is_open)
        likelihood = self._likelihood(F, noise, frames, seen)
        plan = SensorPlan(frames.reshape(y.shape), likelihood, curve, saturation, _shaped(clipped, y))
        if seen is None:
            return plan
        is_trusted = is_open or (name == "white" and seen.model._is_one_level)
        if not isinstance(noise, str | Noise):
            is_trusted = check_against_data(noise, seen, self.planner)
        plan.guide = seen.guide and replace(seen.guide, is_trusted=is_trusted)
        plan.found, plan.trend = seen.model, seen.trend
        self._mask(plan, seen, F)
        return plan

    def _decide(self, name: str, given: Any, find: Callable[[], Any], source: Source, reason: str) -> Any:
        return self.planner.decide(name + self.suffix, given, lambda: Decision(find(), source, reason))

    def _noise_option(self, noise: Any) -> Any:
        """What the call says of the noise, or else what the call of the earlier plan said."""
        planner, suffix = self.planner, self.suffix
        earlier = planner.planned("noise_option" + suffix, "auto")
        if isinstance(noise, str) and noise == "auto":
            by_hand = planner.planned("noise" + suffix, {})
            noise = _from_plain(earlier if isinstance(by_hand, dict) else by_hand)
        told = _as_plain(noise)
        planner.note(
            "noise_option" + suffix, told, "default" if told == "auto" else "given", "what the call was told"
        )
        if told != earlier:
            planner.forget("remedy", *(name + suffix for name in ("noise", "noise_model", "outliers")))
        return noise

    def _clipping(self, y: Array, given: Any, looks: bool) -> tuple[float | None, Array | None]:
        if np.iscomplexobj(y):
            if self.gamma is not None or given is not None:
                cause = " are for real data; leave them out"
                raise InputError(Option("gamma"), " and ", Option("saturation"), cause, name="bad_option")
            return None, None
        why: Any = ("data", "where values pile up, if anywhere") if looks else ("default", "not looked for")
        top = self._decide("saturation", given, lambda: clipping_level(y) if looks else None, *why)
        bottom = self._decide("black_clip", None, lambda: clipping_level(y, -1) if looks else None, *why)
        top = None if top is None or top == np.inf else float(top)
        clipped = clipped_sides(y, bottom, top)
        if clipped is None or np.any((clipped == 0) & ~np.isnan(y)):
            return top, clipped
        if self.is_part or top is None:
            return top, None
        raise all_saturated(top)

    def _tone_curve(self, y: Array) -> ToneCurve | None:
        gamma = self._decide("gamma", self.gamma, lambda: None, "default", "the data are linear in the light")
        if gamma is None:
            return None
        return ToneCurve(
            gamma, self._decide("white", None, lambda: white_of(y), "data", "the top of the range")
        )

    def _survey(
        self, F: Operator, y: Array, clipped: Array | None, name: str, is_open: bool
    ) -> Survey | None:
        if not (self.analyses and F.structure.is_convolution and analyser.suits(F.oshape)):
            return None
        blank = self._decide("blank", None, lambda: True, "default", "left out where the data show any")
        outliers = self._decide(
            "outliers", None, lambda: is_open, "default", "left out if the noise is left open"
        )
        planned = self.planner.planned("noise_model" + self.suffix) if self.is_part else None
        is_told, term = bool(planned and planned.get("map") is None), name if name in _TERMS else None
        term = "uneven" if planned and not is_told else term  # a tile finds its own part of the map
        return Surveyor(F.structure.has_diagonal_normal, blank, outliers, term, is_told).survey(y, clipped)

    def _likelihood(self, F: Operator, noise: Any, y: Array, seen: Survey | None) -> Noise:
        if isinstance(noise, Noise):
            return noise
        if isinstance(noise, np.ndarray):
            if seen is None or (camera := camera_behind(noise, y, seen)) is None:
                return GivenNoise(noise)
            why = "the error map follows the noise itself, so it is taken from the estimate's light"
            self.planner.note("error_map" + self.suffix, {"gain": camera.gain}, "data", why)
            noise = camera
        if isinstance(noise, str):
            if noise == "correlated" and len(F.oshape) == 1 and len(squeezed(F.ishape)) <= 1:
                return AutoregressiveNoise()
            is_counted = noise == "poisson" and seen and seen.model.gain and F.structure.has_diagonal_normal
            if noise not in ("auto", "white", *_TERMS) and not is_counted:
                return noise_named(noise)
            if (noise := self._model(F, noise, y, seen)) is None:
                # Behind a blur, one outlier that the analyser has missed rings far, so the loop looks on.
                is_blurred = y.ndim > 2 and not F.structure.has_diagonal_normal
                return noise_named("robust") if is_blurred and seen and seen.model.outliers else WhiteNoise()
        if noise.covariance is not None:
            return CovarianceNoise(noise.covariance)
        if noise.correlation:
            return AutoregressiveNoise(noise)
        if noise.map is not None and noise.shape != y.shape[-len(noise.shape or ()) :]:
            # A tile, or a mosaic of crops, is not the frame that the map was made for.
            noise = replace(noise, map=None) if seen is None else seen.model
        return CompositeNoise(tabulated(noise, y), 0.0 if seen is None else seen.offsets)

    def _model(self, F: Operator, name: str, y: Array, seen: Survey | None) -> NoiseModel | None:
        """The analyser's or the earlier plan's. None leaves one level to be learned in the loop."""
        if seen is None and name in _TERMS:
            cause = " is found from real data on a grid, and these are too few or of another kind; "
            remedy = "give the standard deviations, or a noise model from a larger frame"
            raise InputError(Option("noise", name), cause, remedy, name="noise_not_found")
        found = seen and (NoiseModel(seen.model.std) if name == "white" else seen.model)
        if found and found._is_one_level:
            # The residuals of a signal, a tiny picture or a blur show a white level better, with what F gets
            # wrong. Gaps in clean data need one for their error bars.
            is_picture = y.ndim > 2 and y.shape[-2] * y.shape[-1] >= _TINY
            repeats = np.mean(y[..., 1:] == y[..., :-1]) > 0.5  # the loop would fit rounded values exactly
            is_settled = is_picture or repeats if found.std else not np.isnan(y).any()
            found = found if is_settled and F.structure.has_diagonal_normal else None
        elif found and name == "auto" and y.ndim > 2 and not F.structure.has_diagonal_normal:
            is_faint = found.std < _PSF_ERROR * np.nanmedian(np.abs(y - np.nanmedian(y)))
            found = None if is_faint and not any(found.stripes) else found
        why = "the analyser's verdict" if found else "white, with its level learned from the residuals"
        plain = self._decide("noise_model", None, lambda: found and found._plain(), "data", why)
        if plain is None:
            return None
        model = NoiseModel._from_plain(plain)
        if "noise_model" + self.suffix in self.planner.earlier:
            try:
                check_fits(replace(model, shape=None) if self.is_part else model, y, F)
            except InputError as error:
                raise does_not_fit("noise_model", str(error).partition(";")[0]) from error
            if seen is not None and not self.is_part:
                check_against_data(model, seen, self.planner)
        return model

    def _mask(self, plan: SensorPlan, seen: Survey, F: Operator) -> None:
        plan.kept, plan.noise.outliers = _shaped(seen.blank, plan.y), _shaped(seen.outliers, plan.y)
        if plan.clipped is not None and seen.model.spectrum is not None:
            # Such noise was filtered after it had been cut off at black, so its zeros are no bounds.
            plan.clipped = plan.clipped.clip(0)
        if plan.clipped is not None and plan.clipped.min() < 0:
            # Where no noise rises above black there may be none, as in counts of no light.
            is_calm = box_means(plan.clipped < 0, 5, min(len(F.oshape), 2)) > _ALL_BLACK
            plan.clipped = np.where(is_calm & (plan.clipped < 0), np.int8(0), plan.clipped)
        plan.outlying = None if seen.outliers is None else plan.y[plan.noise.outliers]
        for name, mask in ("blank", plan.kept), ("outliers", plan.noise.outliers):
            if mask is not None:
                plan.y = np.where(mask, np.nan, plan.y)
                plan.clipped = None if plan.clipped is None else plan.clipped * ~mask
                self.planner.note(
                    name + self.suffix, True, "data", f"{mask.mean():.2%} of the data, left out"
                )
        if plan.clipped is not None and not plan.clipped.any():
            plan.clipped = None
        model = plan.noise.model if isinstance(plan.noise, CompositeNoise) else seen.model
        if (
            model.std == 0
            and isinstance(plan.noise, CompositeNoise | WhiteNoise)
            and F.structure.has_diagonal_normal
        ):
            plan.kept = ~np.isnan(plan.y) if plan.kept is None else plan.kept | ~np.isnan(plan.y)


def _shaped(mask: Array | None, like: Array) -> Array | None:
    return None if mask is None else mask.reshape(like.shape)


def _as_plain(noise: Any) -> Any:
    """A task that brings a likelihood of its own brings it again."""
    if isinstance(noise, str | Noise):
        return noise if isinstance(noise, str) else "auto"
    if isinstance(noise, NoiseModel):
        return _ARRAYS if noise.covariance is not None or noise.pixels is not None else noise._plain()
    return _ARRAYS if noise.ndim else float(noise)


def _from_plain(told: Any) -> Any:
    if told == _ARRAYS:
        raise does_not_fit("noise", "it was made with arrays for the noise, so give those again")
    if isinstance(told, dict):
        return NoiseModel._from_plain(told)
    return told if isinstance(told, str) else np.array(told, float)
