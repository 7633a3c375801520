"""What the runner cannot see is never passed off as a finished black."""

import shutil
import warnings

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from batch_parts import (
    PSF,
    agreement,
    cancel_after,
    once_after,
    pixels,
    quick,
    record,
    run,
    save,
    save_ome,
    save_plate,
    scene,
    whole,
)

import krylov_core as kc
from krylov_batch import TilesFailed, open_restored, restore_array, restore_store

IMAGE = scene((96, 128))


@pytest.fixture
def source(tmp_path):
    return save(tmp_path / "in.zarr", IMAGE, (32, 32))


def assert_finishes(source, out, **arguments):
    assert record(out)["status"] == "unfinished"
    run(source, out, **arguments)
    run(IMAGE, out.with_name("undisturbed.zarr"), **arguments)
    np.testing.assert_array_equal(pixels(out), pixels(out.with_name("undisturbed.zarr")))


@pytest.mark.parametrize("opened", [str, zarr.open, lambda path: da.from_zarr(path) + 0])
def test_an_input_that_is_renamed_during_the_run(opened, source, out, tmp_path):
    moved = tmp_path / "moved.zarr"
    with pytest.raises(TilesFailed, match="cannot be seen"):
        run(opened(source), out, workers=1, callback=once_after(0, lambda: source.rename(moved)))
    assert_finishes(moved, out)


@pytest.mark.parametrize("settings", [quick, dict])
def test_an_input_that_is_still_being_copied(settings, source, out, tmp_path):
    for row in "12":
        (source / "c" / row).rename(tmp_path / row)
    arriving = once_after(12, lambda: (tmp_path / "1").rename(source / "c/1"))
    arguments = {"settings": settings(), "max_iterations": 4}
    with pytest.raises(TilesFailed, match="still being copied"):
        run(source, out, callback=arriving, **arguments)
    (tmp_path / "2").rename(source / "c/2")
    assert_finishes(source, out, **arguments)


def test_a_copy_that_had_stalled_is_warned_of_and_a_repeat_fills_it_in(source, out, tmp_path):
    (source / "c/2/3").rename(tmp_path / "late")
    with pytest.warns(kc.RestorationWarning, match="8.33% of the input .* repeat the command"):
        run(source, out)
    assert run(source, out).restored == 0
    (tmp_path / "late").rename(source / "c/2/3")
    assert run(source, out, callback=cancel_after(0)).reused == 8
    assert_finishes(source, out)
    assert not any("never acquired" in text for text in record(out)["warnings"])
    assert not (out / ".krylov").exists()


def test_frames_that_arrive_during_the_run(out, tmp_path):
    (folder := tmp_path / "frames").mkdir()
    for number in range(2):
        tifffile.imwrite(folder / f"t{number}.tif", IMAGE[:32, :32])
    with pytest.raises(OSError, match="gained or lost"):
        run(folder, out, callback=once_after(1, lambda: shutil.copy(folder / "t0.tif", folder / "t2.tif")))
    assert record(out)["status"] == "unfinished"


def test_a_store_with_no_chunk_is_never_complete(source, out):
    shutil.rmtree(source / "c")
    with pytest.raises(ValueError, match="holds no chunks"):
        run(source, out, tile=64)
    assert record(out)["status"] == "unfinished"


@pytest.mark.parametrize("length", [0, 100])
def test_a_shard_that_is_empty_or_cut_short(length, out, tmp_path):
    source = save(tmp_path / "in.zarr", IMAGE, (16, 16), shards=(32, 64))
    sound = (source / "c/2/1").read_bytes()
    (source / "c/2/1").write_bytes(sound[:length])
    with pytest.raises(TilesFailed, match="6 of 12"):
        run(source, out)
    (source / "c/2/1").write_bytes(sound)
    assert_finishes(source, out)


