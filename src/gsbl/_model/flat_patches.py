"""The noise level of a picture, read off its flattest patches.

Patches are ranked by some of their cosine coefficients and measured by others, so that pure noise
gives an unbiased answer (Ponomarenko et al. 2007). Texture betrays itself by growing from the flattest
patches to the next flattest, which noise does not, white or correlated.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from gsbl._model.bank import fitted
from gsbl._types import Array

_SIDE = 8
_MOST_PATCHES = 16_000
_FEWEST_PATCHES = 150
_FREQUENCY = np.hypot(*np.divmod(np.arange(_SIDE**2), _SIDE))
_MIDDLE = (_FREQUENCY >= 2.8) & (_FREQUENCY < 4.5)
_FINE = _FREQUENCY >= 6.5
_FINEST = _FREQUENCY >= 8
_COARSE = (_FREQUENCY > 0) & ~_FINE


@dataclass(frozen=True)
class Energies:
    """Mean squares of middle, fine and finest coefficients, in the flattest patches and in the next flattest."""

    flattest: Array
    flat: Array

    def signs_of_texture(self) -> Array:
        """Logarithms that are 0 for white noise."""
        middle, fine, finest = self.flattest
        rise = self.flat / self.flattest
        return np.log([fine / finest, min(middle / fine, rise[0] ** 2), rise[1], rise[2]]) / 2


@cache
def _constants() -> dict[str, Array]:
    return fitted("flat_patches")


def white_level(energies: Energies, discounts: Array | None = None) -> float:
    """The fine detail of the flattest patches, less what is probably texture."""
    discounts = _constants()["discounts"] if discounts is None else discounts
    return float(
        energies.flattest[1] ** 0.5 * np.exp(-np.clip(discounts @ energies.signs_of_texture(), -0.05, 0.7))
    )


def felt_level(energies: Energies, constants: dict[str, Array] | None = None) -> float:
    """The white level that does the harm of this noise, which may be correlated as JPEG's and a camera's is."""
    constants = constants or _constants()
    middle, fine, _ = energies.flattest
    texture = constants["rise_margin"] * max(energies.flat[0] - middle, 0) + constants["white_margin"] * fine
    correlated = max(middle - fine - texture, 0)
    return float((white_level(energies, constants["discounts"]) ** 2 + constants["harm"] * correlated) ** 0.5)


def patch_energies(y: Array, measured: Array | None = None) -> Energies | None:
    """Over the last two axes of `y`; None if too few patches are whole."""
    if min(y.shape[-2:]) < _SIDE:
        return None
    parts = np.stack([y.real, y.imag]) if np.iscomplexobj(y) else y
    patches = _patches(parts)
    if measured is not None:
        patches = patches[_patches(np.broadcast_to(measured, parts.shape)).all(axis=1)]
    if len(patches) < _FEWEST_PATCHES:
        return None
    # Saturation and zero fill have no noise, which says nothing about the rest.
    clipped = ((patches == patches.min()) | (patches == patches.max())).sum(axis=1) > _SIDE
    if np.count_nonzero(~clipped) >= _FEWEST_PATCHES:
        patches = patches[~clipped]
    cosines = fft.dct(np.eye(_SIDE, dtype=np.float32), norm="ortho", axis=0)
    squares = ((patches - patches[:, :1]) @ np.kron(cosines, cosines).T) ** 2 + 1e-20
    bands = np.array([_COARSE & ~_MIDDLE, _COARSE, _MIDDLE, _FINE, _FINEST], np.float32)
    beside_middle, coarse, *energies = (bands / bands.sum(axis=1, keepdims=True)) @ squares.T
    by_coarse = np.argsort(coarse)
    ranked = np.array(
        [energies[0][np.argsort(beside_middle)], energies[1][by_coarse], energies[2][by_coarse]]
    )
    few = max(len(patches) // 12, _FEWEST_PATCHES // 3)
    return Energies(
        ranked[:, :few].mean(axis=1, dtype=float), ranked[:, 3 * few // 2 : 4 * few].mean(axis=1, dtype=float)
    )


def _patches(images: Array) -> Array:
    """Patches spread evenly over the images, one a row."""
    windows = sliding_window_view(images, (_SIDE, _SIDE), (-2, -1))
    places = windows.shape[:-2]
    count = int(np.prod(places))
    # An irrational step keeps the sample in step with neither the rows nor JPEG's blocks.
    step = max(count / _MOST_PATCHES, 1.0) * (1 + 0.01 * 2**0.5)
    return windows[np.unravel_index(np.arange(0, count, step).astype(int), places)].reshape(-1, _SIDE**2)
