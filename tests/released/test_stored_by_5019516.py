"""What release 5019516 wrote, in 5019516/stored.tar.xz, opens whole and keeps its meaning."""

import json
import os
import tarfile
from pathlib import Path

import numpy as np
import pytest
import tifffile
from batch_parts import contents, pixels, record
from click.testing import CliRunner

import krylov_core as kc
from krylov_batch import open_restored, restore_store
from krylov_batch.cli import main
from krylov_batch.psfs import load_psf
from krylov_batch.psfs.fields import read_fields
from krylov_batch.settings import load_settings

pytestmark = pytest.mark.filterwarnings("ignore::krylov_core.RestorationWarning")

ARCHIVE = Path(__file__).parent / "5019516/stored.tar.xz"
with tarfile.open(ARCHIVE) as archive:
    CALLS = json.load(archive.extractfile("./calls.json"))
STORES = [name for name in CALLS["outputs"] if name != "folder"]


@pytest.fixture(autouse=True)
def _unpacked(tmp_path, monkeypatch):
    with tarfile.open(ARCHIVE) as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)


def repeat(name, target, **changes):
    return restore_store(target=target, **CALLS["outputs"][name] | changes)


def rms(difference):
    return np.sqrt(np.mean(np.square(difference, dtype=float)))


def restored(name, *flags):
    """The errors of today's result against the release's and against the truth, over the release's own."""
    source = CALLS["settings"][name]
    line = ["restore", source, "now.tif", "--settings", f"{name}.json", "--save-settings", "now.json"]
    line += ["--dtype", "float32", *flags]
    done = CliRunner().invoke(main, line, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    now, then = tifffile.imread("now.tif"), np.load(f"{name}-result.npy").astype(float)
    truth = np.load(f"{Path(source).stem}-truth.npy")
    return rms(now - then) / rms(then - truth), rms(now - truth) / rms(then - truth)


def holds(now, then):
    """Whether `now` has every value in `then`, at any depth."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == (pytest.approx(then) if isinstance(then, float) else then)


@pytest.mark.parametrize("name", CALLS["settings"])
def test_settings_give_that_releases_result(name):
    then = json.loads(Path(f"{name}.json").read_text())
    opened = load_settings(f"{name}.json")
    assert holds(opened.settings, then["settings"])
    assert len(opened.psf) == len(then["psf"])
    distance, error = restored(name)
    # At least 12 dB nearer to that result than it was to the truth, and at most 0.2 dB worse.
    assert distance < 0.25
    assert error < 1.023
    assert holds(load_settings("now.json").settings, then["settings"])


@pytest.mark.parametrize(
    ("name", "flags"), [("plane", ["--smoothness", "4"]), ("colour", ["--encoding", "linear"])]
)
def test_the_bound_tells_other_settings_apart(name, flags):
    assert restored(name, *flags)[0] > 0.25


@pytest.mark.parametrize("name", STORES)
def test_a_finished_store_opens_whole_and_is_left_as_it_is(name):
    store = Path(f"finished-{name}.zarr")
    before = contents(store)
    report = repeat(name, store)
    assert (report.status, report.restored, contents(store)) == ("complete", 0, before)
    for image in open_restored(store):
        assert holds(image.settings, record(store)["settings"])
        np.testing.assert_array_equal(image.levels[0], pixels(store / image.path))
        assert bool(image.filtered) == bool(image.impulses) == (name == "channels")
        if name == "channels":
            assert (image.axes, image.scale[1:], image.channel_names) == ("cyx", (0.1, 0.1), ("a", "b"))
    for path in record(store)["psf"]:
        psf = load_psf(store / path)
        np.testing.assert_allclose(getattr(psf, "psfs", psf), pixels(store, path), atol=1e-7)
    with pytest.raises(ValueError, match="other settings"):
        repeat(name, store, max_iterations=5)


@pytest.mark.parametrize("name", STORES)
def test_an_unfinished_store_is_finished_by_one_engine(name):
    store = Path(f"unfinished-{name}.zarr")
    then = record(store)
    report = repeat(name, store)
    assert (report.status, record(store)["status"]) == ("complete", "complete")
    if "method" in CALLS["outputs"][name]:
        # The papers' methods give the same pixels in every release, so their tiles are kept.
        assert report.reused > 0
        assert holds(record(store)["settings"], then["settings"])
    psfs = [load_psf(store / path) for path in record(store)["psf"]]
    repeat(name, "fresh.zarr", settings=record(store)["settings"], psf=psfs if len(psfs) > 1 else psfs[0])
    for resumed, fresh in zip(open_restored(store), open_restored("fresh.zarr"), strict=True):
        np.testing.assert_allclose(resumed.levels[0].astype(int), fresh.levels[0].astype(int), atol=1)


def priors(settings):
    return {own.get("prior") for own in settings.get("channels", [settings])}


@pytest.mark.parametrize("name", ["auto", "channels"])
@pytest.mark.parametrize("asked", [{}, {"prior": "edges"}])
def test_auto_meant_the_prior_of_edges(name, asked, monkeypatch):
    # As if the file recorded fluorescence.
    monkeypatch.setattr("krylov_batch.defaults._dyed", lambda _: [True])
    with pytest.raises(ValueError, match="other settings"):
        repeat(name, f"finished-{name}.zarr", prior="emission")
    assert repeat(name, f"finished-{name}.zarr", **asked).restored == 0
    assert priors(open_restored(f"finished-{name}.zarr")[0].settings) == {"edges"}
    assert priors(repeat(name, f"unfinished-{name}.zarr", **asked).settings) == {"edges"}
    assert repeat(name, f"unfinished-{name}.zarr", **asked).restored == 0
    assert priors(repeat("folder", "finished-folder", **asked).settings) == {"edges"}
    assert priors(load_settings("plane.json" if name == "auto" else "channels.json").settings) == {"edges"}


@pytest.mark.parametrize("copied", [False, True])
def test_a_folders_receipts_say_that_it_is_done(copied):
    for path in Path("files").iterdir() if copied else ():
        os.utime(path)
    before = contents(Path("finished-folder"))
    report = repeat("folder", "finished-folder")
    assert (report.status, report.restored, report.reused) == ("complete", 0, 9)
    assert contents(Path("finished-folder")) == before


def test_an_unfinished_folder_keeps_its_finished_file():
    done = Path("unfinished-folder/cells.ome.tif").read_bytes()
    report = repeat("folder", "unfinished-folder")
    assert (report.status, report.tiles) == ("complete", 9)
    assert report.reused >= 6
    assert Path("unfinished-folder/cells.ome.tif").read_bytes() == done
    now, then = (tifffile.imread(f"{state}-folder/plain.ome.tif") for state in ("unfinished", "finished"))
    assert kc.metrics.psnr(then, now, 255) > 35


@pytest.mark.parametrize("path", ["field.tif", "field.npz", "finished-field.zarr/krylov/psf-0"])
def test_a_field_opens_whole(path):
    (field, *others), voxel_size = read_fields(path)
    with np.load("field-nodes.npz") as nodes:
        np.testing.assert_allclose(field.psfs, nodes["psfs"], atol=1e-7)
        assert [list(each) for each in field.centres] == [list(nodes["y"]), list(nodes["x"])]
    assert field.image_shape == (64, 64)
    assert voxel_size == (None if "zarr" in path else [0.1, 0.1])
    assert len(others) == path.endswith("npz")
    for other in others:
        np.testing.assert_allclose(other, kc.psf.gaussian(1.0), atol=1e-7)
