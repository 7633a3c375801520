"""The compiled smoothed norm against NumPy's power."""

import numpy as np
import plain
import pytest

from krylov_core.solvers.smoothed_norm import misfit_descent, weights


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 3e-6), (np.float64, 1e-13)])
@pytest.mark.parametrize("z", [0.01, 0.8, 1, 2])
@pytest.mark.parametrize("epsilon", [1e-4, 1, 1e4])
def test_weights_are_powers_over_the_whole_range(dtype, tolerance, z, epsilon):
    t = (np.geomspace(1e-8, 1e10, 5003) * np.resize([1, -1, 0], 5003)).astype(dtype)
    expected, norm = plain.smoothed_norm(t.astype(float), z, epsilon)
    found, total = weights(t, z, epsilon)
    np.testing.assert_allclose(found, expected, rtol=tolerance)
    assert total == pytest.approx(norm, rel=tolerance)


@pytest.mark.parametrize("size", [1, 5003])
def test_the_misfit_descends_by_its_weights(size):
    fit, f = 20 * np.random.default_rng(0).standard_normal((2, size))
    moved, total, residual = misfit_descent(fit, f, 0.8, 2.0)
    expected, norm = plain.misfit_descent(fit, f, 0.8, 2.0)
    np.testing.assert_allclose(moved, expected, atol=1e-11)
    assert (total, residual) == pytest.approx((norm, np.linalg.norm(fit - f)))
