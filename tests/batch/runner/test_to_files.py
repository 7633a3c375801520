import json
import os
import shutil

import numpy as np
import PIL.Image
import pytest
import tifffile
from batch_parts import cancel_after, contents, run, scene, whole
from ome_types import from_tiff

from krylov_batch import TilesFailed

STACK = scene((2, 2, 40, 48))


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "raw").mkdir()
    described = {"axes": "TCYX", "PhysicalSizeX": 0.2, "PhysicalSizeY": 0.2, "TimeIncrement": 3.0}
    tifffile.imwrite(folder / "a.ome.tif", STACK, metadata=described | {"Channel": {"Name": ["GFP", "Cy5"]}})
    tifffile.imwrite(
        folder / "b 1.5µm.tif", STACK[0, 0, :30], imagej=True, resolution=(2, 2), metadata={"unit": "um"}
    )
    with tifffile.TiffWriter(folder / "c.ome.tiff") as file:
        file.write(STACK[1, 0], metadata={"Name": "left"})
        file.write(STACK[1, 1, :20], metadata={"Name": "right"})
    (folder / "notes.txt").write_text("not an image")
    return folder


@pytest.fixture
def out(tmp_path):
    return tmp_path / "sharp"


def convert(source, out, **arguments):
    return run(source, out, **{"format": "ome-tiff", "tile": 48, **arguments})


