"""Ordinary content that can pass for noise, and defects that can hide it."""

import io

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage import data, restoration

import gsbl

PHOTO = data.astronaut()[40:168, 150:278, 1] / 255
ROWS, COLUMNS = np.indices(PHOTO.shape)
PSF = np.outer([1, 4, 6, 4, 1], [1, 4, 6, 4, 1]) / 256
pytestmark = pytest.mark.filterwarnings("error::gsbl.FitWarning", "error::RuntimeWarning")


def noisy(x, sigma, seed=5):
    return np.random.default_rng(seed).normal(x, sigma)


def psnr(found, truth):
    return -10 * np.log10(np.mean(np.square(found - truth)))


def lattice():
    return 0.5 + 0.12 * sum(np.cos(1.1 * (COLUMNS * np.cos(a) + ROWS * np.sin(a))) for a in (0.5, 1.55, 2.6))


def text():
    page = Image.new("L", (128, 128), 255)
    for row in range(11):
        ImageDraw.Draw(page).text((2, 12 * row), "Pack my box with five dozen liquor jugs"[row:], fill=0)
    return np.asarray(page) / 255


def puncta():
    places = np.random.default_rng(2).uniform(3, 125, (120, 2))
    return 0.1 + sum(0.8 * np.exp(-((ROWS - a) ** 2 + (COLUMNS - b) ** 2) / 0.6) for a, b in places)


def spikes():
    return 1.0 * (np.random.default_rng(4).random(1200) < 0.03)


@pytest.mark.parametrize(("scene", "gain"), [(lattice, 6), (text, 1), (puncta, 4), (spikes, 8)])
def test_fine_content_is_not_taken_for_noise(scene, gain):
    x = scene()
    y = noisy(x, 0.04)
    assert psnr(gsbl.denoise(y).mean, x) > psnr(y, x) + gain


def test_a_picture_that_is_all_fine_texture_stays():
    x = data.gravel().reshape(128, 4, 128, 4).mean(axis=(1, 3)) / 255
    y = noisy(x, 0.02)
    assert psnr(gsbl.denoise(y).mean, x) > psnr(y, x) - 0.5


def test_a_smooth_field_takes_the_spectral_prior():
    x = ndimage.gaussian_filter(noisy(0 * PHOTO, 1, 1), 6)
    y = noisy(x, x.std() / 3)
    post = gsbl.denoise(y)
    assert post.prior == "spectral"
    assert psnr(post.mean, x) > max(psnr(ndimage.gaussian_filter(y, width), x) for width in (1.5, 2, 3))
    low, high = post.interval(0.95)
    assert 0.88 < np.mean((low < x) & (x < high)) < 1


def test_the_spectral_prior_s_solve_is_that_of_dense_algebra():
    from scipy.fft import dct

    y = noisy(lattice()[:24, :26], 0.05)
    post = gsbl.denoise(y, prior="spectral", noise=0.05)
    R = np.kron(*(dct(np.eye(n), norm="ortho", axis=0) for n in y.shape))
    G = np.eye(y.size) / 0.05**2 + R.T @ (post.beta.reshape(-1, 1) * R)
    expected = y.mean() + np.linalg.solve(G, (y - y.mean()).ravel() / 0.05**2)
    assert np.abs(post.mean.ravel() - expected).max() < 2e-3


@pytest.mark.parametrize(
    "x", [data.checkerboard()[:96, :96], np.repeat([0.0, 3, 1], 90)], ids=["picture", "signal"]
)
def test_data_without_noise_come_back_as_they_are(x):
    assert_array_equal(gsbl.denoise(x).mean, x)


@pytest.mark.parametrize("mean", [0.05, 0.3, 2])
@pytest.mark.parametrize("noise", ["auto", "poisson"])
def test_dim_counts_keep_their_light(mean, noise):
    x = PHOTO * mean / PHOTO.mean()
    y = np.random.default_rng(1).poisson(x)
    post = gsbl.denoise(y, noise=noise)
    assert post.mean.mean() == pytest.approx(y.mean(), rel=0.02)
    assert psnr(post.mean, x) > psnr(y, x) + 10
    assert post.noise.gain == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize("blurred", [False, True])
