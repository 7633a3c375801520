"""Finding a plane's blur, restoring with it, and judging one that was given."""

import json
import warnings

import numpy as np
import pytest
from scipy import ndimage, signal
from skimage import data

import krylov_core as kc
from krylov_core import host

SCENE = data.camera()[60:380, 120:440].reshape(160, 2, 160, 2).mean((1, 3))
PATH = np.zeros((9, 9))
PATH[[0, 1, 2, 3, 4, 5, 6, 7, 7, 7, 6], [1, 1, 2, 2, 3, 3, 4, 5, 6, 7, 8]] = 1 / 11


def observed(psf, scene=SCENE, sigma=1.5):
    blurred = signal.fftconvolve(scene, psf, "valid")
    return blurred + np.random.default_rng(0).normal(0, sigma, blurred.shape)


def likeness(found, true):
    """The correlation at the best shift. A kernel's place within a pixel is free, so both are softened."""
    found, true = (ndimage.gaussian_filter(np.pad(each, 3), 0.6) for each in (found, true))
    return signal.correlate(found, true).max() / np.linalg.norm(found) / np.linalg.norm(true)


@pytest.mark.parametrize(
    ("psf", "words"),
    [
        (kc.psf.gaussian(1.8), "Gaussian blur"),
        (kc.psf.disk(3.4, soft=True), "Defocus, radius 3.4 px"),
        (kc.psf.motion(11, 30), "Straight motion, 11 px"),
        (PATH, "Camera shake"),
        (kc.psf.delta(), "No blur"),
    ],
)
def test_the_family_and_its_size_are_found(psf, words):
    (found,) = host.find_psfs(observed(psf))
    assert found.words.startswith(words)
    assert likeness(found.psf, psf) > 0.93
    assert found.psf.sum() == pytest.approx(1)
    assert found.spec is None or np.array_equal(kc.psf.from_spec(found.spec), found.psf)


def test_a_guess_is_refined():
    found = kc.psf.estimate(observed(kc.psf.motion(11, 40)), "motion", guess=kc.psf.motion(14, 55))
    assert likeness(found, kc.psf.motion(11, 40)) > 0.98


def test_impulses_do_not_pass_for_a_sharp_scene():
    image, rng = observed(kc.psf.gaussian(2)), np.random.default_rng(1)
    image = np.where(rng.random(image.shape) < 0.1, rng.uniform(0, 255, image.shape), image)
    assert likeness(kc.psf.estimate(image, "gaussian"), kc.psf.gaussian(2)) > 0.98


def test_stars_give_an_oval_halo():
    rng, sky, psf = np.random.default_rng(2), np.zeros((200, 200)), kc.psf.moffat((2.5, 4), 3, angle=30)
    sky[tuple(rng.integers(0, 200, (2, 40)))] = rng.uniform(3e3, 3e4, 40)
    found = kc.psf.estimate(observed(psf, ndimage.gaussian_filter(sky, 0.7) + 100), "moffat")
    assert likeness(found, psf) > 0.995


@pytest.mark.parametrize(
    ("image", "reason"),
    [
        (np.full((64, 64), 7.0), "blank"),
        (SCENE[:20, :90], "too small"),
        (SCENE[:1, :1], "too small"),
        (np.random.default_rng(0).normal(100, 5, (96, 96)), "nothing but noise"),
    ],
)
def test_an_image_with_no_detail_says_so(image, reason):
    with pytest.warns(kc.RestorationWarning, match=reason):
        assert kc.psf.estimate(image).tolist() == [[1]]


@pytest.mark.filterwarnings("ignore::krylov_core.RestorationWarning")
def test_channels_get_their_own_psfs_and_the_result_repeats():
    image = np.stack([observed(kc.psf.gaussian(width, size=15))[:80, 30:110] for width in (1.2, 2.2)])
    fractions = []
    result = kc.restore(image, channel_axis=0, callback=lambda progress: fractions.append(progress.fraction))
    assert result.psf[0].max() > 2 * result.psf[1].max()
    assert "Blur found in channel 1" in result.summary
    assert fractions == sorted(fractions)
    assert np.array_equal(kc.restore(image, result.psf, **result.settings).image, result.image)
    settings = json.loads(json.dumps(kc.calibrate(image, channel_axis=0, threads=1)))
    assert np.array_equal(kc.restore(image, **settings).image, result.image)


def test_colours_share_a_psf():
    picture = observed(kc.psf.gaussian(1.8))[..., np.newaxis] * [1, 0.8, 0.5]
    assert len(host.find_psfs(picture, "gaussian")) == 1
    with pytest.raises(ValueError, match="one channel at a time"):
        kc.psf.estimate(np.moveaxis(picture, -1, 0), channel_axis=0)


def test_cancelling_the_search_returns_the_input():
    image = observed(PATH).astype(np.float32)
    result = kc.restore(image, callback=lambda progress: progress.fraction > 0.1)
    assert result.stop_reason == "cancelled"
    np.testing.assert_allclose(result.image, image, atol=1e-3)
    with pytest.raises(host.Cancelled):
        host.find_psfs(image, callback=lambda _: True)


