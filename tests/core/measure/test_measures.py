import numpy as np
import pytest
from scipy import optimize, signal

import krylov_core as kc
from krylov_core.measure import regions, spectra, widths
from krylov_core.measure.point_sources import find_peaks, find_point_sources


def test_every_width_of_a_gaussian_is_the_known_one():
    psf = kc.psf.gaussian((2, 4), size=61, angle=30)
    long, short, angle = widths.principal_axes(psf)
    assert (long, short, np.degrees(angle) % 180) == pytest.approx((4, 2, 30))
    volume = kc.psf.gaussian((4, 2, 3), size=41)
    assert widths.variances(volume) == pytest.approx([16, 4, 9], rel=1e-3)
    assert widths.fwhm(volume) == pytest.approx(2.355 * np.array([4, 2, 3]), rel=0.02)
    assert widths.extent(volume) == pytest.approx(2 * 2.326 * 4, abs=1)
    shifted = np.roll(volume, 3, 1)
    assert widths.variances(shifted)[1] == pytest.approx(4)
    assert widths.variances(shifted, about_centre=True)[1] == pytest.approx(4 + 9)


def test_the_region_of_interest_has_edges_in_every_direction():
    y, x = np.indices((96, 288)) // 8
    image = np.where(x < 12, 3.0 * (x % 2), np.where(x < 24, 0, (x + y) % 2))
    assert regions.region_of_interest(image, None, (96, 96))[1].start >= 180
    assert [crop[1].start for crop in regions.crops_by_contrast(image, None, (200, 96))] == [0, 192, 96]


def test_the_best_plane_is_judged_by_its_valid_pixels():
    stack = np.multiply.outer([[1, 2], [9, 3]], np.indices((32, 32)).sum(0))
    assert regions.best_plane(stack, None, (2, 2)) == (1, 0)
    valid = np.ones(stack.shape, bool)
    valid[1, 0] = False
    assert regions.best_plane(stack, valid, (2, 2)) == (1, 1)


def test_both_fits_of_a_spectrum_reach_the_maximum_likelihood():
    terms = np.array([np.linspace(0.05, 1, 400) ** -2, np.ones(400)])
    power = np.array([0.5, 3]) @ terms * np.random.default_rng(0).gamma(20, 1 / 20, 400)
    best = optimize.minimize(
        lambda logs: np.mean(np.log(np.exp(logs) @ terms) + power / (np.exp(logs) @ terms)), [0, 0], tol=1e-9
    ).x
    assert spectra.fit_mixture(power, list(terms))[1] == pytest.approx(np.exp(best), rel=1e-3)

    def model(logs):
        parts = np.exp(logs)[:, None] * terms
        slopes = parts / parts.sum(0)
        return parts.sum(0), lambda ratio: (slopes @ (ratio - 1), slopes @ slopes.T)

    flat = np.zeros(2), np.zeros(2)
    fit = spectra.fit_spectrum(model, power, np.ones(400), np.zeros(2), flat, steps=30, tolerance=(1e-9, 0))
    assert fit[1] == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("share", [0.5, 1])
def test_the_taper_is_tukeys(share):
    assert spectra.taper(20, share) == pytest.approx(signal.windows.tukey(41, share)[1::2])


def test_point_sources_are_measured_brightest_first_and_hot_pixels_are_none():
    y, x = np.indices((80, 80))
    truth = [(20.3, 55.6, 90), (58.5, 24.2, 40)]
    image = 10 + sum(high * np.exp(-((y - v) ** 2 + (x - u) ** 2) / (2 * 1.5**2)) for v, u, high in truth)
    assert find_peaks(image, 60).tolist() == [[20, 56]]
    image += np.random.default_rng(0).normal(0, 0.2, image.shape)
    image[40, 40] = 200
    for source, (*centre, height) in zip(find_point_sources(image), truth, strict=True):
        assert source.centre == pytest.approx(centre, abs=0.05)
        assert source.flux == pytest.approx(2 * np.pi * 1.5**2 * height, rel=0.03)
        assert source.background == pytest.approx(10, abs=0.2)
