"""Fits the family of noise models to what the analyser takes for noise."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy

from gsbl._core.noise_model import NoiseModel
from gsbl._plan.analyser import Analysis
from gsbl._plan.samples import Samples, samples_of
from gsbl._plan.spectrum import spectrum_of
from gsbl._plan.variance import curve_and_map, knots_of
from gsbl._priors.coloured import harmful_power
from gsbl._types import Array

_UNEQUAL = 1.4
"""Powers that differ by less than this factor count as one."""
_ALIKE, _FEWEST_BRIGHT = 0.12, 100
"""Rice's law holds if what it predicts is right to this share."""
_RAYLEIGH = (np.pi / (4 - np.pi)) ** 0.5
"""Mean over standard deviation of a magnitude without signal."""


def fitted_model(y: Array, analysis: Analysis, usable: Array, named: str | None = None) -> NoiseModel:
    """`y` is by (channel, *space). `named` is a term that is on whatever the data show."""
    found = [samples_of(y, analysis, usable, channel) for channel in range(len(y))]
    if not (first := next(filter(None, found), None)):
        return NoiseModel(0.0)
    channels, factor, spectrum = [each or first for each in found], 1.0, None
    if is_correlated(analysis) or (named == "correlated" and y.ndim > 2):
        spectrum = spectrum_of(y, analysis, usable)
        factor = float(spectrum.mean())
        channels, spectrum = (
            [replace(each, power=factor * each.power) for each in channels],
            spectrum / factor,
        )
    levels = np.array([np.mean(each.power) for each in channels])
    model = NoiseModel(float(np.sqrt(levels.mean())), spectrum=spectrum)
    if named in (None, "rician") and (sigma := _rician_level(first, named is not None)):
        return replace(model, std=sigma, rician=True)

    is_sparse = np.mean(usable[..., 1:] & usable[..., :-1]) < 0.75 * np.mean(usable)
    setting = [spectrum is not None, bool(is_sparse), len(y) > 1, analysis.is_wary]
    brightness = np.array([knots_of(each.light) for each in channels])
    fits = (curve_and_map(*each, named, setting) for each in zip(channels, brightness, strict=True))
    curves, maps = zip(*fits, strict=True)
    if (shown := next((each for each in maps if each is not None), None)) is not None:
        stacked = np.array([np.ones(shown.shape) if each is None else each for each in maps])
        model = replace(model, map=stacked, shape=y.shape[-shown.ndim :])
    is_unequal = spectrum is None and levels.max() > _UNEQUAL * levels.min()
    if is_unequal or model.map is not None or any(np.ptp(each.table) for each in curves):
        model = replace(model, brightness=brightness, variance=np.array([each.table for each in curves]))
    laws = [each.polynomial for each in curves if any(each.polynomial)]
    if 2 * len(laws) > len(curves):
        dark, gain, square = np.mean(laws, axis=0).tolist()
        model = replace(model, gain=gain, read_noise=max(dark, 0) ** 0.5, speckle=square**0.5)
    return model


def is_correlated(analysis: Analysis) -> bool:
    """In a picture. The loop judges a signal's noise."""
    powers = np.append(harmful_power(analysis.spectrum) if analysis.noise.ndim > 2 else 1, 1)
    return bool(powers.max() > _UNEQUAL * powers.min())


def _rician_level(samples: Samples, is_named: bool) -> float:
    """σ, if the darkest parts have Rayleigh's distribution and the bright ones that σ; otherwise 0."""
    dark = samples.light <= 1.3 * np.quantile(samples.light, 0.1)
    if samples.y.min() < 0 or not dark.any():
        return 0.0
    mean, square = samples.y[dark].mean(), samples.power[dark].mean()
    sigma = float((mean**2 + square) / 2) ** 0.5
    bright = samples.light > 3 * sigma
    if is_named and mean > np.exp(_ALIKE) * _RAYLEIGH * square**0.5:
        # The darkest parts hold a signal, which their mean over their deviation gives (Koay and Basser 2006).
        signals = np.linspace(0, 8, 33)
        means = scipy.special.hyp1f1(-0.5, 1, -(signals**2) / 2) * (np.pi / 2) ** 0.5
        variances = 2 + signals**2 - means**2
        return float(square / np.interp(mean / square**0.5, means / variances**0.5, variances)) ** 0.5
    if is_named:
        return sigma
    # Counts and speckle can have that ratio too, but their variance goes on growing with the signal.
    if mean <= 0 or bright.sum() < _FEWEST_BRIGHT or samples.step:
        return 0.0
    bright &= samples.light >= np.quantile(samples.light[bright], 0.7)
    misses = np.log([mean / square**0.5 / _RAYLEIGH, samples.power[bright].mean() ** 0.5 / sigma])
    return sigma if np.abs(misses).max() < _ALIKE else 0.0
