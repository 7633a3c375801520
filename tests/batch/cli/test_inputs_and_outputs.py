"""Series, optics and units, from the file to the result."""

import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr

import krylov_core as kc
from krylov_batch.io import Image, Metadata, open_source, read_image, write_image, write_images

pytestmark = pytest.mark.filterwarnings("ignore::krylov_core.RestorationWarning")

QUICK = "--noise gaussian --mu 5 --max-iterations 2"
KEYWORDS = {"noise": "gaussian", "mu": 5, "max_iterations": 2}
STACK = np.random.default_rng(0).poisson(100, (2, 4, 16, 18)).astype(np.uint16)
PLANES = [STACK[0, 0], STACK[1, 0, :12]]


def restored(image, psf, **settings):
    return kc.restore(image, psf, **KEYWORDS, **settings).image


@pytest.fixture
def series(folder):
    images = [
        Image(plane, Metadata("YX", title=name)) for plane, name in zip(PLANES, ["Cell", "7"], strict=True)
    ]
    write_images("a.ome.tif", images, dtype="uint16")
    return [restored(plane, kc.psf.box(3)) for plane in PLANES]


def test_every_series_is_restored(krylov, series):
    said = krylov(f"restore a.ome.tif b.tif --psf box:3 {QUICK} --save-filtered f.npy --save-settings s.json")
    assert "settings of the first series" in said.stderr
    for at, expected in enumerate(series):
        np.testing.assert_array_equal(tifffile.imread("b.tif", series=at), expected)
        np.testing.assert_array_equal(np.load(f"f-{at}.npy"), PLANES[at])
    assert [image.metadata.title for image in open_source("b.tif").images] == ["Cell", "7"]
    assert not [name for name in os.listdir() if name.startswith(".")]


@pytest.mark.parametrize(("word", "index"), [("1", 1), ("cell", 0), ("7", 1)])
def test_one_series_by_number_or_name(krylov, series, word, index):
    krylov(f"restore a.ome.tif b.npy --psf box:3 --series {word} {QUICK}")
    np.testing.assert_array_equal(np.load("b.npy"), series[index])


def test_series_that_cannot_be_restored_are_refused_before_any_work(krylov, series):
    assert "one of 0 (Cell), 1 (7)" in krylov("restore a.ome.tif b.tif --psf box:3 --series 2", 1).stderr
    assert "series 0 (Cell)" in krylov("restore a.ome.tif b.tif --psf box:3,3,3", 1).stderr
    Path("b-1.npy").touch()
    assert "b-1.npy already exists" in krylov("restore a.ome.tif b.npy --psf box:3", 1).stderr
    assert not Path("b-0.npy").exists()


def test_an_optical_model_takes_its_numbers_from_the_file(krylov):
    optics, spacing = [{"na": 1.2, "wavelength": 461}, {"na": 1.2}], (1, 0.4, 0.4)
    write_image("a.ome.tif", STACK, Metadata("CZYX", optics=optics).with_spacing(spacing))
    krylov(f"restore a.ome.tif b.tif --psf widefield {QUICK}")
    expected = restored(STACK[0].astype("f4"), kc.psf.widefield(1.2, 461, spacing), spacing=spacing)
    np.testing.assert_allclose(read_image("b.tif").data[0], expected, rtol=1e-5)


def test_lengths_are_echoed_in_pixels(krylov):
    said = krylov(f"restore noisy.png a.npy --psf 'gaussian(0.13 um)' --spacing 65nm {QUICK}").stdout
    assert "pixels of 0.065 x 0.065 um" in said
    assert "gaussian:sigma=2\n" in said
    np.testing.assert_array_equal(
        np.load("a.npy"), restored(read_image("noisy.png").data, kc.psf.gaussian(2))
    )


def test_a_comma_that_may_be_decimal_is_pointed_out(krylov):
    said = krylov("psf gaussian:1,6 p.npy --image-spacing 6,5").stderr
    assert "1 along y and 6 along x" in said
    assert "6 um along y and 5 along x" in said


def test_a_small_zarr_and_a_folder_of_channels(krylov):
    expected = restored(STACK[:, 0], kc.psf.box(3), channel_axis=0)
    zarr.create_array("a.zarr", data=STACK[:, 0], dimension_names=["c", "y", "x"])
    os.mkdir("scan")
    for channel, plane in enumerate(STACK[:, 0]):
        tifffile.imwrite(f"scan/cell_w{channel}.tif", plane)
    for name in ("a.zarr", "scan"):
        said = krylov(f"restore {name} b.npy --psf box:3 --overwrite {QUICK}").stdout
        np.testing.assert_array_equal(np.load("b.npy"), expected)
    assert "2 channels" in said
    assert "also an input" in krylov("restore scan scan/cell_w1.tif --psf box:3 --overwrite", 1).stderr


def test_a_huge_file_is_too_large_and_not_damaged(krylov, monkeypatch):
    monkeypatch.setattr("krylov_core.base.memory.machine_memory", lambda: 1e8)
    np.lib.format.open_memmap("a.npy", "w+", np.uint8, (5000, 5000))
    message = krylov("restore a.npy b.tif --psf box:3", 1).stderr
    assert "krylov batch" in message
    assert "damaged" not in message
    krylov("psf gaussian:2 p.tif --like a.npy")
