"""Sees that blurred data count photons, and finds the camera's gain and zero.

Patterns that F does not pass hold noise alone, whatever the scene and even if the PSF is somewhat wrong. In
small patches, their power is regressed on the light: `variance = gain·(y − zero)`. `zero` is the camera's
offset less `read noise² / gain`; the data cannot tell those two apart, and the likelihood does not need to.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, ndimage

from gsbl._core.noise_model import NoiseModel
from gsbl._noise.photons import Camera
from gsbl._types import Array, Shape

_SIDE = {2: 6, 3: 4}
_MOST_PATCHES, _FEWEST_PATCHES = 16_000, 24
_CERTAIN, _LIKELY = 5.0, 3.0
"""Standard errors by which the gain must be above 0: in general, and with clear growth or stars."""
_LEAST_GROWTH, _CLEAR_GROWTH = 1.15, 3.0
"""Of the variance, from the darkest patches to the brightest. Bright spots in white noise can mimic it."""
_SKEWED = 2.0
"""A picture of this skewness shows sources on a dark ground. Others gain more from the `texture` prior."""
_STAR_FIELD, _FROM_PIXELS = 6.0, 1.8
_LEVEL = 2.5
"""White noise is level: its power does not rise by this factor from the stop band to the next."""
_LEAK = 0.1
"""A patch is left out if the scene may add this share to the power of its noise."""
_CORRELATED = 1.5
"""Under a flat sky, resampling shows as this factor from the stop band to the middle one."""
_CROWDED = 3.0
"""The variance in the darker patches, over that which the lowest values show."""
_FLAT_SKY = 0.6
"""The scatter of the patches' means, in standard deviations of the noise."""
_NO_NOISE = 1e-14
"""A variance, over the square of the data's range."""
_RINGS = 8
"""In photons. A sparse picture with no pixel this bright keeps more of its flux under `texture`."""
_POINTS = 0.6, 1.5
"""The range of a star field's sharpness, over that of a point. On a flat sky, noise may add to it."""
_FAINTEST_GAIN, _SAFE_GAIN = 1e-2, 0.125
"""In standard deviations of the noise. The second stands in under stars: too low a gain breaks them up."""
_OWN_VARIANCE = 4.0
"""In its scatter: how far an error map must depart from the line to count as a pixel's own."""


