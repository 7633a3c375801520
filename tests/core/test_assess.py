"""What `assess` says, against what repeated exposures and real points show."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import fft, ndimage

import krylov_core as kc
from krylov_core.host import Cancelled

pytestmark = pytest.mark.filterwarnings("ignore::krylov_core.RestorationWarning")

PSF = kc.psf.gaussian(1.5)


def spots(shape, seed=0):
    rng = np.random.default_rng(seed)
    return 20 + 3000.0 * (rng.random(shape) < 0.004)


def recorded(scene, psf=PSF, seed=0):
    return 100.0 + 2 * np.random.default_rng(seed).poisson(ndimage.convolve(scene, psf))


SCENE = spots((96, 96))
FRAME = recorded(SCENE)


@pytest.fixture(scope="module")
def result():
    return kc.restore(FRAME, PSF, gain=2, offset=100, noise_level=0)


def test_light_is_counted_above_the_offset(result):
    dimmed = replace(result, image=100 + 0.7 * (result.image - 100))
    assert kc.assess(FRAME, result).light == pytest.approx(1, abs=0.03)
    assert kc.assess(FRAME, dimmed).light == pytest.approx(0.7, abs=0.03)


def test_the_residual_is_in_sigmas_up_to_the_edge_and_shows_a_flaw(result):
    residual = kc.assess(FRAME, result).residual
    assert 0.8 < residual.std() < 1.1
    assert residual[:3].std() < 1.2
    image = result.image.copy()
    image[40:50, 40:50] += 100
    assert kc.assess(FRAME, replace(result, image=image)).residual[43:47, 43:47].mean() < -3


@pytest.mark.parametrize("sigmas", [(1.2, 2.5), (2.2, 1.2, 1.2)])
def test_the_resolution_is_where_the_signal_falls_to_a_third_of_the_noise(sigmas):
    """There the correlation of two half exposures, S / (S + 2N), is 1/7."""
    rng, shape = np.random.default_rng(0), (192, 192) if len(sigmas) == 2 else (32, 48, 48)
    point = np.pad(np.ones((1,) * len(shape)), 10)
    psf = ndimage.gaussian_filter(point, sigmas)
    frame = ndimage.gaussian_filter(rng.normal(500, 30, shape), sigmas) + rng.normal(0, 1, shape)
    found = kc.assess(frame, kc.restore(frame, psf, max_iterations=4, noise_level=1, gain=0)).resolution
    assert found == pytest.approx(2 * np.pi * np.array(sigmas) / np.sqrt(np.log(3 * 30**2)), rel=0.15)


def test_sharpened_noise_does_not_improve_the_resolution(result):
    noisy = kc.restore(FRAME, PSF, **result.settings, smoothness=0.01)
    assert np.abs(fft.rfft2(noisy.image))[48].sum() > np.abs(fft.rfft2(result.image))[48].sum()
    assert kc.assess(FRAME, noisy).resolution == pytest.approx(kc.assess(FRAME, result).resolution, rel=0.01)


def test_noise_has_no_resolution_and_no_light():
    noise = np.random.default_rng(1).normal(0, 1, (128, 128))
    found = kc.assess(noise, kc.restore(noise, PSF, "cgls"))
    assert min(found.resolution) > 25
    assert np.isnan(found.light)


def test_the_deviation_is_that_of_repeated_exposures(result):
    real = np.std(
        [kc.restore(recorded(SCENE, seed=at), PSF, **result.settings).image for at in range(1, 9)], 0
    )
    told = kc.assess(FRAME, result, deviation=True).deviation
    assert np.median(told / real) == pytest.approx(1, abs=0.3)
    assert np.corrcoef(real.ravel(), told.ravel())[0, 1] > 0.7


def test_test_points_keep_their_light_and_bright_ones_narrow_most(result):
    faint, *_, bright = kc.assess(FRAME, result, points=True).points
    assert bright.width_before == pytest.approx([2.355 * 1.5] * 2, rel=0.05)
    assert bright.recovered == pytest.approx(1, abs=0.1)
    assert bright.width_after[0] < 0.8 * faint.width_after[0]
    assert faint.flux == pytest.approx(5 * 2 * 20**0.5 / np.linalg.norm(PSF), rel=0.15)


def test_channels_frames_and_gaps():
    image = np.stack([[FRAME[:48, :48], FRAME[48:, :48]], [5 * FRAME[:48, 48:], 5 * FRAME[48:, 48:]]])
    image[0, 0, :20, :20] = np.nan
    found = kc.assess(image, kc.restore(image, PSF, channel_axis=0))
    assert found.light == pytest.approx([1, 1], abs=0.1)
    assert np.shape(found.resolution) == (2, 2)
    assert not found.residual[0, 0, :20, :20].any()
    assert found.residual[1].std() == pytest.approx(1, abs=0.3)


def test_impulses_are_no_part_of_the_light_or_the_residual():
    rng = np.random.default_rng(0)
    frame = ndimage.gaussian_filter(rng.uniform(0, 100, (80, 80)), 1.5) + rng.normal(0, 1, (80, 80))
    frame = np.where(hit := rng.random(frame.shape) < 0.2, 255.0 * rng.integers(0, 2, frame.shape), frame)
    for method in ("auto", "sb-l1"):
        found = kc.assess(frame, result := kc.restore(frame, PSF, method))
        assert found.light == pytest.approx(1, abs=0.02)
        assert not found.residual[hit].any()
        assert result.flags == ()


def test_what_cannot_be_assessed_is_refused(result):
    with pytest.raises(ValueError, match="give the one image"):
        kc.assess(FRAME[:50], result)
    with pytest.raises(ValueError, match="solve"):
        kc.assess(FRAME, replace(result, psf=None))
    calls = itertools.count()
    with pytest.raises(Cancelled):
        kc.assess(FRAME, result, deviation=True, callback=lambda _: next(calls) > 5)
    with pytest.raises(ValueError, match="combine"):
        kc.assess(FRAME, kc.combine([FRAME, FRAME], PSF, max_iterations=2))


def test_a_finer_grid_is_compared_with_the_data_on_theirs():
    frame = FRAME[:48, :48]
    found = kc.assess(
        frame, fine := kc.restore(frame, kc.psf.gaussian(3), upsample=2), deviation=True, points=True
    )
    assert fine.flags == ()
    assert (found.residual.shape, found.deviation.shape) == ((48, 48), (96, 96))
    assert (found.light, found.residual.std(), found.points[-1].recovered) == pytest.approx(
        (1, 1, 1), abs=0.2
    )
    assert found.points[-1].width_before == pytest.approx([2.355 * 1.5] * 2, rel=0.1)


def test_correlated_noise_leaves_a_residual_of_one_sigma():
    rng = np.random.default_rng(0)
    frame = ndimage.gaussian_filter(rng.uniform(0, 900, (128, 128)), 4)
    frame += ndimage.gaussian_filter(rng.normal(0, 6, frame.shape), 0.8)
    found = kc.restore(frame, kc.psf.gaussian(4), noise_level=6, gain=0, noise_correlation=2.8)
    assert kc.assess(frame, found).residual.std() == pytest.approx(1, abs=0.25)
