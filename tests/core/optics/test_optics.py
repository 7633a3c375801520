import numpy as np
import pytest
from scipy import ndimage, signal, special

import krylov_core as kc


def half_width(profile, step):
    return signal.peak_widths(profile, [profile.argmax()])[0][0] * step


def airy(r, na, wavelength):
    v = np.maximum(2 * np.pi * na * r / (wavelength / 1000), 1e-9)
    return (2 * special.j1(v) / v) ** 2


def radii(width, step):
    return np.hypot(*(np.indices((width, width)) - width // 2)) * step


@pytest.mark.parametrize(("na", "step"), [(0.3, 0.1), (1.45, 0.02)])
def test_the_plane_of_focus_is_the_airy_pattern(na, step):
    psf = kc.psf.widefield(na, 520, step, size=61)
    np.testing.assert_allclose(psf / psf.max(), airy(radii(61, step), na, 520), atol=1e-3)


def test_a_coarse_pixel_collects_the_light_on_its_area():
    fine = airy(radii(15 * 21, 0.2 / 21), 1.4, 520).reshape(15, 21, 15, 21).sum(axis=(1, 3))
    np.testing.assert_allclose(kc.psf.widefield(1.4, 520, 0.2, size=15), fine / fine.sum(), atol=3e-3)


@pytest.mark.parametrize(("na", "index"), [(0.25, 1.0), (0.8, 1.0), (1.2, 1.333)])
def test_the_axial_width_is_the_known_one(na, index):
    known = 0.886 * 0.52 / (index - np.sqrt(index**2 - na**2))
    psf = kc.psf.widefield(na, 520, (known / 20, 0.02, 0.02), size=(101, 1, 1))
    assert half_width(psf.ravel(), known / 20) == pytest.approx(known, rel=0.03)


def test_the_axial_profile_has_its_closed_form_at_a_high_aperture():
    # On the axis the integral is that of c exp(-ikzc), between the axial direction cosines times n.
    kz = 2 * np.pi / 0.52 * (np.arange(-40, 41) * 0.02 + 1e-4)
    ends = [np.exp(-1j * kz * c) * (1j * c / kz + 1 / kz**2) for c in (np.sqrt(1.515**2 - 1.45**2), 1.515)]
    expected = np.abs(ends[1] - ends[0]) ** 2
    psf = kc.psf.widefield(1.45, 520, (0.02, 0.01, 0.01), size=(81, 1, 1)).ravel()
    np.testing.assert_allclose(psf / psf.max(), expected / expected.max(), atol=1e-3)


def test_every_widefield_plane_holds_the_same_light():
    planes = kc.psf.widefield(0.8, 520, (0.5, 0.15, 0.15), size=(7, 201, 201)).sum(axis=(1, 2))
    np.testing.assert_allclose(planes, 1 / 7, rtol=0.005)


def test_the_widefield_cone_fades_at_its_ends():
    planes = kc.psf.widefield(0.8, 520, (0.5, 0.3, 0.3), size=(33, 151, 151)).sum(axis=(1, 2))
    np.testing.assert_allclose(planes[8:25], planes[16], rtol=0.01)
    assert max(planes[0], planes[-1]) < 0.05 * planes[16]


def test_a_mismatch_agrees_with_the_fourier_transform_of_the_pupil():
    psf = kc.psf.widefield(
        1.2, 520, (0.1, 0.025, 0.025), immersion=1.515, sample=1.33, depth=8, size=(21, 31, 31)
    )
    frequencies = np.linspace(-1.2, 1.2, 201)
    squared = np.add.outer(frequencies**2, frequencies**2)
    inside, k = squared <= 1.2**2, 2 * np.pi / 0.52
    in_sample, in_oil = (np.sqrt(np.maximum(index**2 - squared, 0)) for index in (1.33, 1.515))
    transform = np.exp(1j * k * np.outer((np.arange(31) - 15) * 0.025, frequencies))

    def pupil(z):
        return inside * np.exp(1j * k * (8 * in_sample - z * in_oil))

    focus = max(np.arange(8, 12, 0.01), key=lambda z: abs(pupil(z).sum()))
    expected = np.array([abs(transform @ pupil(focus + 0.1 * z) @ transform.T) ** 2 for z in range(-10, 11)])
    np.testing.assert_allclose(psf / psf.max(), expected / expected.max(), atol=0.03)
    assert psf.argmax() == psf.size // 2
    assert np.abs(psf - psf[::-1]).max() > 0.1 * psf.max()


@pytest.mark.parametrize("pinhole", [0.01, 1, 2.5])
def test_confocal_is_the_laser_spot_times_what_passes_the_pinhole(pinhole):
    r = radii(201, 0.01)
    passed = signal.fftconvolve(airy(r, 1.2, 560), r <= pinhole * 0.61 * 0.56 / 1.2, "same")
    expected = (airy(r, 1.2, 488) * passed)[70:131, 70:131]
    psf = kc.psf.confocal(1.2, 560, 0.01, excitation=488, pinhole=pinhole, size=61)
    np.testing.assert_allclose(psf / psf.max(), expected / expected.max(), atol=5e-3)


def test_confocal_rejects_light_from_out_of_focus():
    planes = kc.psf.confocal(1.4, 520, (0.15, 0.05, 0.05)).sum(axis=(1, 2))
    assert planes[0] < 0.03 * planes.max()


def test_a_spec_takes_what_it_omits_from_known_values():
    known = {"na": 1.2, "wavelength": 600, "excitation": 561, "spacing": (0.3, 0.1, 0.1)}
    psf = kc.psf.from_spec("widefield:wavelength=461", known)
    np.testing.assert_array_equal(psf, kc.psf.widefield(1.2, 461, (0.3, 0.1, 0.1)))
    np.testing.assert_allclose(ndimage.center_of_mass(psf), np.array(psf.shape) // 2)


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("widefield:na=1.4", "needs wavelength, spacing"),
        ("widefield:1.4,0.52,0.1", "nanometres"),
        ("widefield:1.4,520,300x130x130", "micrometres"),
        ("widefield:1.4,520,0.1,immersion=1.33", "below the immersion index"),
        ("widefield:1.4,520,0.1,sample=0.5", "refractive index"),
        ("widefield:1.4,520,0.1,depth=-1", "depth"),
        ("widefield:1.4,520,0.1,sample=1.33,depth=9000", "too many wavelengths"),
        ("widefield:1.4,520,20,size=4001", "too many wavelengths"),
        ("widefield:0.01,520,0.1x0.1x0.1", "limit"),
        ("confocal:1.4,520,0.1,pinhole=50", "Airy units"),
    ],
)
def test_wrong_units_and_absurd_sizes_are_refused(spec, words):
    with pytest.raises(ValueError, match=words):
        kc.psf.from_spec(spec)
