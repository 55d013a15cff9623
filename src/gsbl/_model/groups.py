"""The `nonlocal` prior: the filter bank, and beside it the contrasts within groups of similar patches.

The rows of R for one group are the principal contrasts between its members, taken at each pixel of a
patch. The 64 pixels share each contrast's beta, whose Gamma update is one over its mean square plus a
floor. Together that is the inverse of the members' covariance, which is how it is stored.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import cycle

import numpy as np
from scipy import fft, ndimage

from gsbl._kernels import groups as kernels
from gsbl._kernels.matching import PATCH, match
from gsbl._model.bank import fitted
from gsbl._model.channels import PlanePenalty
from gsbl._model.local import BankPenalty, LocalPrior
from gsbl._model.parts import Prior, Step
from gsbl._types import Array, Shape, Weights

_CORNER_FREQUENCY = 0.03
"""Waves slower than this, in cycles a pixel, move a group's members together and escape its penalty."""


@dataclass(frozen=True)
class Grouping:
    members: int
    stride: int
    strength: float
    """Of the groups' penalty, shared out among all the groups that cover a pixel."""
    local_strength: float
    """What is left to the filter bank."""
    floor: float
    """In units of the noise variance."""
    doubt: float
    """More floor, in units of the variance that the data and the filter bank leave."""
    relief: float
    """As in `Bank`."""
    crowding: float
    """The power of its pixels' coverage by which a group's weight falls."""


@cache
def default_grouping() -> Grouping:
    return Grouping(**fitted("nonlocal"))


def has_room_for_groups(space: Shape) -> bool:
    return len(space) == 2 and min(space) >= 2 * PATCH


class GroupPenalty(PlanePenalty):
    def __init__(self, local: BankPenalty, groups: Array, stride: int, precisions: Array) -> None:
        self.local, self.groups, self.stride, self.precisions = local, groups, stride, precisions
        self.planes = local.planes

    def apply_to_planes(self, planes: Array) -> Array:
        out = self.local.apply_to_planes(planes)
        for plane, precisions, target in zip(planes, cycle(self.precisions), out):
            kernels.add_mixed(plane, self.groups, precisions, self.stride, target)
        return out

    @cached_property
    def _diagonals(self) -> Array:
        own = np.diagonal(self.precisions, axis1=-2, axis2=-1)
        return np.stack([coverage(self.groups, self.planes.space, weights) for weights in own])

    def plane_diagonals(self) -> Array:
        return self.local.plane_diagonals() + self._diagonals

    def plane_spectra(self) -> Array:
        squares = np.add.outer(*(fft.fftfreq(n).astype(np.float32) ** 2 for n in self.planes.space))
        typical = np.exp(np.log(self._diagonals[:, ::4, ::4] + 1e-20).mean(axis=(1, 2), keepdims=True))
        return self.local.plane_spectra() + typical * (squares / (squares + _CORNER_FREQUENCY**2))

    @cached_property
    def _roots(self) -> Array:
        members = self.groups.shape[2]
        scale = np.trace(self.precisions, axis1=-2, axis2=-1)[..., None, None] / members
        lifted = self.precisions + scale * (1 / members + 1e-5 * np.eye(members, dtype=np.float32))
        roots = np.linalg.cholesky(lifted).swapaxes(-1, -2)
        return np.ascontiguousarray(roots - roots.mean(axis=-1, keepdims=True))

    def draw(self, rng: np.random.Generator) -> Array:
        out = np.zeros((self.planes.count, *self.planes.space), np.float32)
        for index, plane in enumerate(out):
            bits = np.unpackbits(np.frombuffer(rng.bytes(self.groups.size * PATCH * PATCH // 8), np.uint8))
            signs = np.subtract(2 * bits, 1, dtype=np.float32)
            kernels.add_mixed(
                signs, self.groups, self._roots[index % len(self._roots)], self.stride, plane, True
            )
        return self.local.draw(rng) + self.planes.join(out)


class NonlocalPrior(Prior):
    """Takes over from a filter bank that has settled at `step`, and matches patches on that picture."""

    name = "nonlocal"
    penalty: GroupPenalty

    def __init__(self, local: LocalPrior, step: Step, grouping: Grouping) -> None:
        self.local, self.grouping, self.strength = local, grouping, local.strength
        planes = local.planes
        guide = planes.split(step.x)
        self._groups = match(guide if planes.basis is None else guide[:1], grouping.stride, grouping.members)
        covered = _patch_means(coverage(self._groups, planes.space, None)).ravel()[self._groups].mean(axis=2)
        usual = grouping.members * (PATCH / grouping.stride) ** 2
        self._weights = self.strength * grouping.strength / usual * (usual / covered) ** grouping.crowding
        self._doubt = self._at_references(local.leftover_variance(step.system))
        self._precisions = np.empty(
            (len(local.penalty.packed), *self._groups.shape, grouping.members), np.float32
        )
        local.strength *= grouping.local_strength
        self.update(step)

    def update(self, step: Step) -> None:
        local, grouping = self.local, self.grouping
        variance, pull = local.pull_of_data(step)
        local.learn(step, variance, pull)
        read = local.planes.split(step.x + grouping.relief * pull)
        floors = grouping.floor * self._at_references(variance) + grouping.doubt * self._doubt
        for shares, out in zip(local.planes.sharing(step.x), self._precisions, strict=True):
            kernels.learn_precisions(
                read, shares.astype(np.float32), self._groups, floors, self._weights, out
            )
        self.penalty = GroupPenalty(local.penalty, self._groups, grouping.stride, self._precisions)

    @property
    def beta(self) -> Array:
        """The filter bank's; the groups' rows have no place in the picture."""
        return self.local.beta

    def edges(self) -> Array:
        return self.local.edges()

    def _at_references(self, values: Weights) -> Array:
        if np.ndim(values) == 0:
            return np.full(self._groups.shape[:2], values, np.float32)
        return _patch_means(np.asarray(values)).ravel()[self._groups[..., 0]]


def coverage(groups: Array, space: Shape, weights: Array | None) -> Array:
    """For each pixel, the sum of `weights` over the patches that hold it."""
    corners = np.bincount(groups.ravel(), None if weights is None else weights.ravel(), space[0] * space[1])
    means = ndimage.uniform_filter(corners.reshape(space), PATCH, mode="constant", origin=PATCH // 2 - 1)
    return np.maximum(means * PATCH**2, 0, dtype=np.float32)


def _patch_means(image: Array) -> Array:
    """By each patch's top left corner."""
    return ndimage.uniform_filter(image.astype(np.float32), PATCH, origin=-PATCH // 2)
