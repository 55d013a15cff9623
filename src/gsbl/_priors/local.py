"""The `texture` and `edges` priors of images and volumes: a filter bank at every pixel."""

from dataclasses import dataclass
from functools import reduce
from itertools import cycle

import numpy as np

from gsbl._core.parts import Noise, Prior, Step, System
from gsbl._core.sensitivity import data_diagonal, mean_spectrum, noise_precision
from gsbl._kernels import filtering, pooling, precisions
from gsbl._kernels.boxes import box_means
from gsbl._kernels.lanes import LANES
from gsbl._kernels.mixing import from_bfloat, scratch, to_bfloat
from gsbl._kernels.resampling import interpolated, means
from gsbl._priors.bank import Bank
from gsbl._priors.channels import PlanePenalty, Planes
from gsbl._priors.coloured import band_noise
from gsbl._types import Array, Weights
from gsbl.operators import Operator

_LEAST_RELATIVE, _LEAST_BAND = 0.02, 1e-4
"""Lower bounds on the data's precision. At zero the posterior variance is 1/beta, which lowers the next
beta, and the update diverges."""
_NOISE_IN_START = 25.0
_SAMPLED_PLACES = 1024
_SCATTER = 1.2207440846 ** -np.arange(1.0, 4.0)
"""Steps that fill a box evenly: the R3 low-discrepancy sequence."""


