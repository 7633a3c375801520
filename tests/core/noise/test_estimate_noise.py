"""`auto` tells the kinds of noise apart, measures them, and spares what only looks like impulses."""

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage import data
from small_problems import photo

import krylov_core as kc

PSF = kc.psf.gaussian(1.5)
SCENE = photo((150, 160))
BLURRED = ndimage.convolve(SCENE, PSF)


def psnr(image, truth=SCENE):
    return kc.metrics.psnr(truth, image, 255)


def stars(rng, sigma):
    sky = np.zeros((128, 128))
    sky[tuple(rng.integers(4, 124, (2, 50)))] = rng.uniform(2e3, 3e4, 50)
    psf = kc.psf.gaussian(sigma)
    return sky, psf, rng.poisson(ndimage.convolve(sky, psf) + 10) + 100.0


@pytest.mark.parametrize(
    ("noise", "kind"),
    [
        ({"gaussian": 0.01}, "gaussian"),
        ({"gaussian": 0.2, "quantize": True}, "gaussian"),
        ({"salt_and_pepper": 0.02, "quantize": True}, "salt-and-pepper"),
        ({"salt_and_pepper": 0.9, "quantize": True}, "salt-and-pepper"),
        ({"random_valued": 0.05, "quantize": True}, "random-valued"),
        ({"random_valued": 0.5, "quantize": True}, "random-valued"),
        ({"salt_and_pepper": 0.3, "gaussian": 0.04}, "mixed"),
        ({"random_valued": 0.3, "gaussian": 0.02}, "mixed"),
        ({"random_valued": 0.1, "salt_and_pepper": 0.1, "quantize": True}, "mixed"),
        ({"photons": 4}, "poisson"),
        ({"photons": 3000}, "poisson"),
    ],
)
def test_the_noise_is_named_and_removed_almost_as_if_it_were_known(noise, kind):
    made = kc.simulate(SCENE, PSF, data_range=255, **noise)
    result = kc.restore(made.observed, PSF)
    assert result.settings["noise"] == kind
    assert result.warnings == ()
    if made.impulses.any():
        informed = kc.restore(made.observed, PSF, mask=~made.impulses, noise="gaussian")
        assert psnr(result.image, made.truth) > psnr(informed.image, made.truth) - 1
        harmful = made.impulses & (np.abs(made.observed - made.blurred) > 40)
        assert result.impulses[harmful].mean() > 0.99
        assert result.impulses[~made.impulses].mean() < 0.02
        assert psnr(result.filtered, made.blurred) > psnr(made.observed, made.blurred) + 10
    else:
        assert result.impulses is None
        assert psnr(result.image, made.truth) > psnr(made.observed, made.truth) + 3


def test_a_cameras_gain_offset_and_read_noise_are_measured():
    rng, photons = (
        np.random.default_rng(0),
        ndimage.gaussian_filter(np.maximum(photo((300, 300)) - 60, 0), 1.5),
    )
    settings = kc.calibrate(3 * rng.poisson(photons) + 400 + rng.normal(0, 6, photons.shape), PSF)
    assert settings["gain"] == pytest.approx(3, rel=0.1)
    assert 388 <= settings["offset"] <= 401
    dark_variance = settings["noise_level"] ** 2 + settings["gain"] * (400 - settings["offset"])
    assert dark_variance == pytest.approx(36, rel=0.25)


@pytest.mark.parametrize("photons", [1, 10, 1000])
@pytest.mark.parametrize("ground", [0, 150])
def test_shot_noise_keeps_the_total_and_stays_nonnegative(photons, ground):
    counts = np.random.default_rng(1).poisson(
        ndimage.convolve(np.maximum(SCENE - ground, 0), PSF) * photons / 100
    )
    result = kc.restore(counts, PSF)
    assert result.settings["noise"] == "poisson"
    assert result.image.min() >= 0
    assert result.image.sum() == pytest.approx(counts.sum(), rel=0.01)


@pytest.mark.parametrize("count", [3, 300])
def test_hot_pixels_in_16_bit_data_are_found_exactly(count):
    rng = np.random.default_rng(2)
    clean = (8 * BLURRED + 500 + rng.normal(0, 10, SCENE.shape)).astype(np.uint16)
    hot = np.zeros(SCENE.shape, bool)
    hot.flat[rng.choice(hot.size, count, replace=False)] = True
    result = kc.restore(np.where(hot, np.uint16(65535), clean), PSF)
    np.testing.assert_array_equal(result.impulses, hot)
    assert psnr((result.image - 500) / 8) > psnr((kc.restore(clean, PSF).image - 500) / 8) - 0.3


def test_salt_far_above_a_dim_image_does_not_hide_its_pepper():
    rng = np.random.default_rng(3)
    hit = rng.random(SCENE.shape) < 0.5
    image = np.where(hit, 65535 * rng.integers(0, 2, SCENE.shape), (8 * BLURRED + 500).round())
    np.testing.assert_array_equal(kc.restore(image, PSF).impulses, hit)


