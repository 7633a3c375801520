"""Save result writes what came in: its format, type, axes and scale."""

import numpy as np
import PIL.Image
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from viewer_driving import choose, complaint, degraded, run, settle, spin


@pytest.fixture
def panel(dock):
    panel = dock("Restore")
    panel.method.write({"mu": 50.0, "max_iterations": 3})
    return panel


def save(panel, dialog, path=None):
    dialog(path)
    panel.result_button.click()
    settle(panel)


@pytest.mark.parametrize("reader", ["napari-krylov", "napari"])
def test_a_hyperstack_stays_one_and_is_never_overwritten(viewer, panel, dialog, tmp_path, notified, reader):
    stack = degraded((5, 2, 20, 24)).clip(0, 255).astype(np.uint8)
    stack[..., 8:12, 8:12] = 255
    metadata = {"axes": "ZCYX", "spacing": 0.5, "unit": "um"}
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, resolution=(10, 10), metadata=metadata)
    viewer.open(tmp_path / "a.tif", plugin=reader)
    spin()
    assert not panel.result_button.isEnabled()
    run(panel)
    results = [layer.data for layer in viewer.layers if layer.visible]
    result = np.stack(results, 1) if len(results) > 1 else results[0]
    save(panel, dialog)
    assert "32-bit float" in panel.status.text()
    with tifffile.TiffFile(tmp_path / "a-restored.tif") as file:
        assert (file.series[0].axes, file.imagej_metadata["spacing"]) == ("ZCYX", 0.5)
        assert_array_equal(file.asarray(), np.rint(result).clip(0, 255).astype(np.uint8), strict=True)
    choose(panel.result_type, True)
    save(panel, dialog)
    assert_array_equal(tifffile.imread(tmp_path / "a-restored.tif"), result, strict=True)
    save(panel, dialog, tmp_path / "a.png")
    assert ".tif" in complaint(notified)
    save(panel, dialog, tmp_path / "a.tif")
    assert "never overwritten" in complaint(notified)
    assert_array_equal(tifffile.imread(tmp_path / "a.tif"), stack)


@pytest.mark.parametrize("white", [1, 255, 4000])
def test_an_array_is_saved_as_a_picture_that_looks_as_on_screen(viewer, panel, dialog, tmp_path, white):
    viewer.add_image(degraded((20, 24)) * (white / 255), name="a", contrast_limits=(0, white))
    run(panel)
    save(panel, dialog, tmp_path / "a.png")
    saved = np.asarray(PIL.Image.open(tmp_path / "a.png"))
    assert_allclose(
        saved / np.iinfo(saved.dtype).max, (viewer.layers[-1].data / white).clip(0, 1), atol=0.003
    )
