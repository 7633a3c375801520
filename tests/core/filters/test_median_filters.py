"""The compiled median filters against pixel-by-pixel transcriptions of Algorithms 4 and 5."""

import numpy as np
import plain
import pytest
from scipy import ndimage
from skimage import data

from krylov_core.filters import adaptive_median, directional_weighted_median

FILTERS = [adaptive_median, directional_weighted_median]


def photo(shape=(64, 64)):
    return ndimage.gaussian_filter(data.camera(), 1.5)[100 : 100 + shape[0], 180 : 180 + shape[1]]


def with_impulses(image, fraction, values=(0, 255), seed=0):
    rng = np.random.default_rng(seed)
    hit = rng.random(image.shape) < fraction
    return np.where(hit, rng.choice(values, image.shape), image).astype(image.dtype), hit


@pytest.mark.parametrize(
    ("shape", "fraction", "window"),
    [((70, 133), 0.5, 39), ((30, 31), 0.93, 39), ((20, 25), 0.7, 5), ((1, 9), 0.3, 7), ((2, 1), 0.5, 39)],
)
def test_amf_matches_its_transcription(shape, fraction, window):
    noisy, _ = with_impulses(photo(shape), fraction)
    filtered, mask = adaptive_median(noisy, window)
    np.testing.assert_array_equal(filtered, plain.amf(noisy, window))
    np.testing.assert_array_equal(mask, filtered != noisy)


@pytest.mark.parametrize("fraction", [0, 0.02, 0.4])
def test_amf_matches_its_transcription_on_flat_and_saturated_regions(fraction):
    image = photo((36, 60))
    image[:, :14], image[:18, 40:], image[24:, 30:] = 0, 255, 90
    noisy, _ = with_impulses(image, fraction)
    np.testing.assert_array_equal(adaptive_median(noisy, 21)[0], plain.amf(noisy, 21))


@pytest.mark.parametrize(("shape", "fraction"), [((24, 37), 0.2), ((21, 20), 0.6), ((3, 2), 0.5)])
def test_dwmf_matches_its_transcription(shape, fraction):
    noisy, _ = with_impulses(photo(shape), fraction, range(256))
    filtered, mask = directional_weighted_median(noisy, data_range=255)
    expected, found = plain.dwmf(noisy)
    np.testing.assert_array_equal(filtered, expected)
    np.testing.assert_array_equal(mask, found)


def test_each_filter_finds_its_kind_of_noise():
    noisy, hit = with_impulses(photo(), 0.7)
    assert adaptive_median(noisy)[1][hit].all()
    noisy, hit = with_impulses(photo(), 0.3, range(256))
    mask = directional_weighted_median(noisy)[1]
    assert mask[hit].mean() > 0.65
    assert mask[~hit].mean() < 0.02


@pytest.mark.parametrize("run", FILTERS)
@pytest.mark.parametrize(
    ("dtype", "scale", "offset"),
    [("u2", 257, 0), ("i1", 1, -128), (">f4", 2.0**-30, 0), ("f8", 4, 1e12), ("i8", 2**30, 1), ("f2", 1, 0)],
)
def test_type_and_scale_are_kept(run, dtype, scale, offset):
    noisy, _ = with_impulses(photo(), 0.3)
    expected, found = run(noisy)
    image = np.asfortranarray((noisy.astype(float) * scale + offset).astype(dtype))
    image.flags.writeable = False
    filtered, mask = run(image)
    assert filtered.dtype == np.dtype(dtype).newbyteorder("=")
    np.testing.assert_array_equal(filtered, expected.astype(float) * scale + offset)
    np.testing.assert_array_equal(mask, found)


@pytest.mark.parametrize("run", FILTERS)
def test_stacks_and_colours_are_filtered_plane_by_plane(run):
    stack, _ = with_impulses(np.stack([photo((20, 24))] * 4), 0.3)
    expected = np.stack([run(plane)[0] for plane in stack])
    np.testing.assert_array_equal(run(stack)[0], expected)
    rgba = np.moveaxis(run(np.moveaxis(stack, 0, -1))[0], -1, 0)
    np.testing.assert_array_equal(rgba[:3], expected[:3])
    np.testing.assert_array_equal(rgba[3], stack[3])


@pytest.mark.parametrize("run", FILTERS)
def test_bands_and_threads_leave_no_trace(run):
    noisy, _ = with_impulses(data.camera(), 0.4)
    whole = run(noisy, threads=2)[0]
    np.testing.assert_array_equal(whole, run(noisy, threads=1)[0])
    np.testing.assert_array_equal(whole[230:290], run(noisy[200:320])[0][30:90])


@pytest.mark.parametrize("run", FILTERS)
def test_missing_pixels_are_filled_and_marked(run):
    image = photo().astype(float)
    image[5, 5], image[20, 30] = np.nan, np.inf
    filtered, mask = run(image)
    assert mask[~np.isfinite(image)].all()
    np.testing.assert_allclose(filtered[~np.isfinite(image)], photo()[~np.isfinite(image)], atol=8)


@pytest.mark.parametrize("run", FILTERS)
def test_a_constant_image_has_no_impulses(run):
    filtered, mask = run(np.full((50, 50), 7.0))
    assert (filtered == 7).all()
    assert not mask.any()


@pytest.mark.parametrize(
    ("run", "arguments", "message"),
    [
        (adaptive_median, {"max_window": 4}, "odd"),
        (adaptive_median, {"max_window": 10**6}, "at most 255"),
        (adaptive_median, {"channel_axis": 0}, "rows and columns"),
        (directional_weighted_median, {"passes": 0}, "passes"),
        (directional_weighted_median, {"threshold": -1}, "threshold"),
    ],
)
def test_bad_arguments_are_named(run, arguments, message):
    with pytest.raises(ValueError, match=message):
        run(photo(), **arguments)
