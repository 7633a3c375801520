"""The fused framelet steps against their plain versions."""

import numpy as np
import plain
import pytest

from krylov_core.kernels.framelet_steps import FrameletDescent, FrameletSweep


# The largest is cut into bands for several threads.
@pytest.mark.parametrize("shape", [(5,), (1, 1), (2, 9), (3, 8), (17, 23), (4, 5, 6), (500, 403)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_sweep_is_analysis_shrinkage_update_and_synthesis(shape, dtype):
    rng, b = np.random.default_rng(0), 0
    sweep = FrameletSweep(shape, dtype, 0.3)
    for update in (True, False, True, True):
        u = rng.standard_normal(shape).astype(dtype)
        expected, b = plain.framelet_sweep(u.astype(float), b, 0.3, update)
        np.testing.assert_allclose(sweep(u, update), expected, atol=50 * np.finfo(dtype).eps)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-6), (np.float64, 1e-13)])
@pytest.mark.parametrize(
    "shape", [(1,), (9,), (1, 1), (1, 8), (7, 1), (2, 2), (5, 16), (6, 23), (1, 3, 4), (4, 5, 15), (400, 381)]
)
def test_the_fused_descent_is_that_through_the_coefficients(dtype, tolerance, shape):
    x = (20 * np.random.default_rng(0).standard_normal(shape)).astype(dtype)
    expected, norm = plain.framelet_descent(x.astype(float), 0.3, 2.0)
    moved, total = FrameletDescent(shape, dtype, 0.3, 2.0)(x)
    np.testing.assert_allclose(moved, expected, atol=100 * tolerance)
    assert total == pytest.approx(norm, rel=3 * tolerance)
