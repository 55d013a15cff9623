"""`RᵀBR` for a bank of small filters placed at every pixel of a mirrored image or volume.

Every filter sums to zero and is even or odd about its centre, so the kernels work on sums and
differences of opposite taps, at half the cost. An image is handled as a volume of shape (H, 1, W).
`beta` is bfloat16, laid out as (plane, row, block, band, lane) so that it is read in one stream, and
is zero in the lanes past the row's end.
"""

from typing import Any, NamedTuple

import numpy as np

from gsbl._kernels import threads
from gsbl._kernels.jit import kernel, part
from gsbl._kernels.lanes import LANES, address, ahead, load, prefetch, spread, store
from gsbl._kernels.mixing import mix, scratch
from gsbl._types import Array, Shape

Sizes = tuple[int, int, int]
"""The numbers of taps, of even filters and of odd ones."""

_USUAL, _USUAL_SIDE = (25, 12, 12), 5
"""The bank of images gets loops of fixed length, which the compiler unrolls."""
_CHUNK = 8 * LANES
_STRIDE = _CHUNK + 2 * LANES
_PLACES_WORTH_A_THREAD = 6000


class Grid(NamedTuple):
    """Where the filters sit on one shape. The three index maps take padded places to pixels."""

    planes: Array
    rows: Array
    columns: Array
    offsets: Array
    """Of each tap in the flat padded volume."""
    side: int
    pitch: int
    places: tuple[int, int, int]

    @property
    def blocks(self) -> int:
        return -(-self.places[2] // LANES)

    @property
    def grain(self) -> int:
        return max(2 * self.side, _PLACES_WORTH_A_THREAD // (self.places[1] * self.places[2]))


class Filters(NamedTuple):
    """The filters' weights on sums (`even`) and differences (`odd`) of opposite taps."""

    even: Array
    odd: Array
    even_back: Array
    odd_back: Array


def grid_for(shape: Shape, side: int) -> Grid:
    volume = (shape[0], 1, shape[1]) if len(shape) == 2 else shape
    sides = (side, 1 if len(shape) == 2 else side, side)
    maps = [np.pad(np.arange(n), s // 2, "symmetric") for n, s in zip(volume, sides, strict=True)]
    depth, height, width = (index.size - s + 1 for index, s in zip(maps, sides, strict=True))
    pitch = (-(-width // LANES) + 1) * LANES
    offsets = np.array([(a * maps[1].size + b) * pitch + c for a, b, c in np.ndindex(*sides)])
    return Grid(maps[0], maps[1], maps[2], offsets, side, pitch, (depth, height, width))


def fold_filters(taps: Array, evens: int) -> Filters:
    """`taps` has one flat filter a row, the first `evens` of them even."""
    count = taps.shape[1]
    even, odd = taps[:evens, : (count - 1) // 2], taps[evens:, : count // 2]
    return Filters(*(np.array(matrix, np.float32, order="C") for matrix in (even.T, odd.T, even, odd)))


def weigh(x: Array, grid: Grid, filters: Filters, beta: Array, out: Array) -> None:
    """`out = RᵀBR x`."""
    threads.split(
        _run, out.shape[0], x, grid, filters, beta, np.empty((0, 0), np.float32), out, grain=grid.grain
    )


def synthesise(taps: Array, grid: Grid, filters: Filters, coefficients: Array, out: Array) -> None:
    """`out = Rᵀ coefficients` for any `taps` in R's places; `coefficients` is laid out like `beta`."""
    taps = np.ascontiguousarray(taps, np.float32)
    threads.split(_run, out.shape[0], out, grid, filters, coefficients, taps, out, grain=grid.grain)


def _run(
    x: Array, grid: Grid, filters: Filters, beta: Array, taps: Array, out: Array, start: int, stop: int
) -> None:
    # Each thread does every place that touches its own planes, so no sum depends on the split.
    margin = grid.side // 2
    first = max(start + margin - grid.side + 1, 0)
    last = min(stop + margin, grid.places[0]) if stop < out.shape[0] else grid.places[0]
    size = (last - first + grid.side - 1) * grid.rows.size * grid.pitch + LANES
    count = grid.offsets.size
    room = scratch(2 * size + (2 * count + beta.shape[3]) * LANES + count * _STRIDE)
    volume = (out.shape[0], -1, out.shape[-1])
    _weigh(
        x.reshape(volume),
        grid,
        filters,
        beta,
        taps,
        out.reshape(volume),
        room,
        size,
        first,
        last,
        start,
        stop,
    )


@part
def pad(x: Array, grid: Grid, first: int, last: int, padded: Any) -> None:
    """Fill in the padded planes that the places from `first` to `last` see."""
    width, margin, columns = x.shape[2], grid.side // 2, address(grid.columns)
    for plane in range(first, last + grid.side - 1):
        for row in range(grid.rows.size):
            source = ahead(address(x), (grid.planes[plane] * x.shape[1] + grid.rows[row]) * width)
            for j in range(width):
                padded[margin + j] = source[j]
            for j in range(margin):
                padded[j] = source[columns[j]]
                padded[margin + width + j] = source[columns[margin + width + j]]
            padded = ahead(padded, grid.pitch)


@part
def sizes_of(grid: Grid, filters: Filters) -> Sizes:
    return grid.offsets.size, filters.even.shape[1], filters.odd.shape[1]


@part
def analyse(patch: Any, grid: Grid, filters: Filters, sizes: Sizes, work: Any, coefficients: Any) -> None:
    """The coefficients of 16 neighbouring places. The centre is taken off, so constants give exactly 0."""
    (count, evens, odds), offsets = sizes, address(grid.offsets)
    sums, differences = work, ahead(work, count * LANES)
    centre = load(patch, offsets[count // 2]) + load(patch, offsets[(count - 1) // 2])
    for tap in range(count // 2):
        near, far = load(patch, offsets[tap]), load(patch, offsets[count - 1 - tap])
        store(sums, tap * LANES, near + far - centre)
        store(differences, tap * LANES, near - far)
    mix(address(filters.even), (count - 1) // 2, evens, sums, coefficients)
    mix(address(filters.odd), count // 2, odds, differences, ahead(coefficients, evens * LANES))


@part
def _analyse_adjoint(coefficients: Any, sizes: Sizes, filters: Filters, work: Any, shares: Any) -> None:
    count, evens, odds = sizes
    sums, differences = work, ahead(work, count * LANES)
    pairs = (count - 1) // 2
    mix(address(filters.even_back), evens, pairs, coefficients, sums)
    mix(address(filters.odd_back), odds, count // 2, ahead(coefficients, evens * LANES), differences)
    centre = spread(0.0)
    for tap in range(pairs):
        both, apart = load(sums, tap * LANES), load(differences, tap * LANES)
        centre = centre - both
        store(shares, tap * _STRIDE, both + apart)
        store(shares, (count - 1 - tap) * _STRIDE, both - apart)
    if count % 2:
        store(shares, pairs * _STRIDE, centre + centre)
    else:
        apart = load(differences, pairs * LANES)
        store(shares, pairs * _STRIDE, centre + apart)
        store(shares, (pairs + 1) * _STRIDE, centre - apart)


@part
def _weigh_places(
    patch: Any,
    grid: Grid,
    filters: Filters,
    sizes: Sizes,
    weights: Any,
    work: Any,
    coefficients: Any,
    shares: Any,
) -> None:
    bands = sizes[1] + sizes[2]
    for band in range(0, bands, 2):
        prefetch(weights, (bands + band) * LANES)
    analyse(patch, grid, filters, sizes, work, coefficients)
    for band in range(bands):
        store(coefficients, band * LANES, load(coefficients, band * LANES) * load(weights, band * LANES))
    _analyse_adjoint(coefficients, sizes, filters, work, shares)


@part
def _scatter(shares: Any, length: int, grid: Grid, side: int, target: Any) -> None:
    """Add each tap's share where the tap sits, gathering a row of taps into one store."""
    for tap in range(grid.offsets.size):
        store(shares, tap * _STRIDE + length, spread(0.0))
    for tap in range(0, grid.offsets.size, side):
        row = ahead(target, grid.offsets[tap])
        for j in range(0, length + LANES, LANES):
            value, share = load(row, j), ahead(shares, tap * _STRIDE + j)
            for shift in range(side):
                value += load(share, shift * (_STRIDE - 1))
            store(row, j, value)


@part
def _fold(padded: Any, grid: Grid, first: int, last: int, start: int, stop: int, out: Array) -> None:
    """The adjoint of `pad`, for the planes of `out` from `start` to `stop`."""
    width, margin, columns = out.shape[2], grid.side // 2, address(grid.columns)
    own = ahead(address(out), start * out.shape[1] * width)
    for j in range((stop - start) * out.shape[1] * width):
        own[j] = 0
    for plane in range(first, last + grid.side - 1):
        for row in range(grid.rows.size):
            if start <= grid.planes[plane] < stop:
                target = ahead(address(out), (grid.planes[plane] * out.shape[1] + grid.rows[row]) * width)
                for j in range(width):
                    target[j] += padded[margin + j]
                for j in range(margin):
                    target[columns[j]] += padded[j]
                    target[columns[margin + width + j]] += padded[margin + width + j]
            padded = ahead(padded, grid.pitch)


@kernel
def _weigh(
    x: Array,
    grid: Grid,
    filters: Filters,
    beta: Array,
    taps: Array,
    out: Array,
    room: Array,
    size: int,
    first: int,
    last: int,
    start: int,
    stop: int,
) -> None:
    count, bands, sizes = grid.offsets.size, beta.shape[3], sizes_of(grid, filters)
    padded = address(room)
    sums = ahead(padded, size)
    work = ahead(sums, size)
    coefficients = ahead(work, 2 * count * LANES)
    shares = ahead(coefficients, (bands + 1) * LANES)
    width = beta.shape[2] * LANES
    weights = ahead(address(beta), first * beta.shape[1] * width * bands)
    if taps.size == 0:
        pad(x, grid, first, last, padded)
    for plane in range(last - first):
        for row in range(beta.shape[1]):
            for column in range(0, width, _CHUNK):
                corner = (plane * grid.rows.size + row) * grid.pitch + column
                length = min(_CHUNK, width - column)
                for j in range(0, length, LANES):
                    patch, own = ahead(padded, corner + j), ahead(shares, j)
                    if taps.size == 0 and sizes == _USUAL:
                        _weigh_places(patch, grid, filters, _USUAL, weights, work, coefficients, own)
                    elif taps.size == 0:
                        _weigh_places(patch, grid, filters, sizes, weights, work, coefficients, own)
                    else:
                        for at in range(0, bands * LANES, LANES):
                            store(coefficients, at, load(weights, at))
                        mix(address(taps), bands, count, coefficients, work)
                        for tap in range(count):
                            store(shares, tap * _STRIDE + j, load(work, tap * LANES))
                    weights = ahead(weights, bands * LANES)
                if grid.side == _USUAL_SIDE:
                    _scatter(shares, length, grid, _USUAL_SIDE, ahead(sums, corner))
                else:
                    _scatter(shares, length, grid, grid.side, ahead(sums, corner))
    _fold(sums, grid, first, last, start, stop, out)
