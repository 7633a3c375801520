import numpy as np
import pytest
from scipy import ndimage

import krylov_core as kc

SIGMA = (2.5, 1.5, 1.5)


def spots(shape, centres, sigma, heights=3000):
    image = np.zeros(shape)
    for centre, height in zip(centres, np.broadcast_to(heights, len(centres)), strict=True):
        offsets = np.ix_(*((np.arange(n) - c) / s for n, c, s in zip(shape, centre, sigma, strict=True)))
        image += height * np.exp(-0.5 * sum(offset**2 for offset in offsets))
    return image


def recorded(light, seed=0):
    rng = np.random.default_rng(seed)
    return (rng.poisson(light) + rng.normal(100, 5, light.shape)).round().astype(np.uint16)


def distance_from_gaussian(psf, sigma):
    """The share of the light that is in the wrong place."""
    return np.abs(psf - kc.psf.gaussian(sigma, size=psf.shape)).sum() / 2


def spreads(psf):
    offsets = np.indices(psf.shape) - np.reshape(psf.shape, (-1,) + (1,) * psf.ndim) // 2
    return [np.sqrt(np.sum(psf * offset**2)) for offset in offsets]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("ndim", [2, 3])
def test_prepare_recovers_a_spot_from_offset_noise_and_shift(ndim, seed):
    shape, sigma = (32, 48, 50)[-ndim:], SIGMA[-ndim:]
    centre = np.array(shape) / 2 + np.random.default_rng(seed).uniform(-7, 7, ndim)
    psf = kc.psf.prepare(recorded(spots(shape, [centre], sigma), seed))
    assert psf.sum() == pytest.approx(1)
    assert psf.min() >= 0
    assert max(psf.shape) < 25
    assert distance_from_gaussian(psf, sigma) < 0.03
    np.testing.assert_allclose(ndimage.center_of_mass(psf), np.array(psf.shape) // 2, atol=0.06)
    assert kc.psf.diagnose(psf) == []


def test_prepare_ignores_other_beads_hot_pixels_and_a_bright_first_frame():
    light = spots((24, 64, 64), [(9, 40, 30), (12, 10, 50)], SIGMA, [3000, 1000])
    light[0] += 15
    light[..., -1] += 20
    light[20, 5, 5] = 9000
    psf = kc.psf.prepare(recorded(light))
    assert max(psf.shape) < 25
    assert distance_from_gaussian(psf, SIGMA) < 0.03


def test_prepare_resamples_to_the_images_voxels():
    fine = spots((41, 41, 41), [(20.3, 19, 21.5)], (2, 4, 4))
    psf = kc.psf.prepare(fine, spacing=(0.2, 0.05, 0.05), image_spacing=(0.1, 0.1, 0.1))
    np.testing.assert_allclose(spreads(psf), (4, 2, 2), rtol=0.02)


@pytest.mark.parametrize("spec", ["gaussian:1.6", "widefield:1.4,520,0.3x0.1x0.1", "disk:4", "motion:11,45"])
def test_prepare_leaves_a_ready_psf_nearly_alone(spec):
    model = kc.psf.from_spec(spec)
    assert np.abs(kc.psf.prepare(model, size=model.shape) - model).sum() / 2 < 0.03


def test_a_psf_centred_on_its_corner_is_noticed_and_unwrapped():
    wrapped = np.fft.ifftshift(kc.psf.gaussian(2, size=32))
    (flag,) = kc.psf.diagnose(wrapped)
    assert (flag.name, "corner" in flag) == ("psf-wrapped", True)
    assert distance_from_gaussian(kc.psf.prepare(wrapped), (2, 2)) < 0.002


@pytest.mark.parametrize("tool", [kc.psf.prepare, kc.psf.from_beads])
@pytest.mark.parametrize("image", [np.full((30, 30), 7), recorded(np.zeros((12, 40, 40)))])
def test_an_empty_recording_is_refused(tool, image):
    with pytest.raises(ValueError, match="from the background"):
        tool(image)


def test_diagnose_names_each_fault():
    recording = recorded(spots((32, 64, 64), [(16, 39, 32)], SIGMA))
    voxel, offset, shift = kc.psf.diagnose(recording, (0.1, 0.1, 0.1), (0.3, 0.1, 0.1))
    assert (voxel.name, offset.name, shift.name) == ("psf-spacing-differs", "psf-offset", "psf-off-centre")
    assert "0.3 x 0.1 x 0.1" in voxel
    assert "offset" in offset
    assert "off centre by (0, 7, 0)" in shift


def shake(seed):
    """A random walk with momentum, centred on its mean."""
    rng = np.random.default_rng(seed)
    path = np.cumsum(ndimage.gaussian_filter1d(rng.normal(0, 0.5, (300, 2)), 12, axis=0), axis=0)
    counts = np.histogram2d(*(path - path.mean(axis=0)).T, bins=[np.arange(-13.5, 14)] * 2)[0]
    return ndimage.gaussian_filter(counts, 0.5)


def test_diagnose_is_silent_on_ordinary_psfs():
    specs = "gaussian:0.3 gaussian:5 gaussian:3,1,1 gaussian:4,size=9 gaussian:2,size=10 disk:4 box:9"
    specs += " motion:21,30 moffat:2,2 moffat:1,1 widefield:1.4,520,0.1 confocal:1.4,520,0.2x0.05x0.05"
    specs += " box:10 delta widefield:1.4,520,0.3x0.1x0.1,sample=1.33,depth=15"
    rng = np.random.default_rng(0)
    psfs = [*map(kc.psf.from_spec, specs.split()), *map(shake, range(30)), np.eye(11), np.tri(12)]
    psfs += [rng.random((width, width)) ** power for width in range(2, 20) for power in (1, 3)]
    assert [index for index, psf in enumerate(psfs) if kc.psf.diagnose(psf)] == []


@pytest.mark.parametrize("ndim", [2, 3])
def test_from_beads_averages_the_good_beads_alone(ndim):
    good = np.array(
        [(15.2, 20.5, 20.3), (17.7, 21.1, 70.8), (14.5, 70.4, 20.9), (16, 120.6, 120.2), (16, 120, 20)]
    )
    neighbours, edge = [(16, 70, 66), (16, 72, 75)], [(16, 2, 120)]
    clump, saturated = [(16, 120, 70), (16, 121, 72)], [(16, 70, 120)]
    centres = np.array([*good, *neighbours, *edge, *clump, *saturated])[:, -ndim:]
    heights = [2000, 2400, 1800, 2100, 1900, *[2000] * 5, 20000]
    image = recorded(spots((32, 144, 144)[-ndim:], centres, SIGMA[-ndim:], heights))
    image[..., 45, 100] = 4000
    beads = kc.psf.from_beads(np.minimum(image, 4095))
    assert len(beads.centres) == len(good)
    for centre in good[:, -ndim:]:
        assert np.abs(beads.centres - centre).max(axis=1).min() < 0.1
    assert distance_from_gaussian(beads.psf, SIGMA[-ndim:]) < 0.025


def test_from_beads_sees_one_bead_in_each_widefield_cone():
    model = kc.psf.widefield(1.3, 520, (0.2, 0.08, 0.08), sample=1.33, depth=3, size=(31, 61, 61))
    image = np.tile(model / model.max() * 5000, (1, 2, 2))
    beads = kc.psf.from_beads(recorded(image), size=(15, 21, 21))
    assert len(beads.centres) == 4
    expected = kc.psf.prepare(model, background=0, size=(15, 21, 21))
    assert np.abs(beads.psf - expected).sum() / 2 < 0.03


def test_from_beads_finds_wide_beads_that_are_barely_above_the_noise():
    centres = [(y, x) for y in (50.3, 150) for x in (50, 150.6, 250)]
    beads = kc.psf.from_beads(recorded(spots((200, 300), centres, (4, 4), 30)))
    assert len(beads.centres) == 6
    assert distance_from_gaussian(beads.psf, (4, 4)) < 0.1


def test_prepare_keeps_the_long_tail_of_a_lopsided_psf():
    comet = np.zeros((21, 21))
    comet[10, 2:19] = [20] + [1] * 16
    assert np.count_nonzero(kc.psf.prepare(comet) > 0.02) == 17


@pytest.mark.parametrize("sigma", [0.8, 1.1, 1.5, 2.2])
def test_a_bead_counts_wherever_it_lies_on_the_pixel_grid(sigma):
    centres = [(30, 30), (30.5, 90), (30, 150), (90, 30), (90.5, 90.5), (90, 150.25)]
    image = spots((120, 180), centres, (sigma, sigma))
    assert [len(kc.psf.from_beads(each).centres) for each in (image, recorded(image))] == [6, 6]


def test_restore_warns_of_a_psf_that_needs_preparing():
    recording = recorded(spots((25, 25), [(12, 12)], (1.5, 1.5)))
    with pytest.warns(kc.RestorationWarning, match="offset"):
        result = kc.restore(np.eye(30), recording, "cgls", max_iterations=1)
    assert list(result.warnings) == kc.psf.diagnose(recording)


def test_crowded_beads_are_refused():
    image = recorded(spots((60, 60), [(30, 26), (30, 35)], (1.5, 1.5)))
    with pytest.raises(ValueError, match="smaller size"):
        kc.psf.from_beads(image)
