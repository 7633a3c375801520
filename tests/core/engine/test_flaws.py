"""Flicker, bleaching, rows out of step, shifted channels and time-lapses."""

import numpy as np
import pytest
from flawed_scenes import LAMP, PSF, SCENE, VOXEL, blurred, error, out_of_step, recorded
from scipy import ndimage
from skimage import data

import krylov_core as kc
from krylov_core.engine.psfs import moved
from krylov_core.host import borrowed, measure_lamp, restore_quietly, shift_between
from krylov_core.measure.registration import row_shift

LIGHT = blurred(SCENE)
FADING = 0.75 ** np.linspace(0, 1, 16)[:, None, None]


def restored(image, psf=PSF, **options):
    return restore_quietly(image, psf, "auto", **{"prior": "emission", **options})


def test_flaws_are_mended_named_and_repeated():
    steady, flawed = restored(recorded(LIGHT)), recorded(out_of_step(LIGHT * LAMP, 2))
    mended = restored(flawed)
    assert {"lamp-flicker", "rows-out-of-step"} <= set(mended.flags) - set(steady.flags)
    left = restored(flawed, flicker=False, row_shift=0)
    assert error(mended.image) < 1.1 * error(steady.image) < 0.9 * error(left.image)
    np.testing.assert_array_equal(restore_quietly(flawed, PSF, **mended.settings).image, mended.image)
    earlier = {
        key: at for key, at in left.settings.items() if key not in ("flicker", "bleaching", "row_shift")
    }
    np.testing.assert_array_equal(restore_quietly(flawed, PSF, **earlier).image, left.image)


def test_bleaching_is_mended_only_without_sectioning():
    light, thin = LIGHT + 1500, kc.psf.gaussian(1)[None]
    lamp = measure_lamp(recorded(light * FADING), kc.psf.widefield(1.2, 520, VOXEL), True, True)
    assert np.std(lamp.evened(100 + light * FADING) - light) < 0.2 * np.std(light * FADING - light)
    lamp = measure_lamp(recorded(light * FADING), thin, True, True)
    assert 0.15 < lamp.fall < 0.35
    assert (lamp.gains == 1).all()


@pytest.mark.parametrize("sigma", [0.4, 1, 2])
def test_a_thin_layer_is_no_flicker_even_under_too_wide_a_psf(sigma):
    scene = SCENE.copy()
    scene[7] += 500
    stack = recorded(blurred(scene, kc.psf.gaussian((sigma, 1, 1))))
    assert measure_lamp(stack, kc.psf.gaussian((1.5 * sigma, 1, 1)), True, True).flicker == 0


@pytest.mark.parametrize("shift", [0, 0.6, -1.5, 4])
def test_the_rows_shift_is_measured(shift):
    assert row_shift(recorded(out_of_step(LIGHT, shift))) == pytest.approx(shift, abs=0.15)


def test_patterns_are_not_rows_out_of_step():
    y, x = np.indices((128, 128))
    for image in (np.sin((x + 2 * y) / 3), (x + y) % 2, data.brick(), data.text(), np.zeros((64, 64))):
        assert row_shift(image) == 0


@pytest.mark.parametrize("shift", [(1.2, 0.7, -1.4), (0, -0.2, 5.5)])
def test_a_shift_is_measured_to_a_tenth_and_moves_the_psf(shift):
    other = recorded(0.5 * blurred(ndimage.shift(SCENE, shift, mode="nearest")), 1)
    np.testing.assert_allclose(shift_between(recorded(LIGHT), other)[0], shift, atol=0.1)
    for psf in (kc.psf.gaussian((1.2,) * 3), np.ones((1, 1, 1))):
        off = moved(psf, shift)
        np.testing.assert_allclose(ndimage.center_of_mass(off) - np.array(off.shape) // 2, shift, atol=0.03)


def test_a_thin_stack_is_aligned_across_its_planes_alone():
    other = blurred(ndimage.shift(SCENE, (0, 1, -2), mode="nearest"))
    np.testing.assert_allclose(shift_between(LIGHT[6:9], other[6:9])[0], (0, 1, -2), atol=0.1)


def test_frames_lose_noise_and_keep_a_flash_and_their_own_light():
    light = LIGHT[8] / 20 * 0.99 ** np.arange(5)[:, None, None]
    light[2, 20:23, 20:23] += 100
    frames = recorded(light).astype(float)
    frames[3, :5] = np.nan
    flash, before = (borrowed(frames[at], np.delete(frames, at, 0)) for at in (2, 0))
    assert error(before, light[0]) < 0.65 * error(frames[0], light[0])
    assert before.mean() == pytest.approx(frames[0].mean(), abs=0.05)
    assert (
        abs(flash - frames[2])[20:23, 20:23].mean() < 5 > abs((before - 100 - light[0])[20:23, 20:23].mean())
    )


def test_a_time_axis_is_checked_and_kept():
    frames, psf = recorded(np.stack([LIGHT[8] / 20] * 4)), kc.psf.gaussian(1)
    result = restored(frames, psf, time_axis=0)
    assert np.std(result.image, 0).mean() < 0.6 * np.std(restored(frames, psf).image, 0).mean()
    np.testing.assert_array_equal(restore_quietly(frames, psf, **result.settings).image, result.image)
    for wrong in (1, 3, True, "t"):
        with pytest.raises(ValueError, match="time_axis"):
            restored(frames, psf, time_axis=wrong)