class Patches:
    """One sensor's pictures or stacks in small patches. `y` is by (channel, *space).

    `point` is the picture of a point of light.
    """

    def __init__(self, y: Array, measured: Array | None, point: Array) -> None:
        self.y, self._measured, self._point, space = y, measured, point, y.shape[1:]
        self.sides = sides = tuple(min(_SIDE[len(space)], n) for n in space)
        # The patterns fade towards a patch's rim, so patches that overlap by half still tell something new.
        many = 2 ** len(space)
        self._overlap = many if many * prod(space) < _MOST_PATCHES * prod(sides) // 2 else 1
        self._steps = sides if self._overlap == 1 else tuple(max(side // 2, 1) for side in sides)
        self._samples = self._of(y)
        self.count = min(map(len, self._samples))
        self.are_enough = self.count >= _FEWEST_PATCHES * self._overlap

    def _of(self, values: Array) -> list[Array]:
        masks: Any = [None] * len(values) if self._measured is None else self._measured
        return [
            _patches(each, mask, self.sides, self._steps) for each, mask in zip(values, masks, strict=True)
        ]

    @cached_property
    def _skewness(self) -> list[float]:
        """Of the patches' means. Small, crowded stars fill every patch, but outlast an erosion by 2×2."""
        eroded = (each[::3].reshape(-1, *self.sides) for each in self._samples)
        eroded = (np.minimum(each[..., 1:], each[..., :-1]) for each in eroded)
        small = (_skewness(np.minimum(each[..., 1:, :], each[..., :-1, :]).ravel()) for each in eroded)
        pairs = zip(self._samples, small, strict=True)
        return [max(_skewness(each.mean(axis=1)), own / _FROM_PIXELS) for each, own in pairs]

    @property
    def shows_sources(self) -> bool:
        """Or is a stack. Other pictures gain more from the `texture` prior."""
        return self.y.ndim > 3 or bool(np.median(self._skewness) >= _SKEWED)

    def is_star_field(self, variance: float) -> bool:
        """Whether a picture's light comes from points on a sky whose noise has this variance."""
        if self.y.ndim != 3 or not self.shows_sources:
            return False
        levels = np.array([each.mean(axis=1)[: self.count] for each in self._samples])
        low, sky = np.quantile(levels, [0.16, 0.5], axis=1)
        light = self.y - sky[:, None, None]
        light = light if self._measured is None else np.where(self._measured, light, np.nan)
        # Two deviations are taken off, so that the sky's own noise adds little.
        both = np.maximum(light - 2 * variance**0.5, 0), self._point[None]
        sharpness = _sharpness(both[0]) / _sharpness(both[1])
        if (
            sharpness > _POINTS[1] and np.median(sky - low) > _FLAT_SKY * variance**0.5
        ):  # cosmic rays, perhaps
            own, point = (_sharpness(ndimage.median_filter(np.nan_to_num(each), (1, 3, 3))) for each in both)
            return _POINTS[0] * point < own < _POINTS[1] * point
        return sharpness > _POINTS[0]

    def cameras(
        self, spectrum: Array, is_told: bool, may_count: bool, seen: NoiseModel | None
    ) -> list[Camera] | None:
        """None unless the data count photons, or show stars.

        `spectrum` is that of `F Fᵀ`, and `seen` the analyser's verdict.
        """
        if prod(self.sides) < 8:
            return None
        if (steps := _single_counts(self.y)) is not None:
            is_bright = self.y.ndim > 3 or self.y.max() >= _RINGS * max(steps)
            return [Camera(step, 0.0, 0.0) for step in steps] if is_told or is_bright else None
        patterns, stars = _patterns(spectrum, self.sides), [each > _STAR_FIELD for each in self._skewness]
        lines = [_Line(patches, patterns, max(self._overlap / 2, 1)) for patches in self._samples]
        counted = [line.is_counted(each) for line, each in zip(lines, stars, strict=True)]
        if min(line.sky for line in lines) > _NO_NOISE and self.is_star_field(
            float(np.median([line.sky * line.unit**2 for line in lines]))
        ):
            return [line.camera(True, each or is_told) for line, each in zip(lines, counted, strict=True)]
        if not (is_told or (may_count and 2 * sum(counted) >= len(lines))):
            return None
        cameras = [line.camera(False, True) for line in lines]
        if seen is None or seen.spectrum is None:
            return cameras
        # Resampling has emptied the stop band. The line keeps its zero, and takes the analyser's level.
        pairs = zip(cameras, self._samples, strict=True)
        own = np.mean(
            [np.sqrt(c.gain * np.maximum(each.mean(axis=1) - c.zero, 0)).mean() for c, each in pairs]
        )
        excess = max(float(np.mean(seen.spectrum[:, :3, :3])), 1.0)
        factor = max(float(seen.std / own) ** 2, 1.0) * excess
        return [replace(each, gain=each.gain * factor, excess=excess) for each in cameras]

    def cameras_of_map(self, variance: Array) -> tuple[list[Camera], Array] | None:
        """From an error map: the line through it, and what each pixel adds to the line's zero."""
        cameras, zeros = [], []
        for y, own, samples, variances in zip(
            self.y, variance, self._samples, self._of(variance), strict=True
        ):
            level, power = samples.mean(axis=1), variances.mean(axis=1)
            bright, dark = level >= np.quantile(level, 0.98), level <= np.median(level)
            rise, run = (each[bright].mean() - np.median(each[dark]) for each in (power, level))
            typical = float(np.median(power[dark]))
            is_white = not rise > (_LEAST_GROWTH - 1) * typical or not run > 0
            if not typical > 0 or (is_white and not self.is_star_field(typical)):
                return None
            gain = _SAFE_GAIN * typical**0.5 if is_white else float(rise / run)
            zero = float(np.median(level[dark])) - typical / gain
            extra = (y if not is_white else np.median(level[dark])) - own / gain - zero
            # A map that was made from the noise-free light leaves the noise of y here, which would bias it.
            if (
                np.mean(np.abs(np.diff(own))) < 0.5 * gain * np.mean(np.abs(np.diff(y)))
                or np.median(np.abs(extra) / own**0.5) > 0.5
            ):
                extra = np.where(extra**2 > _OWN_VARIANCE**2 * own, extra, 0)
            cameras.append(Camera(gain, zero, zero, is_white))
            zeros.append(extra)
        return cameras, np.array(zeros)

    def levels(self, values: Array) -> Array:
        """By channel: the darkest, the median and the mean of the patches of these values."""
        found, sides = [], self.sides
        axes = tuple(range(len(sides), 2 * len(sides)))
        steps = sides if values[0].size > 1000 * prod(sides) else tuple(max(side // 2, 1) for side in sides)
        for channel, each in enumerate(values):
            levels = _windows(each, sides, steps).mean(axis=axes)
            if self._measured is not None:
                whole = _windows(self._measured[channel], sides, steps).all(axis=axes)
                levels = levels[whole] if whole.any() else each[self._measured[channel]]
            found.append((levels.min(), np.median(levels), levels.mean()))
        return np.array(found)


def _single_counts(y: Array) -> list[float] | None:
    """Each channel's gain, if most values are 0 and single photons the commonest of the rest.

    Every patch with light then looks like a hot pixel, so no line can be fitted.
    """
    gains = []
    for channel in y:
        lit = channel[channel != 0]
        if not 0 < lit.size < channel.size / 2 or (gain := float(lit.min())) < 0:
            return None
        if np.mean(lit == gain) < 0.25 or np.abs(lit / gain - np.rint(lit / gain)).max() > 1e-3:
            return None
        gains.append(gain)
    return gains


def _windows(values: Array, sides: Shape, steps: Shape) -> Array:
    return sliding_window_view(values, sides)[tuple(slice(None, None, step) for step in steps)]


def _patches(y: Array, measured: Array | None, sides: Shape, steps: Shape) -> Array:
    """Whole patches, one a row."""
    windows = _windows(y, sides, steps)
    grid = windows.shape[: y.ndim]
    step = 1 if prod(grid) <= _MOST_PATCHES else prod(grid) / _MOST_PATCHES * (1 + 0.01 * 2**0.5)
    places = np.unravel_index(np.arange(0, prod(grid), step).astype(int), grid)
    patches = windows[places].reshape(-1, prod(sides))
    if measured is not None:
        patches = patches[_windows(measured, sides, steps)[places].reshape(patches.shape).all(axis=1)]
    return patches


def _sharpness(pictures: Array) -> float:
    """The power of the differences over that of the values."""
    steps = sum(np.nansum(np.diff(pictures, axis=axis) ** 2) for axis in (1, 2))
    return float(steps / (np.nansum(pictures**2) or 1))


def _skewness(levels: Array) -> float:
    centred = levels - levels.mean()
    centred /= np.abs(centred).max() or 1
    return float(np.mean(centred**2 * centred) / (np.mean(centred**2) ** 1.5 or 1))


def _patterns(spectrum: Array, sides: Shape) -> Array:
    """Orthonormal patterns of mean 0, one a column, from the one that a blurred scene holds least of.

    They are the eigenvectors of the covariance of a patch, for a scene whose power falls with frequency.
    """
    shape = spectrum.shape
    squares = sum(np.ix_(*(np.sin(np.pi / n * np.arange(n, dtype=np.float32)) ** 2 for n in shape)))
    lags = spectrum / (squares + np.float32(0.1)) ** 2
    for n, side in zip(shape, sides, strict=True):
        angles = 2 * np.pi / n * np.arange(n)[:, None] * np.arange(1 - side, side)
        cosine, sine = (np.tensordot(lags, f(angles).astype(np.float32), (0, 0)) for f in (np.cos, np.sin))
        lags = cosine + 1j * sine
    places = np.indices(sides).reshape(len(sides), -1)
    covariance = lags.real[tuple(places[:, :, None] - places[:, None] + np.array(sides)[:, None, None] - 1)]
    basis = linalg.null_space(np.ones((1, prod(sides))))
    return basis @ np.linalg.eigh(basis.T @ covariance @ basis)[1]


def _stop_band(squares: Array, patches: float) -> tuple[int, float]:
    """How many of the patterns hold noise alone, and by how much the power grows in as many more.

    The band is widened while its power stays level.
    """
    count = max(squares.shape[1] // 12, 1)
    shares = np.mean(squares / (squares[:, : 4 * count].mean(axis=1, keepdims=True) + 1e-30), axis=0)
    for _ in range(2):
        if shares[count : 2 * count].mean() > shares[:count].mean() * (1.02 + 2 / (count * patches) ** 0.5):
            break
        count *= 2
    return count, float(shares[count : 2 * count].mean() / (shares[:count].mean() + 1e-30))


class _Line:
    """The power of the stop band against the light, by iteratively reweighted least squares."""

    def __init__(self, patches: Array, patterns: Array, redundancy: float) -> None:
        self.redundancy = redundancy
        top = patches == patches.max()
        clipped = top.any(axis=1) & (np.count_nonzero(top) > 8 and len(np.unique(patches[:200])) > 32)
        patches = patches[~clipped] if np.count_nonzero(~clipped) >= _FEWEST_PATCHES else patches
        self.unit = float(np.ptp(patches)) or float(np.abs(patches).max()) or 1.0
        self.origin = float(patches.min())
        patches = (patches - self.origin) / self.unit
        squares = (patches @ patterns) ** 2
        count, self.rise = _stop_band(squares, len(squares) / redundancy)
        self.count = count
        self.power = squares[:, :count].mean(axis=1)
        self.level = patches @ np.mean(patterns[:, :count] ** 2, axis=1)
        # The scene leaks into the stop band at most half of what it adds to the next, as the contrast goes.
        contrast = squares[:, 2 * count :].mean(axis=1)
        added = squares[:, count : 2 * count].mean() - self.power.mean()
        self.leak = contrast * max(added, 0) / (contrast.mean() + 1e-30) / 2
        self.slope, self.error, self.centre, self.variance, self.growth = self._fit(True)
        dark, eighth = self.level <= np.median(self.level), squares.shape[1] // 8
        self.dark = float(np.median(self.level[dark]))
        bands = (slice(count), slice(2 * eighth, 4 * eighth), slice(-eighth, None))
        stop, middle, passed = (_typical(squares[dark, band]) for band in bands)
        self.is_correlated = middle > _CORRELATED * stop
        self.excess = max(passed / (_typical(squares[dark]) + 1e-30), 1.0) if self.is_correlated else 1.0
        self.sky = passed if self.is_correlated else stop
        """The noise's power in the dark half, at the frequencies that F passes."""
        # Where stars reach into every patch, the sky shows only in the lowest values, if none are clipped.
        lowest, low = np.quantile(patches[::4], [0.023, 0.25])
        tail = float((low - lowest) / 1.32) ** 2
        self.is_crowded = lowest > 0 and self.sky > _CROWDED * self.excess * tail > 0
        if self.is_crowded:
            self.sky, self.dark, self.excess = tail, float(low), 1.0

    def _fit(self, without_leaks: bool) -> tuple[float, float, float, float, float]:
        """The slope, its standard error, a point on the line, and the ratio of its ends."""
        level, power = self.level, self.power
        typical = max(float(np.median(power)), 1e-3 * float(power.mean()), _NO_NOISE)
        fitted, kept = np.maximum(power, typical), np.ones(len(power), bool)
        for round_ in range(5):
            clean = self.leak < _LEAK * fitted
            if without_leaks and round_ and np.count_nonzero(kept & clean) >= _FEWEST_PATCHES:
                kept &= clean
            weights = kept / fitted**2
            centre, variance = np.average(level, weights=weights), np.average(power, weights=weights)
            reach = np.sum(weights * (level - centre) ** 2) + 1e-30
            slope = np.sum(weights * (level - centre) * power) / reach
            fitted = np.maximum(variance + slope * (level - centre), 0.2 * typical)
            scatter = max(float(np.mean((power / fitted - 1)[kept] ** 2)), 2 / self.count)
            used = kept
            # Hot pixels and cosmic rays.
            kept = power < max(1 + 8 * (2 / self.count) ** 0.5, np.quantile(power / fitted, 0.9)) * fitted
        growth = fitted[used].max() / fitted[used].min()
        return (
            float(slope),
            float((self.redundancy * scatter / reach) ** 0.5),
            float(centre),
            max(float(variance), _NO_NOISE),
            growth,
        )

    def is_counted(self, is_star_field: bool) -> bool:
        """In a star field the noise grows only within the stars, whose own power cannot be told from it."""
        if self.rise > _LEVEL:
            return False
        if self.slope > _LIKELY * self.error and self.growth > _CLEAR_GROWTH:
            return True
        if np.median(self.leak) > self.variance:  # the scene is above the noise everywhere
            return False
        if self.slope > _CERTAIN * self.error:
            return self.growth > _LEAST_GROWTH
        if not is_star_field or np.median(self.leak) > _LEAK * self.variance:
            return False
        slope, error, _, _, growth = self._fit(False)
        return slope > _LIKELY * error and growth > _LEAST_GROWTH

    def camera(self, is_star_field: bool, is_counted: bool) -> Camera:
        centre, variance = self.origin + self.centre * self.unit, self.variance * self.unit**2
        gain, error = self.slope * self.unit, self.error * self.unit
        if is_star_field and (self.is_correlated or self.is_crowded or not is_counted):
            centre, variance = self.origin + self.dark * self.unit, self.sky * self.unit**2
            gain, error = 0.0, np.inf
        if gain < _CERTAIN * error:  # then take the data to have no offset, as far as the fit allows
            plain = variance / centre if centre > variance**0.5 else 0.0
            plain = max(plain, _SAFE_GAIN * variance**0.5 * is_star_field)
            gain = max(min(plain, gain + 2 * error), gain - 2 * error, _FAINTEST_GAIN * variance**0.5)
        lowest_zero = centre - variance / (gain - 2 * min(error, gain / 4))
        excess = self.excess if is_star_field else 1.0
        return Camera(gain, centre - variance / gain, lowest_zero, not is_counted, excess)


def _typical(squares: Array) -> float:
    """The variance of normal values, from the median over the rows, which a few stars do not move."""
    return float(np.median(squares.mean(axis=1))) / (1 - 2 / 9 / squares.shape[1]) ** 3
