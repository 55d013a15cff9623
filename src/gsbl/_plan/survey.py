"""What the analyser shows of data on a grid: masks, the noise, and a picture to check the result against."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gsbl._core.guide import Guide
from gsbl._core.noise_model import NoiseModel
from gsbl._kernels.boxes import box_means
from gsbl._plan.analyser import Analysis, analyse
from gsbl._plan.level import white_floor, white_level
from gsbl._plan.noise import fitted_model, is_correlated
from gsbl._plan.outliers import has_spikes, outliers_of
from gsbl._plan.pixels import blank_regions, rounding_variance
from gsbl._plan.stripes import stripes_of
from gsbl._plan.trend import trend_of
from gsbl._priors.coloured import demosaiced
from gsbl._types import Array, Weights

_NOISE_FREE = 0.02
"""Noise below this share of the detail is the network's own rounding."""
_MISSED = 0.25
"""The chance that data which pass for clean hold noise. Then they hold all of the analyser's mean error."""
_LONE = 0.05
"""In a drawing, a smaller share of the samples differ from both their neighbours."""
_DOUBTED = 1.5
_STANDS_OUT = 3.0
_PASSES = 3
_ENOUGH = 2**21
_UNSURE = 0.4
"""Of the analyser's error over the noise, as variances."""


@dataclass(frozen=True, eq=False)
class Survey:
    """The arrays are by (channel, *space)."""

    model: NoiseModel
    guide: Guide | None = None
    blank: Array | None = None
    outliers: Array | None = None
    offsets: Weights = 0.0
    """Of the stripes."""
    trend: Array | None = None


