"""Decides whether the data count photons, and gives each sensor its Poisson likelihood."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from scipy import fft

from gsbl._core.noise_model import NoiseModel
from gsbl._core.parts import Noise
from gsbl._noise.hot_pixels import are_improbable
from gsbl._noise.known import GivenNoise
from gsbl._noise.photons import Camera, Ground, PhotonNoise
from gsbl._pipeline.measurement import Measurement
from gsbl._pipeline.options import Options
from gsbl._plan.camera import Patches
from gsbl._record import Planner, does_not_fit
from gsbl._types import Array, Shape, Weights
from gsbl.operators._arrays import squeezed
from gsbl.operators._cached import spectrum_of

_DEEPEST, _SHALLOWEST = 3.0, 2.5
"""How far the bound lies below the median, at least: in that of the darkest patch, and in deviations."""
_SKY = 20.0
"""A dark level with the variance of this many photons is no read noise: a sky was subtracted."""
_NEGATIVE = 0.05
"""The share of a point's image that may be negative, as in a measured PSF."""
_CLIPPED = 0.02
"""Photon counts leave saturated samples out. A greater share of them would be filled in too dark."""
_LOCAL = 0.25
"""A picture of a point has half of its light within this share of each side."""


def photon_noises(
    measurements: list[Measurement], noises: list[Any], options: Options, planner: Planner, is_part: bool
) -> list[PhotonNoise] | None:
    """One for each sensor, if the data and the user's options call for them and for the `light` prior."""
    prior, nonnegative = options.get("prior", "auto"), options.get("nonnegative")
    if prior not in ("auto", "light") or options.get("prior_mean") is not None:
        return None
    if nonnegative is not None and not nonnegative:
        return None
    # What a call says anew of the noise or the prior wins over the plan.
    told = [name for name in planner.decisions if name.startswith(("noise_option", "prior_option"))]
    is_planned = "photons" in planner.earlier and all(
        planner.planned(n) == planner.decisions[n].value for n in told
    )
    planned = planner.planned("photons") if is_planned else None
    views = [_View(each, prior == "light" or bool(planned)) for each in measurements]
    found = None if is_planned and not planned else _cameras(views, noises, planned)
    if found is None:
        why = (
            ("given", "from an earlier plan")
            if is_planned
            else ("data", "no blurred stack of counts, nor stars")
        )
        return planner.note("photons", None, *why)  # type: ignore[arg-type]
    cameras = [own for own, _ in found]
    grounds, darkest = _grounds(views, cameras, bool(nonnegative))
    # Tiles must share their bound, or seams would show. A frame that is darker keeps its own.
    if is_part and planned and np.all(darkest >= [each["floor"] for each in planned["grounds"]]):
        grounds = [Ground(**each) for each in planned["grounds"]]
    value = {
        "text": f"Poisson's likelihood, with no light below {min(each.floor for each in grounds):.4g}",
        "cameras": [[asdict(each) for each in own] for own in cameras],
        "grounds": [asdict(each) for each in grounds],
    }
    is_given = (
        bool(planned) or prior == "light" or not all(isinstance(n, str) and n != "poisson" for n in noises)
    )
    why = (
        ("given", "by the call, or an earlier plan")
        if is_given
        else ("data", "they count photons, or show stars")
    )
    planner.note("photons", value, *why)  # type: ignore[arg-type]
    likelihoods = []
    for view, (own, zeros) in zip(views, found, strict=True):
        sharpness = float(np.sum((view.point / view.point.sum()) ** 2)) if view.is_blur else 0.0
        likelihoods.append(noise := PhotonNoise(own, grounds, view.mean_response, zeros, sharpness))
        _readmit(view.of, noise)
        if (guide := view.of.planned.guide) is not None:
            # The analyser does not see the shot noise of a few bright sources.
            view.of.planned.guide = replace(guide, is_trusted=False)
        if noise.excess > 1 and (seen := view.of.planned.found) is not None:
            noise.spectrum = seen.spectrum
    return likelihoods


def _readmit(of: Measurement, noise: PhotonNoise) -> None:
    """Takes back the outliers that photon noise explains. To the analyser, a lone photon looks like one."""
    if of.planned.outlying is None or (suspects := of.noise.outliers) is None or of.measured is None:
        return
    y = np.where(of.measured, of.y, np.nan)
    y[suspects] = of.planned.outlying
    wrong = suspects.copy()
    wrong[suspects] = are_improbable(noise.in_photons(y), suspects)
    back = suspects & ~wrong
    of.y[back], of.measured, of.noise.outliers = y[back], of.measured | back, wrong if wrong.any() else None


