"""Runs that could end well and have done the wrong thing."""

import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from batch_parts import pixels, record, run, save_ome, scene
from click.testing import CliRunner

from krylov_batch import open_restored, restore_array, restore_file, restore_store
from krylov_batch.cli import main
from krylov_batch.in_memory.inputs import check_outputs
from krylov_batch.io.formats.ome_zarr.places import plain_name

pytestmark = pytest.mark.filterwarnings("ignore::krylov_core.RestorationWarning")

NAMES, STACK = ["DAPI", "GFP", "Cy5"], scene((3, 24, 24)) * np.array([1, 2, 4], "u2")[:, None, None]
PSFS = ["gaussian:0.7", "gaussian:1", "gaussian:1.4"]
QUICK = {"method": "cgls", "max_iterations": 3}


def write(path, order, names=NAMES):
    channels = {"axes": "CYX", "Channel": {"Name": [names[at] for at in order]}}
    tifffile.imwrite(path, STACK[order], metadata=channels, photometric="minisblack")
    return path


def same(first, second):
    np.testing.assert_allclose(first, second, rtol=1e-4)


@pytest.fixture
def expected(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved = {"save_settings": "s.json", "save_psf": "psfs.tif"}
    return restore_file(write("in.ome.tif", [0, 1, 2]), "first.npy", PSFS, **saved, **QUICK).image


@pytest.mark.parametrize("order", [[2, 0], [2, 0, 1]])
def test_psfs_follow_the_order_in_which_channels_are_chosen(order, expected):
    chosen = ",".join(NAMES[at] for at in order)
    line = f"batch in.ome.tif o.zarr --method cgls --max-iterations 3 --channels {chosen}"
    said = CliRunner().invoke(main, [*line.split(), *(f"--psf={PSFS[at]}" for at in order)]).output
    assert "Channel 2 (Cy5) gets the PSF gaussian:1.4." in said
    same(pixels(Path("o.zarr")), expected[sorted(order)])


@pytest.mark.parametrize("order", [[2, 0, 1], [2, 1]])
def test_saved_settings_and_psfs_follow_their_channels(order, expected):
    write("turned.ome.tif", order)
    said = CliRunner().invoke(main, ["restore", "turned.ome.tif", "o.npy", "--settings", "s.json"]).output
    assert "Channel 0 (Cy5) gets the PSF gaussian:1.4 and the settings of Cy5." in said
    same(np.load("o.npy"), expected[order])
    report = restore_store("turned.ome.tif", "o.zarr", settings="s.json")
    same(pixels(Path("o.zarr")), expected[order])
    saved = json.loads(Path("s.json").read_text())["settings"]["channels"]
    assert [each["data_range"] for each in report.settings["channels"]] == [
        saved[at]["data_range"] for at in order
    ]
    same(restore_file("turned.ome.tif", "p.npy", "psfs.tif", **QUICK).image, expected[order])


def test_other_names_go_by_position_unless_one_has_moved(expected):
    result = restore_file(write("a.ome.tif", [0, 1, 2], ["DAPI", "b", "c"]), "a.npy", settings="s.json")
    assert "channels-by-position" in result.flags
    same(result.image, expected)
    same(restore_array(STACK, None, settings="s.json").compute(), expected)
    with pytest.raises(ValueError, match=r"no entry for channel 0 \(a\)"):
        restore_file(write("b.ome.tif", [0, 1, 2], ["a", "DAPI", "c"]), "b.npy", settings="s.json")


def test_version_2_goes_by_position(expected, tmp_path):
    document = json.loads((tmp_path / "s.json").read_text())
    del document["channel_names"]
    (tmp_path / "s.json").write_text(json.dumps(document | {"version": 2}))
    write("renamed.ome.tif", [0, 1, 2], NAMES[::-1])
    restore_store("renamed.ome.tif", "o.zarr", settings="s.json", select={"channels": "2,1,0"})
    same(pixels(Path("o.zarr")), expected)


@pytest.mark.parametrize("second", ["b.tif", "other/a.tif", "a.tif"])
def test_another_input_of_the_same_size_and_date_is_not_done(second, tmp_path, out):
    def put(name, seed):
        (path := tmp_path / name).parent.mkdir(exist_ok=True)
        tifffile.imwrite(path, scene((24, 24), seed=seed))
        os.utime(path, (1.7e9, 1.7e9))
        return path

    run(put("a.tif", 0), out)
    with pytest.raises(ValueError, match="another input"):
        run(put(second, 1), out)


def test_uneven_frames_have_no_interval(tmp_path, out):
    movie = scene((5, 24, 24))
    store = save_ome(tmp_path / "in.zarr", movie, "tyx", placing=[{"type": "scale", "scale": [30.0, 1, 1]}])
    tifffile.imwrite(file := tmp_path / "in.ome.tif", movie, metadata={"axes": "TYX", "TimeIncrement": 30.0})
    for source in (store, file):
        assert "frames-uneven" in run(source, out, select={"frames": "0,1,4"}, overwrite=True).flags
        (image,) = open_restored(out)
        assert (image.scale[0], image.units[0]) == (1, None)
    run(file, tmp_path / "files", select={"frames": "0,1,4"}, format="ome-tiff")
    assert b"TimeIncrement" not in (tmp_path / "files/in.ome.tif").read_bytes()


def test_a_record_keeps_the_names_of_its_warnings(out):
    first, again = (restore_store(STACK[0] - 1e4, out, PSFS[0], "richardson-lucy") for _ in range(2))
    assert "negative-counts" in record(out)["flags"]
    assert first.flags == again.flags


def test_a_folder_that_only_the_finder_has_touched_is_empty(out):
    out.mkdir()
    (out / ".DS_Store").write_bytes(b"\0")
    assert run(STACK[0], out).status == "complete"


def test_outputs_that_differ_by_case_alone_are_one_on_windows(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(ValueError, match="another output"):
        check_outputs([tmp_path / "a.tif", tmp_path / "A.tif"], [], True)


def test_a_glob_stays_one_argument_on_windows(monkeypatch):
    given = []
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setattr(sys, "argv", ["krylov", "batch", "*.tif", "~"])
    monkeypatch.setattr("click.Command.main", lambda _, args: given.extend(args))
    main()
    assert given == ["batch", "*.tif", os.path.expanduser("~")]


def test_a_file_url_may_name_a_windows_drive():
    assert [plain_name(f"file:///{path}") for path in ("C:/a.tif", "c/a.tif")] == ["C:/a.tif", "/c/a.tif"]
