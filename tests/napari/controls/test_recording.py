"""Aligning, time, combining and finer pixels give what the library gives."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from viewer_driving import PSF, choose, complaint, degraded, run, settle

import krylov_core as kc
from krylov_batch import open_image

QUICK = {"mu": 5.0, "max_iterations": 3}


@pytest.fixture
def panel(dock):
    panel = dock("Restore")
    panel.method.write(QUICK)
    return panel


def test_channels_are_aligned_and_frames_borrow(viewer, panel):
    image = degraded((40, 44))
    viewer.add_image(np.stack([image[:, 2:], image[:, :-2]]), name="a", axis_labels=("c", "y", "x"))
    panel.method.recording.align.click()
    run(panel)
    assert_allclose(*viewer.layers["a restored"].data[:, 6:-6, 6:-6], atol=3)
    panel.method.recording.align.click()
    frames = image[:24, :28] + np.random.default_rng(0).normal(0, 9, (4, 24, 28))
    viewer.add_image(frames, name="b", axis_labels=("t", "y", "x"))
    panel.method.recording.time.click()
    run(panel)
    assert_array_equal(viewer.layers["b restored"].data, kc.restore(frames, PSF, time_axis=0, **QUICK).image)


def test_layers_are_combined_and_finer_pixels_lie_over_their_source(viewer, panel, notified, tmp_path):
    frames = [degraded((32, 36), gaussian=0.02, seed=seed) for seed in (1, 2)]
    place = {"scale": (0.2, 0.2), "units": ("µm", "µm")}
    layers = [viewer.add_image(frame, name=name, **place) for frame, name in zip(frames, "ab", strict=True)]
    choose(panel.combining.choice, "layers")
    run(panel)
    assert "several layers" in complaint(notified)
    viewer.layers.selection = layers
    choose(panel.combining.choice, "layers")
    run(panel)
    result = viewer.layers["b restored"]
    assert_array_equal(result.data, kc.combine(frames[::-1], PSF, **QUICK).image)

    choose(panel.combining.choice, "")
    choose(panel.method.recording.finer, 2)
    run(panel)
    assert result.data.shape == (64, 72)
    assert_allclose(result.data_to_world((-0.5, -0.5)), layers[1].data_to_world((-0.5, -0.5)))
    panel.save_result(tmp_path / "b.tif")
    settle(panel)
    assert_allclose(open_image(tmp_path / "b.tif").scale, 0.1)
    panel.save(tmp_path / "s.json")
    settle(panel)
    panel.load(tmp_path / "s.json")
    run(panel)
    assert_allclose(result.data, tifffile.imread(tmp_path / "b.tif"), atol=1e-2)


def test_each_channel_has_a_microscope_of_its_own(viewer, panel):
    viewer.add_image(degraded((3, 20, 24)), axis_labels=("c", "y", "x"), scale=(1, 30, 30), units=("nm",) * 3)
    choose(panel.psf.kind, "microscope")
    form = panel.psf.microscope
    for row, model in zip(form.models.fields, ("confocal", "sted", "transmitted"), strict=True):
        choose(row, model)
    form.boxes["saturation"].setValue(12)
    expected = kc.psf.confocal(1.4, 520, 0.03), kc.psf.sted(1.4, 520, 0.03, saturation=12), kc.psf.delta()
    for source, psf in zip(panel.psf.read().sources, expected, strict=True):
        assert_allclose(source.load(), psf)
