"""Families of noise. Each takes a scene, and gives the mean of the data and the data."""

import io

import numpy as np
from PIL import Image
from scipy import ndimage, signal, special

from synthetic.draws import between, chance, pick, swell


def _level(rng):
    return between(rng, 0.01, 0.15) if chance(rng, 0.75) else between(rng, 0.002, 0.5)


def _by_plane(rng, x):
    return between(rng, 0.4, 1, (len(x), 1, 1)) if chance(rng, 0.4) else 1


def none(rng, x):
    return x, x.copy()


def white(rng, x):
    return x, x + _level(rng) * _by_plane(rng, x) * rng.standard_normal(x.shape, np.float32)


def _correlated(rng, noise):
    """As a filter, a resampling or a scan line's amplifier leaves it."""
    is_signal, kind = noise.shape[1] == 1, rng.integers(6)
    if kind == 0:
        noise = signal.lfilter([1], [1, -rng.uniform(0.2, 0.8)], noise)
    elif kind == 1:
        for axis in (2,) if is_signal else (1, 2):
            share = rng.uniform(0.1, 0.5)
            noise = (1 - share) * noise + share * np.roll(noise, 1, axis)
    elif kind == 2 and not is_signal:
        rows, columns = noise.shape[1:]
        box = (0, 0, *(np.array([columns, rows]) / rng.uniform(1.05, 2.3)))
        how = rng.choice([Image.Resampling.BILINEAR, Image.Resampling.BICUBIC, Image.Resampling.LANCZOS])
        noise = np.array(
            [Image.fromarray(each.astype("f")).resize((columns, rows), how, box) for each in noise]
        )
    else:
        width = rng.uniform(0.4, 1.1)
        smooth = ndimage.gaussian_filter(
            noise, (0, 0 if is_signal else width * between(rng, 0.8, 1.25), width)
        )
        noise = smooth + chance(rng, 0.25) * rng.uniform(-0.1, 0.3) * np.roll(noise, 7 * chance(rng, 0.5), 2)
    return noise / noise.std()


def correlated(rng, x):
    return x, x + _level(rng) * 0.7 * _by_plane(rng, x) * _correlated(rng, rng.standard_normal(x.shape))


def mixed(rng, x):
    """A variance that follows the light and the place, with any tails, correlation and stripes."""
    noise = rng.standard_t(rng.uniform(4, 12), x.shape) if chance(rng, 0.2) else rng.standard_normal(x.shape)
    noise = noise + rng.uniform(0, 1.5) * noise.mean(0) if len(x) > 1 and chance(rng, 0.3) else noise
    noise = _correlated(rng, noise) if chance(rng, 0.3) else noise
    variance = np.ones(x.shape)
    if chance(rng, 0.55):
        light = x / (np.quantile(x[:, ::3, ::3], 0.9) + 1e-3)
        light = np.abs(1.1 - light.clip(0, 1)) if chance(rng, 0.15) else light
        dark, shot, speckle = rng.dirichlet([0.5, 0.7, 0.4])
        variance = dark + shot * light + speckle * light**2
    if chance(rng, 0.45):
        place = swell(rng, x.shape)
        variance = variance * np.exp(rng.uniform(0.3, 1.3) * (np.sign(place) if chance(rng, 0.2) else place))
    level = _level(rng)
    noise = level * _by_plane(rng, x) * np.sqrt(variance) * noise
    for shape in (x.shape[1], 1), (1, x.shape[2]):
        if x.shape[1] > 1 and chance(rng, 0.13):
            noise = noise + level * between(rng, 0.3, 2.5) * rng.standard_normal(
                (rng.choice([1, len(x)]), *shape)
            )
    return x, x + noise


def counts(rng, x):
    """Photons, at times with read noise, an electron multiplier's excess, or resampled afterwards."""
    peak = between(rng, 0.2, 60) if chance(rng, 0.55) else between(rng, 30, 5000)
    found = rng.poisson(peak * x) * 1.0
    if chance(rng, 0.15):
        shape = rng.uniform(1, 5)
        found = rng.gamma(found * shape + 1e-9, 1 / shape)
    if chance(rng, 0.85 if peak > 30 else 0.3):
        found += between(rng, 0.1, 4) * min(peak**0.5, 1) * rng.standard_normal(x.shape)
    noise = found / peak - x
    return x, x + (
        _correlated(rng, noise + 1e-9) * noise.std() * 0.7 if chance(rng, 0.1) and noise.any() else noise
    )


def speckle(rng, x):
    looks = between(rng, 1, 60)
    return x, x * rng.gamma(looks, 1 / looks, x.shape)


