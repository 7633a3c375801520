"""sb-l2 and sb-l1 reach the minimum that a dense primal-dual solver finds."""

import numpy as np
import pytest
from scipy import ndimage
from small_problems import LOPSIDED, Scene, matrix_of, photo

import krylov_core as kc

SYMMETRIC = np.outer([1, 3, 1], [1, 2, 1]) / 20
MU = {"sb-l2": 0.5, "sb-l1": 2.0}
TO_THE_END = {"max_iterations": 1500, "tolerance": 0}


def minimizer(A, f, shape, method):
    """Chambolle and Pock's method for ‖Wx‖₁ plus the data term."""
    W, mu = matrix_of(kc.operators.Framelet(shape).forward, shape), MU[method]
    x = ahead = np.full(A.shape[1], f.mean())
    p, q, sigma = np.zeros(len(W)), np.zeros(len(A)), 0.15
    tau = 0.95 / sigma / (1 + np.linalg.norm(A, 2) ** 2)
    for _ in range(8000):
        p = np.clip(p + sigma * W @ ahead, -1, 1)
        q = q + sigma * (A @ ahead - f)
        q = np.clip(q, -mu, mu) if method == "sb-l1" else q / (1 + sigma / mu)
        step = tau * (W.T @ p + A.T @ q)
        x, ahead = x - step, x - 2 * step

    def objective(x):
        misfit = A @ x.ravel() - f
        return np.abs(W @ x.ravel()).sum() + mu * (
            np.abs(misfit).sum() if method == "sb-l1" else misfit @ misfit / 2
        )

    return x.reshape(shape), objective


@pytest.mark.parametrize("method", MU)
@pytest.mark.parametrize(
    ("boundary", "psf"),
    [("periodic", LOPSIDED), ("reflexive", SYMMETRIC), ("reflexive", LOPSIDED), ("zero", LOPSIDED)],
)
def test_a_known_boundary_reaches_the_minimum(method, boundary, psf):
    scene = Scene(photo((7, 8)), psf, boundary=boundary)
    best, objective = minimizer(*scene.dense(), (7, 8), method)
    ours = scene.restore(method, mu=MU[method], lam=0.3, inner_iterations=2, max_iterations=400, tolerance=0)
    assert objective(ours.image) == pytest.approx(objective(best), rel=2e-4)


@pytest.mark.parametrize("method", MU)
def test_an_unknown_margin_and_missing_pixels_reach_the_minimum(method):
    # With its margin this image fills a fast grid exactly, so both solvers have the same unknowns.
    def blur(x):
        return ndimage.convolve(x, LOPSIDED)[1:-1, 1:-1]

    rng = np.random.default_rng(0)
    observed = blur(photo((8, 8))) + rng.normal(0, 2, (6, 6))
    valid = rng.random((6, 6)) < 0.85
    best, _ = minimizer(matrix_of(blur, (8, 8))[valid.ravel()], observed[valid], (8, 8), method)
    ours = kc.restore(
        observed,
        LOPSIDED,
        method,
        mask=valid,
        mu=MU[method],
        lam=0.3,
        data_range=255,
        dtype="float64",
        **TO_THE_END,
    )
    np.testing.assert_allclose(ours.image, best[1:-1, 1:-1], atol=0.3)
