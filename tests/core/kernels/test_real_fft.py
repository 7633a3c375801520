"""The real FFT against NumPy's."""

import numpy as np
import plain
import pytest

from krylov_core.kernels.real_fft import RealFft


@pytest.mark.parametrize("grid", [(1, 8), (2, 16), (15, 24), (30, 40), (45, 48), (64, 72), (100, 120)])
def test_it_agrees_with_numpy_both_ways(grid):
    image = np.random.default_rng(grid).standard_normal(grid).astype(np.float32)
    expected = plain.real_fft(image)
    np.testing.assert_allclose(RealFft(grid).forward(image), expected, atol=2e-4)
    np.testing.assert_allclose(RealFft(grid).inverse(expected), image, atol=1e-5)


def test_shapes_that_the_kernels_would_overrun_are_refused():
    with pytest.raises(ValueError, match="fast_grid"):
        RealFft((16, 12))
    with pytest.raises(ValueError, match="expected an array of shape"):
        RealFft((16, 16)).forward(np.zeros((8, 16)))
