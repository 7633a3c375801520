import dask.array as da
import numpy as np
import tifffile
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from viewer_driving import PSF, choose, clipboard, complaint, degraded, names, run, settle, wait_until

import krylov_core as kc
from krylov_batch import open_restored, restore_store


def finest(layer):
    data = layer.data[0] if layer.multiscale else layer.data
    assert isinstance(data, da.Array)
    return data


def test_the_restore_docks_choices_run_in_tiles_and_open_lazily(viewer, dock, tmp_path, notified):
    image = np.moveaxis(degraded((3, 40, 48), salt_and_pepper=0.1), 0, -1)
    place = {"scale": (0.5, 0.5), "translate": (3, 4), "units": ("µm", "µm")}
    source = viewer.add_image(image, name="a", rgb=True, contrast_limits=(0, 255), **place)
    restore = dock("Restore")
    choose(restore.psf.kind, "disk")
    restore.method.write({"mu": 5.0, "max_iterations": 3})
    restore.method.smoothness.box.setValue(2)
    restore.batch_button.click()
    panel = dock("Batch")
    assert len(viewer.window.dock_widgets) == 2
    run(panel)
    assert "output folder" in complaint(notified)
    panel.target.value = tmp_path / "out.zarr"
    panel.tile.setValue(32)
    panel.impulses.click()
    panel.plan_button.click()
    settle(panel)
    assert "Tiles: 12" in panel.status.text()
    assert not (tmp_path / "out.zarr").exists()
    run(panel)
    settings = {"mu": 5.0, "max_iterations": 3, "smoothness": 2}
    restore_store(image, tmp_path / "own.zarr", kc.psf.disk(3), tile=32, impulses=True, **settings)
    (expected,) = open_restored(tmp_path / "own.zarr")
    assert names(viewer) == ["a", "out.zarr filtered", "out.zarr restored", "out.zarr impulses"]
    layer = viewer.layers["out.zarr restored"]
    assert layer.rgb
    assert_array_equal(finest(layer), np.moveaxis(expected.levels[0], 0, -1))
    assert_array_equal(finest(viewer.layers[-1]), expected.impulses[0].max(axis=0))
    assert_allclose(layer.extent.world, source.extent.world)

    panel.method.smoothness.box.setValue(1)
    run(panel)
    assert "tick Overwrite" in complaint(notified)
    panel.overwrite.click()
    run(panel)
    assert len(viewer.layers) == 4
    assert not np.array_equal(
        finest(viewer.layers["out.zarr restored"]).compute(), np.moveaxis(expected.levels[0].compute(), 0, -1)
    )

    panel.source.image.layer = viewer.layers["out.zarr restored"]
    panel.overwrite.click()
    run(panel)
    assert "choose another" in complaint(notified)


def test_a_file_that_is_not_open_gives_a_layer_for_each_channel(viewer, dock, tmp_path):
    stack = degraded((2, 40, 300))
    metadata = {
        "axes": "CYX",
        "Channel": {"Name": ["DAPI", "GFP"]},
        "PhysicalSizeX": 0.2,
        "PhysicalSizeY": 0.2,
    }
    tifffile.imwrite(tmp_path / "a.ome.tif", stack, metadata=metadata)
    panel = dock("Batch")
    panel.path.value, panel.target.value = tmp_path / "a.ome.tif", tmp_path / "out.zarr"
    panel.method.write({"mu": 5.0, "max_iterations": 2})
    run(panel)
    assert names(viewer) == ["out.zarr DAPI restored", "out.zarr GFP restored"]
    (stored,) = open_restored(tmp_path / "out.zarr")
    for index, layer in enumerate(viewer.layers):
        assert_array_equal(finest(layer), stored.levels[0][index])
        assert_allclose(layer.scale, 0.2)
        assert str(layer.units[0]) == "micrometer"


