"""What a scientist measures on a result: the light, the number of objects and their shape."""

import numpy as np
import pytest
from scipy import ndimage, signal
from skimage import data

import krylov_core as kc

PSF = kc.psf.gaussian(1.5)
CAMERA = {"gain": 1, "offset": 0, "noise_level": 0}


def counted(scene, psf=PSF, background=20, seed=0):
    light = signal.fftconvolve(scene, psf, "same").clip(0) + background
    return np.random.default_rng(seed).poisson(light).astype("f4")


def lattice(fluxes, count=9, pitch=20):
    scene = np.zeros((count * pitch, count * pitch))
    scene[pitch // 2 :: pitch, pitch // 2 :: pitch] = np.resize(fluxes, (count, count))
    return scene


def aperture_sums(image, scene, flux):
    return ndimage.uniform_filter(image.astype(float), 11)[scene == flux].mean() * 121


@pytest.mark.parametrize("psf", [PSF, kc.psf.delta()], ids=["deblurred", "denoised"])
def test_dim_spots_keep_the_light_that_the_data_hold(psf):
    scene = lattice([250, 5000])
    frame = counted(scene)
    result = kc.restore(frame, psf, **CAMERA)
    assert result.settings["prior"] == "emission"
    assert "emitted light" in result.summary
    for flux in 250, 5000:
        kept = aperture_sums(result.image - frame, scene, flux) / flux
        assert abs(kept) < 0.08, flux


def test_the_background_is_quiet_and_has_no_rings():
    scene = lattice([30_000], count=3, pitch=50)
    frame = counted(scene, background=400)
    image = kc.restore(frame, PSF, **CAMERA).image
    empty = ndimage.distance_transform_edt(scene == 0) > 10
    assert image[empty].std() < 0.15 * frame[empty].std()
    assert image.min() > 400 - 20
    assert image.max() > 3 * frame.max()


def test_points_that_the_blur_merges_are_parted():
    scene = lattice([1500], count=5)
    scene += np.roll(scene, 5, 1)
    frame = counted(scene, psf := kc.psf.gaussian(2))
    rows, columns = np.nonzero(lattice([1], count=5))

    def dip(image):
        ends = np.minimum(image[rows, columns], image[rows, columns + 5])
        return np.median(image[rows, columns + 2] / ends)

    assert dip(frame) > 0.85
    assert dip(kc.restore(frame, psf, **CAMERA).image) < 0.5


def test_a_ball_stays_round():
    z, y, x = np.indices((16, 64, 64))
    scene = 40 * np.clip(5.5 - np.sqrt(4 * (z - 8) ** 2 + (y % 32 - 16) ** 2 + (x % 32 - 16) ** 2), 0, 1)
    psf = kc.psf.gaussian((1.5, 2, 2))
    image = kc.restore(counted(scene, psf, 1), psf, spacing=(2, 1, 1), **CAMERA).image
    ball = image[8].reshape(2, 32, 2, 32).mean((0, 2))
    turn = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    rim = ndimage.map_coordinates(ball, 16 + 5 * np.array([np.sin(turn), np.cos(turn)]))
    assert abs(2 * np.mean(rim * np.cos(4 * turn))) < 0.03 * ball.max()


def test_a_mirrored_image_gives_the_mirrored_result():
    frame = counted(lattice([300, 900, 4000], count=4))
    result = kc.restore(frame, PSF, **CAMERA)
    mirrored = kc.restore(frame[::-1], PSF, **result.settings).image[::-1]
    assert kc.metrics.relative_error(result.image, mirrored) < 0.01


def test_a_psf_that_varies_keeps_the_light_and_sharpens_both_sides():
    scene = lattice([3000], count=5)
    field = kc.psf.varying(
        np.array([[kc.psf.gaussian(sigma, size=15) for sigma in (1.2, 2.2)]]), [[50], [0, 99]]
    )
    light = kc.operators.VaryingBlur(field, scene.shape, "zero").forward(scene) + 20
    frame = np.random.default_rng(0).poisson(light).astype("f4")
    image = kc.restore(frame, field, prior="emission", **CAMERA).image
    assert abs(aperture_sums(image - 20, scene, 3000) / 3000 - 1) < 0.05
    assert (image[scene > 0] > 2 * frame[scene > 0]).all()


@pytest.mark.parametrize("boundary", ["unknown", "reflexive", "periodic", "zero"])
def test_every_boundary_keeps_the_light(boundary):
    scene = lattice([2000], count=3) + 20
    frame = np.random.default_rng(0).poisson(kc.simulate(scene, PSF, boundary=boundary).blurred)
    result = kc.restore(frame, PSF, prior="emission", boundary=boundary, **CAMERA)
    truth = kc.simulate(scene, PSF, boundary=boundary).truth
    assert abs(result.image.sum() / truth.sum() - 1) < 0.03


def test_more_smoothness_gives_lower_peaks():
    frame = counted(lattice([600], count=4))
    peaks = [kc.restore(frame, PSF, smoothness=each, **CAMERA).image.std() for each in (0.5, 1, 4)]
    assert peaks == sorted(peaks, reverse=True)


def test_a_photograph_and_a_given_mu_get_the_prior_for_edges():
    photo = kc.simulate(data.camera()[::4, ::4], PSF, photons=200).observed
    assert kc.calibrate(photo, PSF)["prior"] == "edges"
    assert kc.calibrate(counted(lattice([2000], count=4)), PSF, mu=3)["prior"] == "edges"


def test_a_lit_object_on_black_is_told_from_emitters_by_cross_validation():
    scene = np.zeros((140, 140))
    scene[30:110, 40:100] = np.where(np.indices((80, 60)).sum(0) // 14 % 2, 3000, 1500)
    assert kc.calibrate(counted(scene, background=5), PSF)["prior"] == "edges"


def test_colours_that_are_restored_together_each_keep_their_light():
    scene = lattice([3000, 9000], count=3)
    frame = np.dstack([counted(share * scene, seed=seed) for seed, share in enumerate((1, 0.6, 0.3))])
    image = kc.restore(frame, PSF, prior="emission", colours=True, **CAMERA).image
    np.testing.assert_allclose(image.sum((0, 1)), frame.sum((0, 1)), rtol=0.02)
    assert (image.max((0, 1)) > 3 * frame.max((0, 1))).all()
