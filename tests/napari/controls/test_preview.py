import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from viewer_driving import PSF, choose, degraded, huge_pyramid, names, run, spin, wait_until

import krylov_core as kc
from napari_krylov.jobs import restoration


@pytest.fixture
def searches(monkeypatch):
    """The shape of each image that settings were searched for."""
    shapes, calibrate = [], restoration.calibrate_quietly

    def counted(image, *arguments, **keywords):
        shapes.append(image.shape)
        return calibrate(image, *arguments, **keywords)

    monkeypatch.setattr(restoration, "calibrate_quietly", counted)
    return shapes


def previewed(viewer, panel):
    spin(0.02)
    wait_until(lambda: not panel.preview.busy)
    return viewer.layers["a preview"]


def test_the_preview_follows_smoothness_without_a_search_and_the_psf_with_one(viewer, dock, searches):
    image = degraded()
    viewer.add_image(image, name="a")
    panel = dock("Restore")
    panel.preview.switch.click()
    layer = previewed(viewer, panel)
    assert_array_equal(layer.data, kc.restore(image, PSF).image)
    searches.clear()
    panel.method.smoothness.slider.setValue(8)
    assert_array_equal(previewed(viewer, panel).data, kc.restore(image, PSF, smoothness=4).image)
    assert not searches

    shown, wider = [], kc.psf.gaussian(2)
    layer.events.data.connect(lambda event: shown.append(layer.data))
    panel.psf.boxes["gaussian"][0].setValue(2)
    previewed(viewer, panel)
    at_once = kc.restore(image, wider, **kc.restore(image, PSF).settings, smoothness=4)
    assert_array_equal(shown[0], at_once.image)
    assert_array_equal(shown[-1], kc.restore(image, wider, smoothness=4).image)
    run(panel)
    assert names(viewer) == ["a", "a restored"]


def test_the_preview_covers_the_visible_region(viewer, dock, painted, searches):
    image = degraded((200, 240))
    source = viewer.add_image(image, name="a", scale=(0.5, 0.5), translate=(30, -10), units=("µm", "µm"))
    panel = dock("Restore")
    spin(0.2)
    panel.preview.switch.click()
    whole = previewed(viewer, panel).data
    viewer.scene.camera.center = source.data_to_world((90, 130))
    viewer.scene.camera.zoom = 20
    spin(0.2)
    layer = previewed(viewer, panel)
    start = np.rint(source.world_to_data(layer.data_to_world((0, 0)))).astype(int)
    stop = start + layer.data.shape
    assert_allclose([start, stop - 1], source.corner_pixels, atol=1.01)
    part = whole[start[0] : stop[0], start[1] : stop[1]]
    assert part.size < whole.size / 4
    assert kc.metrics.psnr(part, layer.data, 255) > 38
    assert searches == [(200, 240)]


def test_the_preview_covers_a_drawn_rectangle_on_the_plane_in_view(viewer, dock):
    source = viewer.add_image(degraded((5, 56, 64)), name="a", scale=(3, 2, 2), translate=(0, 10, 20))
    panel = dock("Restore")
    choose(panel.source.stack, "planes")
    choose(panel.preview.region, "drawn")
    wait_until(lambda: "rectangle" in panel.preview.note.text())
    shapes = viewer.layers["preview region"]
    assert shapes.mode == "add_rectangle"
    shapes.add_rectangles([[[10, 20], [10, 49], [29, 49], [29, 20]]])
    for plane in (2, 4):
        viewer.dims.set_current_step(0, plane)
        layer = previewed(viewer, panel)
        assert layer.data.shape == (1, 20, 30)
        assert_allclose(layer.data_to_world((0, 0, 0)), source.data_to_world((plane, 10, 20)))
    assert viewer.layers.selection.active is shapes
    assert viewer.layers[-1] is shapes
    panel.preview.switch.click()
    assert names(viewer) == ["a"]


def test_rectangles_are_dragged_with_the_mouse(viewer, dock, painted):
    from qtpy.QtCore import QPoint, Qt
    from qtpy.QtOpenGLWidgets import QOpenGLWidget
    from qtpy.QtTest import QTest

    viewer.add_image(degraded(), name="a")
    panel = dock("Restore")
    choose(panel.preview.region, "drawn")
    wait_until(lambda: panel.preview.shapes)
    canvas = panel.window().findChild(QOpenGLWidget)
    for start, reach in ((QPoint(-150, -100), 200), (QPoint(-20, 30), 120)):
        start += canvas.rect().center()
        QTest.mousePress(canvas, Qt.MouseButton.LeftButton, pos=start)
        for step in (reach // 4, reach // 2, reach):
            QTest.mouseMove(canvas, start + QPoint(step, step // 2))
            spin(0.1)
        QTest.mouseRelease(canvas, Qt.MouseButton.LeftButton, pos=start + QPoint(reach, reach // 2))
        expected = np.array([reach / 2, reach]) / viewer.scene.camera.zoom
        assert_allclose(previewed(viewer, panel).data.shape, expected + 1, atol=1.01)


def test_a_huge_layer_is_previewed_in_part(viewer, dock, searches):
    viewer.add_image(huge_pyramid(), name="a", contrast_limits=(0, 255))
    panel = dock("Restore")
    panel.method.write({"method": "auto", "mu": 5.0, "max_iterations": 1})
    panel.preview.switch.click()
    assert max(*previewed(viewer, panel).data.shape, *searches[0]) < 1024


def test_a_volume_is_previewed_around_the_plane_in_view(viewer, dock):
    viewer.add_image(degraded((40, 24, 28)), name="a")
    panel = dock("Restore")
    panel.method.write({"method": "auto", "mu": 5.0, "max_iterations": 2})
    choose(panel.source.stack, "volume")
    viewer.dims.set_current_step(0, 30)
    panel.preview.switch.click()
    layer = previewed(viewer, panel)
    assert 1 < len(layer.data) < 40
    assert layer.translate[0] < 30 < layer.translate[0] + len(layer.data)


def test_a_hidden_preview_stays_hidden_and_catches_up_when_shown(viewer, dock):
    viewer.add_image(degraded(), name="a")
    panel = dock("Restore")
    panel.preview.switch.click()
    layer = previewed(viewer, panel)
    layer.visible = False
    viewer.scene.camera.zoom *= 4
    assert not previewed(viewer, panel).visible
    layer.visible = True
    assert previewed(viewer, panel).data.size < 56 * 64 / 4
    assert viewer.layers.selection.active.name == "a"


def test_a_bad_option_is_explained_in_place(viewer, dock):
    viewer.add_image(degraded(), name="a")
    panel = dock("Restore")
    panel.preview.switch.click()
    previewed(viewer, panel)
    panel.method.form["mu"].value = "much"
    wait_until(lambda: "mu must be" in panel.preview.note.text())
    assert names(viewer) == ["a"]
    panel.method.form["mu"].value = "3"
    assert previewed(viewer, panel)


@pytest.mark.parametrize("removed", ["a", "a preview", "preview region", "the dock"])
def test_the_preview_ends_with_what_it_depends_on(viewer, dock, removed):
    viewer.add_image(degraded(), name="a")
    panel = dock("Restore")
    choose(panel.preview.region, "drawn")
    wait_until(lambda: panel.preview.shapes)
    panel.preview.shapes.add_rectangles([[[5, 5], [40, 40]]])
    previewed(viewer, panel)
    if removed == "the dock":
        viewer.window.remove_dock_widget(panel)
    else:
        viewer.layers.remove(removed)
    wait_until(lambda: not panel.preview.switch.isChecked())
    assert names(viewer) == ([] if removed == "a" else ["a"])
