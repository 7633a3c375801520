import threading

import dask.array as da
import numpy as np
import PIL.Image
import tifffile
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from viewer_driving import (
    PSF,
    choose,
    clipboard,
    complaint,
    degraded,
    names,
    press,
    run,
    settle,
    spin,
    wait_until,
)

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
        "Channel": {"Name": ["DAPI", "GFP"], "EmissionWavelength": [460, 520]},
        "PhysicalSizeX": 0.2,
        "PhysicalSizeY": 0.2,
    }
    tifffile.imwrite(tmp_path / "a.ome.tif", stack, metadata=metadata)
    panel = dock("Batch")
    panel.path.value, panel.target.value = tmp_path / "a.ome.tif", tmp_path / "out.zarr"
    panel.method.write({"mu": 5.0, "max_iterations": 2})
    run(panel)
    assert names(viewer) == ["out.zarr DAPI restored", "out.zarr GFP restored"]
    colours = [layer.colormap.name for layer in viewer.layers]
    assert colours == ["green", "magenta"], "the reader's colours for these wavelengths"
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


def test_a_folder_gives_a_file_for_each_file(viewer, dock, tmp_path):
    (tmp_path / "in").mkdir()
    photos = {"IMG_1": degraded((3, 24, 28)), "IMG_2": degraded((3, 24, 28))[::-1] / 2}
    for name, photo in photos.items():
        PIL.Image.fromarray(np.moveaxis(photo, 0, -1).clip(0, 255).astype(np.uint8)).save(
            tmp_path / f"in/{name}.png"
        )
    panel = dock("Batch")
    panel.path.value, panel.target.value = tmp_path / "in", tmp_path / "out"
    panel.method.write({"mu": 5.0, "max_iterations": 2})
    run(panel)
    for index, (name, photo) in enumerate(photos.items()):
        choose(panel.shown, index)
        assert panel.source.image.layer is None
        for layer, colour, plane in zip(viewer.layers, ("red", "green", "blue"), photo, strict=True):
            assert (layer.name.split()[0], layer.colormap.name) == (name, colour)
            assert_allclose(layer.data.mean(), plane.mean(), rtol=0.03)
    for name in photos:
        (tmp_path / f"in/{name}.png").rename(tmp_path / f"in/cell_z{name[-1]}.png")
    panel.path.value = tmp_path / "in"
    assert panel.format.value == "ome-zarr"


def test_tiles_show_as_they_finish_a_close_asks_and_a_new_dock_resumes(viewer, dock, tmp_path, monkeypatch):
    from qtpy.QtCore import Qt
    from qtpy.QtTest import QTest
    from qtpy.QtWidgets import QMessageBox

    from krylov_batch.runner.tiles import channel_recipe

    restore, allowed = channel_recipe.restore_piece, threading.Semaphore(0)

    def gated(*arguments, **keywords):
        allowed.acquire(timeout=60)
        return restore(*arguments, **keywords)

    monkeypatch.setattr(channel_recipe, "restore_piece", gated)
    monkeypatch.setattr("napari_krylov.jobs.batches._REDRAW_SECONDS", 0)
    image, quick = degraded((32, 96)), {"mu": 5.0, "max_iterations": 3}
    viewer.add_image(image, name="a")
    panel = dock("Batch")
    choose(panel.psf.kind, "disk")
    panel.method.write(quick)
    panel.target.value = tmp_path / "out.zarr"
    panel.tile.setValue(32)
    panel.workers.setValue(1)
    panel.run_button.click()
    for tiles in (1, 2):
        allowed.release()
        wait_until(lambda: "a so far" in names(viewer) and viewer.layers[-1].get_value((9, 32 * tiles - 9)))  # noqa: B023
        assert viewer.layers[-1].get_value((9, 32 * tiles + 9)) == 0
    assert viewer.window._task_status_manager.is_busy()
    for answer, is_open in ((QMessageBox.StandardButton.No, True), (QMessageBox.StandardButton.Yes, False)):
        monkeypatch.setattr(QMessageBox, "question", lambda *_, answer=answer: answer)
        QTest.mousePress(panel.parent().title.close_button, Qt.MouseButton.LeftButton)
        spin(0.25)
        assert panel.runner.busy == bool(viewer.window.dock_widgets) == is_open
    assert (names(viewer), viewer.window._task_status_manager.is_busy()) == (["a"], False)
    allowed.release(99)
    # This job queues behind the cancelled one.
    panel.start((), lambda task: "", panel.say)
    settle(panel)

    viewer.layers.clear()
    viewer.add_image(image.copy(), name="a")
    panel = dock("Batch", blur=None)
    panel.target.value = tmp_path / "out.zarr"
    press(panel, panel.resume_button)
    assert "restored 1 tile" in panel.details.text()
    assert not panel.resume_button.isVisible()
    restore_store(image, tmp_path / "own.zarr", kc.psf.disk(3), tile=32, **quick)
    assert_array_equal(finest(viewer.layers[-1]), open_restored(tmp_path / "own.zarr")[0].levels[0])


def test_a_layers_frames_borrow_in_tiles_too(viewer, dock, tmp_path):
    viewer.add_image(frames := degraded((3, 20, 24)), name="a", axis_labels=("t", "y", "x"))
    panel = dock("Batch")
    panel.method.write({"mu": 5.0, "max_iterations": 2, "time_axis": 0})
    panel.target.value = tmp_path / "out.zarr"
    run(panel)
    restore_store(frames, tmp_path / "own.zarr", PSF, axes="tyx", mu=5.0, max_iterations=2, time_axis="t")
    assert_array_equal(finest(viewer.layers[-1]), open_restored(tmp_path / "own.zarr")[0].levels[0])