def test_wrong_arguments_name_their_remedy():
    with pytest.raises(ValueError, match="gaussian"):
        kc.psf.estimate(SCENE, "gausian")
    with pytest.raises(TypeError, match="guess="):
        kc.psf.estimate(SCENE, PATH)
    with pytest.raises(TypeError, match="method='auto'"):
        kc.restore(SCENE, "auto")


def advice(image, psf, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        kc.calibrate(image, psf, **options)
    return " ".join(str(each.message) for each in caught if "the image suggests" in str(each.message))


def test_a_wrong_psf_is_told_what_would_fit():
    image = observed(kc.psf.gaussian(1.6))
    assert "too wide; the image suggests gaussian:1." in advice(image, kc.psf.gaussian(2.2))
    assert "suggests motion:" in advice(observed(kc.psf.motion(11, 30)), kc.psf.motion(11, 120))
    assert not advice(image, kc.psf.gaussian(2.2), data_range=255, mu=1)


@pytest.mark.parametrize("psf", [kc.psf.gaussian(1.6), kc.psf.disk(4), PATH])
def test_a_right_psf_gets_no_advice(psf):
    assert not advice(observed(psf), psf)


@pytest.mark.parametrize("impulses", [{"random_valued": 0.1}, {"salt_and_pepper": 0.2}])
def test_impulses_do_not_hide_a_wrong_psf(impulses):
    image = kc.simulate(SCENE, kc.psf.gaussian(1.5), data_range=255, quantize=True, **impulses).observed
    assert "too wide" in advice(image, kc.psf.gaussian(2.25))
    assert not advice(image, kc.psf.gaussian(1.5))


def test_edges_that_clipping_sharpened_do_not_speak_against_the_psf():
    assert not advice(observed(kc.psf.disk(4), 3 * SCENE).clip(0, 255), kc.psf.disk(4))


def test_stars_may_be_true_points():
    rng, sky, psf = np.random.default_rng(0), np.full((200, 200), 500.0), kc.psf.moffat(3, 3)
    sky[tuple(rng.integers(5, 195, (2, 40)))] = np.geomspace(2e3, 2e5, 40)
    assert not advice(rng.poisson(observed(psf, sky, 0)), psf)


def test_a_mosaics_own_zeros_do_not_pass_for_defocus_in_silence():
    mosaic = np.kron(np.random.default_rng(0).random((8, 8)), np.ones((16, 16)))
    with pytest.warns(kc.RestorationWarning, match="fits this blur badly"):
        kc.psf.estimate(kc.simulate(mosaic, kc.psf.disk(3)).observed, "disk")


@pytest.mark.parametrize(
    "pattern",
    [
        lambda y, x: (y // 10 + x // 10) % 2,
        lambda y, x: (y % 12 < 3) & (x % 12 < 3),
        lambda y, x: y * x % 17 == 0,
    ],
    ids=["chequers", "dots", "lines"],
)
def test_a_regular_pattern_is_not_taken_for_a_shake(pattern):
    image = observed(kc.psf.gaussian(0.8), 30 + 180.0 * pattern(*np.indices((160, 160))))
    (found,) = host.find_psfs(image)
    assert found.psf.max() > 0.6 * kc.psf.gaussian(0.8).max()
    assert not advice(image, kc.psf.gaussian(0.8))


def test_blown_out_lamps_do_not_hide_a_shake():
    scene = SCENE.copy()
    scene[[30, 50, 110, 125], [120, 25, 130, 60]] = 3e4
    found = kc.psf.estimate(observed(PATH, scene).clip(0, 255).round())
    assert likeness(found, PATH) > 0.93


def starry(star):
    rng, sky = np.random.default_rng(2), np.zeros((160, 160))
    sky[tuple(rng.integers(0, 160, (2, 30)))] = rng.uniform(1e3, 1e4, 30)
    return observed(star, sky + 100)


@pytest.mark.parametrize(("radius", "sigma"), [(2, 0.7), (3, 1.3)])
def test_small_nuclei_are_not_taken_for_points(radius, sigma):
    rng, (y, x), scene = np.random.default_rng(0), np.indices((160, 160)), np.full((160, 160), 8.0)
    for row, column in np.reshape(np.mgrid[15:150:18, 15:150:18], (2, -1)).T + rng.uniform(-3, 3, (64, 2)):
        a, b = radius * np.exp(rng.normal(0, 0.15, 2))
        scene += 120 * np.sqrt(np.maximum(1 - ((y - row) / a) ** 2 - ((x - column) / b) ** 2, 0))
    made = kc.simulate(scene, kc.psf.gaussian(sigma), gaussian=0.02)
    before, after = (kc.metrics.psnr(made.truth, x) for x in (made.observed, kc.restore(made.observed).image))
    assert after > before + (3 if sigma > 1 else -0.3)


def test_small_stars_lose_their_halo_and_keep_their_core():
    core, halo = kc.psf.gaussian(0.55), kc.psf.moffat(0.9, 2)
    assert likeness(kc.psf.estimate(starry(signal.convolve(core, halo)), "moffat"), halo) > 0.98
    assert kc.psf.estimate(starry(kc.psf.gaussian(0.7)), "moffat").size == 1


def test_a_missing_blur_is_named_in_plain_words():
    with pytest.warns(kc.RestorationWarning, match="shows no camera shake"):
        kc.psf.estimate(observed(kc.psf.delta()), "free")
