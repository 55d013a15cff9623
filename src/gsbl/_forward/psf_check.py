"""Checks a given PSF against a picture's spectrum and its steps.

A scene with fine detail looks like one that is blurred less, and correlated noise like detail that the
PSF would have removed. So a PSF stands unless neither explains what the data show.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from gsbl._forward.psf_planned import PsfEstimate
from gsbl._forward.psf_search import improved, schedules
from gsbl._forward.psf_shapes import best_width, dilated, has_zeros, likeness
from gsbl._forward.psf_spectrum import SpectralFit, Spectrum
from gsbl._forward.psf_steps import width_at_steps
from gsbl._types import Array

_FEWEST_SIDES = 3, 64
"""A picture must be this many PSFs, and this many pixels, wide."""
_POOR, _BETTER = 0.12, 1.35
"""Right PSFs stay below this deviance on all but periodic pictures; a rival must beat it by this factor."""
_PASSED, _ABOVE_NOISE = 0.05, 0.5
"""A scene that is below the noise in half of what the PSF passes shows no width, and cannot ring."""
_NARROWER, _HINT, _NARROWEST, _WIDER = 0.88, 0.98, 0.4, 1.06
"""Factors on the PSF's width. The scene itself moves a fitted one by less than the first, and rarely its
steps by the second."""
_DECISIVE, _SHARE, _GAIN, _STRIKING = 1.5, 0.4, 1.15, 3.0
"""Factors by which a narrower PSF lowers the deviance: for any scene and noise, and that as a share of the
factor for plain ones; if the steps or a very fine scene hint at it too; and if the noise is white."""
_STARS, _NARROWER_UNDER_STARS, _FAR = 0.85, 0.8, 0.72
_FLAT = 1.3
"""The spectrum cannot tell if a narrower PSF raises the deviance by less than this factor."""
_POINTS = 1.0
"""Differences whose power grows with a greater exponent of the frequency are those of points, not edges."""
_EDGE_BIAS = 1.1
"""A free estimate of a smooth PSF comes out too narrow by this factor."""


def checked(picture: Array, psf: Array, is_white: Callable[[], bool]) -> PsfEstimate | None:
    """None unless the data refute the PSF in a way that does harm: one that is too narrow does none.

    `is_white` tells whether the noise is. It is asked only if that matters.
    """
    pairs = zip(picture.shape, psf.shape, strict=True)
    if any(n < max(_FEWEST_SIDES[0] * m, _FEWEST_SIDES[1]) for n, m in pairs):
        return None
    spectrum = Spectrum(picture, psf.shape)
    given = spectrum.fit(psf)
    refuted, is_smooth = is_refuted(spectrum, psf, given), not has_zeros(psf)
    passed = spectrum.passed(psf)
    band = spectrum.weights * (passed > _PASSED * passed.max())
    if not refuted and band @ (passed * given.scene > given.noise) < _ABOVE_NOISE * band.sum():
        return None

    def fits_better(factor: float) -> bool:
        return spectrum.fit(dilated(psf, factor), start=given).deviance < given.deviance

    steps = width_at_steps(picture, psf) if is_smooth and not fits_better(_WIDER) else None
    # The deviance need not fall on the way to the right place of a PSF's zeros.
    if not (refuted or any(map(fits_better, [_NARROWER, 0.63] if is_smooth else [_NARROWER, 0.75, 0.63]))):
        return _by_steps(steps, given)
    factor = best_width(spectrum, partial(dilated, psf), np.geomspace(_NARROWEST, 1, 9 if is_smooth else 14))
    fit = spectrum.fit(narrower := dilated(psf, factor))
    gain, is_fine = given.deviance / fit.deviance, given.terms[1] > 1.1 * _POINTS
    # A PSF that is far too wide asks for longer clean steps than the picture may have.
    if is_smooth and is_fine and factor < _FAR:
        found = _narrowed(factor * (width_at_steps(picture, narrower) or np.inf), _FAR)
        if found and is_white():
            return found
    own, rival = spectrum.least_deviance(psf, given), spectrum.least_deviance(narrower, fit)
    # Steps may be soft in the scene, so they do not overrule a decisive spectrum.
    if steps is not None and steps >= 1 and own < _DECISIVE * rival:
        return None
    if is_smooth:
        is_hinted = (is_fine or (steps or 1) < _HINT) and gain > _GAIN
        is_decisive = (own > _DECISIVE * rival or is_hinted) and own > _SHARE * gain * rival
        is_striking = steps is None and is_fine and gain > _STRIKING and fit.deviance < _POOR
    else:
        is_decisive, is_striking = gain > _BETTER and own > _GAIN * rival, False
    is_decisive = is_decisive and rival < _POOR and factor > 1.05 * _NARROWEST
    # A star field's exponent trades against the width.
    found = _narrowed(factor, _NARROWER if fit.terms[1] < _STARS else _NARROWER_UNDER_STARS)
    if found and (is_decisive or is_striking) and (not is_smooth or is_white()):
        return found
    if is_smooth or not refuted:
        return _by_steps(steps, fit)
    sharp = np.ones((1, 1))
    is_wrong = own > max(_POOR, _BETTER * spectrum.least_deviance(sharp, spectrum.fit(sharp))) or is_white()
    return PsfEstimate(doubt="psf_refuted") if is_wrong else None


def _by_steps(factor: float | None, best: SpectralFit) -> PsfEstimate | None:
    """Not if no width fits the spectrum, as in print, whose thin strokes pass for sharp steps."""
    return _narrowed(factor, _NARROWER) if best.deviance < _POOR else None


def _narrowed(factor: float | None, most: float) -> PsfEstimate | None:
    """More noise would not help: a sparse prior overshoots at strong edges at any level."""
    return PsfEstimate("narrowed", factor, doubt="psf_narrowed") if factor and factor <= most else None


def is_refuted(spectrum: Spectrum, psf: Array, fit: SpectralFit | None = None) -> bool:
    """Whether it explains the data poorly, and worse than no blur at all."""
    deviance = (fit or spectrum.fit(psf)).deviance
    return deviance > _POOR and deviance > _BETTER * spectrum.fit(np.ones((1,) * psf.ndim)).deviance


def by_edges(picture: Array, spectrum: Spectrum, psf: Array) -> float:
    """The factor, at most 1, that a picture's edges put on the PSF's width where its spectrum cannot tell.

    A smooth PSF has no zeros to show its width by, and a scene whose spectrum bends passes for more blur.
    """
    if picture.ndim != 2 or min(picture.shape) < _FEWEST_SIDES[1] or has_zeros(psf):
        return 1.0
    fit = spectrum.fit(psf)
    if fit.terms[1] > _POINTS or spectrum.fit(dilated(psf, 0.85), start=fit).deviance > _FLAT * fit.deviance:
        return 1.0
    found, factors = improved(picture, np.maximum(psf, 0), schedules().fine), np.arange(0.66, 1, 0.02)
    return min(_EDGE_BIAS * float(max(factors, key=lambda each: likeness(dilated(psf, each), found))), 1.0)
