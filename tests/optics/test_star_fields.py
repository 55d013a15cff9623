"""However a star field was recorded, it keeps its fluxes and does not ring below its sky."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, signal

import gsbl
from gsbl.operators import Blur, Downsample
from gsbl.psf import moffat

PSF, SKY, READ = moffat(3.2, 3.0, shape=21), 150.0, 4.0
SIGMA = np.sqrt(SKY + READ**2)
PLACES = tuple(np.mgrid[11:72:17, 9:72:18].reshape(2, -1))
STARS = np.zeros((72, 72))
STARS[PLACES] = np.random.default_rng(0).permutation(np.geomspace(1500, 1e5, 16))
LIGHT = ndimage.convolve(STARS, PSF) + SKY
SHIFT = np.outer([0.4, 0.6, 0], [0, 0.7, 0.3])


def exposed(light, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(rng.poisson(light), READ)


def fused(operators):
    return gsbl.fuse([(F, exposed(F @ (STARS + SKY), seed)) for seed, F in enumerate(operators)])


def sensor():
    rng = np.random.default_rng(1)
    gain, offset = rng.normal(2, 0.1, STARS.shape), rng.normal(0, 20, STARS.shape)
    read = np.where(rng.random(STARS.shape) < 0.03, 150, 2 * READ)
    y = rng.normal(gain * rng.poisson(LIGHT) + offset, read)
    return gsbl.deconvolve(y / 2, PSF, noise=gsbl.NoiseModel.camera(gain / 2, read / 2, offset / 2))


CALLS = {
    "error map": lambda: gsbl.deconvolve(exposed(LIGHT), PSF, noise=np.sqrt(LIGHT + READ**2)),
    "map of the counts": lambda: gsbl.deconvolve(y := exposed(LIGHT), PSF, noise=np.sqrt(y + READ**2)),
    "one level": lambda: gsbl.deconvolve(exposed(LIGHT), PSF, noise=SIGMA),
    "camera maps": sensor,
    "subtracted": lambda: gsbl.deconvolve(exposed(LIGHT), PSF, offset=SKY),
    "registered": lambda: gsbl.deconvolve(
        ndimage.convolve(exposed(LIGHT), SHIFT), signal.convolve(PSF, SHIFT, "same")
    ),
    "fused": lambda: fused(
        [gain * Blur(moffat(fwhm, 3.0, shape=21), STARS.shape) for gain, fwhm in ((1, 2.6), (3, 4))]
    ),
    "dithered": lambda: fused(
        [4 * Downsample(STARS.shape, 2, at) @ Blur(PSF, STARS.shape) for at in ((0, 0), (1, 0.5))]
    ),
    "matrix": lambda: gsbl.solve(Blur(PSF, STARS.shape).structure.sparse(), exposed(LIGHT)),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", CALLS)
def test_stars_keep_their_flux_without_rings_or_false_sources(name):
    post = CALLS[name]()
    above = post.mean - SKY * (name != "subtracted")
    assert post.prior == "light" and above.min() > -5 * SIGMA
    assert_allclose(49 * ndimage.uniform_filter(above, 7)[PLACES], STARS[PLACES], rtol=0.03, atol=500)
    assert 25 * ndimage.uniform_filter(above * ~ndimage.maximum_filter(STARS > 0, 7), 5).max() < 0.6 * 1500
    if name == "registered":
        assert post.noise_std == pytest.approx(
            np.linalg.norm(SHIFT) * np.sqrt(LIGHT + READ**2).mean(), rel=0.2
        )


def test_bright_stars_at_the_frame_leave_a_bright_sky_level():
    stars = np.zeros((72, 72))
    stars[[5, 12, 44, 50, 30], [26, 35, 8, 6, 50]] = 6e4, 3e4, 4e4, 9e4, 2e3
    y = exposed(ndimage.convolve(stars, PSF) + 3000)
    above = gsbl.deconvolve(y, PSF, noise=gsbl.NoiseModel.camera(1, READ)).mean - 3000
    assert np.abs(above[~ndimage.maximum_filter(stars > 0, 9)]).max() < 1.5 * 3000**0.5


def test_cosmic_rays_are_outliers_and_stars_are_not():
    hit = np.zeros(STARS.shape, bool)
    hit[20, 14:22] = hit[range(33, 40), range(33, 40)] = hit[52:54, 53:55] = hit[36:42, 18] = hit[3, 60] = (
        True
    )
    post = gsbl.deconvolve(exposed(LIGHT) + hit * np.random.default_rng(2).uniform(500, 4000, hit.shape), PSF)
    assert_array_equal(post.outliers, hit)
    assert post.mean[hit].max() < SKY + 3 * SIGMA


def test_a_plan_keeps_the_camera_and_finds_another_sky():
    post = gsbl.deconvolve(y := exposed(LIGHT), PSF)
    assert_array_equal(gsbl.deconvolve(y, PSF, plan=post.plan).mean, post.mean)
    other = gsbl.deconvolve(exposed(LIGHT + 900), PSF, plan=post.plan)
    assert other.noise.gain == post.noise.gain and other.mean.min() > SKY + 900 - 5 * 33


def test_sparse_counts_without_a_sky_keep_their_flux():
    y = np.random.default_rng(0).poisson(ndimage.convolve(STARS / 1000, PSF) + 0.002)
    assert gsbl.deconvolve(y, PSF).mean.sum() == pytest.approx(y.sum(), rel=0.1)


@pytest.mark.parametrize("brightest", [2e4, 3e5])
def test_a_crowded_dithered_field_does_not_ring(brightest):
    stars = np.zeros((72, 72))
    stars[tuple(np.random.default_rng(4).integers(5, 67, (2, 24)))] = np.geomspace(1500, brightest, 24)
    operators = [4 * Downsample(stars.shape, 2, at) @ Blur(PSF, stars.shape) for at in ((0, 0), (1, 1))]
    post = gsbl.fuse([(F, exposed(F @ (stars + SKY), seed)) for seed, F in enumerate(operators)])
    assert post.prior == "light" and post.mean.min() > SKY - 5 * SIGMA


def test_a_result_far_below_zero_from_positive_data_is_doubted():
    rng = np.random.default_rng(0)
    sharp = np.exp(10 * ndimage.gaussian_filter(rng.normal(size=(10, 32, 32)), 1.2))
    psf = ndimage.gaussian_filter(np.pad([[[1.0]]], [(2, 2), (8, 8), (8, 8)]), (0.8, 2, 2))
    with pytest.warns(gsbl.FitWarning, match="far below 0"):
        post = gsbl.deconvolve(sharp, psf, noise="white")
    assert [each.name for each in post.diagnoses] == ["negative_light"]
