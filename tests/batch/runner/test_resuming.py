import itertools
import os
import shutil

import dask.array as da
import pytest
import tifffile
import zarr
from batch_parts import (
    PSF,
    cancel_after,
    contents,
    finished_tiles,
    pixels,
    quick,
    record,
    run,
    save,
    scene,
    serving,
)

import krylov_core as kc
from krylov_batch import TilesFailed, open_restored, restore_store

IMAGE = scene((128, 160))
BLENDED = {"method": "cgls", "max_iterations": 5, "data_range": 1300}


@pytest.fixture
def source(tmp_path):
    return save(tmp_path / "in.zarr", IMAGE, (32, 32))


def assert_as_if_undisturbed(source, out, **arguments):
    """Every file: each level's chunks, and all metadata but the record."""
    run(source, out.with_name("undisturbed.zarr"), **arguments)
    first, second = contents(out), contents(out.with_name("undisturbed.zarr"))
    assert first.keys() == second.keys()
    assert [str(name) for name in first if first[name] != second[name]] == ["zarr.json"]
    assert record(out)["clipped"] == record(out.with_name("undisturbed.zarr"))["clipped"]


@pytest.mark.parametrize(
    ("stage", "arguments"),
    [
        ("restoring", {"settings": None, "dtype": "uint8"}),
        ("pyramid", {}),
        ("restoring", {"settings": BLENDED}),
        ("blending", {"settings": BLENDED, "dtype": "uint8"}),
    ],
)
def test_a_cancelled_run_is_marked_and_resumes_to_the_same_pixels(stage, arguments, source, out):
    first = run(
        source, out, callback=lambda at: at.stage == stage and at.done >= min(7, at.total - 1), **arguments
    )
    assert (first.status, record(out)["status"]) == ("cancelled", "unfinished")
    with pytest.warns(kc.RestorationWarning, match="unfinished"):
        open_restored(out)
    assert run(source, out, dry_run=True, **arguments).reused == first.restored
    second = run(source, out, workers=1, **arguments)
    assert (second.status, second.reused, second.restored) == (
        "complete",
        first.restored,
        20 - first.restored,
    )
    assert_as_if_undisturbed(source, out, **arguments)


def test_finished_tiles_are_not_redone_even_blank_ones_that_leave_no_file(out, tmp_path):
    image = IMAGE.copy()
    image[:48] = 0
    source, settings = save(tmp_path / "in.zarr", image), {**BLENDED, "max_iterations": 2}
    first = run(source, out, settings=settings, workers=1, callback=cancel_after(8))
    assert run(source, out, settings=settings).reused == first.restored == 8


def test_a_command_with_overwrite_resumes_itself_and_replaces_anything_else(source, out):
    run(source, out, overwrite=True, callback=cancel_after(3))
    assert run(source, out, overwrite=True, callback=cancel_after(5)).reused == 3
    zarr.open_array(source, mode="r+")[:8] = 7
    assert run(source, out, overwrite=True).reused == 0
    assert run(source, out, overwrite=True).reused == 0
    assert_as_if_undisturbed(source, out)


def test_one_request_to_cancel_is_heard_in_the_middle_of_a_search(source, out):
    asked = []

    def once(progress):
        if progress.fraction > 0.01:
            asked.append(progress.stage)
        return len(asked) == 1

    assert run(source, out, settings=None, callback=once).status == "cancelled"
    assert asked == ["calibrating"]
    assert not out.exists()


def test_cancelling_before_any_tile_leaves_nothing(source, out):
    assert run(source, out, settings=None, callback=lambda _: True).status == "cancelled"
    assert not out.exists()


def test_a_torn_journal_and_a_half_written_chunk_are_harmless(source, out):
    run(source, out, callback=cancel_after(7))
    (journal,) = out.glob(".krylov/*/journal")
    journal.write_bytes(journal.read_bytes()[:-9])
    (out / "0/c/0/0.1234.partial").write_bytes(b"half")
    assert run(source, out, callback=cancel_after(10)).reused == 6
    assert run(source, out).reused == 10
    assert_as_if_undisturbed(source, out)