def magnitude(rng, x):
    """Rice's."""
    sigma = _level(rng)
    half = np.square(x / sigma) / 4
    mean = sigma * np.sqrt(np.pi / 2) * ((1 + 2 * half) * special.i0e(half) + 2 * half * special.i1e(half))
    return mean, np.hypot(x + sigma * rng.standard_normal(x.shape), sigma * rng.standard_normal(x.shape))


def jpeg(rng, x):
    pixels = np.rint(255 * x.clip(0, 1)).astype("u1").transpose(1, 2, 0)
    top, left = rng.integers(8, size=2)
    padded, file = np.pad(pixels, [(top, 0), (left, 0), (0, 0)], "edge"), io.BytesIO()
    quality = int(rng.integers(40, 99))
    Image.fromarray(padded.squeeze()).save(file, "JPEG", quality=quality, subsampling=int(rng.integers(3)))
    return np.atleast_3d(Image.open(file))[top:, left:].transpose(2, 0, 1) / 255


def compressed(rng, x):
    x = x / max(x.max(), 1)
    noise = (
        rng.standard_normal(x.shape)
        * between(rng, 0.005, 0.12)
        * (np.sqrt(x + 0.1) if chance(rng, 0.4) else 1)
    )
    return x, jpeg(rng, x + noise)


_BILINEAR = np.outer([1, 2, 1], [1, 2, 1])[None] / 4


def _demosaiced(rng, values):
    """What interpolation makes of a Bayer mosaic of `values`: by colour, or by colour differences."""
    seen = np.zeros(values.shape)
    seen[0, ::2, ::2] = seen[1, ::2, 1::2] = seen[1, 1::2, ::2] = seen[2, 1::2, 1::2] = 1
    seen = np.roll(seen, rng.integers(2, size=2), (1, 2))
    weights = ndimage.convolve(seen, _BILINEAR, mode="mirror") + 1e-9
    plain = np.where(seen, values, ndimage.convolve(values * seen, _BILINEAR, mode="mirror") / weights)
    mosaic = (values * seen).sum(0)
    return plain + rng.uniform(0, 1) * (mosaic - ndimage.convolve(mosaic, _BILINEAR[0] / 4, mode="mirror"))


def camera(rng, x):
    """A sensor's noise after white balance, demosaicing, colour mixing, a tone curve, and the maker's
    smoothing, sharpening and compression."""
    x = x / max(x.max(), 1)
    light, gamma = np.broadcast_to(x, (3, *x.shape[1:])) ** 2.2, 1 / 2.2
    gain = between(rng, 1e-4, 2e-2)
    balance = np.array([rng.uniform(1.3, 2.4), 1, rng.uniform(1.3, 2.4)])[:, None, None]
    variance = gain * balance * light + np.square(gain * balance) * between(rng, 0.5, 12)
    noise = _demosaiced(rng, np.sqrt(variance) * rng.standard_normal(light.shape))
    noise += rng.uniform(0, 0.9) * (noise - noise.mean(0))
    toe = between(rng, 0.003, 0.03)
    noise = (light + noise + toe).clip(toe / 4) ** gamma - (light + toe) ** gamma
    luma = noise.mean(0, keepdims=True)
    chroma = noise - luma
    if chance(rng, 0.6):
        width = between(rng, 0.5, 4)
        chroma = ndimage.gaussian_filter(chroma, (0, width, width)) * rng.uniform(1, 1 + width / 2)
        smooth = ndimage.gaussian_filter(luma, (0, *[between(rng, 0.6, 2)] * 2))
        kept = rng.uniform(0.15, 1.4)
        if chance(rng, 0.5):  # smoothed most where the scene is flat
            busy = ndimage.uniform_filter(np.hypot(*np.gradient(x.mean(0))), 3)
            kept = kept * (0.3 + 0.7 * np.tanh(busy / (luma.std() + 1e-9)))
        luma = smooth + kept * (luma - smooth)
    data = x + (luma + chroma if len(x) == 3 else luma)
    return x, jpeg(rng, data) if chance(rng, 0.5) else data


SIGNALS = {none: 0.8, white: 3.5, correlated: 1.2, mixed: 1.7, counts: 2.8, speckle: 0.3, magnitude: 0.15}
GREY = SIGNALS | {white: 4, compressed: 0.5, camera: 0.3}
COLOUR = SIGNALS | {none: 0.5, white: 3, correlated: 0.8, counts: 2, compressed: 0.9, camera: 4}


def noisy(rng, x):
    return pick(rng, SIGNALS if x.shape[1] == 1 else {1: GREY, 3: COLOUR}.get(len(x), SIGNALS))(rng, x)