def _cameras(
    views: list[_View], noises: list[Any], planned: Any
) -> list[tuple[list[Camera], Weights]] | None:
    found: list[Any] = []
    for index, (view, noise) in enumerate(zip(views, noises, strict=True)):
        if planned and not view.is_picture:
            raise does_not_fit("photons", "it is for real pictures or stacks")
        own = view.cameras(noise) if not planned or not isinstance(noise, str) else None
        if planned:
            stored = planned["cameras"][min(index, len(planned["cameras"]) - 1)]
            channels = range(len(view.patches.y))  # frames may be folded into the channels
            own = [Camera(**stored[each % len(stored)]) for each in channels], own[1] if own else 0.0
        found.append(own)
    if 2 * sum(map(bool, found)) >= len(found):  # all see one scene, which some show too faintly
        for index, view in enumerate(views):
            view.is_asked = True
            found[index] = found[index] or view.cameras(noises[index])
    return found if all(found) and all(view.carries_light for view in views) else None


@dataclass(eq=False)
class _View:
    """One sensor's data as pictures or stacks."""

    of: Measurement
    is_asked: bool
    """Whether the user named the prior."""

    @cached_property
    def space(self) -> Shape:
        """A matrix gives flat data, which have the unknown's layout if they have its size."""
        F = self.of.F
        return squeezed(F.ishape) if len(F.oshape) == 1 and prod(F.ishape) == prod(F.oshape) else F.oshape

    def laid_out(self, values: Any) -> Any:
        return None if values is None else np.broadcast_to(values, self.of.y.shape).reshape(-1, *self.space)

    @cached_property
    def patches(self) -> Patches:
        return Patches(self.laid_out(self.of.y), self.laid_out(self.of.measured), self.point)

    @cached_property
    def point(self) -> Array:
        """Its picture."""
        impulse = np.zeros(self.of.F.ishape, np.float32)
        impulse[tuple(n // 2 for n in impulse.shape)] = 1
        return self.of.F.forward(impulse).reshape(self.space)

    @cached_property
    def response(self) -> Array:
        return self.of.F.forward(np.ones(self.of.F.ishape, np.float32)).reshape(self.space)

    @property
    def mean_response(self) -> float:
        return float(self.response.mean(dtype=float))

    @property
    def carries_light(self) -> bool:
        """Whether F has next to no negative entries. A measured PSF has some, but amplifies no pattern."""
        F, response = self.of.F, self.response
        if not self.mean_response > 0 or response.min() < -1e-3 * response.max():
            return False
        if F.structure.is_convolution and (spectrum := spectrum_of(F)) is not None:
            return bool(spectrum.max() < 1.02 * response.max() ** 2)
        return bool(-self.point[self.point < 0].sum() <= _NEGATIVE * self.point.sum() and self.point.any())

    @property
    def is_blur(self) -> bool:
        if (structure := self.of.F.structure).is_convolution or structure.has_diagonal_normal:
            return not structure.has_diagonal_normal
        size = np.abs(self.point)
        peak = np.unravel_index(size.argmax(), size.shape)
        near = tuple(
            slice(max(at - int(_LOCAL * n / 2), 0), at + int(_LOCAL * n / 2) + 1)
            for at, n in zip(peak, size.shape, strict=True)
        )
        return bool(np.count_nonzero(size) > 1 and size[near].sum() > size.sum() / 2)

    @property
    def spectrum(self) -> Array:
        F = self.of.F
        if F.structure.is_convolution and (spectrum := spectrum_of(F)) is not None:
            return np.broadcast_to(spectrum, F.ishape).reshape(squeezed(F.ishape))
        return np.abs(fft.fftn(self.point)) ** 2

    @property
    def is_picture(self) -> bool:
        is_real = not self.of.F.is_complex and np.isrealobj(self.of.y)
        return is_real and 2 <= len(self.space) == len(squeezed(self.of.F.ishape)) <= 3

    def cameras(self, noise: Any) -> tuple[list[Camera], Weights] | None:
        """Each channel's, and what each pixel adds to the zero; None unless the data suit the solver."""
        of, is_name = self.of, isinstance(noise, str)
        if not self.is_picture:
            return None
        if is_name and noise not in ("auto", "poisson", "robust", "correlated"):
            return None
        if not self.is_asked and (of.F.structure.has_diagonal_normal or not self.patches.are_enough):
            return None
        if (
            not self.is_asked
            and (clipped := of.planned.clipped) is not None
            and np.mean(clipped > 0) > _CLIPPED
        ):
            return None
        if not self.patches.count or not (self.is_asked or (self.patches.shows_sources and self.is_blur)):
            return None
        if isinstance(noise, NoiseModel) and (known := self._of_model(noise)) is not None:
            return known
        if isinstance(of.noise, GivenNoise) or not isinstance(noise, str | NoiseModel | Noise):
            # A map that follows the noisy counts has been replaced by their camera. It is of one channel.
            given = of.noise._deviations if isinstance(of.noise, GivenNoise) else np.nan_to_num(noise, nan=1)
            found = self.patches.cameras_of_map(self.laid_out(np.square(given, dtype=float).squeeze()))
            return found and (found[0], found[1].reshape(of.y.shape) if found[1].any() else 0.0)
        if not is_name and not isinstance(noise, NoiseModel):
            return None
        is_told = self.is_asked or (is_name and noise == "poisson")
        cameras = self.patches.cameras(
            self.spectrum, is_told, is_name and noise != "correlated", of.planned.found
        )
        return None if cameras is None else (cameras, 0.0)

    def _of_model(self, noise: NoiseModel) -> tuple[list[Camera], Weights] | None:
        """If it is one of shot noise and no more."""
        if set(noise.kind.split(", ")) - {"saturated", "outliers"} != {"shot"}:
            return None
        if noise.brightness is None or noise.variance is None:
            maps, offset = noise.pixels or {}, noise.black_level
            # The data have been brought to the mean gain.
            read = maps.get("read_noise", noise.read_noise) * noise.gain / maps.get("gain", noise.gain)
            zero, dark = (
                offset - noise.read_noise**2 / noise.gain,
                (noise.read_noise**2 - read**2) / noise.gain,
            )
            return [Camera(noise.gain, zero, offset)] * len(
                self.patches.y
            ), dark if "read_noise" in maps else 0.0
        gain = np.diff(noise.variance[:, -2:]) / np.diff(noise.brightness[:, -2:])
        if not np.all(gain > 0):
            return None
        lines = np.hstack([gain, noise.brightness[:, -1:] - noise.variance[:, -1:] / gain])
        return [
            Camera(gain, zero, zero)
            for gain, zero in np.broadcast_to(lines, (len(self.patches.y), 2)).tolist()
        ], 0.0


def _grounds(
    views: list[_View], cameras: list[list[Camera]], nonnegative: bool
) -> tuple[list[Ground], Array]:
    """And each channel's darkest level. Of several sensors, the means by their precisions."""
    found, precisions, photons = [], [], 0
    for view, own in zip(views, cameras, strict=True):
        response, F = view.mean_response, view.of.F
        gain, zero, lowest_zero = np.array([(c.gain, c.zero, c.lowest_zero) for c in own]).T / response
        even = np.ptp(view.response) < 1e-4 * response
        light = view.patches.y / (response if even else np.maximum(view.response, 0.1 * response))
        darkest, median, mean = view.patches.levels(light).T
        deviation = np.sqrt(gain * np.maximum(median - zero, 0))
        # Under a sky, the bound keeps stars from ringing. Where the light varies, it falls to no light.
        floor = np.minimum(median - _DEEPEST * (median - darkest), median - _SHALLOWEST * deviation)
        if view.patches.is_star_field(float(np.mean(deviation * response)) ** 2):  # wings lift the median
            floor = np.maximum(floor, darkest - _SHALLOWEST * deviation)
        floor = np.maximum(floor, np.minimum(lowest_zero, darkest))
        is_subtracted = ((-zero > _SKY * gain) & (median < _SHALLOWEST * deviation)) | (median < 0)
        found.append(
            (np.where(is_subtracted & (not nonnegative), floor, np.maximum(floor, 0)), median, mean, darkest)
        )
        density = 1.0 if F.structure.is_convolution else prod(F.oshape) / prod(F.ishape)
        precisions.append(density / (deviation**2 + gain**2))
        photons = photons + density / gain
    weights = np.array(precisions)[:, None] / np.sum(precisions, axis=0)
    *levels, darkest = np.sum(weights * found, axis=0)
    return [Ground(*each) for each in np.vstack([*levels, 1 / photons]).T.tolist()], darkest