def test_repeating_a_complete_run_changes_nothing(source, out):
    run(source, out)
    before = contents(out)
    os.utime(source / "c/0/0", (0, 0))
    assert (run(source, out).restored, contents(out)) == (0, before)


@pytest.mark.parametrize("finished", [False, True])
def test_other_settings_are_refused_and_overwrite_starts_again(finished, source, out):
    run(source, out, callback=None if finished else cancel_after(3))
    before = contents(out)
    changes = {"mu": 1.5, "psf": "gaussian:1.1", "tile": 64, "halo": 9, "dtype": "uint16", "filtered": True}
    for name, value in changes.items():
        with pytest.raises(ValueError, match=r"with (other settings|another PSF).*--overwrite"):
            run(source, out, **{name: value})
    assert contents(out) == before
    assert run(source, out, tile=64, overwrite=True).restored == 6
    assert_as_if_undisturbed(source, out, tile=64)


@pytest.mark.parametrize("kind", ["folder", "tiff", "url", "array"])
@pytest.mark.parametrize("finished", [False, True])
def test_a_changed_input_is_refused(kind, finished, source, out, tmp_path):
    def changed_to(image):
        zarr.open_array(source, mode="r+")[...] = image
        tifffile.imwrite(tmp_path / "in.tif", image)
        return {
            "folder": source,
            "tiff": tmp_path / "in.tif",
            "url": f"{server.url}/in.zarr",
            "array": image,
        }[kind]

    other = IMAGE.copy()
    other[5, 5] += 1
    with serving(tmp_path) as server:
        given = changed_to(IMAGE)
        run(given, out, tile=64, workers=1, callback=None if finished else cancel_after(1))
        assert run(given, out, tile=64, workers=1, callback=cancel_after(2)).reused > 0
        with pytest.raises(ValueError, match="have changed"):
            run(changed_to(other), out, tile=64)
    with pytest.raises(ValueError, match="another input"):
        run(IMAGE[:100], out, tile=64)


def test_a_record_of_a_later_format_is_refused(source, out):
    run(source, out, callback=cancel_after(1))
    zarr.open_group(out, mode="r+").attrs["krylov"] = record(out) | {"format": 4}
    with pytest.raises(ValueError, match="has format 4"):
        run(source, out)


def test_overwrite_with_another_memory_keeps_the_finished_tiles(out):
    source = scene((1100, 600))
    arguments = {"settings": quick() | {"max_iterations": 1}, "overwrite": True, "workers": 1}
    first = restore_store(source, out, PSF, memory="330MB", callback=cancel_after(1), **arguments)
    fresh = restore_store(
        source, out.with_name("new"), PSF, memory="2GB", callback=lambda _: True, **arguments
    )
    assert fresh.tile != first.tile
    second = restore_store(source, out, PSF, memory="2GB", callback=cancel_after(2), **arguments)
    assert (second.reused, second.tile) == (1, first.tile)
    with pytest.raises(ValueError, match="raise --memory"):
        restore_store(source, out, PSF, memory="301MB", **arguments)
    assert finished_tiles(out) == 2


def test_an_identical_copy_of_the_input_resumes(source, out, tmp_path):
    run(source, out, callback=cancel_after(7))
    copy = shutil.copytree(source, tmp_path / "copy.zarr", copy_function=shutil.copyfile)
    assert run(copy, out).reused == 7
    assert run(source, out).restored == 0
    assert_as_if_undisturbed(source, out)


@pytest.mark.parametrize(("stage", "arguments"), [("pyramid", {}), ("blending", {"settings": BLENDED})])
def test_what_a_power_cut_kept_from_the_disk_is_redone(stage, arguments, source, out):
    run(source, out, callback=lambda at: at.stage == stage and at.done == at.total, **arguments)
    lost, empty, zeroed = sorted(out.glob(".krylov/*/*.npy" if arguments else "0/c/*/*"))[:3]
    lost.unlink()
    empty.write_bytes(b"")
    zeroed.write_bytes(zeroed.read_bytes()[:-500] + bytes(500))
    assert run(source, out, **arguments).restored == 3
    assert_as_if_undisturbed(source, out, **arguments)


