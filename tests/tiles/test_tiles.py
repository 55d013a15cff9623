"""Tiles give what one solve of the whole gives, in Python and on the command line."""

import json
import os
import signal
import socket
import subprocess
import sys

import dask
import dask.array as da
import distributed
import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage import data

import gsbl
from gsbl._cli import main
from gsbl._frames.work import work_of
from gsbl._io.files import open_file
from gsbl._io.lazy import LazyArray
from gsbl._runs.run import Run
from gsbl._tasks.denoise import request
from gsbl._tiles import pilot, task
from gsbl._tiles.grid import Grid, read_window, usable_side

SIGMA = 0.04
TRUTH = (data.camera()[60:220, 150:330] / 255).astype(np.float32)
NOISE = np.random.default_rng(0).normal(0, SIGMA, TRUTH.shape).astype(np.float32)
NOISY = TRUTH + NOISE
SIDES = (80, 90)
PSF = np.outer([1, 3, 4, 2], [1, 4, 6, 3, 1]) / 150


def psnr(estimate, truth=TRUTH):
    return -10 * np.log10(np.mean((np.asarray(estimate) - truth) ** 2))


def assert_like_whole(tiled, whole, truth=TRUTH):
    tiled = np.asarray(tiled)
    assert (tiled.shape, tiled.dtype) == (whole.shape, whole.dtype)
    assert psnr(tiled, truth) == pytest.approx(psnr(whole, truth), abs=0.05)
    assert_no_seams(tiled, whole, truth)


def assert_no_seams(tiled, whole, truth=TRUTH):
    """A seam is a step in the difference where two tiles meet, that stands out from the lines nearby."""
    error = np.sqrt(np.mean((whole - truth) ** 2))
    for axis, side in enumerate(SIDES):
        steps = np.moveaxis(np.diff(tiled - whole, axis=axis), axis, 0)
        at_seam, *nearby = (np.sqrt(np.mean(steps[side - 1 + shift] ** 2)) for shift in (0, -8, -5, 5, 8))
        assert at_seam < max(0.1 * error, 2 * max(nearby))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("noisy.npy", NOISY)

    def call(line, status=0):
        returned = main(line.split())
        printed = capsys.readouterr()
        assert returned == status, printed.err
        return json.loads(printed.out) if "--json" in line else printed.err

    return call


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(("length", "wanted"), [(100, 100), (100, 50), (101, 50), (97, 13), (64, 1), (5, 3)])
def test_cores_cover_the_whole_once(length, wanted, periodic):
    whole, covered = np.arange(length), np.zeros(length, int)
    for tile in Grid((length,), (usable_side(length, wanted, 8),), (8,), periodic):
        covered[tile.core] += 1
        assert_array_equal(np.roll(read_window(whole, tile.window), tile.roll)[tile.inner], whole[tile.core])
    assert (covered == 1).all()


def test_denoising_a_dask_array():
    whole, tiled = gsbl.denoise(NOISY), gsbl.denoise(da.from_array(NOISY, (50, 70)), tile=SIDES)
    assert isinstance(tiled.mean, da.Array)
    assert tiled.mean.numblocks == (2, 2)
    assert (tiled.noise_std, tiled.prior) == (pytest.approx(whole.noise_std), whole.prior)
    assert_like_whole(tiled.mean, whole.mean)
    assert "4 tiles" in repr(tiled)
    with pytest.raises(gsbl.InputError, match="only mean, std"):
        tiled.sample(1)


@pytest.mark.parametrize(
    ("boundary", "mode"), [("extend", "reflect"), ("symmetric", "reflect"), ("wrap", "wrap")]
)
def test_deconvolving_a_zarr_array(boundary, mode):
    blurred = ndimage.convolve(TRUTH, PSF, mode=mode) + NOISE / 4
    tiled = gsbl.deconvolve(zarr.array(blurred, chunks=(64, 64)), PSF, boundary=boundary, tile=SIDES)
    assert tiled.mean.numblocks == (2, 2)
    tiled, whole = np.asarray(tiled.mean), gsbl.deconvolve(blurred, PSF, boundary=boundary).mean
    assert (tiled.shape, tiled.dtype) == (whole.shape, whole.dtype)
    assert psnr(tiled) > psnr(whole) - 0.05
    assert_no_seams(tiled, whole)


def test_inpainting_a_hole_that_tiles_share():
    observed = np.random.default_rng(1).random(TRUTH.shape) < 0.7
    observed[76:84, 86:94] = False
    tiled = gsbl.inpaint(NOISY * observed, observed, tile=SIDES)
    assert tiled.mean.numblocks == (2, 2)
    assert_like_whole(tiled.mean, gsbl.inpaint(NOISY, observed).mean)


