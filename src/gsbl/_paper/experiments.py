"""The six experiments: which methods meet which problem."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import gsbl
from gsbl import baselines
from gsbl._paper import problems
from gsbl._paper.problems import Instance
from gsbl.operators import Stack

Method = Callable[[Instance], Any]

BCD = "BCD"
DEFAULT = "default"
_IMAGE_SETTINGS: dict[str, Any] = {"solver": "gd", "atol": 1e-4, "rtol": 1e-2}


@dataclass(frozen=True)
class Case:
    """One problem. Its first method is the paper's own."""

    label: str
    draw: Callable[[np.random.Generator, float], Instance]
    methods: dict[str, Method]


@dataclass(frozen=True)
class Experiment:
    title: str
    cases: list[Case]
    note: str
    is_image: bool = False


def _bcd(instance: Instance, **settings: Any) -> Any:
    return gsbl.bcd(instance.F, instance.y, instance.R, **settings)


def _bcd_with_order(order: int, instance: Instance) -> Any:
    return gsbl.bcd(instance.F, instance.y, problems.difference(instance.truth.size, order))


def _bcd_of_sensor(index: int, instance: Instance) -> Any:
    return gsbl.bcd(instance.F[index], instance.y[index], instance.R)


def _bcd_with_one_level(instance: Instance) -> Any:
    return gsbl.bcd(Stack(instance.F), np.concatenate(instance.y), instance.R)


def _default(instance: Instance, prior: str | None = None) -> Any:
    """Given F and y alone; and the paper's R, unless a prior is named."""
    return gsbl.fuse(
        list(zip(instance.F, instance.y, strict=True)), prior=prior or gsbl.priors.Sparse(instance.R)
    )


def _admm(instance: Instance, factor: float, **settings: Any) -> Any:
    """With a weight of `factor` times the stated noise variance."""
    return baselines.admm(
        instance.F[0], instance.y[0], instance.R, weight=factor * instance.variances[0], **settings
    )


def _evidence(instance: Instance) -> Any:
    return baselines.evidence(instance.F[0], instance.y[0])


def _evidence_made_square(instance: Instance) -> Any:
    return baselines.evidence(instance.F[0], instance.y[0], problems.square_difference(instance.truth.size))


def _ias(instance: Instance) -> Any:
    return baselines.ias(
        instance.F[0], instance.y[0], noise=instance.variances[0] ** 0.5, shape=1.55, scale=0.05
    )


def _least_squares(instance: Instance) -> Any:
    return baselines.least_squares(instance.F[0], instance.y[0])


_ON_STEPS: dict[str, Method] = {
    BCD: _bcd,
    "evidence": _evidence_made_square,
    "ADMM": partial(_admm, factor=2 * 5),
    DEFAULT: _default,
}
_IMAGE_BCD = partial(_bcd, d=1e-2, **_IMAGE_SETTINGS)

EXPERIMENTS = {
    "denoising": Experiment(
        "Denoising a sparse signal",
        [
            Case(
                "variance 0.05",
                problems.sparse_denoising,
                {
                    BCD: _bcd,
                    "evidence": _evidence,
                    "IAS": _ias,
                    "ADMM": partial(_admm, factor=2 * 4),
                    DEFAULT: _default,
                },
            )
        ],
        "IAS and ADMM are told the stated noise variance. Each draw places the four spikes anew.",
    ),
    "deconvolution": Experiment(
        "Deconvolution of a piecewise constant signal",
        [Case(f"variance {v}", partial(problems.deconvolution, variance=v), _ON_STEPS) for v in (0.01, 0.05)],
        "Evidence SBL cannot take first differences, which have a kernel, so its R also has a row for x[0].",
    ),
    "combined": Experiment(
        "Combining regularization operators",
        [
            Case(
                "variance 0.01",
                problems.combined,
                {
                    BCD: _bcd,
                    "BCD, first order": partial(_bcd_with_order, 1),
                    "BCD, second order": partial(_bcd_with_order, 2),
                    DEFAULT: _default,
                },
            )
        ],
        "BCD and the default have first differences on the left half and second differences on the right.",
    ),
    "image": Experiment(
        "Image deconvolution",
        [
            Case(
                "variance 1e-05",
                problems.image_deconvolution,
                {
                    BCD: _IMAGE_BCD,
                    "ADMM": partial(_admm, factor=1, **_IMAGE_SETTINGS),
                    DEFAULT: partial(_default, prior="auto"),
                },
            )
        ],
        "The picture is scikit-image's `camera`; the authors use one of a satellite.",
        is_image=True,
    ),
    "fourier": Experiment(
        "Noisy and incomplete Fourier data",
        [
            Case(
                "variance 0.001",
                problems.fourier,
                {
                    BCD: _IMAGE_BCD,
                    "least squares": _least_squares,
                    "ADMM": partial(_admm, factor=4, **_IMAGE_SETTINGS),
                    DEFAULT: partial(_default, prior="edges"),
                },
            )
        ],
        'The phantom is piecewise constant, so the default runs with prior="edges".',
        is_image=True,
    ),
    "fusion": Experiment(
        "Data fusion",
        [
            Case(
                "variances 0.5 and 0.01",
                problems.fusion,
                {
                    BCD: _bcd,
                    "BCD, direct samples": partial(_bcd_of_sensor, 0),
                    "BCD, blurred samples": partial(_bcd_of_sensor, 1),
                    "BCD, one noise level": _bcd_with_one_level,
                    DEFAULT: _default,
                },
            )
        ],
        "BCD and the default learn one noise level a sensor. Each draw places the samples anew.",
    ),
}
