"""The network's kernel against SciPy, and its verdicts on the generator's examples."""

import json
from importlib.resources import files

import numpy as np
import pytest
import synthetic
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from gsbl._kernels.boxes import box_means
from gsbl._kernels.convolution import Layer
from gsbl._plan.analyser import analyse
from gsbl._plan.survey import Surveyor


@given(
    st.tuples(st.integers(1, 30), st.integers(1, 30)),
    st.sampled_from([(1, 1), (1, 5), (3, 3)]),
    st.sampled_from([3, 16, 32]),
    st.integers(1, 20),
    st.booleans(),
)
def test_a_layer_is_scipy_s_correlation(shape, kernel, inputs, outputs, is_second):
    rng = np.random.default_rng(shape)
    x, weights = rng.standard_normal((*shape, inputs)), rng.standard_normal((*kernel, inputs, outputs))
    layer, seen = Layer(weights), x.clip(0) if is_second else x
    each = [
        sum(ndimage.correlate(seen[..., i], weights[..., i, o], mode="constant") for i in range(inputs))
        for o in range(outputs)
    ]
    found = layer(x, True, np.ones((*shape, layer.outputs), np.float32)) - 1 if is_second else layer(x)
    assert_allclose(found[..., :outputs], np.dstack(each), atol=1e-3)


@given(st.integers(1, 9), st.integers(1, 14), st.sampled_from([(2, 2), (1, 4)]))
def test_a_strided_layer_is_a_product_with_each_cell(rows, columns, cell):
    rng = np.random.default_rng(rows)
    x, weights = (
        rng.standard_normal((rows, cell[0], columns, cell[1], 5)),
        rng.standard_normal((*cell, 5, 16)),
    )
    found = Layer(weights, strided=True)(x.reshape(rows * cell[0], -1, 5))
    assert_allclose(found, np.einsum("racbi,abio->rco", x, weights), atol=1e-4)


@pytest.mark.parametrize("shape", [(1, 1, 300), (1, 40, 50), (3, 32, 32)])
def test_the_generator_is_seeded(shape):
    first, again, other = (synthetic.example(seed, shape).data for seed in (1, 1, 2))
    assert_array_equal(first, again)
    assert first.shape == shape and not np.array_equal(first, other)


@pytest.mark.parametrize("shape", [(1, 1, 1024), (1, 64, 64), (3, 64, 64)])
def test_white_noise_on_any_scene_is_found_to_a_fifth(shape):
    ratios = []
    for seed in range(10**6, 10**6 + 60):
        rng = np.random.default_rng(seed)
        y = rng.normal(synthetic.scene(rng, shape), 0.08)
        ratios.append(Surveyor(is_direct=True).survey(y[:, 0] if shape[1] == 1 else y).model.std / 0.08)
    assert np.median(ratios) == pytest.approx(1, abs=0.04)
    assert np.mean((np.exp(-0.2) < ratios) & (np.exp(0.2) > ratios)) >= 0.9


@given(st.integers(0, 10**6), st.floats(-20, 20), st.floats(-1e4, 1e4))
def test_the_verdict_has_no_units(seed, exponent, offset):
    rng, factor = np.random.default_rng(seed), 10**exponent
    y = rng.normal(synthetic.scene(rng, (1, 32, 40)), 0.05)
    plain, other = (Surveyor().survey(each).model for each in (y, factor * (y + offset)))
    assert other.std / factor == pytest.approx(plain.std, rel=1e-3)


def test_blocks_and_crops_see_what_the_whole_sees():
    y = np.random.default_rng(0).normal(0, 1, (1, 40, 700))
    whole, part = analyse(y), analyse(y[..., 200:504])
    assert np.std(whole.noise[..., 300:400] - part.noise[..., 100:200]) < 0.05
    crops = analyse(np.random.default_rng(0).normal(0, 1, (1, 500, 500)), whole=False)
    assert np.isnan(crops.noise).mean() > 0.5
    assert np.nanmean(crops.power) == pytest.approx(1, abs=0.1)


def test_each_file_of_fitted_numbers_says_what_made_it_and_all_are_small():
    paths = list((files("gsbl._learned") / "fitted").iterdir())
    for path in paths:
        stored = json.loads(path.read_text()) if path.suffix == ".json" else np.load(path)
        made = stored["made_by"] if path.suffix == ".json" else json.loads(str(stored["made_by"]))
        assert made["script"].startswith("fitting/") and made["data"]
    assert sum(path.stat().st_size for path in paths) < 4e6


@given(
    st.lists(st.integers(1, 12), min_size=3, max_size=4), st.sampled_from([1, 3, 9, 27]), st.integers(1, 3)
)
def test_box_means_are_scipy_s(shape, width, dimensions):
    x = np.random.default_rng(0).random(shape)
    expected = ndimage.uniform_filter(x, width, axes=range(-dimensions, 0))
    np.testing.assert_allclose(box_means(x, width, dimensions), expected, atol=1e-12)
