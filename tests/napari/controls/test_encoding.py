"""Pictures are restored in linear light, unless the user says otherwise."""

import numpy as np
import PIL.Image
import pytest
from numpy.testing import assert_array_equal
from viewer_driving import PSF, choose, clipboard, degraded, run, settle, wait_until

import krylov_core as kc
from krylov_batch import open_restored

QUICK = {"mu": 5.0, "max_iterations": 3}


@pytest.fixture
def photo(viewer, tmp_path):
    pixels = np.moveaxis(degraded((3, 32, 36)), 0, -1).clip(0, 255).astype(np.uint8)
    PIL.Image.fromarray(pixels).save(tmp_path / "a.jpg")
    return viewer.open(tmp_path / "a.jpg")[0]


def test_a_jpeg_is_encoded_until_that_is_overridden(viewer, dock, photo, tmp_path):
    panel = dock("Restore")
    panel.method.write(QUICK)
    form = panel.method.encoding
    assert form.choice.currentText() == "Automatic: sRGB"
    for entry, encoding, said in (
        (None, "srgb", "Taken as sRGB"),
        ("gamma", 2.2, "Taken as gamma 2.2"),
        ("linear", "linear", "Taken as linear, though its file says sRGB"),
    ):
        choose(form.choice, entry)
        run(panel)
        assert_array_equal(
            viewer.layers[-1].data, kc.restore(photo.data, PSF, encoding=encoding, **QUICK).image
        )
        assert said in panel.card.text()
        panel.command_button.click()
        assert f"--encoding {encoding}" in clipboard()
    panel.save(tmp_path / "s.json")
    settle(panel)
    choose(form.choice, None)
    panel.load(tmp_path / "s.json")
    assert form.read() == {"encoding": "linear"}
    choose(form.choice, None)
    viewer.add_image(photo.data.copy())
    assert form.choice.currentText() == "Automatic: linear"
    assert "encoding" not in panel.describe()[1].keywords
    with pytest.raises(ValueError, match="encoding must be"):
        panel.method.write({"encoding": "log"})


def test_the_preview_compare_and_batch_agree_on_the_encoding(viewer, dock, photo, tmp_path):
    expected = kc.restore(photo.data, PSF, encoding="srgb", **QUICK).image
    restore = dock("Restore")
    restore.method.write(QUICK)
    restore.preview.switch.click()
    wait_until(lambda: not restore.preview.busy)
    assert_array_equal(viewer.layers["a preview"].data, expected)
    restore.preview.switch.click()
    batch = dock("Batch")
    batch.target.value = tmp_path / "out.zarr"
    run(batch)
    assert open_restored(tmp_path / "out.zarr")[0].settings["encoding"] == "srgb"
    assert "Taken as sRGB" in batch.status.text()
    compare = dock("Compare")
    compare.methods.tick(["auto"])
    compare.method.write(QUICK)
    run(compare)
    assert_array_equal(viewer.layers[-1].data, expected)