@pytest.mark.parametrize("version", ["0.4", "0.5"])
@pytest.mark.parametrize("opened", [str, zarr.open_group])
def test_stale_consolidated_metadata_hides_no_frame(opened, version, out, tmp_path):
    frames = scene((5, 24, 24))
    source = save_ome(tmp_path / "in.zarr", frames[:2], "tyx", version, chunks=(1, 24, 24))
    with warnings.catch_warnings(action="ignore"):
        zarr.consolidate_metadata(source)
    zarr.open_array(source / "s0", mode="r+").append(frames[2:])
    run(opened(source), out)
    np.testing.assert_array_equal(pixels(out), whole(frames))


def test_a_folder_keeps_every_series_with_its_own_pixel_size_and_channel(out, tmp_path):
    (folder := tmp_path / "files").mkdir()
    images, expected = scene((3, 4, 24, 24)), []
    for number, (size, name) in enumerate([(0.1, "GFP"), (0.2, "GFP"), (0.1, "DAPI")]):
        with tifffile.TiffWriter(folder / f"{number}.ome.tif") as file:
            for image in images[number]:
                described = {"PhysicalSizeX": size, "PhysicalSizeY": size, "Channel": {"Name": [name]}}
                file.write(image, metadata=described)
                expected.append(((size, size), (name,)))
    run(folder, out)
    restored = open_restored(out)
    assert [(image.scale[-2:], image.channel_names) for image in restored] == expected
    np.testing.assert_array_equal([image.levels[0] for image in restored], whole(images.reshape(12, 24, 24)))


@pytest.mark.parametrize("layout", [{}, {"zarr_format": 2}, {"shards": (64, 64)}])
def test_chunks_that_were_never_acquired_are_missing_and_stay_blank(layout, out, tmp_path):
    mosaic, acquired = IMAGE.copy(), np.ones(IMAGE.shape, bool)
    acquired[32:64, 32:96] = acquired[64:, 96:] = False
    source = save(tmp_path / "in.zarr", mosaic * acquired, (32, 32), **layout)
    masked = kc.calibrate(np.where(acquired, IMAGE, np.nan), PSF, mu=5)
    with pytest.warns(kc.RestorationWarning, match="25% of the input .* never acquired"):
        report = restore_store(source, out, PSF, mu=5, tile=64)
    assert report.settings["noise_level"] == pytest.approx(masked["noise_level"], rel=0.01)
    expected = kc.restore(IMAGE, PSF, mask=acquired, **report.settings).image * acquired
    assert agreement(expected, pixels(out)) >= 55
    assert not pixels(out)[~acquired].any()
    if not layout:
        lazy = restore_array(da.from_zarr(source), PSF, mu=5, tile=64)
        assert agreement(pixels(out), lazy.compute()) >= 80


def test_black_chunks_that_were_written_are_data(out, tmp_path):
    image = IMAGE.copy()
    image[32:64, 32:64] = 0
    source = save(tmp_path / "in.zarr", image, (32, 32), config={"write_empty_chunks": True})
    assert not any("never acquired" in text for text in run(source, out, tile=128).warnings)
    np.testing.assert_array_equal(pixels(out), whole(image))


def test_a_missing_field_or_well_is_named_and_the_rest_of_the_plate_is_restored(out, tmp_path):
    source = save_plate(tmp_path / "in.zarr", dict.fromkeys(["A/1", "A/2", "A/3"], IMAGE[:24, :24]), fields=2)
    for lost in ("A/1/1", "A/2", "A/3/0/s0"):
        shutil.rmtree(source / lost)
    with pytest.warns(kc.RestorationWarning, match="is not in the store"):
        said = " ".join(run(source, out).warnings)
    assert all(name in said for name in ("Field A/1/1", "Well A/2", "Field A/3/0"))
    assert [image.path for image in open_restored(out)] == ["A/1/0", "A/3/1"]
    plate = zarr.open_group(out, mode="r").attrs["ome"]["plate"]
    assert [well["path"] for well in plate["wells"]] == ["A/1", "A/3"]