def test_dense_random_impulses_on_a_black_ground_are_not_taken_for_the_picture():
    made = kc.simulate(np.maximum(2 * SCENE - 255, 0), PSF, random_valued=0.5, quantize=True, data_range=255)
    result = kc.restore(made.observed, PSF)
    assert result.settings["noise"] == "random-valued"
    assert psnr(result.image, made.truth) > psnr(made.blurred, made.truth) + 2


@pytest.mark.parametrize("sigma", [0.7, 1.0, 2.0])
def test_stars_survive_beside_hot_pixels(sigma):
    rng = np.random.default_rng(4)
    sky, psf, image = stars(rng, sigma)
    assert kc.restore(image, psf).impulses is None
    hot = (rng.random(sky.shape) < 1e-3) & (image < 130)
    result = kc.restore(np.where(hot, 20_000, image), psf)
    np.testing.assert_array_equal(result.impulses, hot)
    fluxes = [ndimage.uniform_filter(part, 7)[sky > 0] for part in (result.image - 110, sky)]
    assert np.median(np.abs(fluxes[0] / fluxes[1] - 1)) < 0.1


def test_white_and_black_regions_are_not_salt_and_pepper():
    clipped = np.clip(3 * BLURRED - 200 + np.random.default_rng(5).normal(0, 2, SCENE.shape), 0, 255).round()
    result = kc.restore(clipped, PSF)
    assert result.impulses is None
    assert result.settings["saturation"] == pytest.approx(255)


def test_saturated_pixels_are_lower_bounds():
    sky, psf, image = stars(np.random.default_rng(6), 2.0)
    ceiling = np.quantile(image, 0.98)
    bright = ndimage.binary_dilation(image > ceiling, iterations=4)
    restored = kc.restore(np.minimum(image, ceiling), psf).image
    lost = (image - np.minimum(image, ceiling)).sum()
    assert abs((restored - 110 - sky)[bright].sum()) < abs(
        (np.minimum(image, ceiling) - 110 - sky)[bright].sum()
    )
    assert restored.sum() > np.minimum(image, ceiling).sum() + 0.5 * lost


@pytest.mark.parametrize("name", ["camera", "page", "grass", "checkerboard"])
def test_a_sharp_clean_image_takes_no_harm(name):
    image = getattr(data, name)()[:190, :200]
    result = kc.restore(image, [[1]])
    assert result.impulses is None
    assert psnr(result.image, image) > 42


def test_the_kind_of_noise_can_be_dictated():
    made = kc.simulate(SCENE, PSF, salt_and_pepper=0.1, gaussian=0.02, data_range=255)
    assert kc.restore(made.observed, PSF, noise="gaussian").impulses is None
    plain = kc.simulate(SCENE, PSF, gaussian=0.02)
    settings = kc.calibrate(plain.observed, PSF, noise="poisson")
    assert settings["gain"] > 0
    assert settings["nonnegative"]
    with pytest.raises(ValueError, match="contradicts"):
        kc.restore(plain.observed, PSF, **settings | {"noise": "gaussian"})


@pytest.mark.parametrize("noise", ["poisson", "none"])
def test_a_floor_found_in_one_plane_does_not_cut_off_a_darker_one(noise):
    rng, bright = np.random.default_rng(7), np.maximum(BLURRED, 100)
    if noise == "poisson":
        bright = 60 + 4 * rng.poisson(bright / 4)
    dark = rng.normal(20, 1, SCENE.shape)
    assert kc.restore(np.stack([bright, dark]), PSF).image[1].mean() == pytest.approx(20, abs=1)


@pytest.mark.parametrize(("rate", "least_gain"), [(0, -0.5), (0.02, 1)])
def test_small_print_is_not_taken_for_impulses(rate, least_gain):
    rng, page = np.random.default_rng(0), Image.new("L", (480, 480), 230)
    for top in range(0, 480, 43):
        words = "".join(rng.choice(list("etaoin shrdlu cmfw"), 40))
        ImageDraw.Draw(page).text((5, top), words, fill=20, font_size=33)
    truth = np.asarray(page.reduce(3), float)
    noisy = truth + rng.normal(0, 2, truth.shape)
    noisy = np.where(rng.random(truth.shape) < rate, rng.uniform(0, 255, truth.shape), noisy)
    assert psnr(kc.restore(noisy, [[1]]).image, truth) > psnr(noisy, truth) + least_gain


@pytest.mark.parametrize("given", [{}, {"saturation": 250}])
def test_a_flat_highlight_just_under_the_salt_does_not_hide_it(given):
    hit = np.random.default_rng(8).random(SCENE.shape) < 0.2
    image = np.where(hit, 255, np.minimum(1.5 * BLURRED, 254).round())
    settings = kc.calibrate(image, PSF, **given)
    assert settings["salt"] == pytest.approx(255)
    assert settings["saturation"] == pytest.approx(given.get("saturation", 255))


def test_sharp_print_in_every_block_is_not_taken_for_noise():
    rng = np.random.default_rng(0)
    ink = rng.random((160, 160)) < 0.06
    page = 230 - 200.0 * (ink | np.roll(ink, 1, 0)) + rng.normal(0, 1.5, ink.shape)
    settings = kc.calibrate(page, kc.psf.delta(), noise="gaussian")
    assert settings["noise_level"] < 8
