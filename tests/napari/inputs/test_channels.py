"""The channels of an image restore in one run, each with its own PSF, however they are laid out."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from viewer_driving import choose, clipboard, degraded, run

import krylov_core as kc

QUICK = {"mu": 5.0, "max_iterations": 3}
COLOURS = ["red", "green", "blue", "magenta"]
PSFS = [kc.psf.gaussian(width) for width in (0.8, 1.2, 1.6, 2)]


@pytest.mark.parametrize("split", [True, False])
def test_each_channel_gets_its_own_psf(viewer, dock, split):
    stack = degraded((4, 24, 28))
    panel = dock("Restore")
    if split:
        viewer.add_image(stack, channel_axis=0, name=COLOURS, colormap=COLOURS)
    else:
        viewer.add_image(stack, name="a", axis_labels=("channel", "y", "x"))
    for name, psf in zip(panel.source.names, PSFS, strict=True):
        viewer.add_image(psf, name=f"psf {name}", visible=False)
    panel.method.write(QUICK)
    run(panel)
    expected = [kc.restore(plane, psf, **QUICK).image for plane, psf in zip(stack, PSFS, strict=True)]
    results = [viewer.layers[f"{name} restored"].data for name in (COLOURS if split else "a")]
    assert_array_equal(np.squeeze(results), expected)
    panel.python_button.click()
    exec(clipboard(), namespace := {"viewer": viewer})
    assert_array_equal(np.moveaxis(namespace["result"].image, -split, 0), expected)

    choose(panel.source.together, False)
    viewer.layers.selection.active = viewer.layers["green" if split else "a"]
    viewer.dims.set_current_step(0, 1)
    assert panel.psf.read().name == f"psf {'green' if split else 'channel 1'}"


def test_separate_images_are_not_taken_for_channels(viewer, dock):
    first = viewer.add_image(degraded((2, 20, 24)), channel_axis=0)
    second = viewer.add_image(degraded((2, 20, 24)), channel_axis=0)
    grey = viewer.add_image(degraded((20, 24)))
    source = dock("Restore").source
    for group in (first, second, [grey]):
        viewer.layers.selection.active = group[0]
        assert source.layers == list(group)
        assert group == [grey] or source.names == ["magenta", "green"]
