"""What the canvas shows after a run."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from viewer_driving import canvas_pixels, degraded, run, shown

import krylov_core as kc

QUICK = {"mu": 5.0, "max_iterations": 4}


@pytest.fixture
def panel(dock, painted):
    panel = dock("Restore")
    panel.method.write(QUICK)
    return panel


def alone(viewer, layers):
    """What the canvas would show of these layers and no others."""
    visible = {layer: layer.visible for layer in viewer.layers}
    for layer in viewer.layers:
        layer.visible = layer in layers
    pixels = canvas_pixels(viewer)
    for layer, was in visible.items():
        layer.visible = was
    return pixels


def test_restored_channels_show_as_a_composite_and_one_key_brings_back_the_original(viewer, panel):
    from qtpy.QtCore import Qt
    from qtpy.QtTest import QTest

    colours = ["red", "green", "blue"]
    sources = viewer.add_image(
        degraded((3, 24, 28)), channel_axis=0, name=colours, colormap=colours, contrast_limits=(0, 255)
    )
    sources[1].visible = False
    before = canvas_pixels(viewer)
    panel.run_button.setFocus()
    run(panel)
    assert len(viewer.layers) == 6
    assert shown(viewer) == ["red restored", "blue restored"]
    after = canvas_pixels(viewer)
    assert_allclose(after.mean((0, 1)), before.mean((0, 1)), rtol=0.1)
    assert np.abs(after - before).mean() > 0.2
    assert panel.focusWidget() is panel.run_button
    for focused, expected, label in (
        (panel.run_button, before, "Show after (B)"),
        (panel.psf.kind, after, "Show before (B)"),
    ):
        QTest.keyClick(focused, Qt.Key.Key_B)
        assert_allclose(canvas_pixels(viewer), expected)
        assert panel.before_after.text() == label
    viewer.layers.remove("blue restored")
    assert shown(viewer) == ["blue", "red restored"]


def test_a_volume_is_neither_torn_by_its_input_nor_saturated(viewer, panel):
    points = np.zeros((12, 32, 32))
    points[4:9:4, 6::7, 6::7] = 1000
    stack = kc.simulate(points, kc.psf.gaussian((2, 1.5, 1.5)), boundary="reflexive", gaussian=0.02).observed
    limits = (0, float(stack.max()))
    viewer.add_image(stack, name="a", scale=(2, 1, 1), blending="translucent", contrast_limits=limits)
    panel.method.write({"mu": 50.0, "max_iterations": 20})
    run(panel)
    result = viewer.layers["a restored"]
    assert np.mean(result.data > limits[1]) > 0.01
    assert np.mean(result.data > result.contrast_limits[1]) < 0.001
    viewer.dims.ndisplay = 3
    assert_allclose(canvas_pixels(viewer), alone(viewer, [result]))


def test_a_colour_result_has_a_thumbnail_like_its_source(viewer, panel):
    source = viewer.add_image(np.moveaxis(degraded((3, 32, 32)), 0, -1).clip(0, 255).astype(np.uint8))
    run(panel)
    assert np.abs(viewer.layers[-1].thumbnail - source.thumbnail.astype(float)).mean() < 10
