"""The real readers, on the microscopes' own files in the folder that KRYLOV_SAMPLES names.

No library writes these formats, and the samples belong to others, so without it these tests are skipped.
"""

import os
import pickle
from pathlib import Path

import numpy as np
import ome_types
import openreadout
import pytest
import tifffile

from krylov_batch.io import open_source, read_image, write_images

FOLDER = os.environ.get("KRYLOV_SAMPLES")
FILES = sorted(Path(FOLDER).rglob("*")) if FOLDER else []


def samples(*suffixes):
    found = [path for path in FILES if path.suffix.lower() in suffixes]
    return pytest.mark.parametrize("path", found, ids=lambda path: path.name)


@pytest.mark.skipif(not FOLDER, reason="KRYLOV_SAMPLES is not set")
def test_the_folder_holds_samples():
    assert {path.suffix.lower() for path in FILES} & {".czi", ".nd2", ".ims", ".oib"}


@samples(".czi", ".nd2", ".ims", ".oib")
def test_the_pixels_are_the_librarys_own_whole_images(path):
    with openreadout.File(path) as file:
        for index, image in enumerate(open_source(path).images):
            np.testing.assert_array_equal(image.data.squeeze(), np.squeeze(file.read_image(index)))


@samples(".czi", ".nd2", ".ims", ".oib", ".lif", ".dv")
def test_a_workers_window_and_a_valid_ome_tiff_hold_what_the_file_does(path, tmp_path):
    images = open_source(path).images
    write_images(tmp_path / "a.ome.tif", images, dtype=np.result_type(*{image.dtype for image in images}))
    ome_types.from_xml(tifffile.tiffcomment(tmp_path / "a.ome.tif"), validate=True)
    for image, again in zip(images, open_source(tmp_path / "a.ome.tif").images, strict=True):
        window = tuple(slice(size // 3, size // 2 + 1) for size in image.shape)
        np.testing.assert_array_equal(pickle.loads(pickle.dumps(image.pixels))[window], image.data[window])
        np.testing.assert_array_equal(again.data, image.data)
        for name in ("axes", "interval", "position", "scale"):
            assert getattr(again.metadata, name) == pytest.approx(getattr(image.metadata, name))
        assert again.channel_names == image.channel_names
        for then, now in zip(image.metadata.optics, again.metadata.optics, strict=False):
            assert (now.get("na"), now.get("wavelength")) == (then.get("na"), then.get("wavelength"))


@samples(".nd2")
def test_a_time_lapse_has_its_interval(path):
    assert all(image.metadata.interval for image in open_source(path).images if "T" in image.axes)


@samples(".czi")
def test_scenes_lie_as_far_apart_as_their_pixels_do(path):
    with openreadout.File(path) as file:
        corners = [each["extra"]["origin_px"]["x"] for each in file.images]
    records = [image.metadata for image in open_source(path).images]
    if len(records) > 1:
        places = [each.position["X"] / each.spacing("X")[0] for each in records]
        np.testing.assert_allclose(np.diff(places), np.diff(corners), atol=1)


@samples(".czi", ".nd2", ".ims", ".oib", ".lif", ".dv")
def test_half_a_file_is_refused(path, tmp_path):
    (tmp_path / path.name).write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(ValueError, match="truncated"):
        read_image(tmp_path / path.name)