def test_every_file_is_flushed_before_the_output_is_marked_complete(source, out, monkeypatch):
    flushed, fsync = set(), os.fsync

    def noted(handle):
        if b'"complete"' not in (root.read_bytes() if (root := out / "zarr.json").exists() else b""):
            flushed.add(os.fstat(handle).st_ino)
        fsync(handle)

    monkeypatch.setattr(os, "fsync", noted)
    run(source, out, tile=64)
    assert {path.stat().st_ino for path in out.rglob("*")} <= flushed


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_second_run_on_the_same_output_is_refused(overwrite, source, out):
    refusals = []

    def intrude(progress):
        if progress.done and not refusals:
            with pytest.raises(OSError, match="another run is writing") as caught:
                run(source, out, overwrite=overwrite)
            refusals.append(caught)

    assert run(source, out, callback=intrude).status == "complete"
    assert refusals


@pytest.mark.parametrize("arguments", [{}, {"settings": BLENDED, "halo": 0}])
def test_a_corrupt_chunk_fails_its_tiles_alone_and_they_are_redone_once_it_is_mended(arguments, source, out):
    chunk = source / "c/0/4"
    sound = chunk.read_bytes()
    chunk.write_bytes(sound[:50])
    with pytest.raises(TilesFailed, match="4 of 20 tiles failed") as caught:
        run(source, out, **arguments)
    named = [f"y={y}:{y + 32} x={x}:{x + 32}" for y, x in itertools.product((0, 32), (96, 128))]
    assert list(caught.value.report.failures) == named
    assert all(name in str(caught.value) for name in named)
    assert record(out)["status"] == "unfinished"
    assert (pixels(out) != 0).sum() == 16 * 32 * 32
    chunk.write_bytes(sound)
    assert run(source, out, **arguments).restored == 4
    assert_as_if_undisturbed(source, out, **arguments)


def test_calibration_works_around_what_cannot_be_read(out, tmp_path):
    source = save(tmp_path / "in.zarr", scene((2, 64, 128)), (1, 64, 64), dimension_names=list("cyx"))
    sound = contents(source / "c")
    for name in ("0/0/0", "1/0/0", "1/0/1"):
        (source / "c" / name).write_bytes(b"corrupt")
    with pytest.raises(TilesFailed) as caught:
        run(source, out, settings=None, tile=(64, 32))
    assert caught.value.report.restored == 1
    for name, content in sound.items():
        (source / "c" / name).write_bytes(content)
    for channel in run(source, out, settings=None, tile=(64, 32)).settings["channels"]:
        assert channel["data_range"][1] == pytest.approx(1230, rel=0.05)


@pytest.mark.parametrize(
    "target", ["in.zarr", "in.zarr/sub.zarr", ".", "link", "link/c", "other/../in.zarr/"]
)
@pytest.mark.parametrize("opened", [str, zarr.open, da.from_zarr])
def test_a_target_that_overlaps_the_input_is_refused(target, opened, source, tmp_path):
    (tmp_path / "link").symlink_to(source)
    zarr.create_group(tmp_path)
    before = contents(source)
    with pytest.raises(ValueError, match="overlaps the input"):
        run(opened(source), f"{tmp_path}/{target}", overwrite=True)
    assert contents(source) == before


def test_overwrite_replaces_only_a_zarr_store(source, out, tmp_path):
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis/chapter.tex").write_text("words")
    for target in ("thesis", "thesis/chapter.tex"):
        with pytest.raises(FileExistsError, match="not a Zarr store"):
            run(source, tmp_path / target, overwrite=True)
    assert [path.name for path in (tmp_path / "thesis").iterdir()] == ["chapter.tex"]
    save(out, IMAGE, zarr_format=2)
    before = contents(out)
    with pytest.raises(FileExistsError, match="--overwrite"):
        run(source, out)
    run(source, out, overwrite=True, settings=None, callback=lambda _: True)
    assert contents(out) == before
    run(source, out, overwrite=True)
    assert_as_if_undisturbed(source, out)


@pytest.mark.parametrize("target", ["memory://out.zarr", "out.zarr.zip"])
def test_the_output_is_a_folder(target, source):
    with pytest.raises(ValueError, match="must be a folder"):
        run(source, target)
