"""A microscope's PSF, found from simulated stacks."""

from functools import cache

import numpy as np
import pytest
from scipy import fft, ndimage, signal

import krylov_core as kc
from krylov_core import host
from krylov_core.measure.widths import fwhm

OPTICS = {"na": 1.25, "wavelength": 520, "spacing": (0.3, 0.11, 0.11), "immersion": 1.515}
SIZE = (17, 25, 25)


def recorded(psf, shape=(24, 64, 64), points=0.004, softness=0.6, photons=2000):
    rng = np.random.default_rng(0)
    full = tuple(np.add(shape, psf.shape) - 1)
    scene = ndimage.gaussian_filter((rng.random(full) < points) * rng.uniform(0.6, 1, full), softness)
    light = np.maximum(signal.fftconvolve(scene, psf, "valid"), 0)
    return rng.poisson(photons * light / light.max()) + rng.normal(100, 1, shape)


@cache
def deep(model="widefield", depth=10, reverse=False):
    psf = getattr(kc.psf, model)(**OPTICS, sample=1.36, depth=depth, size=SIZE, reverse=reverse)
    return psf, recorded(psf)


def error(psf, truth):
    shape = np.maximum(psf.shape, truth.shape)
    psf, truth = (np.pad(each, [(n // 2, n // 2) for n in shape - each.shape]) for each in (psf, truth))
    return np.linalg.norm(psf - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize(("model", "reverse"), [("widefield", True), ("confocal", False)])
def test_the_aberration_and_its_direction_are_found(model, reverse):
    truth, stack = deep(model, reverse=reverse)
    (found,) = host.find_psfs(stack, **OPTICS)
    assert found.words.startswith(f"{model.capitalize()}, NA 1.25, with the aberration")
    assert not found.warnings
    assert error(found.psf, truth) < 0.2
    assert error(found.psf[::-1], truth) > 1.3 * error(found.psf, truth)
    assert error(getattr(kc.psf, model)(**OPTICS), truth) > 0.4
    np.testing.assert_array_equal(kc.psf.from_spec(found.spec), found.psf)


def test_a_matched_sample_gets_no_aberration_and_the_wavelength_may_be_in_micrometres():
    truth, stack = deep(depth=0)
    assert error(kc.psf.estimate(stack, "widefield", **OPTICS | {"wavelength": 0.52}), truth) < 0.2


@pytest.mark.parametrize("model", ["widefield", "confocal"])
def test_a_high_aperture_is_fitted_with_the_vectorial_model(model):
    truth = getattr(kc.psf, model)(**OPTICS, size=SIZE, vectorial=True)
    (found,) = host.find_psfs(recorded(truth), model, **OPTICS)
    assert "vectorial=1" in found.spec
    assert error(found.psf, truth) < 0.1


def test_what_is_given_is_kept():
    truth, stack = deep(reverse=True)
    psf = kc.psf.estimate(stack, "widefield", **OPTICS, sample=1.36, depth=10, size=SIZE)
    np.testing.assert_array_equal(psf, truth)


def test_without_optics_the_haze_is_found_and_the_core_is_not_too_wide():
    truth, stack = deep(depth=0)
    (found,) = host.find_psfs(stack, spacing=(3, 1.1, 1.1))
    assert found.words.startswith("Widefield-like")
    assert (fwhm(found.psf) < 1.1 * fwhm(truth)).all()
    assert (fwhm(found.psf) > 0.6 * fwhm(truth)).all()


def test_optics_that_are_too_blurred_for_the_stack_are_set_aside():
    truth, stack = deep(depth=0)
    with pytest.warns(kc.RestorationWarning, match="sharper than its optics allow"):
        psf = kc.psf.estimate(stack, "widefield", **OPTICS | {"na": 0.7})
    assert (fwhm(psf) < 1.1 * fwhm(truth)).all()


def test_a_guess_is_narrowed_and_a_right_one_is_left_alone():
    truth, stack = deep("confocal", depth=0)
    wide = kc.psf.confocal(**OPTICS | {"wavelength": 780})
    assert error(kc.psf.estimate(stack, guess=wide), truth) < error(wide, truth) / 2
    np.testing.assert_allclose(kc.psf.estimate(stack, guess=truth), truth, atol=1e-8)


def test_beads_show_astigmatism():
    round_psf = kc.psf.confocal(**OPTICS, size=(13, 21, 21))
    truth = ndimage.gaussian_filter1d(round_psf, 1.1, axis=2)
    stack = recorded(truth, (24, 200, 200), points=3e-5, softness=0)
    (found,) = host.find_psfs(stack, "confocal", **OPTICS)
    assert "beads" in found.words
    assert error(found.psf, truth) < 0.15 < error(round_psf, truth)


@pytest.mark.parametrize("defocus", [0, 1.2])
def test_a_plane_is_taken_as_in_focus_unless_it_is_not(defocus):
    sines = 0.52 * np.hypot(*np.meshgrid(*[fft.fftfreq(128, 0.1)] * 2))
    pupil = (sines < 1.2) * np.exp(2j * np.pi * defocus / 0.52 * np.sqrt(np.maximum(1.515**2 - sines**2, 0)))
    truth = fft.fftshift(np.abs(fft.ifft2(pupil)) ** 2)[34:95, 34:95]
    plane = recorded(truth, (192, 192), photons=20_000)
    psf = kc.psf.estimate(plane, "widefield", na=1.2, wavelength=520, immersion=1.515, spacing=(0.1, 0.1))
    assert error(psf, truth / truth.sum()) < 0.2


@pytest.mark.parametrize(
    "stack", [np.zeros((8, 32, 32)), np.random.default_rng(0).normal(size=(8, 32, 32)), np.ones((2, 3, 3))]
)
def test_an_empty_stack_keeps_its_optics_or_is_refused(stack):
    with pytest.warns(kc.RestorationWarning, match="too little detail"):
        np.testing.assert_array_equal(
            kc.psf.estimate(stack, "widefield", **OPTICS), kc.psf.widefield(**OPTICS, vectorial=True)
        )
    with pytest.raises(ValueError, match=r"too little detail.*--psf"):
        kc.psf.estimate(stack, spacing=OPTICS["spacing"])


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        ("widefield", {}, "spacing="),
        ("widefield", {"na": 1.2, "wavelength": 520}, "voxel size"),
        ("disk", OPTICS, "two axes"),
        ("widefield", OPTICS | {"na": 1.6}, "below the immersion"),
        ("widefield", OPTICS | {"dept": 3}, "depth"),
    ],
)
def test_bad_arguments_are_named(model, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        kc.psf.estimate(np.ones((8, 32, 32)), model, **arguments)


def test_the_search_reports_and_can_be_cancelled():
    fractions = []
    with pytest.raises(host.Cancelled):
        host.find_psfs(
            deep()[1], **OPTICS, callback=lambda at: fractions.append(at.fraction) or at.fraction > 0.2
        )
    assert fractions == sorted(fractions)
    assert 0.2 < fractions[-1] < 1


FINE = (0.125, 0.025, 0.025)


@pytest.mark.parametrize("smoothing", [0, 0.9])
def test_a_blur_of_many_pixels_is_found_even_under_smoothed_noise(smoothing):
    truth = kc.psf.confocal(1.4, 520, FINE, size=(11, 31, 31))
    stack = ndimage.gaussian_filter(recorded(truth, points=0.001, photons=100), (0, smoothing, smoothing))
    np.testing.assert_allclose(fwhm(kc.psf.estimate(stack, spacing=FINE)), fwhm(truth), rtol=0.25)


@pytest.mark.parametrize("unit", [1, 1000])
def test_lines_in_a_finely_sampled_stack_show_their_blur_in_any_unit(unit):
    scene = np.zeros((20, 96, 96))
    scene[10, :, [20, 45, 56, 80]] = 1
    light = ndimage.gaussian_filter(scene, (2.5, 4, 4))
    stack = np.random.default_rng(0).poisson(0.5 + 20 * light / light.max())
    (found,) = host.find_psfs(stack, "gaussian", spacing=np.multiply(FINE, unit))
    assert 0.6 < fwhm(found.psf)[-1] / (2.355 * 4) < 1.2


def test_light_does_not_bound_a_stack_with_finer_detail_than_it_passes():
    stack = recorded(kc.psf.gaussian((1, 1, 1)))
    assert fwhm(kc.psf.estimate(stack, spacing=(0.008,) * 3))[-1] < 3.5
