"""Families of pictures. The photographs are those of the training folder, where it is at hand."""

import os
import string
from functools import cache
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import fft, ndimage

from synthetic import signals
from synthetic.draws import between, blurred, chance, curved, pick, standard, swell, unit

TRAINING = Path(os.environ.get("GSBL_DATA", Path(__file__).parents[3] / "shared" / "data")) / "training"


@cache
def photographs():
    return [Image.open(path).convert("RGB") for path in sorted(TRAINING.glob("*.png"))]


def coloured_photograph(rng, shape):
    if not photographs():
        return np.array([leaves(rng, shape)] * 3)
    photo = photographs()[rng.integers(len(photographs()))]
    zoom = [1, between(rng, 1, 3), between(rng, 0.3, 1)][pick(rng, {0: 5, 1: 4, 2: 1})]
    zoom = min(zoom, photo.height / shape[0], photo.width / shape[1])
    height, width = (int(zoom * n) for n in shape)
    top, left = rng.integers(photo.height - height + 1), rng.integers(photo.width - width + 1)
    filter_ = Image.Resampling.BICUBIC if zoom < 1 or chance(rng, 0.5) else Image.Resampling.LANCZOS
    bands = photo.crop((left, top, left + width, top + height)).split()
    return np.array([band.convert("F").resize(shape[::-1], filter_) for band in bands]) / 255


def photograph(rng, shape):
    return np.tensordot(rng.dirichlet([3, 5, 2]), coloured_photograph(rng, shape), 1)


def field(rng, shape):
    """Gaussian, with a random band, power law and spread of directions, through a random curve."""
    u, v = np.meshgrid(fft.fftfreq(shape[0]), fft.rfftfreq(shape[1]), indexing="ij", sparse=True)
    turn, stretch = rng.uniform(0, np.pi), between(rng, 1, 12) if chance(rng, 0.35) else 1
    f = np.hypot(u * np.cos(turn) + v * np.sin(turn), stretch * (v * np.cos(turn) - u * np.sin(turn)))
    kind = rng.integers(4)
    if kind == 0:
        gain = (f + between(rng, 0.003, 0.05)) ** -rng.uniform(1.2, 2.5)
    elif kind == 1:
        centre = between(rng, 0.03, 0.28)
        gain = np.exp(-np.square((f - centre) / (between(rng, 0.04, 0.4) * centre + 0.005)))
    else:
        gain = np.exp(-2 * np.square(np.pi * np.minimum(f * between(rng, 1.6, 16), 2)))
    x = fft.irfft2(gain * fft.rfft2(rng.standard_normal(shape)), shape)
    return curved(rng, x) if chance(rng, 0.7) else unit(x)


def _drawn(rng, shape, paint, ground):
    """At times without antialiasing."""
    zoom = rng.choice([1, 2, 3])
    page = Image.new("L", (shape[1] * zoom, shape[0] * zoom), int(255 * ground))
    paint(ImageDraw.Draw(page), zoom)
    return np.asarray(page.convert("F").reduce(int(zoom))) / 255


def leaves(rng, shape):
    """Discs, boxes and polygons that hide each other, from a few large ones to a heap of grains."""
    smallest = between(rng, 1.5, 15)
    count = int(min(between(rng, 0.05, 2) * np.prod(shape) / (8 * smallest**2), 900)) + 3
    places, radii = (
        rng.random((count, 2)) * shape[::-1],
        between(rng, smallest, smallest * between(rng, 1.1, 10), (count, 1)),
    )
    radii = radii * between(rng, 1, rng.choice([1.001, 3]), (count, 2))
    greys = rng.integers(0, 256, count) if chance(rng, 0.8) else np.full(count, 255)
    kind, rim = rng.integers(4), int(rng.integers(256)) if chance(rng, 0.3) else None

    def paint(pen, zoom):
        for box, grey in zip(
            (zoom * np.hstack([places - radii, places + radii])).tolist(), greys.tolist(), strict=True
        ):
            if kind == 3:
                pen.regular_polygon(
                    (*box[:2], (box[2] - box[0]) / 2), 3 + grey % 4, box[0] * 99 % 360, grey, rim
                )
            else:
                (pen.rectangle if kind == 2 else pen.ellipse)(box, grey, rim, int(zoom))

    x = _drawn(rng, shape, paint, rng.uniform(0, 0.4))
    return x * (1 - between(rng, 0.1, 0.7) * field(rng, shape)) if chance(rng, 0.3) else x


