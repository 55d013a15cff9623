"""Each script in examples/ runs and does what it says, and so do the examples in docstrings."""

import doctest
import importlib
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import gsbl

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
PACKAGE = Path(gsbl.__file__).parent
WITH_EXAMPLES = sorted(
    ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts)
    for file in PACKAGE.rglob("*.py")
    if ">>> " in file.read_text(encoding="utf-8")
)


def finds_the_lines(names):
    peaks = signal.find_peaks(names["post"].mean, prominence=300)[0]
    return peaks.size == 4 and np.abs(peaks - np.flatnonzero(names["lines"])).max() <= 1


SUCCEEDED = {
    "ct": lambda names: names["after"] > names["before"] + 6,
    "microscopy": lambda names: names["after"] > names["before"] + 0.1,
    "mri": lambda names: names["after"] < names["before"] / 2,
    "photograph": lambda names: names["after"] > names["before"] + 4,
    "spectrum": finds_the_lines,
    "super_resolution": lambda names: names["after"] > names["before"] + 3,
}


@pytest.mark.filterwarnings("error::gsbl.InputWarning", "error::gsbl.ConvergenceWarning")
@pytest.mark.parametrize("name", sorted(script.stem for script in EXAMPLES.glob("*.py")))
def test_script(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert SUCCEEDED[name](runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__"))
    assert [file.name for file in tmp_path.iterdir()] == [f"{name}.png"]


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_docstrings(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = doctest.testmod(importlib.import_module(module))
    assert results.attempted > 0
    assert results.failed == 0
