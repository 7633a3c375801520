"""Every warning has a stable name, and the manual lists them all."""

import ast
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import krylov_core as kc
from krylov_batch import restore_store

ROOT = Path(__file__).parent.parent
IMAGE = np.random.default_rng(0).normal(100, 1, (40, 50))
WRAPPED = np.fft.ifftshift(kc.psf.gaussian(1.5))


def names_in_the_source():
    """The text in the first argument of each ``Flag(...)``, ``.flagged(...)`` and ``.noting(...)``."""
    for file in (*ROOT.glob("src/**/*.py"), *ROOT.glob("batch/**/*.py")):
        text = file.read_text("utf-8")
        yield from re.findall(r'partial\(Flag, "(.*?)"', text)
        for call in ast.walk(ast.parse(text)) if re.search(r"Flag\(|flagged\(|noting\(", text) else ():
            if isinstance(call, ast.Call) and re.search(r"\b(Flag|flagged|noting)$", ast.unparse(call.func)):
                yield from (at.value for at in ast.walk(call.args[0]) if isinstance(at, ast.Constant))


def test_the_manual_lists_exactly_the_flags_that_exist():
    listed = re.findall(r"^\| `([a-z-]+)` \|", (ROOT / "docs/flags.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(set(names_in_the_source()))


def test_a_result_names_each_warning_even_after_pickling():
    with pytest.warns(kc.RestorationWarning):
        result = kc.restore(IMAGE, WRAPPED, mu=1, max_iterations=2)
    assert (result.flags[0], type(result.flags[0])) == ("psf-wrapped", str)
    assert len(result.flags) == len(result.warnings)
    assert pickle.loads(pickle.dumps(result)).flags == result.flags


def test_solve_and_the_runner_name_theirs(tmp_path):
    blur = kc.operators.Blur(kc.psf.gaussian(1), IMAGE.shape)
    with pytest.warns(kc.RestorationWarning):
        solved = kc.solve(blur, IMAGE - 100, "richardson-lucy", max_iterations=2)
    with pytest.warns(kc.RestorationWarning):
        report = restore_store(
            IMAGE - 100, tmp_path / "out.zarr", WRAPPED, "richardson-lucy", max_iterations=2
        )
    assert solved.flags == ("negative-counts", "light-not-kept")
    assert report.flags == (
        "psf-wrapped",
        "negative-counts",
        "negative-counts",
        "light-not-kept",
    )  # Calibration's and a tile's.