@pytest.mark.parametrize("fill", [0, 0.06, 1.2, np.nan])
def test_a_bar_changes_nothing_elsewhere_and_comes_back(fill, blurred):
    y = noisy(ndimage.convolve(PHOTO, PSF) if blurred else PHOTO, 0.02 if blurred else 0.05)

    def restored(y):
        return (gsbl.deconvolve(y, PSF) if blurred else gsbl.denoise(y)).mean

    cropped = restored(y[24:])
    y[:24] = fill
    found = restored(y)
    assert psnr(found[30:], PHOTO[30:]) > psnr(cropped[6:], PHOTO[30:]) - 0.25
    assert np.isnan(fill) or np.all(found[:24] == fill)


@pytest.mark.parametrize(
    "added",
    [10 * ROWS / 128, 300 * COLUMNS / 128, 1e6 * np.exp(-((ROWS - 15) ** 2 + (COLUMNS - 20) ** 2) / 8)],
)
def test_a_tilt_or_a_bright_star_changes_nothing_elsewhere(added):
    y = noisy(PHOTO, 0.05)
    post = gsbl.denoise(y + added)
    assert post.noise_std == pytest.approx(0.05, rel=0.1)
    assert psnr((post.mean - added)[45:], PHOTO[45:]) > psnr(gsbl.denoise(y).mean[45:], PHOTO[45:]) - 0.5


def test_clipped_samples_are_bounds():
    x = 1.25 * PHOTO
    y = np.minimum(noisy(x, 0.05), 1)
    post, ignored = gsbl.denoise(y), gsbl.denoise(y, saturation=np.inf)
    low, high = post.interval(0.95)
    assert post.noise.saturation == 1
    assert np.mean(((low < x) & (x < high))[y == 1]) > 0.9
    assert psnr(post.mean[y == 1], x[y == 1]) > psnr(ignored.mean[y == 1], x[y == 1]) + 2


def test_tracks_and_dead_lines_are_filled():
    y = noisy(PHOTO, 0.03)
    clean = psnr(gsbl.denoise(y).mean, PHOTO)
    y[:, 70] = 0
    y[range(20, 26), range(90, 96)] += 3
    assert psnr(gsbl.denoise(y).mean, PHOTO) > clean - 1


def test_a_jpeg_s_noise_goes_better_than_by_tuned_total_variation():
    x, file = data.chelsea()[60:188, 120:248] / 255, io.BytesIO()
    Image.fromarray(np.uint8(np.rint(255 * noisy(x, 0.06).clip(0, 1)))).save(file, "JPEG", quality=80)
    y = np.asarray(Image.open(file)) / 255
    tuned = max(
        psnr(restoration.denoise_tv_chambolle(y, weight, channel_axis=-1), x) for weight in (0.02, 0.04, 0.07)
    )
    assert psnr(gsbl.denoise(y, channel_axis=-1).mean, x) > tuned


def test_rician_noise_is_found_without_an_empty_background():
    x = 0.2 + 0.6 * (np.hypot(*np.indices((64, 64)) - 32) < 12)
    post = gsbl.denoise(np.hypot(noisy(x, 0.1), noisy(0 * x, 0.1, 1)), noise="rician")
    assert post.noise.std == pytest.approx(0.1, rel=0.1)
    assert post.mean[:10].mean() == pytest.approx(0.2, abs=0.02)


def test_a_border_behind_a_blur_does_not_ring_in_clean_data():
    psf = ndimage.gaussian_filter(np.pad([[1.0]], 6), 1.5)
    y = ndimage.convolve(PHOTO, psf)
    y[:20] = 0
    assert psnr(gsbl.deconvolve(y, psf).mean[24:], PHOTO[24:]) > psnr(y[24:], PHOTO[24:]) + 1


