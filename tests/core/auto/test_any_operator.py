"""`auto` where the linear step is no blur's: under any operator, and on finer pixels."""

import json

import numpy as np
import pytest
from scipy import ndimage, sparse
from skimage import transform
from small_problems import LOPSIDED, blocks, error, matrix_of, photo

import krylov_core as kc
from krylov_core.kernels.gram import Gram
from krylov_core.kernels.padded_binning import PaddedBinning
from krylov_core.kernels.padded_operator import PaddedOperator, equivalent_blur
from krylov_core.measure.widths import variances
from krylov_core.operators import Blur, SampledFourier
from krylov_core.operators.adapters import Foreign
from krylov_core.operators.binning import coarser_psf, finer_psf

RNG = np.random.default_rng
SCENE = photo((32, 32))
ROUGHNESS = Gram(0.5, gradient=0.3, laplacian=0.1, scales=(1.0, 0.7))


def rays(views):
    """A sparse matrix whose rows sum the pixels in strips."""
    y, x = np.indices((32, 32)).reshape(2, -1) - 15.5
    turns = np.arange(views) * np.pi / views
    strips = (np.outer(np.cos(turns), x) + np.outer(np.sin(turns), y) + 23).astype(int) + 46 * np.arange(
        views
    )[:, None]
    return sparse.csr_array(
        (np.ones(strips.size), (strips.ravel(), np.tile(np.arange(1024), views))), (46 * views, 1024)
    )


def solves_the_step(step, gram, rounds=1):
    C, K = matrix_of(step.apply, step.grid), matrix_of(gram, step.grid)
    z, v = RNG(1).standard_normal(step.begin(step.zeros()).shape), gram(RNG(2).standard_normal(step.grid))
    for _ in range(rounds):
        step.solve(fit := z.copy(), u := v.copy(), 3.0, gram)
    np.testing.assert_allclose(
        3 / step.density * C.T @ (C @ u.ravel() - z.ravel()) + K @ u.ravel(), v.ravel(), atol=1e-4
    )
    np.testing.assert_allclose(fit.ravel(), C @ u.ravel(), atol=1e-6)


@pytest.mark.parametrize("factors", [(2, 2), (3, 1), (1, 4)])
def test_the_step_under_binning_is_exact_and_a_pixel_is_the_mean_of_its_parts(factors):
    blur = Blur(RNG(0).random((3, 4)), (4 * factors[0], 3 * factors[1]), "unknown")
    step = PaddedBinning(blur, (4, 3), float)
    u = RNG(0).random(step.grid)
    means = transform.downscale_local_mean(blur.forward(u[step.reach]), factors)
    np.testing.assert_allclose(step.apply(u)[step.data_frame], means)
    solves_the_step(step, ROUGHNESS)


def test_the_step_under_an_operator_converges_from_its_last_answer():
    A = Foreign(RNG(0).standard_normal((20, 30)), None, (5, 6))
    solves_the_step(PaddedOperator(A, equivalent_blur(A, np.float64), float), ROUGHNESS, rounds=40)


def test_a_blurs_equivalent_is_that_blur():
    psf, density = equivalent_blur(Blur(kc.psf.gaussian(1), (96, 96), "periodic"), np.float64)
    assert density == pytest.approx(0.9, abs=0.15)
    assert error(psf, kc.psf.gaussian(1, size=17)) < 0.15


def test_tomography_finds_its_noise_and_its_settings_repeat_it():
    A = rays(24)
    data = A @ SCENE.ravel() + RNG(0).normal(0, 30, A.shape[0])
    result = kc.solve(A, data, shape=(32, 32))
    assert result.settings["noise_level"] == pytest.approx(30, rel=0.25)
    assert error(result.image, SCENE) < 0.9 * error(kc.solve(A, data, "cgls", shape=(32, 32)).image, SCENE)
    np.testing.assert_array_equal(
        kc.solve(A, data, **json.loads(json.dumps(result.settings))).image, result.image
    )


