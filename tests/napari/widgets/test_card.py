"""A result's card, its history, and what is looked into from it."""

import json
import re

import numpy as np
import PIL.Image
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from viewer_driving import (
    PSF,
    canvas_pixels,
    choose,
    clipboard,
    degraded,
    names,
    press,
    run,
    settle,
    shown,
    spin,
    wait_until,
)

import krylov_core as kc

QUICK = {"mu": 5.0, "max_iterations": 3}
NANOMETRES = {"scale": (100, 100), "units": ("nm", "nm")}


@pytest.fixture
def panel(dock):
    panel = dock("Restore")
    panel.method.write(QUICK)
    return panel


def test_the_card_follows_the_layer_and_outlasts_saving_and_copying(viewer, panel, tmp_path):
    from napari.layers import Layer

    viewer.add_image(degraded((24, 28)), name="a", **NANOMETRES)
    run(panel)
    card = panel.card.text()
    assert int(re.search(r"FWHM\n(\d+) nm", card)[1]) == pytest.approx(2.355 * 150, abs=6)
    assert (
        f"{kc.assess(degraded((24, 28)), kc.restore(degraded((24, 28)), PSF, **QUICK)).light:.0%} kept"
        in card
    )
    panel.command_button.click()
    panel.save_result(tmp_path / "a.tif")
    settle(panel)
    panel.save_report(tmp_path / "a.json")
    settle(panel)
    assert panel.card.text() == card
    assert json.loads((tmp_path / "a.json").read_text())["title"] == "a"

    viewer.add_image(degraded((24, 28)), name="<b>b</b>")
    spin()
    assert (panel.card.text(), panel.status.text()) == ("", "")
    panel.psf.take(viewer.add_image(np.fft.ifftshift(PSF), name="<i>psf"))
    run(panel)
    assert re.search(r"Read the warnings.*\n⚠ .*; ", panel.card.text())
    assert "'<i>psf'" in panel.card.text()
    for layer in (
        viewer.add_layer(Layer.create(*viewer.layers["a restored"].as_layer_data_tuple())),
        viewer.open(tmp_path / "a.tif", plugin="napari")[0],
    ):
        viewer.layers.selection.active = layer
        spin()
        assert panel.card.body.text() in card


def test_a_changed_setting_dates_the_result_and_the_history_brings_all_back(viewer, panel, tmp_path):
    viewer.add_image(image := degraded((24, 28)), name="a", contrast_limits=(0, 255))
    run(panel)
    result = viewer.layers["a restored"]
    first = result.data
    panel.method.smoothness.slider.setValue(4)
    spin()
    assert panel.card.text().startswith("Out of date")
    assert not panel.result_button.isEnabled()
    with pytest.raises(ValueError, match="out of date"):
        panel.save_result(tmp_path / "a.tif")
    choose(panel.psf.kind, "disk")
    run(panel)
    assert panel.result_button.isEnabled()
    assert [panel.history.itemText(row)[:9] for row in (0, 1)] == ["2. Out of", "1. Gaussi"]
    choose(panel.history, panel.history.itemData(1))
    assert_array_equal(result.data, first)
    assert (panel.method.read(), panel.psf.read().name) == ({"method": "auto", **QUICK}, "gaussian:1.5")
    assert panel.result_button.isEnabled()

    panel.method.amount.slider.setValue(25)
    spin()
    assert_allclose(result.data, 0.25 * first + 0.75 * image, rtol=1e-5)
    assert (panel.history.count(), panel.result_button.isEnabled()) == (2, True)
    panel.python_button.click()
    exec(clipboard(), namespace := {"viewer": viewer})
    assert_array_equal(namespace["result"].image, result.data)
    panel.command_button.click()
    assert "--amount 0.25" in clipboard()
    result.name = "claimed"
    panel.method.amount.slider.setValue(50)
    spin()
    assert_allclose(viewer.layers["a restored"].data, (first + image) / 2, rtol=1e-5)
    viewer.layers.selection.active = result
    spin()
    assert panel.card.text().startswith("Out of date")
    result.save(str(tmp_path / "a.png"), plugin="napari-krylov")
    assert_array_equal(PIL.Image.open(tmp_path / "a.png"), np.rint(result.data).clip(0, 255))


