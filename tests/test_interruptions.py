"""Ctrl-C, a kill or a full disk leave earlier outputs whole, and nothing half written."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gsbl
from gsbl._cli import main

resource = pytest.importorskip("resource")

VALUES = np.random.default_rng(0).integers(0, 256, (90, 90), np.uint8)

# Sends itself the signal when the second output is half written. The solve is left out, to be quick.
STOPPED_MIDWAY = """
import os, sys
from gsbl._cli import batch, jobs, main
from gsbl._io import npy

def echo(todo, _):
    return (jobs.Outcome(job.place, job.arguments[0], None) for job in todo)

def write(path, data, whole=npy.write):
    if path.name == "b.npy":
        path.write_bytes(b"half")
        os.kill(os.getpid(), int(sys.argv[1]))
    whole(path, data)

batch.run_jobs, npy.write = echo, write
sys.exit(main("denoise a.npy b.npy c.npy -o out --quiet".split()))
"""


@pytest.mark.parametrize(("sent", "status"), [("SIGINT", 130), ("SIGTERM", 143), ("SIGKILL", -9)])
def test_a_signal_in_the_middle_of_a_write(tmp_path, sent, status):
    (tmp_path / "out").mkdir()
    for name in ("a.npy", "b.npy", "c.npy"):
        np.save(tmp_path / name, VALUES * 1.0)
    np.save(tmp_path / "out/b.npy", [1, 2, 3])
    process = subprocess.run(
        [sys.executable, "-c", STOPPED_MIDWAY, str(getattr(signal, sent).value)],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
    )
    assert process.returncode == status
    assert_array_equal(np.load(tmp_path / "out/a.npy"), VALUES)
    assert_array_equal(np.load(tmp_path / "out/b.npy"), [1, 2, 3])
    left = sorted(os.listdir(tmp_path / "out"))
    if sent == "SIGKILL":
        assert left.pop(0).startswith(".gsbl-")
    else:
        assert process.stderr.startswith("gsbl: interrupted")
        assert len(process.stderr.splitlines()) == 1
    assert left == ["a.npy", "b.npy"]


@contextmanager
def disk_full_after(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize(
    "ending",
    ["png", "jpg", "tif", "npy", "npz", "mat", "mtx", "h5", "nii", "nii.gz", "dcm", "cfl", "csv", "msa"],
)
@pytest.mark.parametrize("share", [0.3, 0.999])
def test_a_full_disk_leaves_the_old_file(tmp_path, ending, share):
    path, values = tmp_path / f"a.{ending}", VALUES.ravel() if ending == "msa" else VALUES
    gsbl.write(path, values)
    size = path.stat().st_size
    gsbl.write(path, values[:9])
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(OSError), disk_full_after(int(share * size)):
        gsbl.write(path, values)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_a_full_disk_is_one_line_that_names_the_output(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", VALUES[0] * 1.0)
    assert main(["denoise", "in.npy", "-o", "out.csv"]) == 0
    before, _ = (tmp_path / "out.csv").read_bytes(), capsys.readouterr()
    with disk_full_after(100):
        status = main(["denoise", "in.npy", "-o", "out.csv", "--noise", "5"])
    assert status == 1
    assert "cannot write out.csv" in capsys.readouterr().err.splitlines()[-1]
    assert (tmp_path / "out.csv").read_bytes() == before


def test_writing_keeps_permissions_and_links(tmp_path):
    gsbl.write(tmp_path / "a.npy", [1])
    (tmp_path / "a.npy").chmod(0o640)
    (tmp_path / "link.npy").symlink_to("a.npy")
    gsbl.write(tmp_path / "link.npy", [2])
    assert (tmp_path / "link.npy").is_symlink()
    assert np.load(tmp_path / "a.npy") == [2]
    assert (tmp_path / "a.npy").stat().st_mode & 0o777 == 0o640
