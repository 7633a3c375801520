"""A PSF that changes with place is a layer or a file, as any other is."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from viewer_driving import choose, clipboard, complaint, run, scene, settle, wait_until

import krylov_core as kc
from krylov_batch.psfs import load_psf, write_psfs
from krylov_batch.settings import load_settings

QUICK = {"method": "cgls", "max_iterations": 6}


def tilted(shape, widths=(0.6, 2.2)):
    """A field that is sharp on the left and soft on the right, and a photograph under it."""
    field = kc.psf.varying([[kc.psf.gaussian(at, size=13) for at in widths]], [[0], [0, shape[1] - 1]], shape)
    return field, kc.simulate(scene(shape), field, boundary="reflexive", gaussian=0.005).observed


@pytest.fixture
def panel(dock):
    panel = dock("Restore", blur=None)
    panel.method.write(QUICK)
    return panel


def test_a_fields_file_opens_as_a_psf_and_a_preview_gets_its_part(viewer, panel, tmp_path, notified):
    field, image = tilted((40, 120))
    write_psfs(tmp_path / "lens.tif", [field], exact=True)
    viewer.add_image(image, name="a")
    viewer.open(tmp_path / "lens.tif", plugin="napari-krylov")
    assert (panel.source.image.layer.name, panel.psf.kind.value) == ("a", "layer")
    expected = kc.restore(image, field, **QUICK).image
    choose(panel.preview.region, "drawn")
    wait_until(lambda: panel.preview.shapes)
    panel.preview.shapes.add_rectangles([[[0, 80], [39, 119]]])
    wait_until(lambda: not panel.preview.busy and "a preview" in viewer.layers)
    assert "2 PSFs" in panel.psf.thumbnail.caption.text()
    # The preview reads a PSF's width beyond its region.
    padded = np.s_[:, 68:]
    own = kc.restore(image[padded], field.part(padded), **kc.calibrate(image, field, **QUICK))
    assert_array_equal(viewer.layers["a preview"].data, own.image[:, 12:])

    run(panel)
    assert_array_equal(viewer.layers["a restored"].data, expected)
    panel.python_button.click()
    exec(clipboard(), namespace := {"viewer": viewer})
    assert_array_equal(namespace["result"].image, expected)
    panel.save(tmp_path / "s.json")
    settle(panel)
    assert load_psf(*load_settings(tmp_path / "s.json").psf) == field

    panel.load(tmp_path / "s.json")
    assert panel.psf.kind.value == "file"
    viewer.add_image(image[:, :60], name="a crop")
    run(panel)
    assert "made for an image of size 40 x 120" in complaint(notified)
