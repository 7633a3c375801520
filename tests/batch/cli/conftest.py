import shlex

import numpy as np
import pytest
from click.testing import CliRunner
from skimage import data

import krylov_core as kc
from krylov_batch.cli import main
from krylov_batch.io import write_image


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, holding noisy.png, blurred by gaussian:1.5, and truth.png."""
    monkeypatch.chdir(tmp_path)
    made = kc.simulate(data.camera()[120:190, 220:294], kc.psf.gaussian(1.5), gaussian=0.01, quantize=True)
    write_image("noisy.png", made.observed.astype(np.uint8))
    write_image("truth.png", made.truth)
    return tmp_path


@pytest.fixture
def krylov(folder):
    """Runs a command line in this process, and checks its exit code."""

    def run(line, code=0):
        result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return run
