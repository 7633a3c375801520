import numpy as np
import pytest
from scipy import ndimage, signal

import krylov_core as kc

SCENE = np.random.default_rng(0).integers(20, 200, (120, 130)).astype(np.uint8)
PSF = np.random.default_rng(1).random((4, 7))


def test_blurs_first_and_crops_after():
    made = kc.simulate(SCENE, PSF)
    np.testing.assert_allclose(made.observed, signal.convolve(SCENE, PSF / PSF.sum(), "valid"), rtol=1e-6)


def test_truth_lines_up_with_the_data_for_an_even_psf():
    point = np.zeros((4, 6))
    point[2, 3] = 1
    made = kc.simulate(SCENE, point)
    np.testing.assert_allclose(made.observed, made.truth, rtol=1e-6)


def test_another_boundary_keeps_the_shape():
    expected = ndimage.convolve(SCENE.astype(float), PSF / PSF.sum(), mode="reflect")
    np.testing.assert_allclose(kc.simulate(SCENE, PSF, boundary="reflexive").observed, expected, rtol=1e-6)


def test_gaussian_level_is_a_ratio_of_norms():
    made = kc.simulate(SCENE, PSF, gaussian=0.02)
    assert kc.metrics.relative_error(made.blurred, made.observed) == pytest.approx(0.02, rel=1e-4)


def test_impulses_come_at_their_rates_and_spare_the_rest():
    made = kc.simulate(SCENE, PSF, salt_and_pepper=0.2, random_valued=0.3)
    rates = [np.mean(made.observed == 0), np.mean(made.observed == 255), made.impulses.mean()]
    np.testing.assert_allclose(rates, [0.1, 0.1, 0.5], atol=0.012)
    np.testing.assert_array_equal(made.observed[~made.impulses], made.blurred[~made.impulses])


def test_shot_noise_has_the_variance_of_its_counts():
    counts = kc.simulate(np.full((200, 200), 0.5), PSF, photons=40, data_range=1).observed * 40
    np.testing.assert_allclose(counts, counts.round(), atol=1e-4)
    np.testing.assert_allclose([counts.mean(), counts.var()], 20, rtol=0.03)


def test_quantize_gives_values_that_an_integer_file_holds():
    observed = kc.simulate(SCENE, PSF, gaussian=0.8, quantize=True).observed
    np.testing.assert_array_equal(observed, observed.astype(np.uint8))


def test_the_seed_decides_the_noise():
    first, again, other = (kc.simulate(SCENE, PSF, gaussian=0.1, seed=seed).observed for seed in (3, 3, 4))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_colours_are_blurred_apart_and_alpha_is_kept():
    picture = np.stack([SCENE, SCENE // 2, SCENE // 3, SCENE[::-1]], -1)
    made = kc.simulate(picture, PSF, salt_and_pepper=0.5)
    np.testing.assert_allclose(made.blurred[..., 1], kc.simulate(SCENE // 2, PSF).blurred)
    np.testing.assert_array_equal(made.observed[..., 3], made.truth[..., 3])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"salt_and_pepper": 20}, "fraction"),
        ({"salt_and_pepper": 0.6, "random_valued": 0.6}, "add up"),
        ({"photons": 0}, "photons"),
        ({"seed": -1}, "seed"),
        ({"psf": np.ones((121, 3))}, "leaves nothing"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(ValueError, match=words):
        kc.simulate(SCENE, **{"psf": PSF} | arguments)
