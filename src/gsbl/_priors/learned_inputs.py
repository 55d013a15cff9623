"""What the network of the `learned` prior sees of a settled solve. Training and use share it."""

from dataclasses import dataclass

import numpy as np

from gsbl._core.descent import Descent
from gsbl._core.parts import System
from gsbl._core.ridge import Ridge
from gsbl._core.sensitivity import data_diagonal, takes_samples
from gsbl._kernels.boxes import box_means
from gsbl._priors.local import local_of
from gsbl._solvers.cg import ConjugateGradients
from gsbl._types import Array, Weights

LARGEST = 24.0
"""In units of the scale: the largest value that the network is shown, and that it may add to x."""
_REACH = 3.0
"""In units of the scale: how large a change of x the residual may ask for."""
_OF_DETAIL = 0.04
"""Where nothing is seen, the network is told of noise with at least this share of the detail's variance."""
_FOR_RESIDUAL = ConjugateGradients(4, reduction=0.1)


@dataclass(frozen=True, eq=False)
class View:
    """The pictures are by (plane, row, column) and in units of `scale`, so nothing here has units."""

    scale: Weights
    """By place: about the size of the noise, and of what the solve leaves in doubt."""
    detail: Array
    """x with the residual, less its local mean."""
    residual: Array
    """What the data would add to x under a weak ridge, in place of the prior."""
    seen: Weights
    """By place: the root of the share of F's weight that falls on the pixel."""
    noise_share: float
    """Of the scale."""
    is_coloured: bool

    def features(self, planes: slice, window: tuple[slice, slice] = (slice(None),) * 2) -> Array:
        """By (row, column, feature), for one plane or three. A grey picture leaves the colours' at 0."""
        detail, residual = self.detail[planes, *window], self.residual[planes, *window]
        features = np.zeros((12, *detail.shape[1:]), np.float32)
        features[0] = self.seen[window] if isinstance(self.seen, np.ndarray) else self.seen
        features[1], features[2] = self.noise_share, self.is_coloured
        own = features[3 : 3 + 3 * len(detail)]
        own[::3], own[1::3] = detail.clip(-LARGEST, LARGEST) / 2, np.arcsinh(detail)
        own[2::3] = residual.clip(-LARGEST, LARGEST)
        return features.transpose(1, 2, 0)


def view_of(descent: Descent, system: System) -> View:
    """`system` is that of the final beta."""
    local = local_of(descent.prior)
    planes, variance, seen = local.planes, local.noise_variance(system), data_diagonal(system)
    if np.ndim(seen):
        seen = np.broadcast_to(seen, system.shape).reshape(-1, *planes.space).mean(axis=0)
    seen, level = np.clip(seen * variance, 0, 2), float(np.mean(variance))
    # What lies between the samples stays in doubt however low their noise is.
    unseen = 1 - float(np.mean(seen)) if all(takes_samples(each.F) for each in system.sensors) else 0.0
    louder = max(_OF_DETAIL * unseen * local.typical_variance(system, 0.0) / level, 1.0)
    noise_share = (1 + 4 * local.typical_variance(system, 1 / louder) / (louder * level)) ** -0.5
    scale = np.sqrt(louder * variance, dtype=np.float32) / np.float32(noise_share)
    weak = System(system.sensors, Ridge((_REACH * scale) ** -2), system.shape, system.dtype)
    residual = planes.split(_FOR_RESIDUAL.invert(weak).solve(system.data_gradient(descent.x)))
    x = planes.split(descent.x) + residual
    return View(
        scale,
        (x - box_means(x, 9)) / scale,
        residual / scale,
        np.sqrt(seen, dtype=np.float32),
        noise_share,
        descent.sensors[0].noise.spectrum is not None,
    )
