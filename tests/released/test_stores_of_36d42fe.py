"""The stores in 36d42fe/stores.zip were written by release 36d42fe."""

import dataclasses
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from batch_parts import contents, pixels, record

from krylov_batch import open_restored, restore_store
from krylov_batch.runner.tiles import channel_recipe
from krylov_batch.settings import with_edges_prior

pytestmark = pytest.mark.filterwarnings("ignore::krylov_core.RestorationWarning")


@pytest.fixture
def folder(tmp_path):
    shutil.unpack_archive(Path(__file__).parent / "36d42fe/stores.zip", tmp_path)
    return tmp_path


def repeat(folder, output, source="plane.zarr", method="auto", **more):
    options = {"tile": (32, 16), "halo": 8, "max_iterations": 4, "dtype": "uint8", **more}
    return restore_store(folder / source, folder / f"out-{output}.zarr", "gaussian:1", method, **options)


def assert_of_one_engine(folder, output, source="plane.zarr", method="auto"):
    """Every tile is what this engine makes with the recorded settings."""
    written = record(folder / f"out-{output}.zarr")
    assert (written["status"], written["format"]) == ("complete", 3)
    repeat(folder, "fresh", source, method, settings=written["settings"])
    resumed, fresh = (open_restored(folder / f"out-{name}.zarr") for name in (output, "fresh"))
    for first, second in zip(resumed, fresh, strict=True):
        for levels in zip(first.levels, second.levels, strict=True):
            np.testing.assert_allclose(*(level.compute().astype(int) for level in levels), atol=1)


@pytest.mark.parametrize(
    ("output", "source", "method", "kept"),
    [
        ("cgls", "plane.zarr", "cgls", 2),
        ("sb-l2", "plate.zarr", "sb-l2", 3),
        ("tiff", "cells.ome.tif", "sb-l2", 3),
    ],
)
def test_an_unfinished_store_keeps_the_tiles_that_this_engine_repeats(output, source, method, kept, folder):
    assert repeat(folder, output, source, method).reused == kept
    assert_of_one_engine(folder, output, source, method)


def test_an_unfinished_store_of_auto_is_finished_by_one_engine(folder):
    repeat(folder, "auto")
    assert_of_one_engine(folder, "auto")


def test_a_psf_that_this_release_rounds_otherwise_is_the_same_psf(folder):
    options = {"tile": (32, 16), "halo": 8, "max_iterations": 4, "dtype": "uint8"}
    arguments = folder / "plane.zarr", folder / "out-cgls.zarr"
    with pytest.raises(ValueError, match="another PSF"):
        restore_store(*arguments, "gaussian:0.99", "cgls", **options)
    assert restore_store(*arguments, "gaussian:0.999999", "cgls", **options).reused == 2


def test_files_that_were_taken_for_frames_and_are_channels_are_redone(folder):
    # A zip file keeps no exact dates, by which a folder's files are known again.
    for path in (folder / "scan").iterdir():
        os.utime(path, (0, 0))
    report = repeat(folder, "scan", "scan", "cgls")
    assert (report.status, report.reused) == ("complete", 0)
    assert open_restored(folder / "out-scan.zarr")[0].axes == "cyx"


def test_a_finished_store_of_files_that_were_read_otherwise_is_left_and_the_reason_given(folder):
    for path in (folder / "scan").iterdir():
        os.utime(path, (0, 0))
    root = folder / "out-scan.zarr/zarr.json"
    root.write_text(root.read_text().replace('"unfinished"', '"complete"'))
    before = contents(root.parent)
    with pytest.raises(ValueError, match=r"read these files as other images or axes.*--overwrite"):
        repeat(folder, "scan", "scan", "cgls")
    assert contents(root.parent) == before


def test_tiles_are_redone_if_this_engine_gives_other_pixels(folder, monkeypatch):
    restore = channel_recipe.restore_piece

    def brighter(*arguments, **options):
        result = restore(*arguments, **options)
        return dataclasses.replace(result, image=result.image + 3)

    monkeypatch.setattr(channel_recipe, "restore_piece", brighter)
    report = repeat(folder, "cgls", method="cgls")
    assert (report.reused, report.restored) == (0, 3)
    assert "gives other pixels" in report.summary
    assert_of_one_engine(folder, "cgls", method="cgls")


def test_a_tile_that_the_journal_names_and_the_disk_lacks_is_redone(folder):
    (journal,) = folder.glob("out-sb-l2.zarr/.krylov/*/journal")
    assert len([json.loads(line) for line in journal.read_text().splitlines()]) == 3
    next(path for path in folder.glob("out-sb-l2.zarr/A/1/0/0/0/0/*") if path.is_file()).unlink()
    assert repeat(folder, "sb-l2", "plate.zarr", "sb-l2").reused == 2
    assert_of_one_engine(folder, "sb-l2", "plate.zarr", "sb-l2")


@pytest.mark.parametrize(
    ("output", "source"), [("finished", "plane.zarr"), ("finished-tiff", "cells.ome.tif")]
)
def test_a_finished_store_opens_and_is_left_as_it_is(output, source, folder):
    store = folder / f"out-{output}.zarr"
    before = contents(store)
    report = repeat(folder, output, source)
    assert (report.status, report.restored, contents(store)) == ("complete", 0, before)
    (image,) = open_restored(store)
    assert (record(store)["format"], image.settings) == (1, with_edges_prior(record(store)["settings"]))
    np.testing.assert_array_equal(image.levels[0], pixels(store))
    with pytest.raises(ValueError, match="other settings"):
        repeat(folder, output, source, max_iterations=5)
