"""The compiled smoothed norm against NumPy's power and the framelet operator."""

import numpy as np
import pytest

from krylov_core.operators import Framelet
from krylov_core.solvers.lplq.smoothed_norm import framelet_descent, weights


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 3e-6), (np.float64, 1e-13)])
@pytest.mark.parametrize("z", [0.01, 0.8, 1, 2])
@pytest.mark.parametrize("epsilon", [1e-4, 1, 1e4])
def test_weights_are_powers_over_the_whole_range(dtype, tolerance, z, epsilon):
    t = (np.geomspace(1e-8, 1e10, 5003) * np.resize([1, -1, 0], 5003)).astype(dtype)
    squares = t.astype(float) ** 2 + epsilon**2
    found, total = weights(t, z, epsilon)
    np.testing.assert_allclose(found, squares ** (z / 2 - 1), rtol=tolerance)
    assert total == pytest.approx(np.sum(squares ** (z / 2)) / z, rel=tolerance)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-6), (np.float64, 1e-13)])
@pytest.mark.parametrize(
    "shape", [(1,), (9,), (1, 1), (1, 8), (7, 1), (2, 2), (5, 16), (6, 23), (1, 3, 4), (4, 5, 15)]
)
def test_the_fused_descent_is_that_through_the_coefficients(dtype, tolerance, shape):
    x, W = (20 * np.random.default_rng(0).standard_normal(shape)).astype(dtype), Framelet(shape)
    u = W.forward(x.astype(float))
    moved, total = framelet_descent(x, 0.3, 2.0)
    np.testing.assert_allclose(moved, W.adjoint(u * (1 - (u**2 / 4 + 1) ** -0.85)), atol=100 * tolerance)
    assert total == pytest.approx(np.sum((u**2 + 4) ** 0.15) / 0.3, rel=3 * tolerance)