def test_outliers_among_the_rows_are_found():
    A = rays(24)
    data, bad = A @ SCENE.ravel() + RNG(0).normal(0, 10, A.shape[0]), RNG(1).random(A.shape[0]) < 0.03
    result = kc.solve(A, data + 3000 * bad, shape=(32, 32))
    assert result.impulses[bad].all()
    assert error(result.image, SCENE) < 0.5 * error(
        kc.solve(A, data + 3000 * bad, shape=(32, 32), noise="gaussian").image, SCENE
    )


@pytest.mark.parametrize("prior", ["edges", "emission"])
def test_counted_photons_are_named_and_their_light_is_kept(prior):
    A, spots = rays(24), ndimage.gaussian_filter(np.pad(RNG(0).random((20, 20)) < 0.03, 6) * 400.0, 1.5)
    result = kc.solve(A, 2.0 * RNG(0).poisson(A @ spots.ravel()), shape=(32, 32), prior=prior)
    assert result.settings["gain"] == pytest.approx(2, rel=0.5)
    assert error(result.image, 2 * spots) < 0.25
    assert result.image.sum() == pytest.approx(2 * spots.sum(), rel=0.05)


def test_a_volume_beats_zero_filling():
    truth = ndimage.gaussian_filter(np.pad(np.full((4, 8, 8), 100.0), 3), 0.7)
    scanner = SampledFourier(RNG(0).random(truth.shape) < 0.4)
    scanner.sampled[:2, :2, :2] = True
    data = scanner @ truth + RNG(0).normal(0, 1, truth.shape)
    assert error(kc.solve(scanner, data).image, truth) < 0.3 * error(scanner.first_guess(data), truth)


@pytest.mark.parametrize("prior", ["edges", "emission"])
@pytest.mark.parametrize(("shape", "factors"), [((96, 96), 2), ((8, 48, 48), (1, 2, 3))])
def test_finer_pixels_beat_interpolation_and_keep_the_light(shape, factors, prior):
    truth = ndimage.gaussian_filter((RNG(0).random(shape) < 0.001) * 3000.0, 1) + 10
    psf = kc.psf.gaussian((1,) * len(shape))
    data = transform.downscale_local_mean(ndimage.convolve(truth, psf), factors)
    data += RNG(0).normal(0, 1, data.shape)
    result = kc.restore(data, psf, upsample=factors, prior=prior)
    assert error(result.image, truth) < (0.7 if len(shape) == 2 else 0.9) * error(
        transform.resize(data, shape, order=3), truth
    )
    assert result.image.mean() == pytest.approx(data.mean(), rel=0.03)
    np.testing.assert_array_equal(kc.restore(data, psf, **result.settings).image, result.image)


def test_finer_pixels_take_colours_alpha_and_gaps():
    picture = np.dstack([blocks((24, 20))] * 3 + [np.full((24, 20), 7.0)]) + RNG(0).normal(0, 1, (24, 20, 4))
    picture[:10, :10, :3] = np.nan
    image = kc.restore(picture, LOPSIDED, upsample=2, encoding="srgb").image
    np.testing.assert_allclose(image[..., 3], np.kron(picture[..., 3], np.ones((2, 2))), rtol=1e-6)
    np.testing.assert_array_equal(
        np.isnan(image[..., 0]), np.kron(np.isnan(picture[..., 0]), np.ones((2, 2)))
    )


@pytest.mark.parametrize("sigma", [0.5, 1.5])
def test_a_psf_keeps_its_width_from_grid_to_grid(sigma):
    coarse = kc.psf.gaussian(sigma)
    np.testing.assert_allclose(
        variances(finer_psf(coarse, (2, 3))), np.multiply(variances(coarse), [4, 9]), rtol=0.1
    )
    assert coarser_psf(kc.psf.gaussian(4 * sigma), (2, 2)).max() == pytest.approx(
        kc.psf.gaussian(2 * sigma).max(), rel=0.05
    )


@pytest.mark.parametrize(
    "options",
    [{"upsample": 1.5}, {"upsample": 9}, {"upsample": (2, 2, 2)}, {"upsample": 2, "method": "cgls"}],
)
def test_what_cannot_be_upsampled_is_refused(options):
    with pytest.raises(ValueError, match="upsample"):
        kc.restore(SCENE, LOPSIDED, **options)
