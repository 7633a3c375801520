"""The kernels that estimate a PSF and find sensor defects, against their plain versions."""

import numpy as np
import plain
import pytest
from scipy import signal

from krylov_core.blind.nonparametric import kernels
from krylov_core.blind.parametric.kernels import fisher_scoring, log_spectra
from krylov_core.model.noise import NoiseModel
from krylov_core.noise.defects import _bumps


@pytest.mark.parametrize("shape", [(1, 8), (2, 2), (9, 19)])
def test_the_steps_on_the_scenes_gradient(shape):
    rng = np.random.default_rng(0)
    (x, kept), b = rng.random((2, *shape), np.float32), rng.random((2, *shape), np.float32)
    np.testing.assert_allclose(kernels.squared_gradient(x), plain.squared_gradient(x), atol=1e-6)
    np.testing.assert_allclose(
        kernels.strong_edges(x, np.float32(0.2)), plain.strong_edges(x, 0.2), atol=1e-6
    )
    expected, new_b = plain.shrunk_edges(x, kept, b)
    np.testing.assert_allclose(kernels.shrunk_edges(x, kept, b), expected, atol=2e-6)
    np.testing.assert_allclose(b, new_b, atol=1e-6)


def test_the_scene_is_solved_frequency_by_frequency():
    rng = np.random.default_rng(1)
    (edges, pull), (power, laplacian) = rng.random((2, 5, 22), np.float32), rng.random((2, 5, 11), np.float32)
    expected = plain.solve_scene(edges.view(np.complex64), pull.view(np.complex64), power, laplacian, 0.3)
    kernels.solve_scene(edges, pull, power, laplacian, np.float32(0.3))
    np.testing.assert_allclose(edges.view(np.complex64), expected, rtol=1e-5)


@pytest.mark.parametrize("size", [3, 9])
def test_the_psf_is_fitted_by_nonnegative_coordinate_descent(size):
    rng = np.random.default_rng(2)
    scene, (target, start) = rng.standard_normal((size, size)), rng.random((2, size, size), np.float32)
    lags, target = signal.correlate(scene, scene).astype(np.float32), size**2 * (target - np.float32(0.5))
    expected = plain.nonnegative_fit(lags, target, start, 3)
    assert 0 < np.count_nonzero(expected) < expected.size
    np.testing.assert_allclose(kernels.nonnegative_fit(lags, target, start, 3), expected, atol=1e-4)


def test_the_sums_of_whittles_likelihood():
    rng = np.random.default_rng(3)
    theta, basis = 30 * rng.standard_normal(5), rng.standard_normal((5, 203), np.float32)
    logs = np.empty((2, 203), np.float32)
    log_spectra(theta, basis, 3, logs)
    np.testing.assert_allclose(logs, plain.log_spectra(theta, basis, 3), atol=1e-4)

    share, ratio, weights = rng.random((3, 203), np.float32)
    arguments = basis, 3, share, 3 * ratio, weights
    for found, expected in zip(fisher_scoring(*arguments), plain.fisher_scoring(*arguments), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("axis", [-2, -1])
def test_defects_are_bumps_with_flat_feet(axis):
    rng, steepness = np.random.default_rng(4), np.array([3.0, 4.0, 12.0])
    data = rng.normal(500, 1, (2, 40, 50)).astype(np.float32)
    for width in (1, 2, 3) * 12:
        plane, row, column = rng.integers(data.shape)
        data[plane, row : row + width, column : column + width] += rng.uniform(-60, 60)
    expected = plain.bumps(data, axis, steepness, 6 * 1.5)
    assert expected.sum() > 40
    np.testing.assert_array_equal(
        _bumps(data, axis, steepness, NoiseModel(noise_level=1.5), 1.0, 2.0), expected
    )
