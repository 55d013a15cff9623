"""Simulated instruments: colour cameras, and grey sensors whose noise is not white.

Each returns the data and the truth, by (channel, row, column).
"""

import io
from functools import cache

import numpy as np
import scenes
from PIL import Image
from scenes import between, field
from scipy import ndimage
from synthetic import pictures


@cache
def colour_photographs():
    return [np.moveaxis(np.asarray(each), -1, 0) for each in pictures.photographs()]


def enlarged(scene, side):
    planes = (Image.fromarray(np.float32(each)).resize((side, side), Image.BICUBIC) for each in scene)
    return np.array([np.asarray(each) for each in planes])


def grey_scene(rng, side, most_zoom=3.0):
    """A picture at a sensor's own resolution is softer than the training photographs, which were reduced."""
    zoom = max(1.0 if rng.random() < 0.3 else between(rng, 1, most_zoom), side / 180)
    small = scenes.anything(rng, (max(round(side / zoom), 24),) * 2)[None]
    return np.clip(enlarged(small, side), 0, 1)


def colour_scene(rng, side):
    """A colour photograph, or a grey one whose colour changes at its edges."""
    if rng.random() < 0.6 and colour_photographs():
        whole = colour_photographs()[rng.integers(len(colour_photographs()))]
        size = round(side / between(rng, 0.7, 3))
        top, left = (rng.integers(length - size + 1) for length in whole.shape[1:])
        return np.clip(
            enlarged(whole[rng.permutation(3), top : top + size, left : left + size] / 255, side), 0, 1
        )
    grey = grey_scene(rng, side, 5.0)[0]
    soft = ndimage.gaussian_filter(grey, between(rng, 0.3, 3))
    colours = [
        between(rng, 0.02, 0.5)
        * (
            np.sin(between(rng, 1.5, 10) * soft + 7 * rng.random() + 0.4 * field(rng, grey.shape, 20))
            + rng.normal(0, 0.5)
        )
        for _ in range(3)
    ]
    scene = grey * np.exp(colours - np.mean(colours, axis=0))
    if rng.random() < 0.35:
        paint = scenes.shapes(rng, grey.shape)
        scene = scene + ndimage.gaussian_filter(paint, 0.6) * rng.normal(0, 0.25, (3, 1, 1))
    return np.clip(scene, 0, 1)


def demosaic(mosaic, colours, method):
    """Bilinear; on the differences from a green that follows the curvature, or the edges too; or Malvar's."""

    def filtered(values, taps):
        return ndimage.convolve(values, np.atleast_2d(taps), mode="mirror")

    cross, box = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4, np.outer([1, 2, 1], [1, 2, 1]) / 4
    plain = np.array(
        [filtered(mosaic * own, taps) for own, taps in zip(colours, (box, cross, box), strict=True)]
    )
    if method == "bilinear":
        return plain
    bends = np.array([filtered(mosaic, np.reshape([-1, 0, 2, 0, -1], to)) for to in ((1, 5), (5, 1))])
    if method == "malvar":  # each colour takes a share of the curvature of the one that was measured
        diagonal = 4 * mosaic - filtered(mosaic, np.outer([1, 0, 1], [1, 0, 1]))
        in_row = filtered(1.0 * colours[0], [1, 0, 1]) > 1
        at_green = [
            (diagonal + np.where(each, bends[0] - bends[1] / 2, bends[1] - bends[0] / 2)) / 8
            for each in (in_row, ~in_row)
        ]
        red, blue = (np.where(colours[1], own, 3 / 16 * bends.sum(axis=0)) for own in at_green)
        return plain + ~colours * np.array([red, bends.sum(axis=0) / 8, blue])
    shapes = (1, 3), (3, 1)
    greens = np.array([filtered(mosaic, np.reshape([0.5, 0, 0.5], to)) for to in shapes]) + bends / 4
    slopes = np.abs([filtered(mosaic, np.reshape([1, 0, -1], to)) for to in shapes]) + np.abs(bends)
    along = np.where(slopes[0] < slopes[1], *greens) if method == "directed" else greens.mean(axis=0)
    green = np.where(colours[1], mosaic, along)
    red, blue = (green + filtered((mosaic - green) * colours[c], box) for c in (0, 2))
    return np.array([red, green, blue])


def smooth(picture, width):
    return ndimage.gaussian_filter(picture, width, axes=(-2, -1))


