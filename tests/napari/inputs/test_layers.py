"""Every kind of layer goes in, and results lie exactly over their source."""

import dask.array as da
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from viewer_driving import PSF, choose, complaint, degraded, huge_pyramid, names, run, settle

import krylov_core as kc

QUICK = {"method": "auto", "mu": 5.0, "max_iterations": 4}
VOLUME_PSF = kc.psf.gaussian((2, 1.5, 1.5))


@pytest.fixture
def panel(dock):
    panel = dock("Restore")
    panel.method.write(QUICK)
    return panel


def restored(viewer, panel, scope=None):
    if scope:
        choose(panel.source.stack, scope)
    run(panel)
    return viewer.layers[f"{panel.source.image.layer.name} restored"]


def test_results_inherit_place_and_look(viewer, panel):
    source = viewer.add_image(
        degraded(salt_and_pepper=0.2),
        scale=(0.2, 0.2),
        translate=(5, -3),
        rotate=20,
        affine=[[1, 0.1, 4], [0, 1, 2], [0, 0, 1]],
        units=("µm", "µm"),
        axis_labels=("row", "column"),
        colormap="magma",
        contrast_limits=(10, 200),
        gamma=0.8,
    )
    panel.method.write({"method": "auto"})
    run(panel)
    assert len(viewer.layers) == 4
    for layer in viewer.layers[1:]:
        for name in ("scale", "translate", "rotate", "affine"):
            assert_allclose(getattr(layer, name), getattr(source, name))
        assert (layer.units, layer.axis_labels) == (source.units, source.axis_labels)
        assert layer.metadata["krylov"]["settings"]["method"] == "auto"
    for layer in viewer.layers[1:3]:
        assert (layer.colormap.name, layer.contrast_limits, layer.gamma) == ("magma", [10, 200], 0.8)


@pytest.mark.parametrize("colours", [3, 4])
def test_colour_pictures_stay_colour(viewer, panel, colours):
    image = np.moveaxis(degraded((colours, 40, 48)), 0, -1).clip(0, 255).astype(np.uint8)
    viewer.add_image(image, rgb=True)
    layer = restored(viewer, panel)
    assert layer.rgb
    assert_array_equal(layer.data, kc.restore(image, PSF, **QUICK).image)
    assert not panel.source.stack.isVisible()


def test_a_stack_by_this_plane_every_plane_and_as_a_volume(viewer, panel):
    stack = degraded((6, 32, 36))
    source = viewer.add_image(stack, scale=(0.5, 0.1, 0.1), translate=(7, 1, 2), units=("µm",) * 3)
    viewer.dims.set_current_step(0, 4)
    layer = restored(viewer, panel, "plane")
    assert_array_equal(layer.data, kc.restore(stack[4], PSF, **QUICK).image[None])
    assert_allclose(layer.data_to_world((0, 3, 5)), source.data_to_world((4, 3, 5)))
    assert_array_equal(restored(viewer, panel, "planes").data, kc.restore(stack, PSF, **QUICK).image)
    assert_allclose(layer.translate, source.translate)
    expected = kc.restore(stack, VOLUME_PSF, spacing=(0.5, 0.1, 0.1), **QUICK)
    assert_array_equal(restored(viewer, panel, "volume").data, expected.image)
    assert layer.metadata["krylov"]["settings"]["spacing"] == [0.5, 0.1, 0.1]


def test_a_rolled_view_restores_the_plane_on_screen(viewer, panel):
    stack = degraded((20, 5, 36))
    viewer.add_image(stack)
    viewer.dims.order = (1, 0, 2)
    viewer.dims.set_current_step(1, 3)
    layer = restored(viewer, panel, "plane")
    assert_array_equal(layer.data[:, 0], kc.restore(stack[:, 3], PSF, **QUICK).image)
    viewer.dims.order = (0, 1, 2)


def test_a_narrow_stack_is_not_taken_for_colour(viewer, panel):
    stack = degraded((16, 20, 3))
    viewer.add_image(stack, rgb=False)
    layer = restored(viewer, panel, "planes")
    assert not layer.rgb
    assert "channels" not in layer.metadata["krylov"]["settings"]


def test_units_that_differ_by_axis_are_converted(viewer, panel):
    viewer.add_image(degraded((5, 24, 24)), scale=(0.3, 100, 100), units=("µm", "nm", "nm"))
    settings = restored(viewer, panel, "volume").metadata["krylov"]["settings"]
    assert settings["spacing"] == pytest.approx([0.3, 0.1, 0.1])