@dataclass(frozen=True, eq=False)
class Surveyor:
    """By default it looks for everything, as under a blur."""

    is_direct: bool = False
    """Without a blur, noise left in costs little and signal taken out much, so the analysis is wary."""
    masks_blank: bool = True
    masks_outliers: bool = True
    named: str | None = None
    """A term of the noise that is on whatever the data show."""
    is_told: bool = False
    """Whether the noise model is known already, as to a tile."""

    def survey(self, y: Array, clipped: Array | None = None) -> Survey:
        """`y` is by (channel, *space), with NaN where it is unmeasured."""
        # A power of two, which rounds nothing, keeps all squares within single precision.
        unit = 2.0 ** np.frexp(np.nanmax(np.abs(y)))[1].clip(-1000, 1000).item()
        y = y / (unit if 1e-30 < unit < 1e30 else np.float64(unit))
        if np.iscomplexobj(y):  # both parts share one level
            parts = analyse(np.concatenate([y.real, y.imag]), whole=False)
            return Survey(
                NoiseModel(white_level(y, float(np.nanmean(parts.power, dtype=float)) ** 0.5) * unit)
            )
        blank = blank_regions(y, clipped) if self.masks_blank else None
        trend = trend_of(y if blank is None else np.where(blank, np.nan, y)) if y.ndim > 2 else None
        found = self._survey(y, clipped, blank, trend, whole=False)
        return replace(
            found,
            model=found.model._scaled(unit),
            guide=found.guide and replace(found.guide, unit=unit),
            offsets=found.offsets * unit,
            trend=None if found.trend is None else found.trend * unit,
        )

    def _survey(
        self, y: Array, clipped: Array | None, blank: Array | None, trend: Array | None, whole: bool
    ) -> Survey:
        again = partial(self._survey, y, clipped, blank, trend, whole=True)
        level = y if trend is None else y - trend
        analysis = analyse(level, whole, self.is_direct)
        outliers = outliers_of(level, analysis) if self.masks_outliers else None
        usable = _usable(analysis, _union(blank, outliers, y.shape), clipped)
        is_clean, stripes, offsets = _is_noise_free(analysis, usable), (0.0, 0.0), np.zeros(())
        if is_clean and self.is_direct:
            blank = None
        if self.masks_outliers and not is_clean:
            stripes, offsets = stripes_of(level, analysis, usable)
        has_masks = outliers is not None or any(stripes)
        # Crops do for plain white noise. More terms take more data, but not all of a large stack, nor of a
        # blurred one, which mostly counts photons.
        is_enough = self.is_told or y.size > _ENOUGH * len(y) or (y.ndim > 3 and not self.is_direct)
        needs_whole = has_masks or (is_correlated(analysis) and not (is_enough or is_clean))
        if not analysis.is_whole and (needs_whole or (self.masks_outliers and has_spikes(level, analysis))):
            return again()
        # What has been found misled the analyser round it, so it looks again without.
        for _ in range(_PASSES - 1 if outliers is not None or blank is not None or any(stripes) else 0):
            left = np.where(_union(blank, outliers, y.shape), np.nan, level - offsets)
            analysis = analyse(left, analysis.is_whole, self.is_direct)
            usable = _usable(analysis, _union(blank, outliers, y.shape), clipped)
            if outliers is None or (more := outliers_of(left, analysis)) is None:
                break
            outliers, usable = outliers | more, usable & ~more
        y = y - offsets if any(stripes) else y
        if blank is not None or outliers is not None:
            y = np.where(_union(blank, outliers, y.shape), np.nan, y)
        model, doubt, power = self._noise(y, analysis, usable, self.named is None and not any(stripes))
        if not analysis.is_whole and (doubt or not (is_enough or model._is_one_level)):
            return again()
        share = 0.0 if outliers is None else float(outliers.mean())
        picture = y - analysis.noise
        slow = float(analysis.spectrum[:, 1:6].mean()) if y.ndim == 2 else 1.0
        error = np.maximum(analysis.error, doubt * analysis.variance) / (1 if model.std else _MISSED)
        # Noise of under a third of a step does not show what lies between the steps.
        if model._is_one_level and (rounding := rounding_variance(y)) > 0.75 * model.std**2:
            error, doubt = np.maximum(error, np.float32(rounding)), 1.0
        guide = Guide(picture, error, power, doubt, slow)
        return Survey(replace(model, stripes=stripes, outliers=share), guide, blank, outliers, offsets, trend)

    def _noise(
        self, y: Array, analysis: Analysis, usable: Array, is_open: bool
    ) -> tuple[NoiseModel, float, Array]:
        """The model, with the `Guide`'s doubt and power. `is_open`: no term is known to be there."""
        equal = y[..., 1:] == y[..., :-1]
        at = np.flatnonzero(np.pad(~equal, [(0, 0)] * (y.ndim - 1) + [(1, 0)]) & usable)[::3]
        shares = (
            np.minimum(analysis.error.ravel()[at] / analysis.variance.ravel()[at], 1)
            if at.size
            else np.ones(1)
        )
        # Noise leaves no neighbours equal. Dim counts do, but of those the analyser is sure.
        is_drawn, unsure = equal.mean() > 0.5, np.median(shares)
        if is_open and is_drawn and (unsure > 2 * _UNSURE or _is_noise_free(analysis, usable)):
            may_hold_noise = np.mean(~(equal[..., 1:] | equal[..., :-1])) > _LONE
            return NoiseModel(0.0), float(may_hold_noise), 0 * analysis.power
        if is_open and unsure > _UNSURE and (floor := white_floor(y)) is not None:
            return NoiseModel(floor), 0.0, np.full_like(analysis.power, floor**2)
        if is_open and _is_noise_free(analysis, usable):
            return NoiseModel(0.0), analysis.doubt, analysis.power
        model = fitted_model(y, analysis, usable, self.named)
        if self.is_direct and model._is_one_level:
            # A lower level in the flattest patches is believed as far as the analyser is unsure.
            least = model.std * (1 - _DOUBTED * float(shares.mean()))
            model = replace(model, std=max(white_level(y, model.std), least))
        if self.is_direct and is_open and model.spectrum is not None and not demosaiced(model.spectrum):
            # As with spikes: what would be all of the data may be a texture, and not their noise.
            low, high = np.nanquantile(y - analysis.noise, [0.0005, 0.9995])
            if high - low < _STANDS_OUT * model.std:
                return model, 1.0, analysis.power
        return model, analysis.doubt, analysis.power


def _union(first: Array | None, second: Array | None, shape: tuple[int, ...]) -> Array:
    return np.logical_or.reduce(
        [np.zeros(shape, bool), *(each for each in (first, second) if each is not None)]
    )


def _usable(analysis: Analysis, left_out: Array | None, clipped: Array | None) -> Array:
    """The samples that show the noise. Where many clip, the rest have lost their tail."""
    usable = ~np.isnan(analysis.noise) if left_out is None else ~(np.isnan(analysis.noise) | left_out)
    if clipped is None:
        return usable
    share = box_means(clipped != 0, 5, min(clipped.ndim - 1, 2))
    unclipped = usable & (share < 0.3)
    return unclipped if unclipped.sum() > usable.sum() / 10 else usable


def _is_noise_free(analysis: Analysis, usable: Array) -> bool:
    """If wary, also where the analyser can tell next to nothing from the detail."""
    squares = np.square(analysis.noise) if analysis.is_wary else analysis.variance
    levels = (np.mean(each[kept]) if kept.any() else 0 for each, kept in zip(squares, usable, strict=True))
    return all(
        level < (_NOISE_FREE * scale) ** 2 for level, scale in zip(levels, analysis.scale, strict=True)
    )