def test_any_series_of_the_output_can_be_shown(viewer, dock, tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        for shape in ((24, 28), (30, 20)):
            file.write(degraded(shape), metadata={"axes": "YX"})
    panel = dock("Batch")
    panel.path.value, panel.target.value = tmp_path / "a.ome.tif", tmp_path / "out.zarr"
    panel.method.write({"mu": 5.0, "max_iterations": 2})
    run(panel)
    assert names(viewer) == ["out.zarr 0 restored"]
    choose(panel.shown, 1)
    assert names(viewer) == ["out.zarr 1 restored"]
    assert_array_equal(finest(viewer.layers[0]), open_restored(tmp_path / "out.zarr")[1].levels[0])
    panel.series.setText("1")
    panel.target.value = tmp_path / "one.zarr"
    run(panel)
    assert [image.levels[0].shape for image in open_restored(tmp_path / "one.zarr")] == [(30, 20)]
    panel.command_button.click()
    assert "--series 1" in clipboard()


def test_a_plates_wells_can_be_chosen_and_shown(viewer, dock, tmp_path):
    plate, wells = zarr.create_group(tmp_path / "plate.zarr"), ("A/1", "A/2", "B/1")
    plate.attrs["ome"] = {"version": "0.5", "plate": {"wells": [{"path": well} for well in wells]}}
    for index, well in enumerate(wells):
        plate.require_group(well).attrs["ome"] = {"version": "0.5", "well": {"images": [{"path": "0"}]}}
        field = plate.require_group(f"{well}/0")
        field.create_array("0", data=degraded((20, 24)) * (index + 1))
        axes = [{"name": name, "type": "space"} for name in "yx"]
        field.attrs["ome"] = {"version": "0.5", "multiscales": [{"axes": axes, "datasets": [{"path": "0"}]}]}
    panel = dock("Batch")
    panel.path.value, panel.target.value = tmp_path / "plate.zarr", tmp_path / "out.zarr"
    panel.wells.setText("A2, B1")
    panel.method.write({"method": "cgls", "max_iterations": 1})
    run(panel)
    assert [panel.shown.itemText(row) for row in range(panel.shown.count())] == ["A/2/0", "B/1/0"]
    choose(panel.shown, 1)
    assert_allclose(finest(viewer.layers[-1]).mean(), 3 * degraded((20, 24)).mean(), rtol=0.02)


def test_a_run_shows_progress_and_can_be_cancelled(viewer, dock, tmp_path):
    stored = zarr.create_array(tmp_path / "in.zarr", data=degraded((64, 96)), chunks=(32, 32))
    viewer.add_image(stored, name="a")
    panel = dock("Batch")
    panel.target.value = tmp_path / "out.zarr"
    panel.tile.setValue(32)
    endless = {"method": "auto", "mu": 5.0, "tolerance": 0, "max_iterations": 1_000_000}
    panel.method.write(endless)
    panel.run_button.click()
    wait_until(lambda: panel.status.text().startswith("Restoring tiles: 0 of 6"))
    panel.cancel_button.click()
    assert "Run resumes" in panel.status.text()
    assert names(viewer) == ["a"]
    quick = endless | {"max_iterations": 3}
    panel.method.write(quick)
    panel.overwrite.click()
    run(panel)
    restore_store(tmp_path / "in.zarr", tmp_path / "own.zarr", PSF, tile=32, **quick)
    assert_array_equal(finest(viewer.layers[-1]), open_restored(tmp_path / "own.zarr")[0].levels[0])


def test_an_output_begun_with_no_word_on_colours_is_recognised(viewer, dock, tmp_path):
    image, target = np.moveaxis(degraded((3, 20, 24)), 0, -1), tmp_path / "out.zarr"
    restore_store(image, target, kc.psf.disk(3), axes="yxc", mu=5.0, max_iterations=2)
    viewer.add_image(image, name="a", rgb=True)
    panel = dock("Batch")
    choose(panel.psf.kind, "disk")
    panel.method.write({"mu": 5.0, "max_iterations": 2})
    panel.target.value = target
    run(panel)
    assert "restored 0 tiles" in panel.details.text()
