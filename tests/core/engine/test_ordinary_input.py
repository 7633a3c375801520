"""Arrays and PSFs as people really have them."""

import numpy as np
import pytest
from scipy import ndimage
from small_problems import blocks, error, photo

import krylov_core as kc

PSF = kc.psf.gaussian(1.2)
SCENE = photo((61, 74))
COUNTS = np.clip(
    ndimage.convolve(SCENE, PSF) / 2 + np.random.default_rng(0).normal(0, 1, SCENE.shape), 1, 127
).round()


@pytest.fixture(scope="module")
def expected():
    return kc.restore(COUNTS, PSF).image


@pytest.mark.parametrize("dtype", ["u1", "u2", "i1", "i8", "f2", "f4", ">u2", ">f4", ">f8"])
def test_the_type_of_the_numbers_does_not_matter(dtype, expected):
    result = kc.restore(COUNTS.astype(dtype), PSF).image
    assert result.dtype == np.float32
    np.testing.assert_array_equal(result, expected)


def test_the_layout_does_not_matter_and_the_input_is_untouched(expected):
    frozen = np.asfortranarray(COUNTS)
    frozen.flags.writeable = False
    strided = np.repeat(COUNTS[::-1], 2, 1)[::-1, ::2]
    for image in (frozen, strided, COUNTS.tolist()):
        np.testing.assert_array_equal(kc.restore(image, PSF).image, expected)
        np.testing.assert_array_equal(image, COUNTS)


@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0), (1e6, 0), (1, -500), (1, 1e4), (1e-30, 0)])
def test_scale_and_offset_pass_through(scale, offset, expected):
    result = kc.restore(COUNTS * scale + offset, PSF).image
    np.testing.assert_allclose((result.astype(float) - offset) / scale, expected, atol=0.02)


def test_double_precision_keeps_detail_under_a_huge_offset(expected):
    result = kc.restore(COUNTS + 1e12, PSF, dtype="float64").image
    assert result.dtype == np.float64
    np.testing.assert_allclose(result - 1e12, expected, atol=0.3)


def test_nothing_is_clipped_to_the_inputs_type():
    scene = np.full((48, 48), 100.0)
    scene[24, 24] = 1200
    image = (ndimage.convolve(scene, PSF) + np.random.default_rng(1).normal(0, 1, scene.shape)).astype(
        np.uint8
    )
    assert kc.restore(image, PSF).image.max() > 400


@pytest.mark.parametrize(
    "shape", [(1, 1), (1, 30), (30, 1), (2, 2), (3, 3), (13, 17), (2, 71), (2, 1, 3, 19, 23)]
)
def test_any_shape_is_kept(shape):
    image = np.resize(COUNTS[:, : shape[-1]], shape)
    result = kc.restore(image, PSF).image
    assert result.shape == shape
    assert result.mean() == pytest.approx(image.mean(), rel=0.05)


def test_colour_keeps_its_ratios_and_alpha_passes_through(expected):
    alpha = np.random.default_rng(2).integers(1, 255, SCENE.shape)
    result = kc.restore(np.stack([COUNTS, COUNTS / 2, COUNTS / 10, alpha], -1), PSF, colours=False)
    for index, share in enumerate((1, 0.5, 0.1)):
        np.testing.assert_allclose(result.image[..., index] / share, expected, atol=0.02)
    np.testing.assert_array_equal(result.image[..., 3], alpha)
    assert len(result.mu) == 3


def test_a_stack_shares_its_settings_and_its_planes_stay_apart():
    stack = np.stack([np.full_like(COUNTS, 30), COUNTS, COUNTS[::-1]])
    result = kc.restore(stack, PSF)
    for plane, restored in zip(stack, result.image, strict=True):
        np.testing.assert_array_equal(kc.restore(plane, PSF, **result.settings).image, restored)
    assert error(result.image[1], SCENE / 2) < 0.8 * error(COUNTS, SCENE / 2)


@pytest.mark.parametrize("method", ["auto", "sb-l2"])
@pytest.mark.parametrize("shape", [(4, 4), (2, 5), (5, 5), (1, 6)])
def test_an_even_or_lopsided_integer_psf_shifts_and_brightens_nothing(shape, method):
    rng = np.random.default_rng(3)
    psf = rng.integers(1, 200, shape).astype(np.uint8)
    image = ndimage.convolve(SCENE, psf / psf.sum()) + rng.normal(0, 0.5, SCENE.shape)
    result = kc.restore(image, psf, method).image
    errors = {
        shift: error(np.roll(result, np.subtract(shift, 1), (0, 1)), SCENE) for shift in np.ndindex(3, 3)
    }
    assert errors.pop((1, 1)) < 0.5 * min(errors.values())
    assert result.mean() == pytest.approx(SCENE.mean(), rel=0.005)


@pytest.mark.parametrize("padding", [26, 60])
def test_a_psf_in_an_array_as_large_as_the_image_or_larger_works(padding, expected):
    result = kc.restore(COUNTS, np.pad(PSF, padding)).image
    assert error(result, SCENE / 2) < 1.05 * error(expected, SCENE / 2)


def test_a_blur_that_reaches_across_the_whole_image_is_undone():
    psf = kc.psf.moffat(2, 1.5, size=71)
    made = kc.simulate(photo((120, 120)), psf, gaussian=0.005)
    assert made.observed.shape == (50, 50)
    assert error(kc.restore(made.observed, psf).image, made.truth) < 0.6 * error(made.observed, made.truth)


@pytest.mark.parametrize("value", [0, -3.5, 255])
def test_a_constant_image_comes_back_without_a_warning(value):
    result = kc.restore(np.full((30, 40), value), PSF)
    np.testing.assert_allclose(result.image, value, atol=1e-4)
    assert result.warnings == ()


@pytest.mark.parametrize("ground", [0, 255])
def test_a_noise_free_image_that_is_mostly_black_or_white_is_sharpened(ground):
    scene = np.where(blocks((64, 64)) > 100, blocks((64, 64)), ground)
    image = ndimage.convolve(scene, PSF).round()
    assert error(kc.restore(image, PSF).image, scene) < 0.5 * error(image, scene)


def test_nan_infinity_and_masks_all_mean_missing(expected):
    missing = np.random.default_rng(4).random(SCENE.shape) < 0.1
    result = kc.restore(np.where(missing, 1e9, COUNTS), PSF, mask=~missing).image
    for image in (
        np.where(missing, np.nan, COUNTS),
        np.where(missing, -np.inf, COUNTS),
        np.ma.array(COUNTS, mask=missing),
    ):
        np.testing.assert_array_equal(kc.restore(image, PSF).image, result)
    assert error(result, SCENE / 2) < 1.1 * error(expected, SCENE / 2)


def test_a_plane_with_no_data_does_not_spoil_its_stack(expected):
    result = kc.restore(np.stack([np.full_like(COUNTS, np.nan), COUNTS]), PSF).image
    assert np.isnan(result[0]).all()
    np.testing.assert_array_equal(result[1], expected)
