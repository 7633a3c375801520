"""The fitted noise model against the numbers that made the noise."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data
from small_problems import photo

import krylov_core as kc
from krylov_core.noise.blocks import ring
from krylov_core.noise.estimate import estimate_noise

PSF, SHARP = kc.psf.gaussian(1.5), np.ones((1, 1))
BLURRED = ndimage.convolve(photo((200, 200)), PSF)
WHITE = np.random.default_rng(0).standard_normal(BLURRED.shape)


def measured(image, psf=PSF, valid=None, **given):
    return estimate_noise(image.astype(np.float32), valid, psf, None, given)


def test_the_ring_is_the_eight_neighbours():
    blocks, around = np.random.default_rng(1).random((3, 5, 7)), np.ones((1, 3, 3), bool)
    around[0, 1, 1] = False
    expected = ndimage.maximum_filter(blocks, footprint=around)[:, 1:-1, 1:-1]
    np.testing.assert_array_equal(ring(np.fmax, blocks), expected)


@pytest.mark.parametrize("level", [1, 5, 30])
def test_white_noise_is_white_and_even(level):
    noise = measured(BLURRED + level * WHITE)
    assert noise.noise_level == pytest.approx(level, rel=0.05)
    assert not any([noise.gain, noise.noise_correlation, noise.uneven_noise, noise.has_impulses])


def test_a_field_of_spots_under_a_small_psf_gives_the_gain():
    rng, psf, spots = np.random.default_rng(2), kc.psf.gaussian(1.1), np.zeros((200, 200))
    spots[10::21, 10::21] = rng.uniform(200, 1e4, (10, 10))
    noise = measured(100 + 2 * rng.poisson(ndimage.convolve(spots, psf) + 20), psf)
    assert noise.gain == pytest.approx(2, rel=0.2)
    assert not noise.has_impulses


@pytest.mark.parametrize("rate", [0.2, 1, 3])
def test_a_photomultipliers_pulses_are_no_impulses(rate):
    rng = np.random.default_rng(3)
    frame = rng.gamma(3 * rng.poisson(rate, (96, 96)) + 1e-9, 10) + rng.normal(5, 1, (96, 96))
    result = kc.restore(frame, SHARP)
    assert not result.settings["random_rate"]
    assert result.image.mean() == pytest.approx(frame.mean(), rel=0.02)


def test_smoothed_noise_has_its_spectrum():
    noise, frequencies = measured(BLURRED + 8 * ndimage.gaussian_filter(WHITE, 0.7)), np.array([0.15, 0.25])
    expected = 8 * np.exp(-2 * (np.pi * 0.7 * frequencies) ** 2)
    np.testing.assert_allclose(noise.noise_level * np.sqrt(noise.spectrum(frequencies)), expected, rtol=0.25)


@pytest.mark.parametrize("rate", [0.1, 0.4])
def test_the_level_beneath_dense_impulses_is_measured(rate):
    rng = np.random.default_rng(4)
    struck = rng.random(BLURRED.shape) < rate
    noise = measured(np.where(struck, rng.uniform(0, 255, BLURRED.shape), BLURRED + 4 * WHITE))
    assert noise.random_rate == pytest.approx(rate, rel=0.2)
    assert noise.noise_level == pytest.approx(4, rel=0.25)


def test_the_level_is_measured_between_scattered_holes():
    valid = np.random.default_rng(5).random(BLURRED.shape) < 0.4
    assert measured(BLURRED + 4 * WHITE, valid=valid).noise_level == pytest.approx(4, rel=0.2)


def test_given_values_are_held_fixed_and_the_rest_fitted_around_them():
    counts = 20 + 2 * np.random.default_rng(6).poisson(BLURRED / 2) + 3 * WHITE
    assert measured(counts, offset=20, noise_level=3).gain == pytest.approx(2, rel=0.1)
    assert measured(counts, gain=2, noise_level=3).offset == pytest.approx(20, abs=4)
    even = measured(counts, gain=0, salt_pepper_rate=0)
    assert even.gain == 0
    assert (2 * BLURRED.min()) ** 0.5 < even.noise_level < (2 * BLURRED.max()) ** 0.5
    assert even.noise_level > 5


def test_a_drawing_has_no_noise():
    drawing = np.full((120, 120), 240.0)
    drawing[10:110:12, 10:110:3], drawing[14:110:12, 10:110] = 0, 90
    noise = measured(drawing, SHARP)
    assert noise.noise_level < 1
    assert not noise.gain


def test_a_noisier_margin_weighs_less():
    frame = BLURRED + WHITE * np.where(np.arange(200) < 30, 8, 2)
    result = kc.restore(frame, PSF)
    assert result.settings["uneven_noise"]
    assert result.settings["noise_level"] == pytest.approx(2, rel=0.1)
    even = kc.restore(frame, PSF, **result.settings | {"uneven_noise": False})
    errors = [np.std((each.image - photo((200, 200)))[:, :30]) for each in (result, even)]
    assert errors[0] < 0.8 * errors[1]


def test_saturation_is_the_foot_of_a_pile_at_the_top():
    frame = (1.3 * BLURRED + 2 * WHITE).round()
    frame = np.where(frame >= 255, 254 + (WHITE > 0), frame)
    assert measured(frame).saturation == 254


@pytest.mark.parametrize("psf", [PSF, SHARP])
def test_noise_that_lags_along_the_rows_counts_at_its_coarse_strength(psf):
    lagging = 0.8 * WHITE + 0.2 * np.roll(WHITE, 1, 1)
    assert measured(BLURRED + 10 * lagging, psf).noise_level == pytest.approx(10, rel=0.08)


def test_a_blur_along_the_rows_is_no_lag():
    psf = kc.psf.motion(11, 0)
    frame = ndimage.convolve(data.grass()[:200, :200] * 1.0, psf) + 2 * WHITE
    assert measured(frame, psf).noise_level == pytest.approx(2, rel=0.1)


def test_mildly_smoothed_noise_is_not_taken_for_its_white_floor():
    noise = measured(BLURRED + 8 * ndimage.gaussian_filter(WHITE, 0.5))
    assert noise.noise_level == pytest.approx(8 * 0.92, rel=0.15)


@pytest.mark.parametrize("name", ["brick", "grass"])
def test_a_blurred_texture_is_not_taken_for_smoothed_noise(name):
    psf = kc.psf.box(3)
    frame = ndimage.convolve(getattr(data, name)()[:400:2, :400:2] * 1.0, psf)
    assert measured(frame + 4 * ndimage.gaussian_filter(WHITE, 0.8), psf).noise_level < 2 * 4
