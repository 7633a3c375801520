"""FWSB and its Gauss–Seidel twin."""

import numpy as np
import pytest
from scipy import linalg, optimize
from skimage import data, transform
from small_problems import LOPSIDED, Scene, blocks, differences, error

import krylov_core as kc


def weights(slopes, mu):
    return 2 / (1 + np.exp(np.abs(slopes) / mu))


def algorithm_4_1(v, G, lam, tau, gauss_seidel):
    """With β = 1; G is the weighted gradient."""
    laplacian = -G.T @ G
    theta = 0.9 / np.linalg.norm(laplacian, np.inf)
    A = np.eye(len(v)) - theta * laplacian
    U, e, enough = v, np.zeros(len(G)), tau * np.linalg.norm(v)
    while True:
        z = G @ U + e
        e = np.clip(z, -lam / theta, lam / theta)
        X, moved = U, np.inf
        while moved > enough:
            if gauss_seidel:
                b = v + theta * G.T @ (z - 2 * e)
                new = linalg.solve_triangular(np.tril(A), b - np.triu(A, 1) @ X, lower=True)
            else:
                new = v + theta * G.T @ (z - 2 * e - G @ X)
            X, moved = new, np.linalg.norm(new - X)
        U, moved = X, np.linalg.norm(X - U)
        if moved <= enough:
            return U


@pytest.mark.parametrize("method", ["fwsb", "wsb-gs"])
@pytest.mark.parametrize(("shape", "psf"), [((9, 11), LOPSIDED), ((4, 5, 3), np.ones((3, 3, 1)) / 9)])
def test_iterates_follow_algorithms_2_1_and_4_1(method, shape, psf):
    scene = Scene(blocks(shape), psf, noise=4, boundary="periodic")
    (phi, z), D = scene.dense(), np.vstack(differences(shape))
    u = backward = phi.T @ z
    expected = []
    for n in range(6):
        if n in (0, 3):
            G = weights(D @ backward, 80 if n == 0 else 20)[:, None] * D
        new = algorithm_4_1(u + phi.T @ (z - phi @ u), G, 3.0, 1e-4, method == "wsb-gs")
        t = [(k + 2 + 1) / 2 for k in (n - 1, n)]
        u, backward = new + (t[0] - 1) / t[1] * (new - backward), new
        expected.append(u)
    schedule = {"first_mu": 80, "mu": 20, "stages": 2, "stage_iterations": 3}
    ours = scene.iterates(method, 6, lam=3, inner_tolerance=1e-4, **schedule)
    np.testing.assert_allclose(ours, expected, atol=1e-7)


@pytest.mark.parametrize("seed", range(2))
def test_both_reach_the_minimizer_found_from_the_dual(seed):
    scene = Scene(blocks((7, 8)), LOPSIDED, noise=5, boundary="periodic", seed=seed)
    (phi, z), D = scene.dense(), np.vstack(differences((7, 8)))
    G = weights(D @ phi.T @ z, 60)[:, None] * D
    # With u = Φ⁻¹(z − Φ⁻ᵀGᵀp), the dual is least squares over |p| ≤ λ.
    M = np.linalg.solve(phi.T, G.T)
    p = optimize.lsq_linear(M, z, (-2, 2), "bvls", tol=1e-14).x
    minimizer = np.linalg.solve(phi, z - M @ p).reshape(7, 8)
    for method in ("fwsb", "wsb-gs"):
        result = scene.restore(method, lam=2, mu=60, stages=1, inner_tolerance=1e-6, tolerance=1e-6)
        assert error(result.image, minimizer) < 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_the_splitting_and_gauss_seidel_agree_with_the_defaults(seed):
    scene = Scene(blocks((30, 33)), kc.psf.gaussian(1.3), noise=3, seed=seed)
    fast, slow = (scene.restore(method).image for method in ("fwsb", "wsb-gs"))
    assert error(fast, slow) < 0.01 < 0.1 * error(scene.observed, scene.truth)


@pytest.mark.parametrize("method", ["fwsb", "wsb-gs"])
def test_a_phantom_is_recovered_from_radial_lines(method):
    phantom = transform.resize(data.shepp_logan_phantom(), (64, 64), order=0)
    scanner = kc.operators.SampledFourier(kc.operators.radial_mask((64, 64), 18))
    samples = scanner.forward(phantom)
    image = kc.solve(scanner, samples, method).image
    assert error(image, phantom) < 0.2 * error(scanner.adjoint(samples), phantom)
