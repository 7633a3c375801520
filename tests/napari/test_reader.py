"""Files open as layers, which keep what the file says even when napari splits them."""

import shutil
from pathlib import Path

import dask.array as da
import pytest
import tifffile
import zarr
from batch_parts import save_ome
from numpy.testing import assert_allclose, assert_array_equal
from viewer_driving import PSF, choose, degraded, names, scene

from krylov_batch import io as images
from krylov_batch import open_restored, restore_store

OURS = "napari-krylov"


def test_the_manifest_lists_every_format_but_plain_pictures():
    import npe2

    (reader,) = npe2.PluginManifest.from_file(Path(__file__).parents[2] / "napari.yaml").contributions.readers
    pictures = {".png", ".jpg", ".jpeg", ".npy", ".webp", ".bmp", ".pgm", ".ppm", ".pnm"}
    claimed = {*images.SUFFIXES, ".zarr", ".ozx", ".ids"} - pictures
    assert {f"*{suffix}" for suffix in claimed} == set(reader.filename_patterns)


def test_napari_opens_a_picture_without_asking(viewer, tmp_path):
    images.write_image(tmp_path / "a.png", picture := scene((20, 24)).astype("u1"))
    (layer,) = viewer.open(tmp_path / "a.png", plugin=None)
    assert_array_equal(layer.data, picture)


def test_a_zipped_ome_zarr_store_is_no_npz_file(viewer, tmp_path):
    image = scene((20, 24))
    archive = shutil.make_archive(tmp_path / "a", "zip", save_ome(tmp_path / "a.zarr", image, "yx"))
    (layer,) = viewer.open(Path(archive).rename(tmp_path / "a.ozx"), plugin=OURS)
    assert_array_equal(layer.data, image)
    assert layer.name == "a"


def test_a_hyperstack_opens_with_its_scale_and_a_layer_for_each_channel(viewer, tmp_path):
    stack = scene((2, 3, 2, 20, 24))
    metadata = {"axes": "TZCYX", "spacing": 500, "unit": "nm", "finterval": 4}
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, resolution=(0.01, 0.01), metadata=metadata)
    for channel, layer in enumerate(viewer.open(tmp_path / "a.tif", plugin=OURS)):
        assert_array_equal(layer.data, stack[:, :, channel])
        assert_allclose(layer.scale, (4, 0.5, 0.1, 0.1))
        assert [str(unit) for unit in layer.units] == ["second", *["micrometer"] * 3]
        assert (layer.axis_labels, layer.blending) == (tuple("tzyx"), "additive")
    assert names(viewer) == ["a channel 0", "a channel 1"]


def test_a_spectrum_stays_on_a_slider_and_keeps_its_optics_when_napari_splits_it(viewer, dock, tmp_path):
    from napari.layers.utils.stack_utils import stack_to_images

    lights = range(450, 675, 25)
    optics = [{"na": 0.8, "wavelength": light} for light in lights]
    metadata = images.Metadata("CYX", optics=optics, flavour="ome").with_spacing(0.2)
    images.write_image(tmp_path / "a.ome.tif", scene((len(lights), 20, 24)), metadata)
    (whole,) = viewer.open(tmp_path / "a.ome.tif", plugin=OURS)
    viewer.layers.remove(whole)
    # The user keeps only some, of which two get the same colour.
    split = stack_to_images(whole, 0)
    for channel in (1, 7, 8):
        viewer.add_layer(split[channel])
    picker = dock("Restore", blur=None).psf
    assert [search.optics for search in picker.read().searches()] == [
        {"na": 0.8, "wavelength": light} for light in (475, 625, 650)
    ]
    choose(picker.kind, "microscope")
    assert [source.argument for source in picker.read().sources] == [
        f"widefield:na=0.8,wavelength={light},spacing=0.2x0.2" for light in (475, 625, 650)
    ]


def test_a_store_opens_as_a_lazy_pyramid_if_it_is_large(viewer, tmp_path, monkeypatch):
    monkeypatch.setattr("napari_krylov.reader._EAGER_BYTES", 0)
    quick = {"method": "cgls", "max_iterations": 1}
    restore_store(degraded((40, 300)), tmp_path / "a.zarr", PSF, pixel_size=(2, 2), **quick)
    (layer,) = viewer.open(tmp_path / "a.zarr", plugin=OURS)
    assert layer.multiscale
    assert_allclose(layer.scale, 2)
    for level, stored in zip(layer.data, open_restored(tmp_path / "a.zarr")[0].levels, strict=True):
        assert isinstance(level, da.Array)
        assert_array_equal(level, stored)


def test_each_series_is_an_image_of_its_own(viewer, dock, tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        for name in ("left", "right"):
            file.write(scene((2, 20, 24)), metadata={"axes": "CYX", "Name": name})
    viewer.open(tmp_path / "a.ome.tif", plugin=OURS)
    assert len(viewer.layers) == 4
    visible = [layer for layer in viewer.layers if layer.visible]
    assert [layer.name for layer in visible] == ["a left channel 0", "a left channel 1"]
    assert dock("Restore").source.layers == visible


def test_a_damaged_file_is_explained(viewer, tmp_path):
    (tmp_path / "a.tif").write_bytes(b"II*\0 and no more")
    with pytest.raises(ValueError, match=r"cannot read .*a\.tif"):
        viewer.open(tmp_path / "a.tif", plugin=OURS)
    assert not viewer.layers


def test_stacks_labels_pyramids_and_places_open_as_they_should(viewer, tmp_path):
    planes = scene((2, 32, 48))
    for plane, name in zip(planes, "ab", strict=True):
        with tifffile.TiffWriter(tmp_path / f"{name}.ome.tif") as file:
            file.write(plane, subifds=1, tile=(16, 16))
            file.write(plane[::2, ::2], subfiletype=1, tile=(16, 16))
    (stack,) = viewer.open([tmp_path / "a.ome.tif", tmp_path / "b.ome.tif"], stack=True, plugin=OURS)
    assert_array_equal(stack.data, planes)
    (pyramid,) = viewer.open(tmp_path / "a.ome.tif", plugin=OURS, layer_type="labels")
    assert (type(pyramid).__name__, pyramid.multiscale) == ("Labels", True)
    assert_array_equal(pyramid.data[1], planes[0, ::2, ::2])

    group = zarr.create_group(tmp_path / "a.zarr")
    group.create_array("0", data=planes[0])
    axes = [{"name": name, "type": "space", "unit": "nanometer"} for name in "yx"]
    placing = [{"type": "scale", "scale": [200, 200]}, {"type": "translation", "translation": [3000, -500]}]
    levels = [{"axes": axes, "datasets": [{"path": "0", "coordinateTransformations": placing}]}]
    group.attrs["ome"] = {"version": "0.5", "multiscales": levels, "image-label": {}}
    (labels,) = viewer.open(tmp_path / "a.zarr", plugin=OURS)
    assert type(labels).__name__ == "Labels"
    assert_allclose(labels.translate, (3, -0.5))
