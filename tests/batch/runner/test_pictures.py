"""Encoded pictures, transparent pixels and blank margins, in tiles as in one piece."""

import numpy as np
import PIL.Image
import pytest
from batch_parts import PSF, agreement, cancel_after, pixels, record
from scipy import ndimage
from skimage import data

import krylov_core as kc
from krylov_batch import restore_array, restore_store


@pytest.fixture(scope="module")
def photo():
    light = (data.astronaut()[30:158, 150:278] / 255) ** 2.2
    blurred = 255 * ndimage.convolve(light, PSF[..., None]) ** (1 / 2.2)
    return (blurred + np.random.default_rng(0).normal(0, 2, light.shape)).clip(0, 255).astype("uint8")


@pytest.fixture
def jpeg(photo, tmp_path):
    PIL.Image.fromarray(photo).save(tmp_path / "in.jpg", quality=95)
    return tmp_path / "in.jpg"


def test_a_jpeg_is_restored_in_linear_light_with_its_colours_together(jpeg, out):
    expected = kc.restore(np.asarray(PIL.Image.open(jpeg)), PSF, encoding="srgb")
    restore_store(jpeg, out, PSF, tile=64, workers=1, callback=cancel_after(1))
    report = restore_store(jpeg, out, PSF, tile=64)
    assert (report.tiles, report.reused) == (4, 1)
    assert report.settings == pytest.approx(expected.settings | {"channel_axis": 0})
    assert agreement(np.moveaxis(expected.image, -1, 0), pixels(out)) >= 55
    assert "encoded by sRGB" in report.summary


def test_the_encoding_can_be_overridden_and_a_linear_results_settings_stay_linear(jpeg, out):
    stored = np.asarray(PIL.Image.open(jpeg))
    expected = kc.restore(stored, PSF, mu=5, max_iterations=3)
    restore_store(jpeg, out, PSF, mu=5, max_iterations=3, encoding="linear")
    assert agreement(np.moveaxis(expected.image, -1, 0), pixels(out)) >= 80
    with pytest.raises(ValueError, match="encoding has changed"):
        restore_store(jpeg, out, PSF, mu=5, max_iterations=3)
    restore_store(jpeg, out, PSF, settings=expected.settings, overwrite=True)
    assert record(out)["settings"].get("encoding", "linear") == "linear"


@pytest.mark.parametrize("encoding", ["linear", 2.2])
def test_transparent_pixels_are_missing_and_stay_as_they_were(encoding, photo, out):
    picture = np.dstack([photo[:64], np.full((64, 128), 255, "uint8")])
    picture[20:40, 50:80] = (255, 0, 255, 0)
    expected = kc.restore(picture, PSF, mu=5, encoding=encoding)
    restore_store(picture, out, PSF, mu=5, encoding=encoding, tile=64)
    tiled = np.moveaxis(pixels(out), 0, -1)
    assert agreement(expected.image, tiled) >= 55
    np.testing.assert_array_equal(tiled[20:40, 50:80], picture[20:40, 50:80])
    assert agreement(tiled, restore_array(picture, PSF, mu=5, encoding=encoding, tile=64).compute()) >= 80


def test_the_margins_of_a_rotated_image_stay_blank(photo, out):
    image = ndimage.rotate(photo[..., 1] + 20.0, 30, order=0)
    expected = kc.restore(image, PSF, mu=5)
    restore_store(image, out, PSF, mu=5, tile=44)
    assert agreement(expected.image, pixels(out)) >= 55
