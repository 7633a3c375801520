"""The vectorial model and the four further microscopes, against closed forms; and their fits."""

import numpy as np
import pytest
from scipy import ndimage, signal, special

import krylov_core as kc
from krylov_core.host import find_psfs, fwhm, spec_arguments
from krylov_core.optics.diffraction import microscope

LENS = {"na": 1.2, "wavelength": 520, "immersion": 1.33}
VOXEL = (0.25, 0.1, 0.1)


def test_the_vectorial_model_is_the_sum_of_plane_waves():
    """Debye's integral over the whole pupil, for a dipole along each axis, with no Bessel function."""
    n, na, k, z, r = 1.515, 1.4, 2 * np.pi / 0.52, np.array([0, 0.3]), np.linspace(0, 0.5, 11)
    theta, phi = np.meshgrid((np.arange(200) + 0.5) / 200 * np.arcsin(na / n), np.arange(64) / 32 * np.pi)
    cos, sin = np.cos(theta), np.sin(theta)
    field = (
        cos * np.cos(phi) ** 2 + np.sin(phi) ** 2,
        (cos - 1) * np.sin(phi) * np.cos(phi),
        sin * np.cos(phi),
    )
    expected = 0
    for azimuth in (0, np.pi / 2):
        phase = np.multiply.outer(r, sin * np.cos(phi - azimuth)) - np.multiply.outer(z, cos)[:, None]
        waves = np.exp(1j * k * n * phase) * np.sqrt(cos) * sin
        expected += sum(np.abs((waves * part).sum((2, 3))) ** 2 for part in field)
    found = microscope(na, 520, n, None, 0, True).intensity(z, r)
    np.testing.assert_allclose(found / found.max(), expected / expected.max(), atol=1e-4)


def test_two_photons_square_the_airy_pattern():
    line = kc.psf.two_photon(0.8, 920, 0.01, size=161)[80, 81:]
    v = 2 * np.pi * 0.8 / 0.92 * 0.01 * np.arange(1, 81)
    airy = (2 * special.j1(v) / v) ** 4
    np.testing.assert_allclose(line / line[0], airy / airy[0], atol=2e-3)


@pytest.mark.parametrize("vectorial", [False, True])
def test_far_from_focus_a_disc_passes_its_open_share(vectorial):
    """Rayleigh: a pinhole of one Airy unit passes 1 - J0² = 84% of a focused point."""
    scope, r = microscope(0.3, 520, 1.0, None, 0, vectorial), np.linspace(0, 0.1, 11)
    passed = scope.through(scope.airy_radius, np.zeros(1), r)[0, 0] / scope.light()
    assert passed == pytest.approx(1 - special.j0(3.8317) ** 2, abs=0.015)
    lens = {"na": 0.3, "wavelength": 520, "spacing": (150, 0.4, 0.4), "size": (7, 3, 3)}
    disc, wide = (
        model(**lens, vectorial=vectorial)[:, 1, 1] for model in (kc.psf.spinning_disk, kc.psf.widefield)
    )
    share = np.pi / (2 * np.sqrt(3)) / 5**2
    assert (disc[4] / wide[4]) / (disc[3] / wide[3]) == pytest.approx(share / passed, rel=0.15)


@pytest.mark.parametrize("saturation", [0, 3, 15, 48])
def test_sted_follows_the_square_root_law(saturation):
    lens = LENS | {"spacing": 0.003, "size": 121}
    narrowing = fwhm(kc.psf.confocal(**lens))[0] / fwhm(kc.psf.sted(**lens, saturation=saturation))[0]
    assert narrowing == pytest.approx(np.sqrt(1 + saturation), rel=0.06)


def test_a_sheet_multiplies_the_detection_by_a_gaussian():
    lens = LENS | {"spacing": (0.1, 0.1, 0.1), "size": (11, 9, 9)}
    ratio = kc.psf.light_sheet(**lens, thickness=0.6) / kc.psf.widefield(**lens)
    np.testing.assert_allclose(ratio[[2, 8]] / ratio[5], 0.5)


def test_specs_and_faulty_arguments():
    typed = kc.psf.from_spec("Spinning-disc:na=1.2,wavelength=520,spacing=0.1")
    np.testing.assert_array_equal(typed, kc.psf.spinning_disk(1.2, 520, 0.1))
    assert spec_arguments("light_sheet:thickness=600nm") == {"thickness": pytest.approx(0.6)}
    for spec in (
        "sted:saturation=-1",
        "light_sheet:thickness=600",
        "spinning_disk:pitch=1",
        "sted:vectorial=2",
    ):
        with pytest.raises(ValueError, match=spec.partition(":")[2].partition("=")[0]):
            kc.psf.from_spec(spec, LENS | {"spacing": 0.1})


def spots(psf, shape):
    rng = np.random.default_rng(0)
    return rng.poisson(5 + signal.fftconvolve(4000.0 * (rng.random(shape) < 0.004), psf, "same").clip(0))


@pytest.mark.parametrize("thickness", [0.6, 3])
def test_a_sheets_thickness_is_fitted(thickness):
    stack = spots(
        kc.psf.light_sheet(**LENS, spacing=VOXEL, thickness=thickness, vectorial=True), (24, 48, 48)
    )
    (found,) = find_psfs(stack, "light_sheet", spacing=VOXEL, **LENS)
    fitted = spec_arguments(found.spec)
    assert fitted["vectorial"] == 1
    assert 1 / 2 < fitted["thickness"] / thickness < 2
    np.testing.assert_allclose(kc.psf.from_spec(found.spec), found.psf)


@pytest.mark.parametrize("saturation", [2, 20])
def test_steds_saturation_is_fitted(saturation):
    plane = spots(kc.psf.sted(**LENS, spacing=0.02, saturation=saturation, vectorial=True), (128, 128))
    (found,) = find_psfs(plane, "sted", spacing=(0.02, 0.02), **LENS)
    assert 1 / 2 < (1 + spec_arguments(found.spec)["saturation"]) / (1 + saturation) < 2


def test_a_skewed_stack_is_named_and_restored_within_its_planes():
    stack = spots(kc.psf.light_sheet(**LENS, spacing=VOXEL), (12, 48, 80))
    skewed = np.array(
        [ndimage.shift(plane, (0, 2 * at), order=0, mode="grid-wrap") for at, plane in enumerate(stack)]
    )
    (found,) = find_psfs(skewed, "light_sheet", spacing=VOXEL, **LENS)
    assert [flag.name for flag in found.warnings] == ["skewed-stack"]
    assert len(found.psf) == 1