def camera(rng, scene):
    """A Bayer sensor, demosaicing, a colour matrix, a tone curve, and often the maker's filters and JPEG."""
    mixing = np.eye(3) + rng.uniform(0, 1.2) * (
        np.eye(3) - [[0.1, 0.7, 0.2], [0.3, 0.4, 0.3], [0.1, 0.6, 0.3]]
    )
    balance = np.array([rng.uniform(1.2, 2.4), 1, rng.uniform(1.2, 2.6)])[:, None, None]
    light = smooth(scene**2.2 * between(rng, 0.06, 1.6), between(rng, 0.3, 1.3))
    colours = np.indices(scene.shape[1:]).__mod__(2).sum(axis=0) == np.arange(3)[:, None, None]
    raw = np.tensordot(np.linalg.inv(mixing), light, 1) / balance
    finished, contrast = rng.random() < 0.5, rng.uniform(0, 0.7) * (rng.random() < 0.5)
    gain = between(rng, 3e-4, 2.5e-2) * min(4 * light.mean() + 0.1, 1)
    method = rng.choice(["bilinear", "differences", "directed", "malvar"], p=[0.12, 0.2, 0.28, 0.4])
    floor = 0 if rng.random() < 0.4 else -np.inf
    noise = np.sqrt(gain * np.maximum(raw, 0) + (gain * between(rng, 0.5, 3)) ** 2) * rng.standard_normal(
        scene.shape[1:]
    )
    chroma_width, luma_width, sharpening = between(rng, 0.8, 3), rng.uniform(0.3, 0.8), rng.uniform(0, 1.5)

    def develop(values):
        mosaic = (values.clip(floor) * balance * colours).sum(axis=0)
        linear = np.tensordot(mixing, demosaic(mosaic, colours, method), 1).clip(0, 1)
        shown = np.where(linear < 0.0031, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)
        return shown + contrast * (shown**2 * (3 - 2 * shown) - shown)

    def finish(picture):
        luma = np.tensordot([0.3, 0.59, 0.11], picture, 1)
        soft = smooth(luma, luma_width)
        return soft + sharpening * (soft - smooth(soft, 1.2)) + smooth(picture - luma, chroma_width)

    y, truth = develop(raw + noise), develop(raw)
    # The truth of a real pair is the mean of many frames, which has their bias.
    truth = (truth + smooth((y + develop(raw - noise)) / 2 - truth, 6)).clip(0, 1)
    if not finished:
        return np.rint(255 * y) / 255, truth
    y, truth = finish(y), finish(truth).clip(0, 1)
    if rng.random() < 0.5:  # a maker's noise reduction spares the edges
        detail = smooth(np.sum((y - smooth(y, 1.5)) ** 2, axis=0), 1.5)
        y = truth + (y - truth) * (
            1 - rng.uniform(0.2, 0.8) * np.exp(-detail / (4 * np.median(detail) + 1e-9))
        )
    stream = io.BytesIO()
    picture = Image.fromarray(np.uint8(np.moveaxis(y, 0, -1).clip(0, 1) * 255 + 0.5))
    picture.save(stream, "jpeg", quality=int(rng.integers(88, 100)), subsampling=int(rng.integers(3)))
    return np.moveaxis(np.asarray(Image.open(stream)), -1, 0) / 255, truth


def filtered_noise(rng, shape):
    """Of deviation 1: smoothed, perhaps along one axis alone, and perhaps over a white floor."""
    widths = between(rng, 0.5, 1.3) * (np.ones(2) if rng.random() < 0.8 else rng.permutation([1, 0.2]))
    noise = smooth(rng.standard_normal(shape), widths)
    noise = noise / noise.std() + (rng.random() < 0.3) * between(rng, 0.05, 0.5) * rng.standard_normal(shape)
    return noise / noise.std()


def ramp(rng, shape):
    """A deviation of mean 1 that varies over the frame."""
    places = np.array(np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij"))
    centre = rng.normal(0, rng.choice([0.4, 3]), len(shape))
    values = np.linalg.norm(places.T - centre, axis=-1).T ** rng.uniform(1, 2) * rng.choice([-1, 1])
    values = 1 + (between(rng, 2.2, 12) - 1) * (values - values.min()) / np.ptp(values)
    return values / values.mean()


def counted(rng, scene):
    """Shot noise or speckle, and the truth."""
    light = np.maximum(scene - rng.choice([0, 0.9]) * scene.min(), 0) ** rng.uniform(1, 2.5) + between(
        rng, 1e-3, 0.03
    )
    if rng.random() < 0.3:
        looks = between(rng, 1, 100)
        return light * rng.gamma(looks, 1 / looks, light.shape), light
    photons = between(rng, 0.7, 300) / light.mean()
    counts = rng.poisson(photons * light)
    if (
        light.ndim == 3 and rng.random() < 0.5
    ):  # a photomultiplier: pulses of unequal height, which spill over
        width = rng.uniform(0.3, 0.5)
        counts, light = smooth(rng.gamma(3 * counts + 1e-9, 1 / 3), width), smooth(light, width)
    return (counts + rng.normal(0, between(rng, 0.05, 1.5), light.shape)) / photons, light
