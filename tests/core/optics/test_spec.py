import numpy as np
import pytest

import krylov_core as kc
from krylov_core.host import require_narrower, spec_warning, typed_sizes

KNOWN = {"spacing": (0.5, 0.1, 0.1)}
OIL = {"na": 1.4, "wavelength": 520, "spacing": 0.1, "immersion": 1.515}


@pytest.mark.parametrize(
    ("specs", "expected"),
    [
        (
            "gaussian:2px|gaussian:0.2um|gaussian:200 nm|gaussian:0.2 µm|Gaussian(2)|gaussian 2|gaussian=2"
            "|gaussian (sigma = 2)|GAUSSIAN: σ=2 pixels|'gaussian:2'|gaussian:2,"
            "|gaussian:2,0;size=13|gaussian:2.",
            kc.psf.gaussian(2),
        ),
        (
            "gaussian:1,0.2,0.2um|gaussian:2px x 2px x 2px|gaussian 2 2 2|gaussian:1um,2px,200nm"
            "|gaussian:2×2×2",
            kc.psf.gaussian((2, 2, 2)),
        ),
        (
            "motion:11,45°|motion(11px, 45 deg)|motion 11 45|motion:1.1um;45|motion:11,0.7853981633974483rad",
            kc.psf.motion(11, 45),
        ),
        ("motion:7,5;−30|motion:angle=-30 length=7.5", kc.psf.motion(7.5, -30)),
        ("disk:0.3um|disk:fwhm=6", kc.psf.disk(3)),
        ("box:0.52um|box:fwhm=5", kc.psf.box(5)),
        (
            "widefield:na=1.4,wavelength=520nm,immersion=oil,spacing=100nm"
            "|widefield(NA=1.4, emission=0.52 um, immersion=Oil, spacing=0.1)"
            "|widefield na=1,4; lambda=520; spacing=0,1",
            kc.psf.widefield(**OIL),
        ),
        (
            "confocal:1.4,520,0.1,pinhole=0.8 AU,sample=water,depth=0.002mm",
            kc.psf.confocal(**OIL, pinhole=0.8, sample=1.333, depth=2),
        ),
    ],
)
def test_specs_as_people_type_them(specs, expected):
    for spec in specs.split("|"):
        np.testing.assert_allclose(kc.psf.from_spec(spec, KNOWN), expected, atol=1e-12, err_msg=spec)


@pytest.mark.parametrize(
    "spec", ["gaussian:fwhm=6", "gaussian:fwhm=600nm", "moffat:fwhm=6", "moffat:fwhm=6,beta=4"]
)
def test_the_psf_falls_to_half_at_half_its_fwhm(spec):
    psf = kc.psf.from_spec(spec, KNOWN)
    middle = len(psf) // 2
    assert psf[middle, middle + 3] / psf.max() == pytest.approx(0.5)


def test_a_length_is_round_on_pixels_that_are_not_square():
    oblong = {"spacing": (0.2, 0.1)}
    np.testing.assert_allclose(kc.psf.from_spec("gaussian:0.2um", oblong), kc.psf.gaussian((1, 2)))
    with pytest.raises(ValueError, match="not square"):
        kc.psf.from_spec("disk:0.4um", oblong)


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("gaussian:0.2um", "pixel size is unknown"),
        ("gaussian:2deg", "sigma cannot be in deg; give it in px"),
        ("gaussian:2,fwhm=3", "twice"),
        ("gaussian:fwhm=-1", "fwhm must be"),
        ("gaussian(2", "unknown PSF model"),
        ("motion:fwhm=3", "no parameter 'fwhm'"),
        ("disk:2,5", "if 2,5 is one number, write 2.5"),
        ("widefield:na=1,4,wavelength=520,spacing=0.1", "write 1.4"),
        ("widefield:na=1.4,wavelength=520,spacing=0,1", "write 0.1"),
        ("widefield:na=1.4nm", "leave the unit out"),
        ("widefield:immersion=honey", "glycerol or oil"),
        ("confocal:pinhole=50um", "give it in au"),
    ],
)
def test_a_misread_spec_names_the_cause(spec, words):
    with pytest.raises(ValueError, match=words):
        kc.psf.from_spec(spec)


def test_only_a_spec_with_two_readings_is_flagged():
    assert "1 along y and 6 along x; write 1.6" in spec_warning("gaussian:1,6")
    assert spec_warning("gaussian(1,65,size=9)")
    plain = (
        "gaussian:1.6",
        "gaussian:1x6",
        "gaussian:1, 6",
        "gaussian:3,1,1",
        "gaussian:1,1.5",
        "motion:11,45",
    )
    assert not any(map(spec_warning, plain))


def test_sizes_as_people_type_them():
    for text in ("0.3,0.1,0.1", "300, 100, 100 nm", "0.3x0.1x0.1µm", "(0.3 0.1 0.1)"):
        assert typed_sizes(text, lengths=True) == (0.3, 0.1, 0.1)
    assert typed_sizes("64px") == (64,)


def test_only_a_blur_wider_than_the_image_is_refused():
    require_narrower(kc.psf.gaussian(13), (32, 32))
    require_narrower(kc.psf.widefield(1.4, 520, (0.2, 0.065, 0.065)), (3, 16, 16))
    for psf in (kc.psf.gaussian(14), kc.psf.motion(40, 90)):
        with pytest.raises(ValueError, match="whole image is only 32 x 32"):
            require_narrower(psf, (32, 32))