class BankPenalty(PlanePenalty):
    """`RᵀBR` of a filter bank. `packed` holds one beta for all planes, or one for each."""

    def __init__(self, bank: Bank, planes: Planes) -> None:
        self.bank, self.planes = bank, planes
        self.grid = filtering.grid_for(planes.space, bank.side)
        count = 1 if planes.basis is None else planes.count
        shape = (count, *self.grid.places[:2], self.grid.blocks, len(bank.taps), LANES)
        self.packed = scratch(int(np.prod(shape)), np.uint16).reshape(shape)

    def assign(self, beta: Array) -> None:
        """Set beta from an array broadcastable to (band, *places)."""
        width, lanes = self.grid.places[2], self.grid.blocks * LANES
        beta = to_bfloat(beta).reshape(len(beta), beta.shape[1], -1, beta.shape[-1])
        rows = np.zeros((*beta.shape[:3], lanes), np.uint16)
        rows[..., :width] = beta
        blocks = np.ascontiguousarray(rows.reshape(*beta.shape[:3], -1, LANES).transpose(1, 2, 3, 0, 4))
        self.packed[:] = blocks

    def unpack(self, band: int) -> Array:
        """One band's beta, by (plane, *space): each place is given to the pixel at its centre."""
        rows = from_bfloat(self.packed[..., band, :]).reshape(*self.packed.shape[:3], -1)
        space = self.planes.space
        height = space[1] if len(space) == 3 else 1
        return rows[:, : space[0], :height, : space[-1]].reshape(-1, *space)

    def apply_to_planes(self, planes: Array) -> Array:
        out = np.empty_like(planes)
        for plane, beta, target in zip(planes, cycle(self.packed), out):
            filtering.weigh(plane, self.grid, self.bank.filters, beta, target)
        return out

    def plane_diagonals(self) -> Array:
        return self._synthesise(self.bank.flat**2, self.packed)

    def scales(self) -> list[Array] | None:
        if len(self.planes.space) != 2:
            return None
        finest, *coarse = self.halved_sums(self.bank.scale_responses(1))
        # A wide filter spreads each beta over many pixels, so its diagonal is smooth.
        first = interpolated(finest, self.planes.space) if self.bank.side > 2 else self.plane_diagonals()
        return [first, *(means(each, halvings) for halvings, each in enumerate(coarse))]

    def halved_sums(self, weights: Array) -> Array:
        return precisions.halved_sums(self.packed, weights, *self.planes.space)

    def sample(self) -> Array:
        """Beta at places all over the picture, by (plane, place, band)."""
        turns = np.arange(_SAMPLED_PLACES)[:, None] * _SCATTER % 1
        plane, row, column = (turns * self.grid.places).astype(int).T
        return from_bfloat(self.packed[:, plane, row, column // LANES, :, column % LANES]).swapaxes(0, 1)

    def plane_spectra(self) -> Array:
        typical = np.exp(np.log(self.sample()).mean(axis=1))
        return np.stack([self.bank.spectrum(beta, self.planes.space) for beta in typical])

    def draw(self, rng: np.random.Generator) -> Array:
        return self.planes.join(self.draw_planes(rng))

    def draw_planes(self, rng: np.random.Generator) -> Array:
        # Each pixel sums hundreds of terms, so random signs do as well as normal draws.
        roots = to_bfloat(np.sqrt(from_bfloat(np.arange(2**15 - 2**7, dtype=np.uint16))))
        planes = []
        for index in range(self.planes.count):
            signed = roots[self.packed[index % len(self.packed)]]
            signed |= (
                rng.integers(0, 2**64, signed.size // 4, np.uint64).view(np.uint16).reshape(signed.shape)
                & 0x8000
            )
            planes.append(self._synthesise(self.bank.flat, signed[None])[0])
        return np.stack(planes)

    def _synthesise(self, taps: Array, coefficients: Array) -> Array:
        out = np.empty((len(coefficients), *self.planes.space), np.float32)
        for source, plane in zip(coefficients, out, strict=True):
            filtering.synthesise(taps, self.grid, self.bank.filters, source, plane)
        return out


@dataclass(frozen=True, eq=False)
class Evidence:
    """What one update of beta reads."""

    planes: Array
    """x, a little way along the data's gradient."""
    detail: Array
    """Each plane's amount of it, over the first plane's."""
    variance: Weights
    """The noise's, by place."""
    band_precision: Array
    relative_precision: Weights
    spectrum: Array | None
    """`Noise.spectrum`."""


class LocalPrior(Prior):
    """A filter bank whose beta is `strength` times what `Bank` says. It updates beta in place."""

    penalty: BankPenalty
    penalty_type: type[BankPenalty] = BankPenalty
    pixel = 1
    """The size of its pixels, in those of the data."""

    def __init__(
        self,
        name: str,
        bank: Bank,
        planes: Planes,
        strength: float = 1.0,
        spacing: tuple[float, ...] | None = None,
    ) -> None:
        self.name, self.bank, self.planes, self.strength = name, bank, planes, strength
        self.penalty = self.penalty_type(bank, planes)
        LocalPrior.start(self, 0.0)
        self._neighbours = _neighbour_shares(bank.pooling, spacing or (1.0,) * len(planes.space))
        self._energies: Array | None = None
        self._responses: list[Array] = []
        self._relative: Weights | None = None
        self._operators: list[Operator] = []
        """Those for which `_responses` and `_relative` were computed."""
        self._alpha: Weights | None = None
        """The one for which `_variance` and `_relative` were computed."""
        self._variance: Weights | None = None
        self._band_noise: Array | None = None

    def start(self, variance: float) -> None:
        """Set the first beta, the weaker the more noise there is: detail that it removes stays lost."""
        first = 1 / (self.bank.start + _NOISE_IN_START * variance)
        self.penalty.assign(first.reshape(-1, *[1] * len(self.planes.space)))

    def update(self, step: Step) -> None:
        self.learn(step, *self.scaled_gradient(step))

    def scaled_gradient(self, step: Step) -> tuple[Weights, Array]:
        """The noise variance by place, and the data's gradient in the units of x."""
        variance = self.noise_variance(step.system)
        return variance, variance * step.system.data_gradient(step.x)

    def noise_variance(self, system: System) -> Weights:
        sensor, *others = system.sensors
        if (
            self._variance is None
            or others
            or np.ndim(self._variance) == 0
            or self._has_new_weights(sensor.noise)
        ):
            self._variance = 1 / self._around(noise_precision(system))
        return self._variance

    def learn(self, step: Step, variance: Weights, gradient: Array) -> None:
        self.learn_from(self.evidence(step, variance, gradient))

    def evidence(self, step: Step, variance: Weights, gradient: Array) -> Evidence:
        sensor, *others = step.system.sensors
        return Evidence(
            self.planes.split(step.x + self.bank.step_size * gradient),
            self.planes.detail(step.x),
            variance,
            *self.information(step.system),
            None if others else sensor.noise.spectrum,
        )

    def learn_from(self, evidence: Evidence) -> None:
        bank, packed, grid = self.bank, self.penalty.packed, self.penalty.grid
        if self._band_noise is None:
            self._band_noise = band_noise(bank, self.planes, evidence.spectrum, self.pixel)
        gains, floors = np.ones((2, len(packed), len(bank.taps)))
        if evidence.spectrum is not None and len(packed) == 3:
            gains[1:], floors[1:] = bank.chroma_gain, bank.chroma_floor
        constants = (
            bank.variance_gain * self._band_noise,
            bank.precision_gain * evidence.band_precision,
            self._as_map(evidence.relative_precision),
            self.planes.sharing(evidence.detail, bank.shared_edges),
            bank.coupling / (self.strength * gains * self._band_noise[: len(packed)])[:, None],
            bank.floor * floors / self.strength,
            self._as_map(evidence.variance),
        )
        update = precisions.Update(*(np.ascontiguousarray(each, np.float32) for each in constants))
        if bank.pooling:
            self._learn_pooled(evidence.planes, update)
        else:
            precisions.update(evidence.planes, grid, bank.filters, update, packed)

    def _learn_pooled(self, planes: Array, update: precisions.Update) -> None:
        packed, grid, filters = self.penalty.packed, self.penalty.grid, self.bank.filters
        if self._energies is None:
            self._energies = pooling.energy_store(grid, len(planes), len(self.bank.taps))
        precision = update.band_precision, update.relative_precision
        for plane, beta, gain, energies in zip(planes, cycle(packed), update.variance_gain, self._energies):
            pooling.measure(plane, grid, filters, beta, gain, *precision, energies)
        for shares, coupling, floor, beta in zip(
            update.shares, update.coupling, update.floor, packed, strict=True
        ):
            neighbours = np.multiply.outer(shares, self._neighbours)
            pooling.pool(self._energies, grid, neighbours, coupling, floor, update.noise, beta)

    def posterior_variance(self, system: System) -> Array:
        """Roughly, each pixel's posterior variance: the mean of its bands'."""
        band_precision, relative_precision = self.information(system)
        taps = self.bank.flat.shape[1]
        bands = (
            1 / (h * relative_precision + taps * self.penalty.unpack(band)[0])
            for band, h in enumerate(band_precision)
        )
        return np.asarray(sum(bands) / taps, np.float32)

    def typical_variance(self, system: System, weight: float = 1.0) -> float:
        """The mean of `posterior_variance`, from a sample, with the data's precision times `weight`."""
        taps = self.bank.flat.shape[1]
        return float(np.mean(1 / (weight * self.band_precision(system) + taps * self.penalty.sample())))

    def release(self) -> None:
        self._energies = None

    def information(self, system: System) -> tuple[Array, Weights]:
        """The precision that the data give a coefficient, as a factor by band times a factor by place."""
        band_precision, (sensor, *others) = self.band_precision(system), system.sensors
        if self._relative is None or others or self._has_new_weights(sensor.noise):
            self._alpha = sensor.noise.alpha
            diagonal = data_diagonal(system)
            relative = self._around(diagonal / (float(np.mean(diagonal)) + 1e-30))
            self._relative = np.maximum(relative, _LEAST_RELATIVE)
        return band_precision, self._relative

    def _has_new_weights(self, noise: Noise) -> bool:
        alpha = noise.alpha
        return np.ndim(alpha) > 0 and alpha is not self._alpha

    def band_precision(self, system: System) -> Array:
        operators = [sensor.F for sensor in system.sensors]
        if list(map(id, operators)) != list(map(id, self._operators)):
            self._operators, self._relative = operators, None
            spectra = (mean_spectrum(sensor, self.planes.space) for sensor in system.sensors)
            self._responses = [self.bank.responses(spectrum) for spectrum in spectra]
        precision = sum(np.mean(a) * r for a, r in zip(system.alphas, self._responses, strict=True))
        return np.maximum(precision, _LEAST_BAND * np.max(precision))

    @property
    def beta(self) -> Array:
        beta = np.stack([self.penalty.unpack(band) for band in range(len(self.bank.taps))], axis=1)
        return beta[0] if len(beta) == 1 else beta

    def edges(self) -> Array:
        bands = len(self.bank.taps)
        variances = sum(1 / self.penalty.unpack(band) for band in range(bands)) / (
            bands * self.bank.flat.shape[1]
        )
        return self.planes.join_variances(np.asarray(variances))

    def _around(self, values: Weights) -> Weights:
        """The mean over a filter's footprint, and over the channels."""
        if np.size(values) == 1:
            return float(np.mean(values))
        values = np.broadcast_to(values, self.planes.shape).reshape(-1, *self.planes.space)
        return np.maximum(
            box_means(values.mean(axis=0, dtype=np.float32), self.bank.side | 1, values.ndim - 1), 1e-20
        )

    def _as_map(self, values: Weights) -> Array:
        grid = self.penalty.grid
        lanes = grid.blocks * LANES
        if np.ndim(values) == 0:
            return np.full((1, 1, lanes), values, np.float32)
        volume = np.reshape(values, (self.planes.space[0], -1, self.planes.space[-1]))
        more = np.subtract((*grid.places[:2], lanes), volume.shape)
        return np.pad(volume, [(0, extra) for extra in more], "edge")


def local_of(prior: Prior) -> LocalPrior:
    """The filter bank of an image's prior."""
    local = getattr(prior, "local", prior)
    assert isinstance(local, LocalPrior)
    return local


def _neighbour_shares(share: float, spacing: tuple[float, ...]) -> Array:
    """By (plane, row, column). Neighbours that lie further away say less."""
    shares = share * min(spacing) / np.array(spacing)
    axes = [np.array([near, 1 - 2 * near, near]) for near in shares]
    if len(axes) == 2:
        axes.insert(1, np.ones(1))
    return reduce(np.multiply.outer, axes)
