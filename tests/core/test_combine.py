"""One image from several frames."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data, transform
from small_problems import error

import krylov_core as kc

RNG = np.random.default_rng
WIDE = data.camera()[100:196, 200:296].astype(float)
PART = (slice(16, 80),) * 2
SCENE, PSF = WIDE[PART], kc.psf.gaussian(1)
SHIFTS = np.array([[0, 0], [2.3, -1.5], [-3.5, 0.2], [0.7, 4.6]])


def frames(psfs=(PSF,) * 4, noise=4.0, k=1):
    moved = (ndimage.shift(ndimage.convolve(WIDE, psf), k * at) for psf, at in zip(psfs, SHIFTS, strict=True))
    clean = np.array([transform.downscale_local_mean(each[PART], k) for each in moved])
    return clean + RNG(0).standard_normal(clean.shape) * np.reshape(noise, (-1, 1, 1))


def test_frames_are_registered_weighed_and_matched_in_brightness():
    burst = frames(noise=[4, 4, 4, 12])
    burst[1] = 2 * burst[1] + 30
    result = kc.combine(burst, PSF)
    np.testing.assert_allclose(result.shifts, SHIFTS, atol=0.08)
    np.testing.assert_allclose(result.weights, np.array([9, 9, 9, 1]) / 28, atol=0.05)
    assert error(result.image, SCENE) < 0.9 * error(kc.restore(burst[0], PSF).image, SCENE)
    np.testing.assert_array_equal(kc.combine(burst, PSF, **result.settings).image, result.image)


@pytest.mark.parametrize("count", [2, 4])
def test_what_one_frame_shows_is_dropped(count):
    clean = frames()[:count]
    spoilt = clean.copy()
    spoilt[0, 10:13, 50:53] += 150
    spoilt[1, 30] += 100
    spoilt[1, 50:, :9] = np.nan
    result = kc.combine(spoilt, PSF)
    assert result.impulses[0, 10:13, 50:53].all()
    assert error(result.image, SCENE) < 1.25 * error(kc.combine(clean, PSF).image, SCENE)


@pytest.mark.parametrize("given", [True, False])
def test_frames_under_different_psfs_make_up_for_each_other(given):
    psfs = [kc.psf.motion(7, angle) for angle in (0, 45, 90, 135)]
    burst = frames(psfs, noise=2)
    result = kc.combine(burst, psfs if given else None)
    assert error(result.image, SCENE) < error(kc.restore(burst[0], psfs[0]).image, SCENE)


def test_drifting_frames_fill_a_finer_grid():
    burst = frames(noise=1, k=2)
    image = kc.combine(burst, PSF, upsample=2).image
    assert error(image, SCENE) < 0.85 * error(kc.restore(burst[0], PSF, upsample=2).image, SCENE)


def test_two_registered_views_of_a_volume():
    truth = ndimage.gaussian_filter(np.pad(RNG(0).random((12, 12, 12)) < 0.01, 4) * 1e3, 0.8)
    psfs = [kc.psf.gaussian((2, 0.7, 0.7)), kc.psf.gaussian((0.7, 0.7, 2))]
    views = [ndimage.convolve(truth, psf) + RNG(at).normal(0, 1, truth.shape) for at, psf in enumerate(psfs)]
    result = kc.combine(views, psfs, align=False, prior="edges")
    assert not result.shifts.any()
    assert error(result.image, truth) < error(kc.restore(views[0], psfs[0], prior="edges").image, truth)


def test_a_picture_keeps_its_colours_and_alpha():
    burst = np.stack([frames() * gain for gain in (1, 0.7, 0.4)] + [np.full((4, 64, 64), 255)], -1).clip(
        0, 255
    )
    image = kc.combine(burst.round().astype(np.uint8), PSF, encoding="srgb").image
    np.testing.assert_allclose(image.mean((0, 1)), burst[0].mean((0, 1)), rtol=0.03)


def test_a_frame_of_another_scene_is_warned_of():
    burst = frames()
    burst[2] = burst[2].T
    with pytest.warns(kc.RestorationWarning):
        assert "frames-disagree" in kc.combine(burst, PSF).flags


@pytest.mark.parametrize(
    ("burst", "psfs", "options", "message"),
    [
        (SCENE, PSF, {}, "several images"),
        ([SCENE, SCENE[1:]], PSF, {}, "one shape"),
        ([SCENE] * 3, [PSF] * 2, {}, "each of the 3 frames"),
        ([SCENE, SCENE * np.nan], PSF, {}, "frame 1"),
        ([SCENE] * 2, PSF, {"mu": -1}, "mu must be"),
    ],
)
def test_bad_arguments_are_named(burst, psfs, options, message):
    with pytest.raises(ValueError, match=message):
        kc.combine(burst, psfs, **options)
