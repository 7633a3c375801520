"""`auto` chooses well, repeats itself, and says when it is in doubt."""

import json

import numpy as np
import pytest
from scipy import ndimage
from skimage import restoration
from small_problems import blocks, error, photo

import krylov_core as kc
from krylov_core.auto import rule

PSF = kc.psf.disk(3)
SCENE = photo((150, 160))
MADE = kc.simulate(SCENE, PSF, gaussian=0.02)


def gain(image, made):
    return 20 * np.log10(error(made.observed, made.truth) / error(image, made.truth))


@pytest.mark.parametrize(
    "noise", [{"gaussian": 0.005}, {"gaussian": 0.1}, {"gaussian": 0.8}, {"photons": 5}, {"photons": 500}]
)
def test_the_chosen_mu_is_near_the_best(noise):
    made = kc.simulate(SCENE, PSF, **noise)
    result = kc.restore(made.observed, PSF)
    others = [
        kc.restore(made.observed, PSF, **result.settings, smoothness=s).image for s in (0.25, 0.5, 2, 4)
    ]
    assert gain(result.image, made) > max(gain(image, made) for image in others) - 0.4


def test_it_beats_scikit_image_tuned_against_the_truth():
    padded, frame = np.pad(MADE.observed, 20, "symmetric"), np.s_[20:-20, 20:-20]
    peers = [restoration.richardson_lucy(padded, PSF, steps, clip=False)[frame] for steps in (5, 15, 40)]
    peers += [restoration.wiener(padded, PSF, balance, clip=False)[frame] for balance in (0.003, 0.01, 0.03)]
    assert gain(kc.restore(MADE.observed, PSF).image, MADE) > max(gain(image, MADE) for image in peers) + 1


def test_settings_repeat_the_result_without_measuring_or_searching(monkeypatch):
    made = kc.simulate(SCENE, PSF, gaussian=0.02, random_valued=0.1)
    first = kc.restore(made.observed, PSF, smoothness=2)
    assert kc.calibrate(made.observed, PSF, smoothness=2) == first.settings
    monkeypatch.delattr(rule, "fit_scene")
    monkeypatch.delattr(rule, "measured_options")
    again = kc.restore(made.observed, PSF, **json.loads(json.dumps(first.settings)))
    np.testing.assert_array_equal(again.image, first.image)
    assert again.settings == first.settings


def test_smoothness_divides_mu_and_smooths():
    plain, smoother = (kc.restore(MADE.observed, PSF, smoothness=s) for s in (1, 3))
    assert smoother.mu == pytest.approx(plain.mu / 3)
    assert np.abs(np.diff(smoother.image)).sum() < 0.95 * np.abs(np.diff(plain.image)).sum()


def test_a_large_image_is_judged_by_its_informative_part():
    scene = np.full((700, 900), 100.0)
    scene[350:, 450:] = photo((350, 450))
    made = kc.simulate(scene, PSF, gaussian=0.02)
    assert kc.calibrate(made.observed, PSF)["mu"] == pytest.approx(
        kc.calibrate(made.observed[350:, 450:], PSF)["mu"], rel=0.5
    )


def test_a_wrong_psf_gets_a_warning_and_more_smoothing():
    made = kc.simulate(photo((200, 200)), kc.psf.box(9), gaussian=0.005)
    with pytest.warns(kc.RestorationWarning, match="residual is far"):
        wrong = kc.restore(made.observed, kc.psf.disk(6))
    right = kc.restore(made.observed, kc.psf.box(9))
    assert right.warnings == ()
    assert wrong.mu < right.mu / 3


@pytest.mark.parametrize(
    ("image", "options", "doubt"),
    [
        (MADE.observed, {"max_iterations": 2}, "did not converge"),
        (MADE.observed, {"smoothness": 1000}, "does not explain the image"),
        (ndimage.convolve(SCENE, PSF), {}, "seems to have no noise"),
    ],
)
def test_a_doubtful_result_gets_a_warning(image, options, doubt):
    with pytest.warns(kc.RestorationWarning) as caught:
        result = kc.restore(image, PSF, **options)
    assert any(doubt in warning for warning in result.warnings)
    assert [str(warning.message) for warning in caught] == list(result.warnings)


def test_a_tolerance_stops_a_long_run():
    result = kc.restore(MADE.observed, PSF, max_iterations=2000, tolerance=3e-4)
    assert result.stop_reason == "converged"
    assert result.iterations < 500
    assert result.history[-1].change < 3e-4


def test_a_photon_limited_volume_beats_tuned_richardson_lucy():
    psf = kc.psf.gaussian((2, 1.2, 1.2))
    made = kc.simulate(blocks((32, 48, 48)) - 35, psf, photons=100)
    result = kc.restore(made.observed, psf, spacing=(0.3, 0.2, 0.2))
    padded = np.pad(made.observed, 6, "symmetric")
    peers = [
        restoration.richardson_lucy(padded, psf, steps, clip=False)[6:-6, 6:-6, 6:-6] for steps in (5, 20)
    ]
    assert result.settings["noise"] == "poisson"
    best = max(gain(image, made) for image in peers)
    assert gain(result.image, made) > best + 0.5
    assert gain(kc.restore(made.observed, psf, spacing=(0.3, 0.2, 0.2), prior="edges").image, made) > best + 1


def test_planes_that_lie_far_apart_are_smoothed_less_into_each_other():
    volume = np.random.default_rng(0).normal(100, 5, (8, 24, 24)) + np.tile([0, 6], 4)[:, None, None]
    near, far = (
        np.ptp(kc.restore(volume, np.ones((1, 3, 3)), mu=0.01, spacing=(depth, 1, 1)).image.mean((1, 2)))
        for depth in (1, 20)
    )
    assert far > 4 > 2 > near


def test_a_volumes_psf_may_be_as_large_as_the_volume():
    small = kc.psf.gaussian((1.5, 1, 1))
    made = kc.simulate(blocks((40, 46, 46)), small, gaussian=0.02)
    first = kc.restore(made.observed, small)
    wide = kc.restore(made.observed, np.pad(small, 16), **first.settings)
    assert gain(wide.image, made) == pytest.approx(gain(first.image, made), abs=0.3)
