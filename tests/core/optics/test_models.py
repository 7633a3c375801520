import numpy as np
import pytest
from scipy import ndimage
from skimage import morphology

import krylov_core as kc


@pytest.mark.parametrize("sigma", [(1.6, 1.6), (1, 2), (3, 1.2, 1.2)])
def test_gaussian_is_scipys(sigma):
    psf = kc.psf.gaussian(sigma)
    point = np.zeros(psf.shape)
    point[tuple(width // 2 for width in psf.shape)] = 1
    radius = [width // 2 for width in psf.shape]
    np.testing.assert_allclose(psf, ndimage.gaussian_filter(point, sigma, mode="constant", radius=radius))


def test_disk_is_scikit_images():
    np.testing.assert_allclose(kc.psf.disk(4), morphology.disk(4) / 49)


def test_motion_along_an_axis_is_a_plain_average():
    np.testing.assert_allclose(kc.psf.motion(11), np.full((1, 11), 1 / 11))
    np.testing.assert_allclose(kc.psf.motion(11, 90), np.full((11, 1), 1 / 11))


@pytest.mark.parametrize("angle", [10, 45, 77, 135, -20])
def test_motion_has_its_length_and_angle(angle):
    psf = kc.psf.motion(21, angle)
    rows, columns = np.indices(psf.shape)
    points = np.stack([columns.ravel(), -rows.ravel()])
    spreads, directions = np.linalg.eigh(np.cov(points, aweights=psf.ravel(), bias=True))
    assert np.sqrt(12 * spreads[1]) == pytest.approx(21, rel=0.03)
    assert np.degrees(np.arctan2(*directions[::-1, 1])) % 180 == pytest.approx(angle % 180, abs=1)


@pytest.mark.parametrize("defocus", [0, 0.25, 1])
def test_airy_is_the_power_spectrum_of_its_pupil(defocus):
    squares = np.add.outer(*[np.fft.fftfreq(512) ** 2] * 2) / (0.60983 / 4) ** 2
    wave = np.fft.fftshift(np.fft.ifft2((squares < 1) * np.exp(2j * np.pi * defocus * squares)))
    expected, psf = np.abs(wave[244:269, 244:269]) ** 2, kc.psf.airy(4, defocus)
    np.testing.assert_allclose(psf, expected / expected.sum(), atol=0.01 * psf.max())


def test_moffat_has_its_half_width():
    # With beta = 1 the profile falls to half at alpha.
    psf = kc.psf.moffat(3, 1, size=21)
    assert psf[10, 13] == pytest.approx(psf[10, 10] / 2)


@pytest.mark.parametrize(
    ("spec", "shape"),
    [
        ("gaussian:1.6", (11, 11)),
        (" Gaussian : 3, 1.2, 1.2", (19, 9, 9)),
        ("gaussian:2,size=7", (7, 7)),
        ("gaussian:sigma=1x2,size=5x9", (5, 9)),
        ("gaussian:1e-300", (3, 3)),
        ("disk:4", (9, 9)),
        ("disk:0.5", (1, 1)),
        ("box:9", (9, 9)),
        ("box:3,5,5", (3, 5, 5)),
        ("motion:11,45", (9, 9)),
        ("motion:0.5", (1, 1)),
        ("moffat:2,2", (25, 25)),
        ("delta", (1, 1)),
    ],
)
def test_specs_give_centred_psfs_of_sum_one(spec, shape):
    psf = kc.psf.from_spec(spec)
    assert psf.shape == shape
    assert psf.sum() == pytest.approx(1)
    np.testing.assert_allclose(ndimage.center_of_mass(psf), [width // 2 for width in shape], atol=1e-9)


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("gaussian:1e9", "limit"),
        ("gaussian:1e308", "limit"),
        ("gaussian:200,200,200", "limit"),
        ("disk:1e300", "limit"),
        ("box:1e9", "limit"),
        ("motion:1e12,30", "limit"),
        ("moffat:2,1e-9", "limit"),
        ("airy:3,2", "use a disk"),
        ("gaussian:0", "above 0"),
        ("gaussian:-1", "above 0"),
        ("gaussian:nan", "finite"),
        ("gaussian:1,2,3,4", "2 or 3 axes"),
        ("gaussian", "needs sigma"),
        ("gaussian:wide", "not a number"),
        ("gaussian:1,sigma=2", "twice"),
        ("gaussian:sigm=2", "Did you mean 'sigma'"),
        ("gausian:2", "Did you mean 'gaussian'"),
        ("box:2.5", "whole number"),
        ("disk:1,2", "too many"),
        ("motion:5,inf", "degrees"),
    ],
)
def test_bad_specs_name_the_cause(spec, words):
    with pytest.raises(ValueError, match=words):
        kc.psf.from_spec(spec)
