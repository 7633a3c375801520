"""A PSF that varies, found from the image itself."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import krylov_core as kc
from krylov_core import host
from krylov_core.measure.widths import covariance

OPTICS = {"na": 1.25, "wavelength": 520, "spacing": (0.3, 0.11, 0.11), "immersion": 1.515}


def blurred(scene, field, noise=1.0):
    image = kc.operators.VaryingBlur(field, scene.shape).forward(scene)
    return image + np.random.default_rng(0).normal(0, noise, scene.shape)


def across(psfs, width):
    psfs = [np.pad(psf, (21 - len(psf)) // 2) for psf in psfs]
    return kc.psf.varying([psfs], [[0], np.linspace(0, width - 1, len(psfs))])


def sigma(psf):
    return np.sqrt(covariance(psf).trace() / 2)


def points(shape, share, softness):
    return ndimage.gaussian_filter(1.0 * (np.random.default_rng(0).random(shape) < share), softness)


def test_a_tilt_is_found_and_an_empty_region_borrows_from_its_neighbours():
    scene = data.gravel()[:200, :200].astype(float)
    scene[:55, 100:155] = 120
    truth = across([kc.psf.disk(radius, soft=1) for radius in np.linspace(2, 4.5, 6)], 200)
    field = kc.psf.estimate(blurred(scene, truth), "disk", vary=True)
    for place in [(100, 25), (100, 175), (25, 125)]:
        assert sigma(field.at(*place)) == pytest.approx(sigma(truth.at(*place)), rel=0.1)


@pytest.mark.parametrize(
    ("scene", "warning"),
    [(data.camera()[60:210, 180:330], "does not clearly change"), (np.zeros((100, 100)), "too few regions")],
)
def test_an_even_blur_gets_one_psf_and_says_so(scene, warning):
    (found,) = host.find_psfs(
        blurred(scene.astype(float), across([kc.psf.gaussian(1.5)], 1)), "gaussian", vary=True
    )
    assert isinstance(found.psf, np.ndarray)
    assert warning in found.warnings[-1]
    assert found.warnings[-1].name == ("too-few-regions" if "few" in warning else "blur-does-not-vary")


def test_stars_are_used():
    truth = across([kc.psf.gaussian(each) for each in np.linspace(1, 2, 5)], 160)
    (found,) = host.find_psfs(blurred(3000 * points((160, 160), 0.002, 0.65), truth), "moffat", vary=True)
    assert "stars or beads" in found.words
    for place in [(80, 20), (80, 140)]:
        assert sigma(found.psf.at(*place)) == pytest.approx(sigma(truth.at(*place)), rel=0.12)


@pytest.mark.parametrize(("reverse", "way_up"), [(False, 1), (True, -1)])
def test_the_depth_of_a_stack_is_followed(reverse, way_up):
    known = OPTICS | {"size": (17, 21, 21)}
    truth = kc.psf.field_from_optics(
        "widefield", 56, **known, sample=1.34, depth=15 if reverse else 2, reverse=reverse
    )
    truth = kc.psf.varying(truth.psfs[:, :, :, ::way_up], truth.centres)
    stack = blurred(3e4 * points((56, 56, 56), 0.003, 0.6), truth)
    field = kc.psf.estimate(stack, "widefield", vary=True, **known)
    found, one = np.mean(
        [
            [np.linalg.norm(psf - truth.at(z, 0, 0)) for psf in (field.at(z, 0, 0), truth.mean)]
            for z in range(56)
        ],
        axis=0,
    )
    assert found < one / 2