def filaments(rng, shape):
    count, bend, width = int(between(rng, 2, 80)), between(rng, 0.01, 0.6), between(rng, 0.6, 4)
    turns = rng.normal(0, bend, (count, 24)).cumsum(1) + rng.normal(
        rng.uniform(0, 7), between(rng, 0.1, 5), (count, 1)
    )
    paths = between(rng, 0.5, 6) * np.stack([np.cos(turns), np.sin(turns)], -1).cumsum(1)
    paths += rng.random((count, 1, 2)) * shape[::-1] - paths[:, 12:13]

    def paint(pen, zoom):
        for path in paths:
            pen.line((zoom * path).ravel().tolist(), int(rng.integers(60, 256)), max(round(zoom * width), 1))

    return _drawn(rng, shape, paint, 0)


@cache
def _page(size):
    rng, page = np.random.default_rng(size), Image.new("L", (400, 400))
    letters = list(
        3 * string.ascii_lowercase + string.ascii_uppercase + string.digits + ".,-+#/()" + 20 * " "
    )
    for top in range(0, 400, size + int(rng.integers(1, 5))):
        ImageDraw.Draw(page).text(
            (0, top), "".join(rng.choice(letters, 900 // size)), 255, ImageFont.load_default(size)
        )
    return page


def text(rng, shape):
    turn = rng.normal(0, 0.3) * chance(rng, 0.4)
    cos, sin = np.cos(turn), np.sin(turn)
    affine = (cos, sin, int(rng.integers(20, 220)), -sin, cos, int(rng.integers(20, 220)))
    page = _page(int(between(rng, 7, 36)))
    x = (
        np.asarray(page.transform(shape[::-1], Image.Transform.AFFINE, affine, Image.Resampling.BICUBIC))
        / 255
    )
    x = 1.0 * (x > rng.uniform(0.3, 0.55)) if chance(rng, 0.3) else x
    return 1 - x if chance(rng, 0.7) else x


def points(rng, shape):
    """Stars or puncta, sparse or crowded, over a flat or a cloudy sky."""
    count = int(np.prod(shape) * between(rng, 4e-4, 3e-2)) + 1
    widths = between(rng, 0.38, 3) * between(rng, 1, rng.choice([1.001, 1.001, 2.5]), (count, 1))
    heights = (
        rng.uniform(0.3, 1, count) if chance(rng, 0.5) else 0.03 * rng.random(count) ** -rng.uniform(0.5, 1.3)
    )
    rows, columns = (
        np.exp(-0.5 * np.square((np.arange(n) - rng.uniform(0, n, (count, 1))) / widths).clip(0, 80))
        for n in shape
    )
    x = (rows.T * heights.clip(0, 300)) @ columns
    x = x + rng.uniform(0, 1) * ndimage.gaussian_filter(x, 3 * widths[0, 0]) if chance(rng, 0.3) else x
    return x + chance(rng, 0.3) * between(rng, 0.03, 1) * field(rng, shape)


def lattice(rng, shape, longest=30):
    """Plane waves, at times warped, fading or through a curve."""
    rows, columns = np.indices(shape, np.float32)
    if chance(rng, 0.35):
        rows, columns = (each + between(rng, 0.3, 40) * swell(rng, shape) for each in (rows, columns))
    count, period = rng.integers(1, 7), between(rng, 2.6, longest)
    first = rng.uniform(0, np.pi) if chance(rng, 0.75) else 0
    is_regular, x = count < 4 and chance(rng, 0.8), 0
    for index in range(count):
        turn = first + np.pi * (index / count if is_regular else rng.random())
        step = 2 * np.pi / (period if is_regular else period * between(rng, 1, 3))
        x = x + np.cos(step * (rows * np.sin(turn) + columns * np.cos(turn)) + rng.uniform(0, 7))
    x = curved(rng, x) if chance(rng, 0.4) else unit(x)
    return x * unit(swell(rng, shape)) if chance(rng, 0.2) else x


def tiling(rng, shape):
    """A random motif that repeats, or blocks of random values."""
    sides = rng.integers(2, 17, 2)
    if chance(rng, 0.5):
        x = curved(rng, ndimage.gaussian_filter(rng.random(sides), between(rng, 0.3, 2), mode="wrap"))
        return np.tile(x, np.array(shape) // sides + 1)[: shape[0], : shape[1]]
    x = rng.random(np.array(shape) // sides + 2)
    x = (1.0 * (x > 0.5) if chance(rng, 0.5) else x).repeat(sides[0], 0).repeat(sides[1], 1)
    return x[1 : shape[0] + 1, 1 : shape[1] + 1]


def layers(rng, shape):
    """A signal drawn out sideways: strata, bars, a spectrum or a sinogram."""
    profile, (rows, columns) = signals.signal(rng, 4 * shape[1]), np.indices(shape)
    bend = chance(rng, 0.7) * (rng.normal(0, 0.5) * rows + between(rng, 0.1, 15) * swell(rng, shape))
    return np.interp(columns + bend + 1.5 * shape[1], range(len(profile)), profile)


def grained(rng, x):
    """With fur, grit or cloth over some objects. It ends where they do, which noise does not."""
    width = between(rng, 0.45, 1.2)
    grain = standard(
        ndimage.gaussian_filter(rng.standard_normal(x.shape[1:]), (width * between(rng, 0.7, 3), width))
    )
    grain = np.sign(grain) * np.abs(grain) ** rng.uniform(1, 1.7)
    light = standard(ndimage.gaussian_filter(x.mean(0), 1)) + rng.uniform(0, 0.6) * swell(rng, x.shape)
    where = rng.choice([-1, 1]) * light > rng.normal(0, 0.4)
    return x + between(rng, 0.01, 0.12) * where * grain * (0.3 + x)


def gradient(rng, shape):
    return unit(swell(rng, shape)) * between(rng, 0.01, 1)


FAMILIES = {photograph: 5, field: 4, leaves: 3, filaments: 1.3, text: 1.3, points: 3, lattice: 2.2}
FAMILIES |= {tiling: 0.8, layers: 0.6, gradient: 0.4}


def grey(rng, shape):
    x = pick(rng, FAMILIES)(rng, shape)
    if chance(rng, 0.25):
        other, kind = pick(rng, FAMILIES)(rng, shape), rng.integers(3)
        if kind == 0:
            x = np.where(
                swell(rng, shape) > rng.normal(0, 0.5), x, other * (rng.random() if chance(rng, 0.7) else 0)
            )
        else:
            x = x + between(rng, 0.1, 1) * other if kind == 1 else x * (0.2 + other)
    return x


def picture(rng, shape):
    """`shape` has one plane or three."""
    planes, frame = shape[0], tuple(shape[1:])
    if chance(rng, 0.3 if planes == 1 else 0.6):
        x = (
            photograph(rng, frame)[None]
            if planes == 1
            else coloured_photograph(rng, frame)[rng.permutation(3)]
        )
        x = x.clip(0) ** between(rng, 0.8, 2.2) if chance(rng, 0.25) else x
    else:
        x = grey(rng, frame)[None] if planes == 1 else _planes(rng, frame)
        x = x * (between(rng, 0.2, 1) if chance(rng, 0.3) else 1) + chance(rng, 0.6) * between(rng, 0.01, 0.4)
    if chance(rng, 0.2):
        return blurred(rng, x).clip(0)
    if chance(rng, 0.12):  # sharpened
        x = x + rng.uniform(0.3, 2) * (x - ndimage.gaussian_filter(x, (0, 1, 1)))
    return (grained(rng, x) if chance(rng, 0.15) else x).clip(0)


def _planes(rng, frame):
    first, second, kind = grey(rng, frame), grey(rng, frame), rng.integers(4)
    if kind == 0:  # unrelated stains
        x = np.array([first, second, grey(rng, frame)])
        return np.tensordot(np.diag(between(rng, 0.3, 1, 3)) + rng.random((3, 3)) * 0.2 * rng.random(), x, 1)
    if kind == 1:  # one scene in colour
        return (
            rng.uniform(0.2, 1, (3, 1, 1)) * first + rng.random((3, 1, 1)) * between(rng, 0.02, 0.7) * second
        )
    drift, fade = rng.normal(0, 0.7, 2), between(rng, 0.01, 0.3)  # slices or frames
    moved = (ndimage.shift(first, t * drift, order=1, mode="nearest") for t in range(3))
    return np.array([(1 - fade * t) * each + fade * t * second for t, each in enumerate(moved)])