def test_colour_is_never_split():
    truth = (data.astronaut()[40:200, 140:320] / 255).astype(np.float32)
    noisy = truth + np.dstack([NOISE, NOISE[::-1], NOISE[:, ::-1]])
    tiled = gsbl.denoise(noisy, channel_axis=-1, tile=SIDES)
    assert tiled.mean.numblocks == (2, 2, 1)
    assert_like_whole(tiled.mean, gsbl.denoise(noisy, channel_axis=-1).mean, truth)


def test_a_volume():
    rng = np.random.default_rng(2)
    truth = 10 * ndimage.gaussian_filter(rng.standard_normal((48, 16, 16)), 2)
    noisy = truth + rng.normal(0, 0.2, truth.shape)
    tiled = gsbl.denoise(noisy, tile=24, prior="texture")  # a prior that is local
    assert tiled.mean.numblocks == (2, 1, 1)
    assert tiled.noise_std == gsbl.denoise(noisy, prior="texture").noise_std
    # Tiles know the level from their first iteration.
    whole = gsbl.denoise(noisy, noise=tiled.noise_std, prior="texture")
    assert psnr(tiled.mean, truth) == pytest.approx(psnr(whole.mean, truth), abs=0.02)


@pytest.mark.parametrize("noise", ["robust", "poisson"])
def test_other_noise_models(noise):
    rng = np.random.default_rng(3)
    if noise == "robust":
        noisy = np.where(rng.random(TRUTH.shape) < 0.01, np.float32(3), NOISY)
    else:
        noisy = (rng.poisson(200 * TRUTH) / 200).astype(np.float32)
    assert_like_whole(
        gsbl.denoise(noisy, noise=noise, tile=SIDES).mean, gsbl.denoise(noisy, noise=noise).mean
    )


def test_a_cameras_maps_and_a_varying_psf_are_cut_with_the_tiles():
    rng, truth = np.random.default_rng(6), 200 * TRUTH[:48]
    psfs = gsbl.psf.Varying([[ndimage.gaussian_filter(np.pad([[1.0]], 4), width) for width in (0.6, 1.4)]])
    left, right = (ndimage.convolve(truth, each) for each in psfs.psfs[0])
    dark = rng.normal(100, 10, truth.shape)
    y = rng.poisson(left + (right - left) * np.linspace(0, 1, 180)) + dark
    noise = gsbl.NoiseModel.camera(1, 0.5, dark)
    tiled, whole = (np.asarray(gsbl.deconvolve(y, psfs, noise=noise, tile=t).mean) for t in (90, None))
    assert psnr(tiled, truth + 100) == pytest.approx(psnr(whole, truth + 100), abs=0.15)


def test_error_bars():
    noisy = NOISY[:48]
    whole, tiled = gsbl.denoise(noisy), gsbl.denoise(noisy, tile=90)
    low, high, std = da.compute(*tiled.interval(0.9), tiled.std)
    assert np.median(std / whole.std) == pytest.approx(1, abs=0.1)
    assert np.median((high - low) / np.subtract(*whole.interval(0.9)[::-1])) == pytest.approx(1, abs=0.1)


def test_a_pilot_fit_of_crops_finds_the_noise_beside_padding(monkeypatch):
    monkeypatch.setitem(task.CORE_VALUES, 2, 128**2)
    monkeypatch.setitem(pilot._CROP_SIDE, 2, 64)
    padded = np.zeros((512, 1024), np.float32)
    padded[:, :512] = data.moon() / 255 + np.random.default_rng(4).normal(0, SIGMA, (512, 512))
    tiled = gsbl.denoise(da.from_array(padded))
    assert tiled.mean.numblocks == (4, 8)
    assert tiled.noise_std == pytest.approx(SIGMA, rel=0.1)
    assert np.abs(tiled.mean[:128, -128:].compute()).max() < 1e-6


def test_a_tile_with_nothing_measured_stays_empty(run):
    holed = np.tile(NOISY[:32], 2)
    holed[:, 140:] = np.nan
    np.save("holed.npy", holed)
    assert "stay NaN" in run("denoise holed.npy -o out.npy --tile 90")
    with pytest.warns(gsbl.InputWarning, match="stay NaN"):
        lazy = gsbl.denoise(holed, tile=90).mean.compute()
    for mean in (lazy, np.load("out.npy")):
        assert np.isfinite(mean[:, :180]).all()
        assert np.isnan(mean[:, 180:]).all()


