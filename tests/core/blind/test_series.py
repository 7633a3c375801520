"""A series' PSF comes from its typical frames, and a sharper frame is not spoiled by it."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import krylov_core as kc
from krylov_core.measure.frames import compare_frames
from krylov_core.measure.widths import variances

SCENE = data.camera()[80:208, 180:308].astype(float)


def series(sigmas, gains=1, drift=0):
    camera = data.camera().astype(float)
    frames = [
        ndimage.gaussian_filter(camera[60:240, 160 + drift * t : 340 + drift * t], sigma)[20:148, 20:148]
        for t, sigma in enumerate(sigmas)
    ]
    frames = np.reshape(gains, (-1, 1, 1)) * frames
    return frames + np.random.default_rng(0).normal(0, 1.5, frames.shape)


def test_frames_that_differ_are_named_with_the_variance_of_their_blur():
    frames = compare_frames(series([2, 2, 1, 2, 3, 2]), None, (6,))
    assert frames.typical in [(0,), (1,), (3,), (5,)]
    assert frames.excess == pytest.approx({(2,): 1 - 4, (4,): 9 - 4}, rel=0.25)
    assert "sharper in frame 2 and more blurred in frame 4" in frames.flags[0]


def test_bleaching_drift_holes_and_a_blank_frame_are_no_change_of_focus():
    frames = series([2] * 6, gains=[1, 0.7, 0.4, 0.2, 0, 1], drift=4)
    frames[5, 40:60, 50:70] = np.nan
    assert not compare_frames(frames, None, (6,)).excess


def test_a_focal_series_takes_its_sharpest_plane():
    assert compare_frames(series([4, 2.5, 1, 1.7, 3.2, 6]), None, (6,)).typical == (2,)


def test_a_sharp_frame_neither_sets_the_psf_nor_is_spoiled_and_the_settings_repeat_it():
    frames = series([2.2, 0.9, 2.2])
    with pytest.warns(kc.RestorationWarning, match="sharper in frame 1"):
        result = kc.restore(frames)
    assert np.sqrt(np.mean(variances(result.psf))) == pytest.approx(2.2, rel=0.2)
    assert ((result.image - SCENE).std((1, 2)) < 0.9 * (frames - SCENE).std((1, 2))).all()
    np.testing.assert_allclose(
        kc.restore(frames, result.psf, **result.settings).image, result.image, atol=0.01
    )
