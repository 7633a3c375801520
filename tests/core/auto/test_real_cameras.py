"""`auto` on what cameras record: bright points, clipping, defects, margins, colour and coarse noise."""

import io
import warnings

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage, signal
from skimage import data
from small_problems import photo

import krylov_core as kc

PSF = kc.psf.gaussian(1.5)
SCENE = photo((110, 120))


def blurred(scene, psf=PSF):
    return signal.fftconvolve(np.pad(scene, [(n // 2, n // 2) for n in psf.shape], "symmetric"), psf, "valid")


def observed(scene, psf=PSF, sigma=2.0, seed=0):
    return blurred(scene, psf) + np.random.default_rng(seed).normal(0, sigma, scene.shape)


def psnr(truth, image, where=...):
    return 10 * np.log10(255**2 / np.mean((truth - image)[where] ** 2))


@pytest.mark.parametrize(
    ("shape", "psf", "brightest"),
    [
        ((160, 160), kc.psf.gaussian(1.7), 3e5),
        ((160, 160), kc.psf.gaussian(1.4), 3e6),
        ((24, 72, 72), kc.psf.gaussian((1.8, 1.3, 1.3)), 1e6),
    ],
    ids=["stars", "saturated stars", "beads"],
)
def test_bright_points_leave_a_quiet_ground_and_keep_their_light(shape, psf, brightest):
    rng, points = np.random.default_rng(1), np.zeros(shape)
    places = tuple(rng.integers(7, size - 7, 20) for size in shape)
    points[places] = np.geomspace(brightest / 60, brightest, 20)
    frame = rng.poisson(blurred(points + 400, psf)).clip(0, 65535)
    image, empty = kc.restore(frame, psf).image, ndimage.distance_transform_edt(points == 0) > 10
    assert image[empty].std() < frame[empty].std()
    assert image.min() > 400 - 10 * 20
    assert np.median((image - 400)[places] / (frame - 400)[places]) > 1.5
    if frame.max() < 65535:
        assert (image - 400).sum() == pytest.approx(points.sum(), rel=0.05)


def lit():
    scene = SCENE / 2
    scene[30:33, 25:28] = scene[80:83, 90:93] = 4000
    return scene


def test_blown_out_lamps_do_not_ring():
    psf, truth = kc.psf.disk(4), lit().clip(0, 255)
    frame = observed(lit(), psf).clip(0, 255).round()
    assert psnr(truth, kc.restore(frame, psf).image.clip(0, 255)) > psnr(truth, frame) + 6


def test_values_above_a_given_saturation_are_as_good_as_clipped():
    psf, flat = kc.psf.disk(4), np.random.default_rng(2).normal(1, 0.01, SCENE.shape)
    frame = (observed(lit(), psf) * flat).clip(0, 255) / flat
    told, clipped = (kc.restore(x, psf, saturation=240) for x in (frame, frame.clip(None, 240)))
    assert told.settings["noise_level"] == pytest.approx(clipped.settings["noise_level"], rel=0.05)
    assert psnr(clipped.image.clip(0, 255), told.image.clip(0, 255)) > 35


@pytest.mark.parametrize(
    ("place", "change"),
    [
        (np.s_[20:22, 90:92], 200),
        ((np.arange(60, 72), np.arange(8, 20)), 150),
        (np.s_[:, 47], -np.inf),
        (np.s_[31], 25),
        (np.s_[0], 120),
    ],
    ids=["cluster", "cosmic ray", "dead column", "warm row", "hot first row"],
)
def test_defects_are_dropped_nearly_as_well_as_with_a_mask(place, change):
    frame, sound = observed(SCENE + 40), np.ones(SCENE.shape, bool)
    frame[place], sound[place] = np.maximum(frame[place] + change, 0), False
    found, masked = kc.restore(frame, PSF), kc.restore(frame, PSF, mask=sound)
    assert found.impulses[place].mean() > 0.9
    assert psnr(SCENE + 40, found.image) > psnr(SCENE + 40, masked.image) - 0.5


def test_without_a_blur_a_dark_first_row_may_be_the_scene():
    scene = SCENE + 40
    scene[0] = 0
    image = kc.restore(observed(scene, np.ones((1, 1)), 10), [[1]]).image
    assert abs(image[0].mean()) < 10


@pytest.mark.parametrize("order", [0, 1], ids=["nearest", "interpolated"])
def test_the_corners_of_a_rotated_image_are_missing_and_stay_blank(order):
    cover = ndimage.rotate(np.ones(SCENE.shape), 12, reshape=False, order=order, mode="grid-constant")
    frame, real = observed(SCENE + 100) * cover, ndimage.binary_erosion(cover > 0.999, border_value=1)
    found, masked = kc.restore(frame, PSF).image, kc.restore(frame, PSF, mask=real).image
    assert psnr(SCENE + 100, found, real) > psnr(SCENE + 100, masked, real) - 1
    np.testing.assert_array_equal(found[cover == 0], 0)


@pytest.mark.parametrize(
    ("box", "fill"),
    [(np.s_[80:100, 60:116], 0), (np.s_[95:98, 10:50], 4095), (np.s_[:30, 40:44], 4095)],
    ids=["label", "scale bar", "bar at the frame"],
)
def test_a_drawn_box_is_missing_and_stays_as_it_is(box, fill):
    scene = 200 + 4 * SCENE
    frame, real = np.random.default_rng(0).poisson(blurred(scene)), np.ones(SCENE.shape, bool)
    frame[box], real[box] = fill, False
    if not fill:
        frame[85:95, 70:100:3] = 900
    found, masked = kc.restore(frame, PSF), kc.restore(frame, PSF, mask=real)
    assert found.settings["gain"] == pytest.approx(masked.settings["gain"], rel=0.05)
    assert psnr(scene, found.image, real) > psnr(scene, masked.image, real) - 0.2
    np.testing.assert_allclose(found.image[box], frame[box], atol=0.01)


def test_a_blown_out_window_is_no_drawn_box():
    scene = SCENE / 2
    scene[30:60, 40:80] = 600
    frame = observed(scene).clip(0, 255)
    np.testing.assert_array_equal(
        kc.restore(frame, PSF).image, kc.restore(frame, PSF, blank_margins=False).image
    )


def test_a_black_ground_is_data():
    scene = np.pad(SCENE[20:90, 20:100] + 30, 20)
    frame = np.random.default_rng(3).poisson(blurred(scene).clip(0))
    np.testing.assert_array_equal(
        kc.restore(frame, PSF).image, kc.restore(frame, PSF, blank_margins=False).image
    )


def test_what_lies_under_transparent_pixels_does_not_matter():
    opaque = np.hypot(*(np.indices(SCENE.shape) - 55)) < 45
    frame = np.dstack([observed(SCENE, seed=seed) for seed in range(3)] + [255 * opaque])
    images = []
    for hidden in (0, 255):
        frame[~opaque, :3] = hidden
        images.append(kc.restore(frame, PSF, channel_axis=-1).image)
        np.testing.assert_array_equal(images[-1][~opaque], frame[~opaque])
    np.testing.assert_allclose(images[0][opaque], images[1][opaque], atol=1e-3)


def test_a_photograph_is_best_restored_in_light_with_its_colours_together():
    truth, psf = data.astronaut()[20:260:2, 120:360:2].astype(float), kc.psf.disk(3)
    light = np.dstack([blurred((truth[..., c] / 255) ** 2.2, psf) for c in range(3)]).clip(0)
    frame = 255 * (np.random.default_rng(4).poisson(3000 * light) / 3000).clip(0, 1) ** (1 / 2.2)
    in_gamma, together = (kc.restore(frame, psf, encoding=encoding).image for encoding in ("linear", 2.2))
    apart = np.dstack([kc.restore(frame[..., c], psf, encoding=2.2).image for c in range(3)])
    assert psnr(truth, together) > psnr(truth, apart) + 0.3
    assert psnr(truth, together) > psnr(truth, in_gamma) + 1


def test_smoothed_noise_is_not_taken_for_detail():
    scene, white = photo((200, 200)), np.random.default_rng(5).normal(0, 6, (200, 200))
    noise = ndimage.gaussian_filter(white, 0.8)
    result = kc.restore(frame := blurred(scene) + noise, PSF)
    # Its finest detail suggests a fifth of its spread, and it is white noise of 6 at the coarsest scales.
    assert noise.std() < result.settings["noise_level"] < 6
    assert result.warnings == ()
    others = [kc.restore(frame, PSF, **result.settings, smoothness=s).image for s in (2, 5)]
    assert psnr(scene, result.image) > max(psnr(scene, image) for image in others) - 0.3


@pytest.mark.parametrize("quality", [60, 90])
def test_a_jpeg_with_the_right_psf_improves_and_gets_no_warning(quality):
    scene, psf, file = photo((200, 200)), kc.psf.disk(3), io.BytesIO()
    Image.fromarray(observed(scene, psf).clip(0, 255).round().astype(np.uint8)).save(
        file, "JPEG", quality=quality
    )
    frame = np.asarray(Image.open(file))
    result = kc.restore(frame, psf)
    assert result.warnings == ()
    assert psnr(scene, result.image) > psnr(scene, frame) + 2


@pytest.mark.parametrize("psf", [np.ones((1, 1)), kc.psf.gaussian(0.5)], ids=["none", "little"])
def test_with_little_blur_the_smoothness_is_near_the_best(psf):
    frame = observed(SCENE, psf, 20)
    result = kc.restore(frame, psf)
    others = [kc.restore(frame, psf, **result.settings, smoothness=s).image for s in (0.5, 1.5, 2, 3)]
    assert psnr(SCENE, result.image) > max(psnr(SCENE, image) for image in others) - 0.5


def test_faint_fluorescence_is_shot_noise_and_beats_a_tuned_gaussian_filter():
    rng, spots = np.random.default_rng(6), np.zeros((160, 160))
    spots[tuple(rng.integers(0, 160, (2, 40)))] = 400
    scene = ndimage.gaussian_filter(spots, 3) + 0.5
    frame = 12.0 * rng.poisson(scene)
    result = kc.restore(frame, [[1]])
    assert result.settings["noise"] == "poisson"
    assert result.settings["gain"] == pytest.approx(12, rel=0.15)
    filtered = [ndimage.gaussian_filter(frame, width) for width in (1, 1.5, 2, 3)]
    assert psnr(12 * scene, result.image) > max(psnr(12 * scene, image) for image in filtered)


@pytest.mark.parametrize("planes", [1, 3])
def test_a_few_planes_of_a_widefield_stack_keep_their_light_or_say_why_not(planes):
    rng, scene = np.random.default_rng(7), np.zeros((24, 48, 48))
    scene[tuple(rng.integers(0, scene.shape, (80, 3)).T)] = 3e4
    psf = kc.psf.widefield(1.3, 520, (0.25, 0.1, 0.1), size=(15, 21, 21))
    stack = rng.poisson(blurred(ndimage.gaussian_filter(scene, 1) + 10, psf))[11 : 11 + planes]
    with warnings.catch_warnings(action="ignore"):
        result = kc.restore(stack, psf)
    kept = result.image.sum() == pytest.approx(stack.sum(), rel=0.15)
    assert kept != any("too few planes" in warning for warning in result.warnings)


def test_a_resampled_star_field_under_a_guessed_psf_gets_no_runaway_mu():
    rng, sky = np.random.default_rng(8), np.zeros((150, 150))
    sky[tuple(rng.integers(0, 150, (2, 300)))] = 300 * rng.pareto(1.5, 300)
    frame = ndimage.gaussian_filter(rng.poisson(blurred(sky + 120, kc.psf.gaussian(1.1))) * 1.0, 0.7).round()
    with warnings.catch_warnings(action="ignore"):
        image = kc.restore(frame, PSF).image
    empty = ndimage.distance_transform_edt(sky < 100) > 5
    assert image[empty].std() < 2 * frame[empty].std()


def test_a_pictures_shadows_do_not_ripple_beside_a_highlight():
    rows, columns = np.indices(SCENE.shape)
    distance = np.hypot(rows - 55, columns - 60)
    light = np.where(distance < 18, 0.4 + SCENE / 450, 0.004)
    # As when a shake's PSF is found: nearly right.
    frame = np.random.default_rng(0).poisson(4000 * blurred(light, kc.psf.motion(15, 33)).clip(0)) / 4000
    image = kc.restore(255 * frame.clip(0, 1) ** (1 / 2.2), kc.psf.motion(15, 28), encoding=2.2).image
    assert image[(distance > 22) & (distance < 34)].std() < 8