def test_a_blurred_lattice_is_not_taken_for_noise():
    rows, columns = np.indices((112, 120))
    x = 0.5 + 0.25 * (np.cos(0.9 * rows + 0.3 * columns) + np.cos(0.4 * rows - columns))
    psf = ndimage.gaussian_filter(np.pad([[1.0]], 6), 1.5)
    y = noisy(ndimage.convolve(x, psf), 0.06)
    post = gsbl.deconvolve(y, psf)
    assert post.prior == "spectral" and psnr(post.mean, x) > psnr(y, x) + 8


@pytest.mark.parametrize("dither", [0.0, 0.2])
def test_a_slow_signal_in_whole_units_lies_inside_its_intervals(dither):
    x = 20 + 5 * np.sin(np.arange(900) / 110)
    post = gsbl.denoise(np.round(noisy(x, dither)))
    low, high = post.interval(0.95)
    assert np.mean((low < x) & (x < high)) > 0.8
    assert np.std(post.mean - x) < (0.12 if dither else 0.3)


def test_pixels_stuck_within_the_range_do_not_ring_behind_a_blur():
    psf = ndimage.gaussian_filter(np.pad([[1.0]], 6), 1.6)
    y = noisy(ndimage.convolve(PHOTO, psf), 0.01)
    stuck = np.random.default_rng(3).random(y.shape) < 0.02
    post = gsbl.deconvolve(np.where(stuck, 1.0, y), psf)
    assert psnr(post.mean, PHOTO) > psnr(gsbl.deconvolve(y, psf).mean, PHOTO) - 0.5
    assert post.outliers[stuck].mean() > 0.95


def test_the_spectral_priors_error_bars_fit_its_error_behind_a_blur():
    x = ndimage.gaussian_filter(noisy(0 * PHOTO, 1, 1), 6)
    psf = ndimage.gaussian_filter(np.pad([[1.0]], 6), 1.5)
    post = gsbl.deconvolve(noisy(ndimage.convolve(x, psf), x.std() / 3), psf, prior="spectral")
    assert 1 < np.median(post.std) / np.std(post.mean - x) < 6


def test_features_narrower_than_a_signal_s_blur_lie_inside_their_intervals():
    x = 0.8 - 0.5 * (np.arange(700) % 90 // 3 == 10)
    psf = ndimage.gaussian_filter(np.pad([1.0], 8), 2)
    low, high = gsbl.deconvolve(noisy(ndimage.convolve(x, psf), 0.015), psf).interval(0.95)
    assert np.mean(((low < x) & (x < high))[x < 0.5]) > 0.85


@pytest.mark.parametrize("width", [0.4, 0.7])
def test_a_few_narrow_peaks_are_no_outliers(width):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        peaks = np.exp(-0.5 * ((np.arange(900) - rng.uniform(5, 895, (8, 1))) / width) ** 2)
        x = 0.1 + rng.uniform(0.3, 0.9, 8) @ peaks
        assert gsbl.denoise(rng.poisson(2000 * x) / 2000).noise.outliers == 0


@pytest.mark.parametrize("noise", [0.06 * np.sqrt(PHOTO), 0.1])
def test_the_learned_prior_keeps_the_light(noise):
    y = noisy(PHOTO, noise)
    assert gsbl.denoise(y, prior="learned").mean.mean() == pytest.approx(y.mean(), abs=2e-4)


def test_a_ground_of_no_counts_is_not_taken_for_clipped():
    x = 200.0 * data.shepp_logan_phantom()[::3, ::3]
    post = gsbl.denoise(np.random.default_rng(0).poisson(x))
    assert np.abs(post.mean[~ndimage.maximum_filter(x > 0, 7)]).mean() < 0.5


def test_a_large_saturated_body_of_counts_is_not_hollow():
    x = 5 + 400.0 * (np.hypot(ROWS - 60, COLUMNS - 70) < 20)
    y = np.minimum(np.random.default_rng(0).poisson(ndimage.convolve(x, PSF)), 255)
    assert gsbl.deconvolve(y, PSF).mean[50:70, 60:80].min() > 240
