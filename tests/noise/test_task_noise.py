"""Known, robust and photon noise, and the constraint that x is not negative."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, optimize, signal
from skimage import data as pictures

import gsbl
from gsbl._core.explicit import ExplicitPenalty
from gsbl._core.parts import Sensor, System
from gsbl._noise.gaussian import GaussianNoise
from gsbl._solvers.cg import ConjugateGradients
from gsbl._solvers.direct import Direct
from gsbl._solvers.nonnegative import Bounded
from gsbl.operators import Blur, Difference
from gsbl.operators._matrix import dense

PHOTO = pictures.camera()[100:228:2, 190:318:2] / 255
STEPS = np.repeat([0.2, 0.9, 0.5, 0.1], 100)
PSF = np.outer(*[signal.windows.gaussian(7, 1.0)] * 2)
BLURRED = ndimage.convolve(PHOTO, PSF / PSF.sum())


def error(estimate, truth):
    return np.sqrt(np.mean(np.abs(estimate - truth) ** 2))


@pytest.mark.parametrize("clean", [STEPS, PHOTO], ids=["signal", "image"])
def test_known_deviations_weigh_the_data(clean):
    rng = np.random.default_rng(0)
    sigma = np.where(rng.random(clean.shape) < 0.5, 0.01, 0.3)
    y = rng.normal(clean, sigma)
    post = gsbl.denoise(y, noise=sigma)
    np.testing.assert_allclose(post.alpha, sigma**-2, rtol=1e-5)
    one_level = gsbl.denoise(y, noise=0.2)
    assert one_level.noise_std == pytest.approx(0.2)
    assert error(post.mean, clean) < 0.75 * error(one_level.mean, clean)


@pytest.mark.parametrize("brightness", [2, 1e4])
def test_hot_pixels_are_flagged_and_cost_little(brightness):
    rng = np.random.default_rng(1)
    clean = rng.normal(BLURRED, 0.01)
    hot = rng.random(PHOTO.shape) < 0.02
    post = gsbl.deconvolve(np.where(hot, brightness, clean), PSF, noise="robust")
    assert post.outliers[hot].all()
    assert post.outliers[~hot].mean() < 0.003
    assert post.noise_std == pytest.approx(0.01, rel=0.2)
    assert error(post.mean, PHOTO) < 1.06 * error(gsbl.deconvolve(clean, PSF).mean, PHOTO)


def test_robust_denoising_of_salt_and_pepper():
    rng = np.random.default_rng(2)
    clean = rng.normal(PHOTO, 0.04)
    y = np.where(rng.random(PHOTO.shape) < 0.05, rng.choice([-1, 2], PHOTO.shape), clean)
    assert error(gsbl.denoise(y, noise="robust").mean, PHOTO) < 1.35 * error(gsbl.denoise(clean).mean, PHOTO)


def test_a_thin_line_is_kept_unless_it_outshines_the_picture():
    clean = np.tile(np.repeat([0.1, 0.9], 24), (48, 1))
    clean[np.arange(5, 40), np.arange(5, 40) // 4] = 0.8
    y = np.random.default_rng(2).normal(clean, 0.02)
    y[20, 30:42] = 5
    post = gsbl.denoise(y, noise="robust", prior="edges")
    assert post.outliers[20, 30:42].all()
    assert np.abs(post.mean - clean).max() < 0.1


def test_bursts_in_a_signal_are_flagged_and_its_jumps_kept():
    y = np.random.default_rng(3).normal(STEPS, 0.03)
    spikes = [30, 150, 151, 152, 153, 154, 260, 399]
    y[spikes] -= 0.5
    post = gsbl.denoise(y, noise="robust")
    assert np.flatnonzero(post.outliers).tolist() == spikes
    assert np.abs(post.mean - STEPS).max() < 0.03


def test_outliers_among_mixed_measurements():
    rng = np.random.default_rng(4)
    F = rng.standard_normal((150, 80))
    y = rng.normal(F @ STEPS[::5], 0.05)
    y[::15] += 8
    post = gsbl.solve(F, y, noise="robust")
    assert np.flatnonzero(post.outliers).tolist() == list(range(0, 150, 15))
    assert error(post.mean, STEPS[::5]) < 0.005


@pytest.mark.parametrize("ndim", [1, 2])
def test_gain_and_read_noise_are_found(ndim):
    rng = np.random.default_rng(5)
    photons = np.repeat([0.0, 60, 5, 200, 20], 800) if ndim == 1 else 100 * ndimage.zoom(BLURRED, 2) ** 2
    y = 4 * rng.poisson(photons) + rng.normal(0, 6, photons.shape)
    post = gsbl.denoise(y, noise="poisson")
    assert post.choices["noise_gain"] == pytest.approx(4, rel=0.15)
    assert post.choices["read_noise"] == pytest.approx(6, rel=0.2)
    assert np.median(post.alpha * (16 * photons + 36)) == pytest.approx(1, rel=0.15)


def test_photon_noise_is_no_worse_when_the_noise_is_even():
    y = np.random.default_rng(6).normal(PHOTO, 0.05)
    assert error(gsbl.denoise(y, noise="poisson").mean, PHOTO) < 1.05 * error(gsbl.denoise(y).mean, PHOTO)


@pytest.mark.parametrize("noise", ["poisson", "robust"])
def test_noise_far_above_the_contrast_is_not_taken_for_detail(noise):
    y = np.random.default_rng(7).poisson(30 + 10 * BLURRED)
    found = gsbl.deconvolve(y, PSF, boundary="symmetric", noise=noise).mean
    smoothed = (ndimage.gaussian_filter(1.0 * y, width) for width in (1, 1.5, 2, 3, 4))
    assert error(found, 30 + 10 * PHOTO) < 1.05 * min(error(x, 30 + 10 * PHOTO) for x in smoothed)


def bounded_case(seed, width):
    """A blurred, mostly dark signal, with the minimum that SciPy's active-set method finds."""
    rng = np.random.default_rng(seed)
    F, R = Blur(signal.windows.gaussian(13, width), 60), Difference(60)
    y = rng.normal(F @ (rng.exponential(size=60) * (rng.random(60) < 0.2)), 0.05) - 0.3
    beta = 10 ** rng.uniform(-1, 2, 59)
    system = System([Sensor(F, y, GaussianNoise(0.05))], ExplicitPenalty(R, beta, (60,), float), (60,), float)
    rows = np.vstack([dense(F) / 0.05, np.sqrt(beta)[:, None] * dense(R)])
    return system, optimize.nnls(rows, np.r_[(y + 0.3) / 0.05, np.zeros(59)])[0] - 0.3


