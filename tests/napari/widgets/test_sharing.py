"""Settings files, and the copied call and command, each checked by running it."""

import shlex

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from numpy.testing import assert_array_equal
from viewer_driving import PSF, choose, clipboard, complaint, degraded, run, settle

import krylov_core as kc
from krylov_batch import open_restored
from krylov_batch.cli import main
from krylov_batch.settings import load_settings

AWKWARD = "it's a $HOME; é"


def krylov(*words):
    outcome = CliRunner().invoke(main, [str(word) for word in words])
    assert outcome.exit_code == 0, outcome.output


def test_saved_settings_repeat_the_run_on_the_command_line(viewer, dock, dialog, tmp_path):
    image = degraded(salt_and_pepper=0.1)
    tifffile.imwrite(tmp_path / "in.tif", image)
    viewer.add_image(image, name="a")
    viewer.add_image(PSF, name="psf")
    panel = dock("Restore")
    panel.method.smoothness.box.setValue(2)
    run(panel)
    dialog(tmp_path / "s.json")
    panel.save_button.click()
    settle(panel)
    restored = viewer.layers["a restored"]
    recorded = restored.metadata["krylov"]["settings"]
    assert load_settings(tmp_path / "s.json").settings == {"encoding": "linear", **recorded}
    krylov("restore", tmp_path / "in.tif", tmp_path / "out.tif", "--settings", tmp_path / "s.json")
    assert_array_equal(tifffile.imread(tmp_path / "out.tif"), restored.data)

    panel.method.smoothness.box.setValue(3)
    panel.save_button.click()
    settle(panel)
    choices = {"encoding": "linear", "method": "auto", "smoothness": 3}
    assert load_settings(tmp_path / "s.json").settings == choices


@pytest.mark.parametrize("colour", [False, True])
def test_the_command_lines_settings_load_into_the_dock(viewer, dock, dialog, tmp_path, colour):
    image = np.moveaxis(degraded((3, 40, 48)), 0, -1) if colour else degraded()
    np.save(tmp_path / "in.npy", image)
    files = (tmp_path / "in.npy", tmp_path / "out.npy", "--save-settings", tmp_path / "s.json")
    krylov("restore", *files, "--psf", "motion:5,30", "--boundary", "reflexive", "--smoothness", "3")
    viewer.add_image(image, name="a", rgb=colour)
    panel = dock("Restore")
    dialog(tmp_path / "s.json")
    panel.load_button.click()
    run(panel)
    assert_array_equal(viewer.layers["a restored"].data, np.load(tmp_path / "out.npy"))
    assert "Motion, 5 px at 30°" in panel.card.text()
    assert "as set, not measured" in panel.card.text()
    assert "Found" not in panel.card.settings.text()


def test_settings_go_to_channels_by_name(viewer, dock, tmp_path):
    stack, names = degraded((2, 40, 48)) * np.array([1, 3])[:, None, None], ["DAPI", "GFP"]
    for path, step in (("in.ome.tif", 1), ("turned.ome.tif", -1)):
        described = {"axes": "CYX", "Channel": {"Name": names[::step]}}
        tifffile.imwrite(tmp_path / path, stack[::step].astype("f4"), metadata=described)
    files = (tmp_path / "in.ome.tif", tmp_path / "out.npy", "--save-settings", tmp_path / "s.json")
    krylov("restore", *files, "--psf", "gaussian:1", "--psf", "disk:2", "--method", "cgls")
    saved, panel = load_settings(tmp_path / "s.json"), dock("Restore")
    panel.load(tmp_path / "s.json")
    viewer.open(tmp_path / "turned.ome.tif", plugin="napari-krylov")
    settle(panel)
    assert panel.method.read()["channels"] == saved.settings["channels"][::-1]
    panel.save(tmp_path / "again.json")
    settle(panel)
    again = load_settings(tmp_path / "again.json")
    assert (again.channel_names, again.psf) == (("GFP", "DAPI"), saved.psf[::-1])


def test_one_plane_takes_its_channels_settings(viewer, dock):
    stack = degraded((2, 40, 48)) * np.float32([1, 50])[:, None, None]
    viewer.add_image(stack, name="a", axis_labels=("channel", "y", "x"))
    viewer.dims.set_current_step(0, 1)
    whole = kc.restore(stack, PSF, channel_axis=0)
    panel = dock("Restore")
    panel.method.write(whole.settings)
    choose(panel.source.together, False)
    run(panel)
    assert_array_equal(viewer.layers["a restored"].data[0], whole.image[1])


@pytest.mark.parametrize(
    ("content", "cause"), [("{", "not valid JSON"), ('{"version": 99}', "upgrade"), ('{"mu": -1}', "mu must")]
)
def test_a_bad_settings_file_changes_nothing(dock, dialog, tmp_path, notified, content, cause):
    (tmp_path / "s.json").write_text(content)
    panel = dock("Restore")
    panel.method.write({"mu": 7.0})
    dialog(tmp_path / "s.json")
    panel.load_button.click()
    assert cause in complaint(notified)
    assert panel.method.read() == {"method": "auto", "mu": 7.0}


@pytest.mark.parametrize("scope", ["plane", "planes", "volume"])
def test_the_copied_call_repeats_the_run(viewer, dock, scope):
    viewer.add_image(degraded((5, 24, 28)), name=AWKWARD, scale=(3, 1, 1))
    viewer.add_image(kc.psf.box((3, 3, 3)) if scope == "volume" else PSF[None], name='"psf"\\')
    panel = dock("Restore")
    choose(panel.source.stack, scope)
    panel.method.write({"method": "auto", "mu": 5.0, "max_iterations": 3})
    run(panel)
    panel.python_button.click()
    namespace = {"viewer": viewer}
    exec(clipboard(), namespace)
    assert_array_equal(namespace["result"].image, viewer.layers[-1].data.squeeze())


def test_the_copied_commands_repeat_the_runs(viewer, dock, tmp_path):
    tifffile.imwrite(tmp_path / f"{AWKWARD}.tif", degraded((5, 24, 28)))
    (source,) = viewer.open(tmp_path / f"{AWKWARD}.tif")
    source.scale, source.units = (0.3, 0.1, 0.1), ("µm",) * 3
    panel = dock("Restore")
    choose(panel.source.stack, "volume")
    panel.method.write({"mu": 5.0, "nonnegative": False, "max_iterations": 3, "data_range": [-10, 300]})
    run(panel)
    panel.command_button.click()
    program, *words = shlex.split(clipboard())
    krylov(*words)
    assert program == "krylov"
    assert_array_equal(tifffile.imread(words[2]), viewer.layers[-1].data)

    batch = dock("Batch")
    batch.target.value = tmp_path / "dock.zarr"
    run(batch)
    batch.target.value = tmp_path / f"{AWKWARD}.zarr"
    batch.command_button.click()
    krylov(*shlex.split(clipboard())[1:])
    batch.target.value = tmp_path / "call.zarr"
    batch.python_button.click()
    exec(clipboard(), {"viewer": viewer})
    for name in (AWKWARD, "call"):
        assert_array_equal(open_restored(tmp_path / f"{name}.zarr")[0].levels[0], viewer.layers[-1].data[0])


def test_commands_are_quoted_for_windows(display):
    from napari_krylov.jobs.as_text import command_line

    words = ["krylov", "C:\\a & b\\", "C:\\plain.tif", "motion:11,45"]
    assert command_line(words, windows=True) == 'krylov "C:\\a & b\\\\" C:\\plain.tif "motion:11,45"'