def test_a_drawn_region_is_restored_and_saved_alone(viewer, panel, tmp_path):
    from qtpy.QtCore import Qt
    from qtpy.QtTest import QTest

    viewer.add_image(image := degraded(), name="a", **NANOMETRES)
    choose(panel.preview.region, "drawn")
    wait_until(lambda: panel.preview.shapes)
    panel.preview.shapes.add_rectangles([[[10, 20], [29, 49]]])
    wait_until(lambda: "a preview" in shown(viewer) and not panel.preview.busy)
    for _ in range(2):
        before = shown(viewer)
        QTest.keyClick(panel.run_button, Qt.Key.Key_B)
        assert {*before} ^ {*shown(viewer)} == {"a preview"}
    press(panel, panel.region_button)
    assert_allclose(viewer.layers["a restored"].translate, (1000, 2000))
    panel.save_result(tmp_path / "a.tif")
    settle(panel)
    assert_array_equal(
        tifffile.imread(tmp_path / "a.tif"), kc.restore(image[10:30, 20:50], PSF, **QUICK).image
    )


def test_the_curtain_is_dragged_and_works_in_sections(viewer, panel, painted):
    from qtpy.QtCore import QEvent, QPointF, Qt
    from qtpy.QtGui import QMouseEvent
    from qtpy.QtWidgets import QApplication

    viewer.add_image(degraded((10, 20, 24)), name="a", scale=(2, 1, 1), contrast_limits=(0, 255))
    viewer.reset_view()
    before = canvas_pixels(viewer)
    run(panel)
    viewer.layers["a restored"].contrast_limits = (0, 255)
    after = canvas_pixels(viewer)
    panel.inspect_button.click()
    inspector = panel.inspector
    inspector.curtain.click()
    to, held = QPointF(109, 99), Qt.MouseButton.LeftButton
    drag = QMouseEvent(
        QEvent.Type.MouseMove, to, to, Qt.MouseButton.NoButton, held, Qt.KeyboardModifier.NoModifier
    )
    QApplication.sendEvent(inspector.curtain.handle, drag)
    wait_until(lambda: viewer.layers["a before"].data.shape[-1] > 12)
    both, line = canvas_pixels(viewer), before.shape[1] // 2 + 100
    slack = int(viewer.scene.camera.zoom / 2) + 2
    assert_allclose(both[:, : line - slack], before[:, : line - slack], atol=1)
    assert_array_equal(both[:, line + slack :], after[:, line + slack :])
    assert np.abs(before - after)[:, : line - slack].max() > 5
    for view, displayed, hidden in (("xz", (0, 2), 1), ("yz", (0, 1), 2)):
        choose(inspector.view, view)
        wait_until(lambda axis=hidden: viewer.layers["a before"].data.shape[axis] == 1)
        assert viewer.dims.displayed == displayed
        assert panel.result_button.isEnabled()
    panel.inspect_button.click()
    assert (names(viewer), viewer.dims.order) == (["a", "a restored"], (0, 1, 2))


def test_a_profile_and_the_evidence_agree_with_the_library(viewer, panel):
    y, x = np.indices((32, 32))
    image = (
        100
        + 2000 * np.exp(-((y - 16) ** 2 + (x - 16) ** 2) / 8)
        + np.random.default_rng(0).normal(0, 2, y.shape)
    )
    viewer.add_image(image, name="a", **NANOMETRES)
    panel.method.write(settings := {"mu": 50.0, "max_iterations": 6, "prior": "edges"})
    run(panel)
    panel.inspect_button.click()
    inspector = panel.inspector
    inspector.profile.switch.click()
    inspector.profile.shapes.add_lines([[[16, 2], [16, 30]]])
    widths = re.fullmatch(r"FWHM (\d+) nm before, (\d+) nm after", inspector.profile.widths.text())
    assert int(widths[1]) == pytest.approx(2.355 * 200, abs=8)
    assert int(widths[2]) < 0.9 * int(widths[1])
    report = kc.assess(image, kc.restore(image, PSF, **settings), deviation=True, points=True)
    for kind in ("residual", "deviation"):
        choose(inspector.map, kind)
        settle(panel)
        assert_array_equal(viewer.layers[f"a {kind}"].data, getattr(report, kind))
    press(panel, inspector.points_button)
    last = report.points[-1]
    assert f"{100 * last.width_before[1]:.0f} → {100 * last.width_after[1]:.0f}" in inspector.points.text()
    panel.inspect_button.click()
    assert names(viewer) == ["a", "a restored"]


@pytest.mark.parametrize("sign", [1, -1])
def test_widths_are_those_of_a_gaussian_and_of_its_edge(display, sign):
    from scipy.special import ndtr

    from napari_krylov.jobs.profiles import width

    x = np.linspace(-8, 9, 171)
    assert width(7 + sign * np.exp(-(x**2) / 2)) == ("FWHM", pytest.approx(23.55, abs=0.05))
    assert width(7 + sign * ndtr(x)) == ("10–90%", pytest.approx(25.63, abs=0.05))