@pytest.mark.parametrize(
    ("y", "keywords", "message"),
    [
        (NOISY, {"tile": 0}, "positive whole number"),
        (NOISY, {"tile": (8, 8, 8)}, "one for each axis"),
        (NOISY[0], {"tile": 50}, "solve a signal whole"),
        (NOISY, {"tile": 80, "callback": print}, "callback needs the whole"),
        (NOISY, {"tile": 80, "noise": np.ones(7)}, "does not fit"),
        (NOISY * np.nan, {"tile": 80}, "no measured entry"),
    ],
)
def test_what_tiles_cannot_do_is_refused(y, keywords, message):
    with pytest.raises(gsbl.InputError, match=message):
        gsbl.denoise(y, **keywords)


STACK = np.random.default_rng(5).integers(0, 60000, (5, 70, 90), np.uint16)
STORED = {
    "plain.tif": lambda path: tifffile.imwrite(path, STACK, byteorder=">"),
    "strips.tif": lambda path: tifffile.imwrite(path, STACK, compression="zlib", rowsperstrip=16),
    "tiles.tif": lambda path: tifffile.imwrite(path, STACK, compression="lzw", tile=(32, 48), predictor=True),
    "rows.npy": lambda path: np.save(path, STACK),
    "columns.npy": lambda path: np.save(path, np.asfortranarray(STACK)),
    "v2.zarr": lambda path: zarr.create_array(path, data=STACK, chunks=(2, 32, 32), zarr_format=2),
    "v3.zarr": lambda path: zarr.create_array(path, data=STACK, chunks=(2, 32, 32)),
}


@pytest.mark.parametrize("name", STORED)
def test_files_are_read_by_windows(tmp_path, name):
    STORED[name](tmp_path / name)
    values = open_file(tmp_path / name, None, None, None, lazy_above=0).values
    assert isinstance(values, LazyArray)
    for window in (np.s_[1:4, 15:66, 40:], np.s_[4, ::3, -1], np.s_[:]):
        assert_array_equal(values[window], STACK[window])
    assert_array_equal(gsbl.read(tmp_path / name, lazy=True).values[2:, 5].compute(), STACK[2:, 5])


@pytest.mark.parametrize("name", ["a.zarr", "a.tif", "a.ome.tif", "a.npy", "a.h5"])
def test_a_dask_array_is_written(tmp_path, name):
    like = gsbl.Data(STACK, "ZYX", (3.0, 1.0, 1.0), "um")
    gsbl.write(tmp_path / name, STACK[:1])
    gsbl.write(tmp_path / name, da.from_array(STACK + 0.25, (2, 33, 40)), like=like, dtype=np.uint16)
    written = gsbl.read(tmp_path / name)
    assert_array_equal(written.values, STACK, strict=True)
    assert written.spacing == (None if name == "a.npy" else like.spacing)
    assert os.listdir(tmp_path) == [name]


def test_ome_zarr_gives_its_axes(tmp_path):
    axes = [{"name": name, "unit": "micrometer"} for name in "zyx"]
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [2, 0.5, 0.5]}]}
    pyramid = {"ome": {"multiscales": [{"axes": axes, "datasets": [level]}]}}
    zarr.create_group(tmp_path / "a.zarr", attributes=pyramid)
    zarr.create_array(tmp_path / "a.zarr", name="0", data=STACK)
    stack = gsbl.read(tmp_path / "a.zarr")
    assert (stack.axes, stack.spacing, stack.unit) == ("ZYX", (2, 0.5, 0.5), "um")
    assert_array_equal(stack, STACK)


def test_the_command_tiles_as_the_library_does(run):
    tifffile.imwrite("noisy.tif", NOISY[:48], compression="zlib", tile=(32, 32))
    record = run("denoise noisy.tif -o out.zarr --std std.tif --plot plot.jpg --tile 90 --json")
    tiled = gsbl.denoise(NOISY[:48], tile=90)
    assert (record["tiles"], record["noise_std"]) == (2, pytest.approx(tiled.noise_std))
    assert_allclose(zarr.open("out.zarr"), tiled.mean, atol=1e-4)
    assert_allclose(tifffile.imread("std.tif"), tiled.std, rtol=1e-2)
    assert sorted(os.listdir()) == ["noisy.npy", "noisy.tif", "out.zarr", "plot.jpg", "std.tif"]


def test_short_memory_brings_tiles_unasked(run, monkeypatch):
    monkeypatch.setenv("GSBL_MAX_MEMORY", "8MB")
    np.save("wide.npy", np.tile(NOISY[:64], 4))
    assert run("denoise wide.npy -o out.npy --json")["tiles"] > 1
    truth = np.tile(TRUTH[:64], 4)
    assert psnr(np.load("out.npy"), truth) > psnr(np.load("wide.npy"), truth) + 3
    assert_array_equal(np.load("out.npy"), gsbl.denoise(gsbl.read("wide.npy")).mean)


