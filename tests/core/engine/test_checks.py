"""The checks that follow every solve."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import krylov_core as kc
from krylov_core.engine.residuals import Comparison, Figures
from krylov_core.host import restore_piece, restore_quietly
from krylov_core.model.noise import NoiseModel

PSF = kc.psf.gaussian(2)
RNG = np.random.default_rng(0)
STARS = ndimage.convolve(2e4 * (RNG.random((96, 96)) < 0.002), PSF) + RNG.normal(100, 3, (96, 96))
CLOUDS = ndimage.gaussian_filter(RNG.uniform(0, 2000, (96, 96)), 2.5) + RNG.normal(0, 2, (96, 96))


@pytest.mark.parametrize("boundary", ["unknown", "reflexive"])
@pytest.mark.parametrize("image", [STARS, CLOUDS])
def test_a_good_result_is_not_flagged(image, boundary):
    assert restore_quietly(image, PSF, boundary=boundary).flags == ()


@pytest.mark.parametrize("run", [restore_quietly, restore_piece])
def test_photons_that_are_dropped_as_impulses(run):
    frame = 100.0 * np.random.default_rng(0).poisson(0.3, (64, 64))
    result = run(frame, PSF, method="f-sb-gks", noise="random-valued", mu=1, max_iterations=5)
    assert result.image.sum() < 0.8 * frame.sum()
    assert "light-not-kept" in result.flags


def test_following_the_remedy_clears_the_residual():
    flags = [restore_quietly(CLOUDS, PSF, smoothness=at).warnings for at in (10_000, 1000, 1)]
    assert flags[0][0].name == "residual-too-large"
    assert all(each[0].endswith("lower smoothness") for each in flags[:2])
    assert not flags[2]


def test_a_named_method_rings_and_gets_no_option_that_it_lacks():
    result = restore_quietly(STARS, PSF, "cgls")
    assert result.image.min() < 0
    assert result.flags == ("rings-below-background",)
    assert "smoothness" not in result.warnings[0]


def test_each_figure_sees_its_own_fault():
    fit = np.repeat([[20.0] * 48 + [200.0] * 48], 96, 0)
    noise = np.random.default_rng(1).normal(0, 2, fit.shape)
    good = Comparison(fit + noise, fit, fit, np.ones(fit.shape, bool), NoiseModel(2.0))

    def figures(error):
        return Figures.of(replace(good, fit=fit + error), 0.0)

    assert figures(0).light == figures(0).dim_light == figures(0).rings == 0
    assert figures(0).size == pytest.approx(1, abs=0.1)
    assert figures(-0.3 * fit).light == pytest.approx(-0.3, abs=0.01)
    dim = figures(-10.0 * (fit < 100))
    assert (dim.light, dim.dim_light) == pytest.approx((-10 / 220, -0.5), abs=0.02)
    waves = figures(3 * np.sin(np.arange(96) * np.pi / 12))
    assert waves.size < 2 < 2.5 < waves.coarse
    patch = figures(np.pad(np.full((8, 8), 20.0), (4, 84)))
    assert patch.size < 1.5 < 3 < patch.worst


def test_no_run_says_that_it_converged_and_that_it_did_not():
    stack = np.stack([STARS[:48, :48], np.full((48, 48), 100.0) + RNG.normal(0, 30, (48, 48))])
    for options in ({"tolerance": 0.9, "max_iterations": 3}, {"max_iterations": 2}, {"max_iterations": 6}):
        result = restore_quietly(stack, PSF, **options)
        assert ("(converged)" in result.summary) == ("not-converged" not in result.flags)
    (warning, *_) = restore_quietly(stack, PSF, channel_axis=0, max_iterations=2).warnings[-2:]
    assert warning.startswith("channel ")


def test_another_operator_has_its_residual_checked():
    matrix = np.random.default_rng(0).random((300, 144))
    data = matrix @ CLOUDS[:12, :12].ravel() + RNG.normal(0, 1, 300)
    with pytest.warns(kc.RestorationWarning, match="check the operator"):
        kc.solve(matrix, data, "auto", shape=(12, 12), noise_level=1, mu=1e-4)