def test_a_hyperstack_takes_axes_and_spacing_from_its_file(viewer, panel, tmp_path):
    stack = degraded((6, 2, 24, 28)) * np.float32([1, 40])[:, None, None]
    metadata = {"axes": "ZCYX", "spacing": 0.5, "unit": "um"}
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, resolution=(10, 10), metadata=metadata)
    viewer.open(tmp_path / "a.tif")
    expected = kc.restore(stack, VOLUME_PSF, channel_axis=1, spacing=(0.5, 0.1, 0.1), **QUICK)
    layer = restored(viewer, panel, "volume")
    assert_array_equal(layer.data, expected.image)
    assert layer.metadata["krylov"]["settings"] == expected.settings


@pytest.mark.parametrize("kind", ["dask", "multiscale"])
def test_lazy_layers_are_restored_at_full_resolution(viewer, panel, kind):
    image = degraded()
    lazy = da.from_array(image, chunks=20)
    viewer.add_image(lazy if kind == "dask" else [lazy, lazy[::2, ::2]], scale=(2, 2))
    layer = restored(viewer, panel)
    assert_array_equal(layer.data, kc.restore(image, PSF, **QUICK).image)
    assert_array_equal(layer.scale, (2, 2))


def test_a_layer_too_large_for_memory_is_offered_to_batch_unread(viewer, panel, notified):
    source = viewer.add_image(huge_pyramid(), contrast_limits=(0, 255))
    run(panel)
    assert "Batch" in complaint(notified)
    assert panel.batch_offer.isVisible()
    panel.batch_offer.click()
    batch = viewer.window.dock_widgets["Batch (Krylov)"]
    assert batch.source.image.layer is source
    assert batch.method.read() == QUICK


def test_a_psf_with_other_axes_is_explained(viewer, panel, notified):
    viewer.add_image(degraded((6, 24, 24)), name="a")
    viewer.add_image(VOLUME_PSF, name="a psf")
    assert (panel.psf.kind.value, panel.source.scope) == ("layer", "volume")
    choose(panel.source.stack, "plane")
    settle(panel.psf)
    assert "As a volume" in panel.psf.warnings.text()
    run(panel)
    assert "As a volume" in complaint(notified)
    assert names(viewer) == ["a", "a psf"]


def test_the_image_follows_the_selected_layer_and_passes_over_kernels(viewer, panel):
    first = viewer.add_image(degraded(), name="first")
    second = viewer.add_image(degraded(), name="second")
    assert panel.source.image.layer is second
    result = restored(viewer, panel)
    viewer.layers.selection.active = first
    first.name = "renamed"
    viewer.layers.move(0, 3)
    assert (panel.source.image.layer, panel.source.image.currentText()) == (first, "renamed")
    viewer.layers.selection.active = result
    assert panel.source.image.layer is second
    shake = np.pad(kc.psf.motion(9, 30), 3)
    for kernel in (shake, (255 * shake / shake.max()).astype(np.uint8)):
        layer = viewer.add_image(kernel, name="shake4")
        assert (panel.source.image.layer, panel.psf.layers.read()) == (second, [layer])
    viewer.layers.remove(second)
    assert panel.source.image.layer is first


@pytest.mark.parametrize("side", [40, 110])
def test_a_photograph_of_kernels_is_not_its_own_psf(viewer, panel, side):
    source = viewer.add_image(degraded((side, side)), name="corn kernels")
    run(panel)
    assert (panel.source.image.layer, panel.psf.kind.value) == (source, "gaussian")
    viewer.add_image(degraded(), name="another")
    # Of a small one, only the name can tell.
    assert (panel.psf.layers.layers == [source]) == (side == 40)


@pytest.mark.parametrize(
    ("described", "scope"),
    [
        ({"axis_labels": "zyx"}, "volume"),
        ({"scale": (3, 1, 1)}, "volume"),
        ({"axis_labels": "tyx", "scale": (3, 1, 1)}, "planes"),
        ({}, "planes"),
    ],
)
def test_a_z_stack_is_a_volume_and_a_time_series_is_not(viewer, panel, described, scope):
    viewer.add_image(degraded((4, 20, 24)), **{name: tuple(value) for name, value in described.items()})
    assert panel.source.scope == scope