def test_a_large_photograph_is_tiled_on_any_machine(monkeypatch):
    monkeypatch.setenv("GSBL_MAX_MEMORY", "1TB")
    y = gsbl.Data(np.broadcast_to(np.uint8(0), (3000, 4000, 3)), "YXS")
    assert work_of("denoise", request, y, {}).count > 1
    assert work_of("denoise", request, y, {}, whole=True).count == 1


def test_each_channel_has_its_own_pilot_fit(run):
    np.save("two.npy", [(TRUTH + factor * NOISE)[:48] for factor in (1, 3)])
    frames = run("denoise two.npy -o out.npy --axes CYX --tile 90 --json")["frames"]
    assert [frame["tiles"] for frame in frames] == [2, 2]
    assert [frame["noise_std"] for frame in frames] == pytest.approx([SIGMA, 3 * SIGMA], rel=0.15)


WITHOUT_DASK = """
import sys
sys.modules.update(dict.fromkeys(["dask", "distributed", "zarr"]))
from gsbl._cli import main
import gsbl
print([main(f"denoise a.npy -q {rest}".split()) for rest in sys.argv[1:]])
gsbl.denoise(gsbl.read("a.npy"), tile=90)
"""


def test_without_dask_the_command_still_tiles_and_the_rest_name_the_extra(tmp_path):
    np.save(tmp_path / "a.npy", NOISY[:32])
    lines = ["-o b.npy --tile 90", "-o c.zarr", "-o d.npy --scheduler inproc://unused"]
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_DASK, *lines], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout == "[0, 2, 2]\n"
    assert done.stderr.count("'dask' extra") == 3
    assert sorted(os.listdir(tmp_path)) == ["a.npy", "b.npy"]


@pytest.fixture(scope="module")
def cluster():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as started:
        yield started


def test_a_batch_on_a_cluster(run, cluster):
    np.save("a.npy", NOISY[:32, :32])
    np.save("bad.npy", np.full((32, 32), np.inf))
    np.save("c.npy", NOISY[:32, 32:64])
    line = f"deconvolve a.npy bad.npy c.npy --psf psf.npy -o out --scheduler {cluster.scheduler_address}"
    psf = np.pad(PSF, 6) + 0.002
    np.save("psf.npy", psf)
    record = run(line + " --save out --json", 2)
    assert record["failed"] == ["bad.npy"]
    with pytest.warns(gsbl.InputWarning, match="background"):
        assert_allclose(np.load("out/c.npy"), gsbl.deconvolve(np.load("c.npy"), psf).mean, atol=1e-4)
    assert "--psf-background" in record["results"][2]["warnings"][0]
    assert_array_equal(gsbl.load("out/a_posterior.npz").mean, np.load("out/a.npy"))


def test_a_worker_is_killed_midway(run, cluster, monkeypatch):
    np.save("wide.npy", np.tile(NOISY[:48], 4))
    run("denoise wide.npy -o here.npy --tile 60")
    take, killed = Run._take, []

    def kill_a_busy_worker(restoration, outcome):
        if not killed:
            working = {
                worker.name for worker in list(cluster.scheduler.workers.values()) if worker.processing
            }
            killed.append(cluster.workers[min(working, default=0)].pid)
            os.kill(killed[0], signal.SIGKILL)
        take(restoration, outcome)

    monkeypatch.setattr(Run, "_take", kill_a_busy_worker)
    record = run(f"denoise wide.npy -o there.npy --tile 60 --scheduler {cluster.scheduler_address} --json")
    assert record["tiles"] == 12
    assert killed[0] not in [nanny.pid for nanny in cluster.workers.values()]
    assert_array_equal(np.load("there.npy"), np.load("here.npy"))


def test_a_dask_array_goes_from_a_file_to_a_file_on_a_cluster(run, cluster):
    tifffile.imwrite("in.tif", NOISY[:48], compression="zlib")
    with distributed.Client(cluster):
        gsbl.write("out.zarr", gsbl.denoise(gsbl.read("in.tif", lazy=True), tile=90).mean)
    assert_allclose(zarr.open("out.zarr"), gsbl.denoise(NOISY[:48], tile=90).mean, atol=1e-6)


def test_a_scheduler_that_does_not_answer(run):
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        deaf.bind(("127.0.0.1", 0))
        line = f"denoise noisy.npy -o out.npy --scheduler 127.0.0.1:{deaf.getsockname()[1]}"
        assert "no Dask scheduler answers" in run(line, 2)
    assert os.listdir() == ["noisy.npy"]
