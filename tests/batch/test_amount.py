"""`amount` mixes the input back in, alike in the library, the command and the runner."""

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import krylov_core as kc
from krylov_batch import open_restored, restore_file, restore_store
from krylov_batch.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::krylov_core.RestorationWarning")

IMAGE, PSF = np.random.default_rng(0).uniform(0, 255, (2, 20, 24)).astype("f4"), kc.psf.gaussian(1)
QUICK = {"method": "cgls", "max_iterations": 2, "noise_level": 0}


def test_every_front_end_mixes_the_input_in(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", IMAGE)
    result = restore_file("a.npy", "b.tif", PSF, axes="CYX", amount=0.25, **QUICK)
    assert_allclose(
        result.image, 0.75 * IMAGE + 0.25 * kc.restore(IMAGE, PSF, channel_axis=0, **QUICK).image, 1e-5
    )
    restore_store(IMAGE, "a.zarr", PSF, axes="cyx", settings=result.settings)
    assert_allclose(open_restored("a.zarr")[0].levels[0], result.image, 1e-5)
    done = CliRunner().invoke(main, ["restore", "a.npy", "c.npy", "--settings", "b.tif", "--amount", "0"])
    assert done.exit_code == 0, done.output
    assert_allclose(np.load("c.npy"), IMAGE)


@pytest.mark.parametrize("wrong", [{"amount": 50}, {"amount": "half"}, {"amount": 0.5, "upsample": 2}])
def test_what_cannot_be_mixed_is_refused(wrong):
    with pytest.raises(ValueError, match="amount"):
        kc.restore(IMAGE, PSF, **wrong)
