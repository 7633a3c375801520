"""The fused framelet steps against the framelet operator."""

import numpy as np
import pytest

from krylov_core.operators import Framelet
from krylov_core.solvers.framelet_steps import FrameletDescent, FrameletSweep


def shrink(values, threshold):
    return np.sign(values) * np.maximum(np.abs(values) - threshold, 0)


# The largest is cut into bands for several threads.
@pytest.mark.parametrize("shape", [(5,), (1, 1), (2, 9), (3, 8), (17, 23), (4, 5, 6), (500, 403)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_sweep_is_analysis_shrinkage_update_and_synthesis(shape, dtype):
    rng, W, b = np.random.default_rng(0), Framelet(shape), 0
    sweep = FrameletSweep(shape, dtype, 0.3)
    for update in (True, False, True, True):
        u = rng.standard_normal(shape).astype(dtype)
        d = shrink(W.forward(u) + b, 0.3)
        b = b + W.forward(u) - d if update else b
        np.testing.assert_allclose(sweep(u, update), W.adjoint(d - b), atol=50 * np.finfo(dtype).eps)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-6), (np.float64, 1e-13)])
@pytest.mark.parametrize(
    "shape", [(1,), (9,), (1, 1), (1, 8), (7, 1), (2, 2), (5, 16), (6, 23), (1, 3, 4), (4, 5, 15), (400, 381)]
)
def test_the_fused_descent_is_that_through_the_coefficients(dtype, tolerance, shape):
    x, W = (20 * np.random.default_rng(0).standard_normal(shape)).astype(dtype), Framelet(shape)
    u = W.forward(x.astype(float))
    moved, total = FrameletDescent(shape, dtype, 0.3, 2.0)(x)
    np.testing.assert_allclose(moved, W.adjoint(u * (1 - (u**2 / 4 + 1) ** -0.85)), atol=100 * tolerance)
    assert total == pytest.approx(np.sum((u**2 + 4) ** 0.15) / 0.3, rel=3 * tolerance)
