"""`open_image` and `restore_file` let a script do what the command does."""

import numpy as np
import pytest
from batch_parts import scene

import krylov_core as kc
from krylov_batch import open_image, restore_file
from krylov_batch.io import Metadata, write_image
from krylov_core.host import Cancelled

pytestmark = pytest.mark.filterwarnings("ignore::krylov_core.RestorationWarning")

PSF = kc.psf.gaussian(1.2)
IMAGE = scene((2, 40, 48), PSF)
QUICK = {"mu": 5.0, "max_iterations": 2}


@pytest.fixture
def source(tmp_path):
    metadata = Metadata("CYX", {"Y": 200.0, "X": 200.0}, "nm", names=("DAPI", "GFP"))
    write_image(tmp_path / "in.ome.tif", IMAGE, metadata)
    return tmp_path / "in.ome.tif"


def test_an_opened_image_has_its_pixels_and_its_scale_in_micrometres(source):
    image = open_image(source)
    assert (image.axes, image.channel_names) == ("CYX", ("DAPI", "GFP"))
    assert image.scale == (None, pytest.approx(0.2), pytest.approx(0.2))
    np.testing.assert_array_equal(image.data[1, ::2, 5:], IMAGE[1, ::2, 5:])
    assert open_image(source, axes="TYX").axes == "TYX"


def test_an_array_serves_as_the_psf_and_the_saved_settings_repeat_the_result(source, tmp_path, capsys):
    expected = kc.restore(IMAGE, PSF, channel_axis=0, **QUICK).image
    restore_file(source, tmp_path / "a.npy", PSF, save_settings=tmp_path / "s.json", **QUICK)
    np.testing.assert_array_equal(np.load(tmp_path / "a.npy"), expected)
    again = restore_file(source, tmp_path / "b.npy", settings=tmp_path / "s.json")
    np.testing.assert_array_equal(again.image, expected)
    assert capsys.readouterr().out == ""
    with pytest.raises(FileExistsError):
        restore_file(source, tmp_path / "a.npy", PSF)


def test_the_result_flags_what_went_wrong_outside_the_solve(source, tmp_path):
    with pytest.warns(kc.RestorationWarning, match="clipped"):
        result = restore_file(source, tmp_path / "a.tif", "gaussian:1.2", dtype="int8", **QUICK)
    assert "output-clipped" in result.flags


def test_a_cancelled_restoration_writes_nothing(source, tmp_path):
    with pytest.raises(Cancelled):
        restore_file(source, tmp_path / "a.tif", PSF, callback=lambda _: True)
    assert list(tmp_path.iterdir()) == [source]
