"""The compiled smoothed norm against NumPy's power."""

import numpy as np
import pytest

from krylov_core.solvers.lplq.smoothed_norm import weights


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 3e-6), (np.float64, 1e-13)])
@pytest.mark.parametrize("z", [0.01, 0.8, 1, 2])
@pytest.mark.parametrize("epsilon", [1e-4, 1, 1e4])
def test_weights_are_powers_over_the_whole_range(dtype, tolerance, z, epsilon):
    t = (np.geomspace(1e-8, 1e10, 5003) * np.resize([1, -1, 0], 5003)).astype(dtype)
    squares = t.astype(float) ** 2 + epsilon**2
    found, total = weights(t, z, epsilon)
    np.testing.assert_allclose(found, squares ** (z / 2 - 1), rtol=tolerance)
    assert total == pytest.approx(np.sum(squares ** (z / 2)) / z, rel=tolerance)
