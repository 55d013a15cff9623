"""The general operators, against dense algebra and other libraries."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, ndimage, signal, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from gsbl import InputError
from gsbl import operators as ops
from gsbl._kernels import threads
from gsbl.operators._matrix import dense

BOUNDARIES = {"symmetric": "symmetric", "wrap": "wrap", "zero": "constant", "extend": None}


def draw(shape, complex_=False, seed=0):
    rng = np.random.default_rng(seed)
    return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if complex_ else 0)


def close(actual, expected, tolerance=1e-11):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def check_matrix(F, A, exact_diagonal=True):
    """F acts as the matrix A in every way, for real and complex input in both precisions."""
    weights = np.random.default_rng(1).uniform(0.5, 2, F.oshape)
    for dtype, tolerance in ("f8", 1e-11), ("c16", 1e-11), ("f4", 2e-5), ("c8", 2e-5):
        x, y = (draw(shape, dtype[0] == "c").astype(dtype) for shape in (F.ishape, F.oshape))
        x.flags.writeable = y.flags.writeable = False
        image = A @ x.ravel()
        for result, shape, expected in (
            (F @ x, F.oshape, image),
            (F.H @ y, F.ishape, A.conj().T @ y.ravel()),
            (F.normal(x, np.float64(3)), F.ishape, 3 * A.conj().T @ image),
            (F.normal(x, weights), F.ishape, A.conj().T @ (weights.ravel() * image)),
        ):
            assert result.shape == shape
            assert result.real.dtype == x.real.dtype
            close(result.ravel(), expected, tolerance)
    assert ops.dottest(F, rtol=1e-10)
    close(dense(F), A)
    if F._sparse() is not None:
        close(F._sparse().toarray(), A)
    if exact_diagonal:
        for w in weights, 2.0:
            expected = np.broadcast_to(w, F.oshape).ravel() @ np.abs(A) ** 2
            close(np.broadcast_to(F._diagonal(w), F.ishape).ravel(), expected, 1e-5)


def convolved(F, x):
    """What SciPy makes of the same blur."""
    reach = [(k - 1 - c, c) for k, c in zip(F.psf.shape, F.center, strict=True)]
    if F.boundary == "extend":
        x = x[tuple(slice(w.start - a, w.stop + b) for w, (a, b) in zip(F.window, reach, strict=True))]
    else:
        x = np.pad(x, reach, BOUNDARIES[F.boundary])
    return signal.convolve(x, F.psf, "valid")


def columns(apply, shape):
    return np.stack([apply(unit.reshape(shape)).ravel() for unit in np.eye(np.prod(shape))], axis=1)


@settings(max_examples=40)
@given(
    sizes=st.lists(st.tuples(st.integers(1, 5), st.integers(1, 8)), min_size=1, max_size=2),
    boundary=st.sampled_from(list(BOUNDARIES)),
    complex_=st.booleans(),
    seed=st.integers(0, 99),
)
def test_blur_is_its_matrix_for_any_psf(sizes, boundary, complex_, seed):
    shape, size = zip(*sizes, strict=True)
    center = np.random.default_rng(seed).integers(size)
    F = ops.Blur(draw(size, complex_, seed) + 3, shape, boundary=boundary, center=center)
    check_matrix(
        F, columns(lambda x: convolved(F, x), F.ishape), exact_diagonal=boundary in ("zero", "extend")
    )


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(
    ("shape", "psf"),
    [
        ((5001,), np.arange(1.0, 15)),
        ((67, 70), np.outer(np.arange(1.0, 9), np.arange(2.0, 15))),
        ((70, 67), np.triu(draw((6, 7)) + 3)),
        ((2, 2100), draw((7, 2)) + 3),
        ((64, 65), draw((21, 20)) + 3),
        ((9, 22, 21), np.multiply.outer([1.0, 3, 2, 1], draw((3, 4)) + 3)),
    ],
)
def test_large_blurs_agree_with_scipy(shape, psf, boundary):
    F = ops.Blur(psf, shape, boundary=boundary)
    x, weights = draw(F.ishape, True), np.abs(draw(shape, seed=1))
    close(F @ x, convolved(F, x))
    close(F @ x.real.astype("f4"), convolved(F, x.real), 1e-5)
    close(F.normal(x, weights), F.H @ (weights * (F @ x)))
    close(F.normal(x.real, 2.0), 2 * F.H @ (F @ x.real))
    assert ops.dottest(F, rtol=1e-11)


@pytest.mark.parametrize("size", [(3, 3), (4, 4), (2, 5)])
@pytest.mark.parametrize(
    ("boundary", "mode"), [("symmetric", "reflect"), ("wrap", "wrap"), ("zero", "constant")]
)
def test_blur_is_centred_like_ndimage(size, boundary, mode):
    x, psf = draw((9, 12)), np.abs(draw(size)) * 2e6
    close(ops.Blur(psf, x.shape, boundary=boundary) @ x, ndimage.convolve(x, psf / psf.sum(), mode=mode))


def test_a_peak_centred_point_is_the_identity():
    psf = np.zeros((6, 5))
    psf[1, 4] = 7
    F = ops.Blur(psf, (8, 9), boundary="extend", center="peak")
    x = draw(F.ishape)
    close(F @ x, x[F.window])


def test_a_crop_gives_the_same_data_from_the_scene_that_it_sees():
    F = 2 * ops.PerChannel(ops.Blur(draw((4, 3)) + 3, (30, 30)), 3)
    x, window = draw(F.ishape), np.s_[:, 10:19, 8:20]
    crop = F._crop(window)
    inner = ops.Blur(draw((4, 3)) + 3, (9, 12), boundary="extend")
    top, left = 10 - inner.window[0].start, 8 - inner.window[1].start
    close(crop @ x[:, top : top + crop.ishape[1], left : left + crop.ishape[2]], (F @ x)[window])


def test_spectra_are_the_eigenvalues_of_periodic_operators():
    blur = ops.Blur(draw((3, 4), True) + 2, (6, 7), boundary="wrap")
    circulant = linalg.circulant(draw(6))
    for F in (
        blur,
        0.5j * blur @ blur,
        ops.Stack([blur, ops.Identity((6, 7))]),
        ops.PerChannel(blur, 2),
        ops.Kronecker(circulant, linalg.circulant(draw(7, True))),
    ):
        x = draw(F.ishape, True)
        close(np.fft.ifftn(F._spectrum() * np.fft.fftn(x)), F.normal(x))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"psf": np.zeros((3, 3))}, "zero everywhere"),
        ({"psf": [[1, np.nan]]}, "NaN"),
        ({"psf": [1, 2]}, "axes"),
        ({"psf": [[1, -1]]}, "sums to zero"),
        ({"psf": "gaussian"}, "numbers"),
        ({"center": (3, 0)}, "center"),
        ({"center": "middle"}, "center"),
        ({"boundary": "reflect"}, "boundary"),
        ({"shape": (8, 0)}, "positive"),
    ],
)
def test_blur_names_what_is_wrong(arguments, words):
    with pytest.raises(InputError, match=words):
        ops.Blur(**{"psf": np.ones((3, 3)), "shape": (8, 8), **arguments})


@pytest.mark.parametrize("shape", [(7,), (5, 6), (1, 8), (4, 5, 4)])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_differences_are_numpys(shape, order):
    def along_all(x):
        return np.concatenate([np.diff(x, order, axis) for axis in range(x.ndim)], axis=None)

    check_matrix(ops.Difference(shape, order), columns(along_all, shape))
    check_matrix(ops.Difference(shape, order, axis=-1), columns(lambda x: np.diff(x, order), shape))


@pytest.mark.parametrize(("shape", "axis"), [((301, 290), None), ((21, 24, 23), None), ((21, 24, 23), 1)])
def test_the_fused_difference_normal_is_the_sparse_product(shape, axis):
    D = ops.Difference(shape, 2, axis)
    x, weights, matrix = draw(shape, True), np.abs(draw(D.oshape)), D._sparse()
    close(D.normal(x, weights).ravel(), matrix.T @ (weights.ravel() * (matrix @ x.ravel())))


def test_kronecker_is_numpys():
    A, B, C = draw((3, 4)), draw((5, 2), True), sparse.eye_array(3, k=1)
    check_matrix(ops.Kronecker(A, A.T), np.kron(A, A.T))
    check_matrix(ops.Kronecker(A, B, C), np.kron(np.kron(A, B), C.toarray()))
    check_matrix(ops.Kronecker(ops.Difference(4), C), np.kron(np.diff(np.eye(4), axis=0), C.toarray()))


def test_banded_kronecker_factors_lose_nothing():
    grid = np.linspace(0, 1, 301)
    A = np.exp(-0.5 * (np.subtract.outer(grid, grid) / 0.004) ** 2)
    x = draw((301, 301))
    close(ops.Kronecker(A, A).normal(x, 2.0), 2 * A.T @ A @ x @ A.T @ A, 1e-14)


def test_results_do_not_depend_on_the_thread_count():
    x = draw((400, 401))
    band = sparse.diags_array([1.0, 2, 3], offsets=[-9, 0, 9], shape=(401, 401)).tocsr()
    for F in (
        ops.Blur(np.ones((9, 9)), x.shape),
        ops.Difference(x.shape, 2),
        ops.Kronecker(band[1:, 1:], band),
    ):
        results = []
        for workers in 1, 3:
            with threads.limit(workers):
                results.append(F.normal(x))
        np.testing.assert_array_equal(*results)


def test_algebra_and_blocks_are_those_of_matrices():
    A, B, C = draw((4, 6)), draw((6, 3), True), draw((2, 6), seed=2)
    a, b = ops.Matrix(A), ops.Matrix(sparse.coo_matrix(B))
    observed = np.array([[1, 0, 1], [0, 1, 1]], bool)
    picks = np.eye(6)[observed.ravel()]
    check_matrix(a, A)
    check_matrix(ops.Identity((2, 3)), np.eye(6))
    check_matrix(ops.Mask(observed), picks)
    check_matrix(np.float32(2) * a / 4j, A * -0.5j)
    check_matrix(a @ b, A @ B, exact_diagonal=False)
    check_matrix(A @ b, A @ B, exact_diagonal=False)
    check_matrix(b.H, B.conj().T, exact_diagonal=False)
    check_matrix(a - 3 * a, -2 * A, exact_diagonal=False)
    check_matrix(ops.Mask(observed) @ b, picks @ B)
    check_matrix(ops.Stack([A, ops.Mask(observed), C]), np.vstack([A, picks, C]))
    check_matrix(ops.BlockDiagonal([ops.Mask(observed), b]), linalg.block_diag(picks, B))
    check_matrix(ops.PerChannel(b, 2), linalg.block_diag(B, B))
    check_matrix(ops.PerChannel([A, C]), linalg.block_diag(A, C))
    check_matrix(ops.as_operator(A, (2, 3), (2, 2)), A)


def test_other_libraries_operators_are_taken_as_they_are():
    import pylops
    import sigpy

    A = draw((4, 6), True)
    check_matrix(ops.as_operator(aslinearoperator(A)), A, exact_diagonal=False)
    check_matrix(ops.as_operator(aslinearoperator(A.real)), A.real, exact_diagonal=False)
    derivative = pylops.FirstDerivative((4, 5), axis=0)
    assert ops.as_operator(derivative).ishape == (4, 5)
    check_matrix(ops.as_operator(derivative), derivative.todense(), exact_diagonal=False)
    transform = np.fft.fft(np.eye(6), norm="ortho")
    check_matrix(ops.as_operator(sigpy.linop.FFT((6,), center=False)), transform, exact_diagonal=False)
    assert not ops.as_operator(sigpy.linop.FiniteDifference((4, 5))).is_complex
    x = draw(8)
    half = pylops.signalprocessing.FFT(8, real=True)
    close(ops.as_operator(half) @ x, half @ x)


def test_a_flat_square_matrix_takes_the_shape_of_an_image():
    assert ops.as_operator(np.eye(12), data_shape=(3, 4)).ishape == (3, 4)
    assert ops.as_operator(np.eye(12), data_shape=(12, 1)).ishape == (12,)
    assert repr(2 * ops.Identity((3, 4))) == "<2 * Identity: 3×4 → 3×4>"


def test_wrong_adjoints_and_sizes_are_named():
    wrong = LinearOperator((50, 50), matvec=np.cumsum, rmatvec=np.cumsum, dtype=float)
    assert not ops.dottest(wrong)
    for call, words in (
        (lambda: ops.as_operator(wrong), "adjoint .* is wrong"),
        (lambda: ops.as_operator(LinearOperator((5, 5), matvec=np.cumsum, dtype=float)), "no adjoint"),
        (lambda: ops.as_operator(np.cumsum), "no adjoint"),
        (lambda: ops.as_operator(np.ones((3, 4)), data_shape=(4,)), "transpose"),
        (lambda: ops.as_operator(ops.Identity((3, 4)), shape=(4, 3)), "do not fit"),
        (lambda: ops.as_operator([[1, np.inf]]), "infinite"),
        (lambda: ops.as_operator(np.ones(3)), "rows and columns"),
        (lambda: ops.Identity((3, 4)) @ np.ones(12), r"shape \(3, 4\)"),
        (lambda: ops.Identity(3) @ ops.Identity(4), "cannot chain"),
        (lambda: ops.Stack([np.eye(3), np.eye(4)]), "do not fit"),
        (lambda: ops.Difference(2, order=2), "more than 2 samples"),
        (lambda: ops.Mask([0.2, 0.7]), "boolean"),
    ):
        with pytest.raises(InputError, match=words):
            call()


def centred_fft(x, axes=None):
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(x, axes), axes=axes, norm="ortho"), axes)


def check_nearest_circulant(F, A):
    """The spectrum holds the energy that A gives each wave."""
    waves = columns(lambda unit: np.fft.ifftn(unit, norm="ortho"), F.ishape)
    close(np.broadcast_to(F._spectrum(), F.ishape).ravel(), np.sum(np.abs(A @ waves) ** 2, axis=0), 1e-9)


@pytest.mark.parametrize("shape", [(4,), (5,), (6, 7), (1, 6), (3, 4, 5)])
def test_fourier_is_centred_and_unitary(shape):
    A = columns(centred_fft, shape)
    check_matrix(ops.Fourier(shape), A)
    for mask in draw(shape) > -0.3, np.broadcast_to(np.arange(shape[-1]) % 3 > 0, shape):
        for F in ops.Fourier(shape, mask), ops.Mask(mask) @ ops.Fourier(shape):
            check_matrix(F, A[mask.ravel()])
            check_nearest_circulant(F, A[mask.ravel()])


@pytest.mark.parametrize("shape", [(6, 8), (7, 5)])
def test_sense_is_sigpys(shape):
    import sigpy.mri

    maps = draw((3, *shape), True)
    theirs = sigpy.mri.linop.Sense(maps)
    A = columns(lambda x: theirs(x.astype(complex)), shape)
    check_matrix(ops.Sense(maps), A)
    for mask in draw(shape) > 0, np.arange(shape[0])[:, None] % 2 == 0:
        rows = A[np.broadcast_to(mask, maps.shape).ravel()]
        check_matrix(ops.Sense(maps, mask), rows)
        check_nearest_circulant(ops.Sense(maps, mask), rows)


@pytest.mark.parametrize("shape", [(9,), (6, 7), (4, 3, 5)])
def test_nufft_is_the_plain_sum(shape):
    trajectory = np.random.default_rng(0).uniform(-0.5, 0.5, (4, 5, len(shape))) * shape
    places = (np.indices(shape).reshape(len(shape), -1).T - np.array(shape) // 2) / shape
    A = np.exp(-2j * np.pi * trajectory.reshape(20, -1) @ places.T) / np.prod(shape) ** 0.5
    maps = draw((2, *shape), True)
    for F, matrix in (
        (ops.Nufft(trajectory, shape), A),
        (ops.Nufft(trajectory, shape, maps), np.vstack([A * one.ravel() for one in maps])),
    ):
        check_matrix(F, matrix)
        check_nearest_circulant(F, matrix)


def blob(shape):
    rows, columns = np.indices(shape)
    return np.exp(-((rows - 0.42 * shape[0]) ** 2 / 30 + (columns - 0.58 * shape[1]) ** 2 / 14))


@pytest.mark.parametrize("size", [64, 65])
def test_radon_is_scikit_images(size):
    from skimage.data import shepp_logan_phantom
    from skimage.transform import radon, resize

    angles = np.arange(-30, 360, 15.0)
    F = ops.Radon(size, angles)
    phantom = np.pad(resize(shepp_logan_phantom(), (size - 4, size - 4)), 2)
    close(F @ phantom, radon(phantom, angles), 0.01)
    smooth = np.where(blob(F.ishape) > 1e-6, blob(F.ishape), 0)
    close(F @ smooth, radon(smooth, angles), 0.005)


@pytest.mark.parametrize("distance", [None, 70.0])
def test_radon_gives_the_line_integrals_of_a_gaussian(distance):
    shape, angles, center = (61, 50), np.arange(0, 360, 17.0), 33.3
    F = ops.Radon(shape, angles, detectors=70, center=center, source_distance=distance)
    turn, offset = np.deg2rad(angles)[:, None], (np.arange(70) - center)[:, None, None]
    along = np.linspace(-50, 50, 401)
    spread = 1 if distance is None else 1 + along / distance
    rows = shape[0] // 2 - offset * spread * np.sin(turn) + along * np.cos(turn)
    cols = shape[1] // 2 + offset * spread * np.cos(turn) + along * np.sin(turn)
    values = np.exp(-((rows - 0.42 * shape[0]) ** 2 / 30 + (cols - 0.58 * shape[1]) ** 2 / 14))
    step = 0.25 * (1 if distance is None else np.hypot(1, offset[..., 0] / distance))
    close(F @ blob(shape), values.sum(axis=-1) * step, 0.02)


@pytest.mark.parametrize("distance", [None, 20.0])
@pytest.mark.parametrize("shape", [(6, 6), (7, 7), (4, 9)])
def test_radon_has_its_exact_adjoint(shape, distance):
    F = ops.Radon(shape, [0, 20, 45, 90, 135, 200, 290], detectors=14, center=6.4, source_distance=distance)
    check_matrix(F, columns(F.forward, shape), exact_diagonal=False)


@pytest.mark.parametrize("distance", [None, 100.0])
def test_radon_estimates_its_diagonal(distance):
    F = ops.Radon(64, np.arange(1, 180, 7.0), source_distance=distance)
    for place in (20, 25), (40, 33):
        point = np.zeros(F.ishape)
        point[place] = 1
        assert F._diagonal()[place] == pytest.approx(np.sum((F @ point) ** 2), rel=0.15)


@pytest.mark.parametrize("distance", [None, 400.0])
def test_radon_does_not_depend_on_the_thread_count(distance):
    F, x = ops.Radon(200, np.arange(0, 180, 2.0), source_distance=distance), draw((200, 200)).astype("f4")
    with threads.limit(1):
        alone = F.normal(x)
    with threads.limit(3):
        np.testing.assert_array_equal(F.normal(x), alone)


@pytest.mark.parametrize("shape", [(6, 9), (7, 10)])
def test_downsample_takes_block_means(shape):
    from skimage.transform import downscale_local_mean

    check_matrix(
        ops.Downsample(shape, (2, 3)), columns(lambda x: downscale_local_mean(x[:6, :9], (2, 3)), shape)
    )

    def shifted(x):  # on a grid twice as fine, half a pixel is a whole step
        fine = np.pad(x.repeat(2, 0).repeat(2, 1), 3, "symmetric")
        return downscale_local_mean(fine[3 - 1 :, 3 + 3 :][:12, :18], (4, 6))

    check_matrix(ops.Downsample(shape, (2, 3), (-0.5, 1.5)), columns(shifted, shape))


@pytest.mark.parametrize(
    ("shape", "pattern", "coils"),
    [
        ((69, 60), (69, 60), 8),
        ((64, 256), (1, 256), 4),
        ((61, 70), (61, 1), 11),
        ((13, 18, 20), (13, 18, 20), 5),
        ((2, 35, 64), (2, 1, 64), 9),
    ],
)
def test_the_compiled_coil_filter_is_numpys_fft(shape, pattern, coils):
    maps, mask, x = draw((coils, *shape), True), draw(pattern) > 0, draw(shape, True, 1)
    axes = range(1, maps.ndim)
    waves = np.fft.fftn(maps * x, axes=axes) * np.fft.ifftshift(mask)
    expected = 3 * np.sum(maps.conj() * np.fft.ifftn(waves, axes=axes), axis=0)
    F = ops.Sense(maps, mask)
    assert F._filter is not None
    close(F.normal(x.astype(np.complex64), 3.0), expected, 2e-6)
