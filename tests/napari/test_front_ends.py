"""The library, the command, the runner and the plugin estimate alike, and so give the same pixels."""

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal
from viewer_driving import run, scene

import krylov_core as kc
from krylov_batch import open_image, open_restored, restore_file, restore_store
from krylov_batch.cli import main
from krylov_batch.io import Metadata, write_image
from krylov_core.blind.find import Search
from krylov_core.host import FoundPsf

pytestmark = pytest.mark.filterwarnings("ignore::krylov_core.RestorationWarning")

SHAKE = np.zeros((7, 7))
SHAKE[[0, 1, 2, 3, 4, 4, 5, 6], [0, 1, 1, 3, 4, 5, 6, 6]] = 1 / 8
FOUND = FoundPsf(SHAKE, "Camera shake, 7 px"), FoundPsf.of("gaussian:1.2", "Gaussian blur")
IMAGE = np.stack(
    [kc.simulate(scene((64, 72)), each.psf, boundary="reflexive", gaussian=0.002).observed for each in FOUND]
).astype("float32")


@pytest.fixture
def expected(monkeypatch):
    """The library's result. The blind search is slow and is tested elsewhere, so here it knows the answer."""

    def known(search, index, report):
        return FOUND[np.array_equal(search.layout.channel(search.image, index).reshape(64, 72), IMAGE[1])]

    monkeypatch.setattr(Search, "_of_channel", known)
    return kc.restore(IMAGE, channel_axis=0)


def test_only_the_shaken_channel_is_trusted_less_and_the_settings_repeat_that(expected):
    alone = [kc.calibrate(IMAGE[at], FOUND[at].psf, rough=not at)["mu"] for at in (0, 1)]
    # A PSF that was found is trusted a little less than a given one, but far more than a shake.
    assert expected.mu[0] == pytest.approx(alone[0])
    assert kc.calibrate(IMAGE[1], FOUND[1].psf, rough=True)["mu"] < expected.mu[1] < alone[1]
    assert expected.mu[0] < kc.calibrate(IMAGE[0], SHAKE)["mu"]
    assert_array_equal(kc.restore(IMAGE, expected.psf, **expected.settings).image, expected.image)
    assert_array_equal(kc.restore(IMAGE, **kc.calibrate(IMAGE, channel_axis=0)).image, expected.image)


def test_the_command_a_script_and_the_runner_give_the_librarys_pixels(expected, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_image("in.ome.tif", IMAGE, Metadata("CYX"))
    done = CliRunner().invoke(main, ["restore", "in.ome.tif", "command.tif"])
    assert done.exit_code == 0, done.output
    assert_array_equal(open_image("command.tif").data, expected.image)
    assert_array_equal(restore_file("in.ome.tif", "script.tif").image, expected.image)
    report = restore_store("in.ome.tif", "out.zarr", workers=1)
    assert [own["mu"] for own in report.settings["channels"]] == pytest.approx(expected.mu)
    assert_allclose(open_restored("out.zarr")[0].levels[0], expected.image, atol=1e-3)


def test_the_plugin_gives_the_librarys_pixels(expected, viewer, dock):
    viewer.add_image(IMAGE, name="a", axis_labels=("C", "Y", "X"))
    run(dock("Restore", blur=None))
    assert_array_equal(viewer.layers["a restored"].data, expected.image)
