"""GKS and KS with nonlinear diffusion penalties."""

import numpy as np
import pytest
from scipy import optimize
from small_problems import LOPSIDED, Scene, blocks, differences, error, photo

import krylov_core as kc

DIFFUSIVITIES = {
    "tv": lambda s: 1 / np.hypot(s, 8),
    "perona-malik": lambda s: 1 / (1 + s**2 / 8**2),
    "laplacian": np.ones_like,
}


def diffusion_matrix(x, shape, g):
    """div(g(|∇x|) ∇ ·), with central differences inside g."""
    padded = np.pad(x.reshape(shape), 1, "edge")
    slopes = np.array(np.gradient(padded))[:, *[slice(1, -1)] * len(shape)]
    conductivity = g(np.linalg.norm(slopes, axis=0)).ravel()
    return -sum(D.T @ np.diag(np.abs(D) @ conductivity / 2) @ D for D in differences(shape))


def transcription(A, b, shape, g, delta, generalized, steps):
    """Equations (7) to (10)."""
    V = (A.T @ b / np.linalg.norm(A.T @ b))[:, None]
    x = V @ np.linalg.lstsq(A @ V, b)[0]
    for _ in range(steps):
        L = diffusion_matrix(x, shape, g)

        def solution(mu, V=V, L=L):
            return V @ np.linalg.solve(V.T @ (A.T @ A + mu * L.T @ L) @ V, V.T @ A.T @ b)

        def excess(log_mu, solution=solution):
            return np.linalg.norm(A @ solution(np.exp(log_mu)) - b) - delta

        mu = np.exp(optimize.brentq(excess, -40, 20)) if excess(-np.inf) < 0 else 0
        x = solution(mu)
        yield x
        new = (A.T @ A + mu * L.T @ L) @ x - A.T @ b if generalized else A.T @ A @ V[:, -1]
        V = np.linalg.qr(np.column_stack([V, new]))[0]


@pytest.mark.parametrize("name", DIFFUSIVITIES)
@pytest.mark.parametrize("method", ["gks", "ks"])
@pytest.mark.parametrize(("shape", "psf"), [((10, 9), LOPSIDED), ((4, 5, 4), np.ones((3, 1, 3)) / 9)])
def test_iterates_follow_the_paper(shape, psf, method, name):
    scene = Scene(blocks(shape), psf, noise=8)
    delta = 1.05 * 8 * scene.truth.size**0.5
    expected = list(transcription(*scene.dense(), shape, DIFFUSIVITIES[name], delta, method == "gks", 8))
    ours = scene.iterates(method, 8, diffusivity=name, contrast=8, noise_level=8)
    np.testing.assert_allclose(ours, expected, atol=1e-4)


def test_a_fixed_mu_reaches_the_tikhonov_solution():
    scene = Scene(photo((8, 9)), LOPSIDED)
    (A, b), L = scene.dense(), diffusion_matrix(scene.truth, (8, 9), np.ones_like)
    image = scene.restore("gks", diffusivity="laplacian", mu=0.01, tolerance=1e-12).image
    np.testing.assert_allclose(image.ravel(), np.linalg.solve(A.T @ A + 0.01 * L.T @ L, A.T @ b), atol=1e-6)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("method", ["gks", "ks"])
def test_the_discrepancy_is_met_in_single_precision(method, seed):
    rng = np.random.default_rng(seed)
    noise, name = 10 ** rng.uniform(-0.5, 1), list(DIFFUSIVITIES)[seed % 3]
    scene = Scene(photo((32, 32)), kc.psf.gaussian(rng.uniform(0.7, 1.5)), noise, seed=seed)
    image = scene.restore(method, diffusivity=name, noise_level=noise, dtype="float32").image
    residual = np.linalg.norm(scene.blur(image.astype(float)) - scene.observed)
    assert residual == pytest.approx(1.05 * noise * 32, rel=2e-3)


@pytest.mark.parametrize("method", ["gks", "ks", "hybr", "rrgmres"])
def test_a_full_space_restarts_from_the_image(method):
    scene = Scene(photo((32, 32)), kc.psf.gaussian(1.2), noise=1)
    roomy, cramped = scene.restore(method), scene.restore(method, memory_limit=7e-5)
    assert not np.array_equal(roomy.image, cramped.image)
    assert error(cramped.image, scene.truth) < 1.15 * error(roomy.image, scene.truth)


def test_a_flat_noisy_image_keeps_its_brightness():
    scene = Scene(np.full((24, 24), 100.0), LOPSIDED, noise=20)
    assert scene.restore("gks", noise_level=20).image.mean() == pytest.approx(scene.observed.mean(), abs=1.5)


def test_the_noise_level_is_in_the_data_s_units():
    scene = Scene(1e-3 * photo((24, 24)), LOPSIDED, noise=4e-3)
    image = kc.restore(scene.observed, LOPSIDED, "gks", noise_level=4e-3).image
    assert np.linalg.norm(scene.blur(image) - scene.observed) == pytest.approx(1.05 * 4e-3 * 24, rel=2e-3)
