"""A PSF that changes with place is a layer or a file, as any other is."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from viewer_driving import choose, clipboard, complaint, press, run, scene, settle, wait_until

import krylov_core as kc
from krylov_batch.psfs import load_psf, write_psfs
from krylov_batch.runner.output.opening import stored_psfs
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


def stars():
    """A grid of points that grow wider to the right."""
    y, x = np.indices((120, 120))
    places = [(row + 0.3, column - 0.2) for row in range(14, 120, 23) for column in range(14, 120, 23)]
    spots = [np.exp(-((y - at) ** 2 + (x - to) ** 2) / (2 * (1 + to / 100) ** 2)) for at, to in places]
    return np.random.default_rng(0).poisson(100 + 4000 * sum(spots)).astype(np.uint16)


def test_vary_finds_a_field_in_the_dock_and_in_batch(viewer, panel, dock, notified, tmp_path):
    image = stars()
    tifffile.imwrite(tmp_path / "a.tif", image)
    batch = dock("Batch", blur=None)
    batch.path.value, batch.target.value = tmp_path / "a.tif", tmp_path / "out.zarr"
    batch.method.write(QUICK)
    batch.vary.click()
    run(batch)
    viewer.window.remove_dock_widget(batch)
    viewer.layers.clear()

    viewer.add_image(image, name="a")
    press(panel, panel.tools.vary_button)
    field = panel.psf.read().sources[0].load()
    assert field == kc.psf.estimate(image, vary=True)
    for each in (field, stored_psfs(tmp_path / "out.zarr")[0][0]):
        assert each.at(60, 14).max() > 2 * each.at(60, 106).max()
    run(panel)
    assert_array_equal(viewer.layers["a restored"].data, kc.restore(image, field, **QUICK).image)
    press(panel, panel.tools.refine_button)
    assert "varies already" in complaint(notified)


def test_vary_leaves_a_blur_that_shows_no_change(viewer, panel):
    viewer.add_image(tilted((48, 48), (1.5, 1.5))[1], name="a")
    choose(panel.psf.kind, "gaussian")
    press(panel, panel.tools.vary_button)
    assert (panel.psf.read().name, len(viewer.layers)) == ("gaussian:1.5", 1)
    assert panel.status.text().startswith("The blur is left as it was.\n⚠")


def test_the_psf_dock_makes_fields_from_beads_and_from_optics(viewer, dock, notified, tmp_path):
    viewer.add_image(stars(), name="beads")
    panel = dock("PSF")
    choose(panel.way, "beads")
    panel.vary.click()
    run(panel)
    panel.save(tmp_path / "field.tif")
    assert load_psf(tmp_path / "field.tif") == kc.psf.field_from_beads(stars())

    viewer.add_image(scene((12, 20, 24)), name="a", scale=(0.5, 0.1, 0.1), units=("µm",) * 3)
    choose(panel.way, "optics")
    run(panel)
    assert "sample's index" in complaint(notified)
    for box, value in ((panel.side, 7), (panel.planes, 5), (panel.optics.boxes["sample"], 1.33)):
        box.setValue(value)
    run(panel)
    expected = kc.psf.field_from_optics(
        "widefield", 12, 1.4, 520, (0.5, 0.1, 0.1), sample=1.33, size=(5, 7, 7)
    )
    restore = dock("Restore")
    assert (restore.psf.read().sources[0].load(), restore.source.scope) == (expected, "volume")
