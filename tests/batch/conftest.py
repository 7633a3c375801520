import warnings

import pytest

import krylov_core as kc


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.zarr"


@pytest.fixture(autouse=True)
def _unconverged_on_purpose():
    """Most of these tests stop the solver after a few steps, and each tile says so."""
    warnings.filterwarnings("ignore", r"in \d+ tile|the solver|the residual", kc.RestorationWarning)