def names(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*.tif"))


def test_each_file_becomes_a_like_named_ome_tiff_with_its_own_shape_and_metadata(folder, out):
    assert (convert(folder, out, dry_run=True).tiles, out.exists()) == (7, False)
    report = convert(folder, out)
    assert names(out) == ["a.ome.tif", "b 1.5µm.ome.tif", "c.ome.tif"]
    np.testing.assert_array_equal(tifffile.imread(out / "a.ome.tif"), whole(STACK))
    np.testing.assert_array_equal(tifffile.imread(out / "b 1.5µm.ome.tif"), whole(STACK[0, 0, :30]))
    np.testing.assert_array_equal(tifffile.imread(out / "c.ome.tif", series=1), whole(STACK[1, 1, :20]))
    (a,), (b,), series = (from_tiff(out / name).images for name in names(out))
    assert (a.pixels.physical_size_x, a.pixels.time_increment, b.pixels.physical_size_x) == (0.2, 3, 0.5)
    assert [channel.name for channel in a.pixels.channels] == ["GFP", "Cy5"]
    assert [image.name for image in series] == ["left", "right"]
    page = out.with_name("sharp.report.html").read_text("utf-8")
    assert all(name in page for name in ("a.ome.tif", "b 1.5µm.tif", "c.ome.tiff, series 1 (right)"))
    assert (report.status, report.restored) == ("complete", 7)
    assert "can be read: notes.txt" in report.summary


@pytest.mark.parametrize("overwrite", [False, True])
def test_it_resumes_within_and_between_files(overwrite, folder, out):
    def midway(progress):
        return progress.stage == "restoring" and progress.fraction > 0.12

    first = convert(folder, out, workers=1, overwrite=overwrite, callback=midway)
    assert (first.status, first.restored, names(out)) == ("cancelled", 2, [])
    second = convert(folder, out, overwrite=overwrite, callback=cancel_after(1))
    assert (second.reused, names(out)) == (2, ["a.ome.tif"])
    assert convert(folder, out, overwrite=overwrite).reused == 4
    np.testing.assert_array_equal(tifffile.imread(out / "a.ome.tif"), whole(STACK))


def test_a_repeat_does_only_what_is_new_lost_or_mended(folder, out, tmp_path):
    (folder / "a.ome.tif").rename(tmp_path / "a.ome.tif")
    (folder / "a.ome.tif").write_bytes(b"II*\0 cut short")
    with pytest.raises(TilesFailed, match=r"a\.ome\.tif"):
        convert(folder, out)
    assert len(names(out)) == 2
    shutil.copy(tmp_path / "a.ome.tif", folder)
    (out / "b 1.5µm.ome.tif").unlink()
    assert convert(folder, out).restored == 5
    before = contents(out)
    copy = shutil.copytree(folder, tmp_path / "copy", copy_function=shutil.copyfile)
    assert convert(copy, out).restored == 0
    with pytest.raises(ValueError, match="other settings"):
        convert(folder, out, mu=1)
    tifffile.imwrite(folder / "b 1.5µm.tif", STACK[0, 0])
    with pytest.raises(TilesFailed, match="has changed"):
        convert(folder, out)
    (out / ".krylov/failed.txt").unlink()
    assert contents(out) == before


def test_subfolders_and_files_that_share_a_stem_stay_apart(out, tmp_path):
    for name in ("x/cell.tif", "x/cell.png", "y/cell.tif"):
        (path := tmp_path / "raw" / name).parent.mkdir(parents=True, exist_ok=True)
        PIL.Image.fromarray(STACK[0, 0, :24, :24]).save(path)
    convert(f"{tmp_path}/raw/**/*", out, dtype="same")
    assert names(out) == ["x/cell.png.ome.tif", "x/cell.tif.ome.tif", "y/cell.ome.tif"]
    assert tifffile.imread(out / "y/cell.ome.tif").dtype == np.uint16


def test_neither_the_input_nor_a_file_of_anothers_is_replaced(folder, out):
    before = contents(folder)
    with pytest.raises(ValueError, match="overlaps the input"):
        convert(folder, folder, overwrite=True)
    out.mkdir()
    (out / "c.ome.tif").write_text("precious")
    with pytest.raises(FileExistsError, match="--overwrite"):
        convert(folder, out)
    assert (contents(folder), names(out)) == (before, ["c.ome.tif"])


def put(folder, *files, side=24):
    folder.mkdir(exist_ok=True)
    for seed, name in enumerate(files):
        PIL.Image.fromarray(scene((side, side), seed=seed)).save(folder / name)
    return folder


def test_a_changed_file_holds_up_no_other_and_is_all_that_overwrite_redoes(out, tmp_path):
    convert(raw := put(tmp_path / "raw", "a.tif", "b.tif"), out)
    then = (raw / "a.tif").stat()
    put(raw, "new.tif", "a.tif")
    os.utime(raw / "a.tif", ns=(then.st_atime_ns, then.st_mtime_ns))
    with pytest.raises(TilesFailed) as failed:
        convert(raw, out)
    assert (list(failed.value.report.failures), len(names(out))) == (["a.tif"], 3)
    report = convert(raw, out, overwrite=True)
    assert (report.restored, report.reused) == (1, 2)
    np.testing.assert_array_equal(tifffile.imread(out / "a.ome.tif"), whole(scene((24, 24), seed=1)))


def test_no_two_products_share_a_name_on_any_system(out, tmp_path):
    files = ("a.tif", "A.png", "a.tif.ome.tif", "b.tif", "b.filtered.tif")
    convert(put(tmp_path / "raw", *files), out, filtered=True)
    assert len({name.casefold() for name in names(out)}) == 10
    for seed, stem in enumerate(("a.tif", "A.png", "a.tif.ome.tif", "b", "b.filtered.tif")):
        expected = whole(scene((24, 24), seed=seed))
        np.testing.assert_array_equal(tifffile.imread(out / f"{stem}.ome.tif"), expected)


@pytest.mark.parametrize("named", [True, False])
def test_a_later_file_does_not_rename_an_earlier_ones_output(named, out, tmp_path):
    convert(raw := put(tmp_path / "raw", "a.tif"), out)
    for path in () if named else (out / ".krylov/files").iterdir():
        path.write_text(json.dumps(json.loads(path.read_text()) | {"source": None, "format": 1}))
    assert convert(put(raw, "a.png", side=20), out).restored == 1
    assert names(out) == ["a.ome.tif", "a.png.ome.tif"]
    assert tifffile.imread(out / "a.ome.tif").shape == (24, 24)


def test_a_repeat_keeps_the_names_of_its_warnings(folder, out):
    first, again = (convert(folder / "b 1.5µm.tif", out, psf=np.pad([[1.0]], (0, 4))) for _ in range(2))
    assert first.flags == again.flags != ()
    assert (again.restored, "unnamed" in again.flags) == (0, False)
