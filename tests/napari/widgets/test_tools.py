"""The Simulate and Filter impulses docks, and the samples."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from viewer_driving import PSF, choose, complaint, degraded, names, run, scene, spin

import krylov_core as kc


@pytest.mark.parametrize("edges", ["unknown", "periodic"])
def test_simulate_matches_the_library_and_feeds_restore(viewer, dock, edges):
    source = viewer.add_image(scene(), name="a", scale=(2, 2), translate=(5, 7))
    restore, panel = dock("Restore"), dock("Simulate")
    choose(panel.psf.kind, "box")
    panel.psf.boxes["box"][0].setValue(4)
    for box, value in {
        panel.salt_and_pepper: 10,
        panel.random_valued: 5,
        panel.photons: 900,
        panel.seed: 3,
    }.items():
        box.setValue(value)
    choose(panel.edges, edges)
    run(panel)
    noise = {"gaussian": 0.02, "salt_and_pepper": 0.1, "random_valued": 0.05, "photons": 900, "seed": 3}
    expected = kc.simulate(scene(), kc.psf.box(4), boundary=edges, **noise)
    assert_array_equal(viewer.layers["a degraded"].data, expected.observed)
    truth = viewer.layers["a truth"]
    row, column = np.rint(source.world_to_data(truth.data_to_world((0, 0)))).astype(int)
    assert_array_equal(truth.data, source.data[row:, column:][: len(truth.data), : truth.data.shape[1]])
    assert restore.source.image.layer.name == "a degraded"
    assert_array_equal(restore.psf.read().sources[0].load(), kc.psf.box(4))
    assert panel.source.image.layer is source


def test_simulate_explains_too_much_noise(viewer, dock, notified):
    viewer.add_image(scene(), name="a")
    panel = dock("Simulate")
    panel.salt_and_pepper.setValue(70)
    panel.random_valued.setValue(70)
    run(panel)
    assert "lower one of them" in complaint(notified)
    assert names(viewer) == ["a"]


def test_each_filter_matches_the_library(viewer, dock, notified):
    stack = degraded((3, 40, 44), salt_and_pepper=0.2)
    viewer.add_image(stack, name="a")
    panel = dock("Filter impulses")
    choose(panel.source.stack, "planes")
    panel.max_window.setValue(4)
    run(panel)
    assert "odd" in complaint(notified)
    panel.max_window.setValue(5)
    panel.passes.setValue(2)
    panel.only_stuck.click()
    expected = {
        "adaptive_median": kc.filters.adaptive_median(stack, 5),
        "directional_weighted_median": kc.filters.directional_weighted_median(stack, passes=2),
    }
    for kind, (filtered, mask) in expected.items():
        choose(panel.kind, kind)
        run(panel)
        assert names(viewer) == ["a", "a filtered", "a impulses"]
        assert_array_equal(viewer.layers["a filtered"].data, filtered)
        assert_array_equal(viewer.layers["a impulses"].data, mask)
        assert f"{mask.sum():,} pixels" in panel.status.text()


@pytest.mark.parametrize("dtype", ["uint8", "float32"])
def test_only_the_stuck_pixels_of_a_photo_are_replaced(viewer, dock, dtype):
    rng = np.random.default_rng(0)
    sound = np.moveaxis(degraded((3, 60, 64)), 0, -1).clip(1, 254).astype(dtype)
    if dtype == "float32":
        sound += rng.uniform(-0.5, 0.5, sound.shape).astype(dtype)
    stuck = rng.random(sound.shape) < 0.014
    image = np.where(stuck, rng.choice([0, 255], sound.shape), sound).astype(dtype)
    viewer.add_image(image, name="a", rgb=True)
    run(dock("Filter impulses"))
    assert_array_equal(viewer.layers["a impulses"].data, stuck.any(-1))
    assert_array_equal(viewer.layers["a filtered"].data[~stuck], image[~stuck])
    assert np.abs(viewer.layers["a filtered"].data - sound.astype(float))[stuck].mean() < 8


@pytest.mark.parametrize(
    ("key", "impulses"), [("gaussian", False), ("salt-and-pepper", True), ("mixed", True), ("stack", False)]
)
def test_one_press_improves_each_sample(viewer, dock, key, impulses):
    panel = dock("Restore")
    truth, psf, image = viewer.open_sample("napari-krylov", key)
    assert panel.source.image.layer is image
    assert panel.psf.read().name == psf.name
    part = np.s_[10:28, 40:88, 40:88] if image.ndim == 3 else np.s_[100:212, 184:296]
    truth.data, image.data = truth.data[part], image.data[part]
    run(panel)
    result = viewer.layers[f"{image.name} restored"]
    assert kc.metrics.psnr(truth.data, result.data) > kc.metrics.psnr(truth.data, image.data) + 1.5
    assert (f"{image.name} impulses" in names(viewer)) == impulses
    assert_allclose(result.extent.world, image.extent.world)
    assert "⚠" not in panel.card.text() + panel.psf.warnings.text()
    viewer.add_image(degraded(), name="my own photo")
    assert panel.psf.kind.value != "layer"
    viewer.layers.selection.active = result
    assert panel.psf.read().name == psf.name


def test_docks_become_tabs_and_fit_a_laptop(viewer, dock, painted):
    viewer.add_image(PSF)
    for name in ("Restore", "PSF", "Filter impulses", "Simulate", "Compare", "Batch"):
        panel = dock(name)
        spin(0.05)
        window = panel.window()
        assert window.width() <= 1366
        assert window.height() <= 768
        assert not panel.run_button.visibleRegion().isEmpty()
        assert panel.scroll_area.widget().width() <= panel.scroll_area.viewport().width()
    assert len(window.tabifiedDockWidgets(panel.parent())) == 5
