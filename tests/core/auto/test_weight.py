"""The spectrum's fit recovers what made the data, and mu follows the noise and the PSF's error."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import fft, ndimage, signal
from small_problems import error, photo

import krylov_core as kc
from krylov_core.auto.assumptions import Model
from krylov_core.auto.scene_spectrum import fit_scene
from krylov_core.auto.weight import balance
from krylov_core.iteration.problem import Problem
from krylov_core.model.noise import NoiseModel
from krylov_core.operators.blur import Blur

PSF = kc.psf.disk(4)
SCENE = photo((150, 160))
MODEL = Model(NoiseModel(noise_level=0.2), 1.0, False, None)


def power_law_problem(psf_error, seed):
    """A Gaussian field with the spectrum 400 / |2 sin πf|³, under a blur that is so far from `PSF`."""
    rng, sines = np.random.default_rng(seed), 4 * np.sin(np.pi * fft.fftfreq(264)) ** 2
    amplitude = 20 * np.maximum(np.add.outer(sines, sines), 1e-3) ** -0.75
    scene = fft.ifft2(amplitude * fft.fft2(rng.standard_normal(amplitude.shape))).real
    # A stray spike, whose spectrum is level.
    wrong = np.zeros(PSF.shape)
    wrong[0, 0] = psf_error * np.linalg.norm(PSF)
    data = signal.fftconvolve(scene, PSF + wrong, "valid")
    return Problem(Blur(PSF, data.shape, "unknown"), data + rng.normal(0, 0.2, data.shape))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("psf_error", [0.15, 0.4])
def test_the_fit_recovers_the_scene_and_the_error_of_the_psf(psf_error, seed):
    spectrum = fit_scene(power_law_problem(psf_error, seed), MODEL)
    assert spectrum.psf_error == pytest.approx(psf_error, rel=0.3)
    # At the median frequency, |2 sin πf| is 2.
    assert np.median(spectrum.scene) == pytest.approx(400 / 2**3, rel=0.3)


def test_an_exact_psf_leaves_the_variance_to_the_noise_whatever_was_expected():
    found = balance(fit_scene(replace(power_law_problem(0, 0), psf_error=0.3), MODEL))
    assert found.variance == pytest.approx(0.2**2, rel=0.25)


def test_an_inexact_psf_gets_a_lower_mu_and_less_texture_and_is_better_for_it():
    psf, rng = kc.psf.motion(13, 30), np.random.default_rng(0)
    exact, off = (
        kc.simulate(SCENE, blur, gaussian=0.004) for blur in (psf, psf * rng.lognormal(0, 0.3, psf.shape))
    )
    trusting = kc.calibrate(exact.observed, psf)
    result = kc.restore(off.observed, psf)
    assert result.mu < trusting["mu"] / 1.5
    assert result.settings["texture"] < trusting["texture"]
    unwary = result.settings | {name: trusting[name] for name in ("mu", "texture")}
    assert error(result.image, off.truth) < error(kc.restore(off.observed, psf, **unwary).image, off.truth)


def test_a_rough_psf_is_trusted_less():
    observed = kc.simulate(SCENE, psf := kc.psf.gaussian(1), gaussian=0.01).observed
    assert kc.calibrate(observed, psf, rough=True)["mu"] < kc.calibrate(observed, psf)["mu"]


def test_mu_suits_a_wide_shake_under_strong_noise():
    path = np.cumsum(ndimage.gaussian_filter1d(np.random.default_rng(1).normal(size=(400, 2)), 25, 0), 0)
    psf = np.histogram2d(*path.T, 25)[0] / len(path)
    made = kc.simulate(photo((170, 170)), psf, gaussian=0.08)
    result = kc.restore(made.observed, psf)
    others = [kc.restore(made.observed, psf, **result.settings, smoothness=s).image for s in (0.5, 2, 4)]
    assert error(result.image, made.truth) < 1.04 * min(error(image, made.truth) for image in others)


@pytest.mark.filterwarnings("ignore::krylov_core.RestorationWarning")
@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (2, 2), (5, 7), (1, 9, 9), (3, 4, 5)])
@pytest.mark.parametrize("spread", [0, 10])
def test_mu_is_finite_for_tiny_and_constant_images(shape, spread):
    image = np.random.default_rng(0).normal(50, spread, shape)
    assert 0 < kc.calibrate(image, np.ones([min(size, 3) for size in shape]))["mu"] < np.inf


def test_noise_alone_gets_a_warning_and_is_smoothed_away():
    with pytest.warns(kc.RestorationWarning, match="little but noise"):
        result = kc.restore(np.random.default_rng(0).normal(100, 5, (128, 128)), PSF)
    assert result.image.std() < 0.5
