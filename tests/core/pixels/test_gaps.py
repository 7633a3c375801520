"""A wide region with no data stays NaN, and a narrow one is filled in."""

import numpy as np
import pytest

import krylov_core as kc

pytestmark = pytest.mark.filterwarnings("ignore::krylov_core.RestorationWarning")


def noise(*shape):
    return np.random.default_rng(0).normal(100, 3, shape)


@pytest.mark.parametrize("method", ["auto", "fwsb"])
def test_a_wide_region_stays_but_pixels_and_lines_are_filled(method):
    image = noise(64, 64)
    wide = np.hypot(*(np.indices(image.shape) - 18)) < 11
    image[wide] = image[50:52] = image[5, 60] = np.nan
    result = kc.restore(image, kc.psf.gaussian(1), method)
    np.testing.assert_array_equal(np.isnan(result.image), wide)


def test_width_is_judged_against_the_psf_along_each_axis():
    image = noise(64, 64)
    image[20:29] = np.nan
    assert np.isnan(kc.restore(image, np.ones((1, 9))).image[20:29]).all()
    assert np.isfinite(kc.restore(image, np.ones((9, 1))).image).all()


def test_a_lost_plane_is_filled_in_a_volume_but_not_in_a_series():
    stack = noise(6, 24, 24)
    stack[2] = np.nan
    assert np.isfinite(kc.restore(stack, np.ones((3, 3, 3))).image).all()
    np.testing.assert_array_equal(np.isnan(kc.restore(stack, np.ones((3, 3))).image), np.isnan(stack))


def test_what_a_mask_hides_is_filled_in():
    mask = np.ones((40, 40), bool)
    mask[10:30, 10:30] = False
    assert np.isfinite(kc.restore(noise(40, 40), kc.psf.gaussian(1), mask=mask).image).all()