@given(seed=st.integers(0, 999), width=st.floats(0.5, 3))
def test_the_direct_constrained_step_is_exact(seed, width):
    system, expected = bounded_case(seed, width)
    solver = Bounded(Direct(), -0.3)
    np.testing.assert_allclose(
        solver.minimise(system, solver.invert(system), np.zeros(60)), expected, atol=1e-6
    )


@pytest.mark.parametrize("seed", range(3))
def test_short_iterative_steps_reach_the_constrained_minimum(seed):
    system, expected = bounded_case(seed, 1.5)
    solver, x = Bounded(ConjugateGradients(6), -0.3), np.zeros(60)
    for _ in range(30):
        x = solver.minimise(system, solver.invert(system), x)
    np.testing.assert_allclose(x, expected, atol=2e-3)


@pytest.mark.parametrize("prior", ["texture", "smooth"])
def test_the_constraint_beats_clipping(prior):
    rng = np.random.default_rng(7)
    stars = ndimage.gaussian_filter(50.0 * (rng.random((40, 40)) < 0.02), 0.5)
    y = rng.normal(ndimage.convolve(stars, PSF / PSF.sum()), 0.1)
    mean = gsbl.deconvolve(y, PSF, nonnegative=True, prior=prior).mean
    assert mean.min() == 0
    assert error(mean, stars) < 0.85 * error(np.maximum(gsbl.deconvolve(y, PSF, prior=prior).mean, 0), stars)


def test_a_constraint_that_does_not_bind_changes_nothing():
    y = np.random.default_rng(8).normal(STEPS + 1, 0.05)
    np.testing.assert_allclose(gsbl.denoise(y, nonnegative=True).mean, gsbl.denoise(y).mean, atol=1e-9)


def test_each_channel_keeps_its_own_bound():
    clean = np.stack([PHOTO[:32, :32] - 0.3, 5 + PHOTO[:32, :32], -1 - PHOTO[:32, :32]], axis=-1)
    y = np.random.default_rng(9).normal(clean, 0.02)
    mean = gsbl.denoise(y, channel_axis=-1, nonnegative=True, noise=0.02).mean
    assert mean.min() == 0
    assert error(mean, np.maximum(clean, 0)) < 0.03


@pytest.mark.filterwarnings("ignore:the noise in these data")
@pytest.mark.parametrize("noise", [1e-7, gsbl.NoiseModel(1e-7), gsbl.NoiseModel.camera(1e-9, 1e-7)])
def test_exact_data_with_next_to_no_noise_given_are_solved(noise):
    x, psf = pictures.astronaut()[40:168, 150:278, 1] / 255, np.outer([1, 4, 6, 4, 1], [1, 4, 6, 4, 1]) / 256
    seen = np.random.default_rng(0).random(x.shape) < 0.5
    assert np.std(gsbl.inpaint(np.where(seen, x, np.nan), noise=noise).mean - x) < 0.03
    y = ndimage.convolve(x, psf)
    assert np.std(gsbl.deconvolve(y, psf, noise=noise).mean - x) < 0.7 * np.std(y - x)
