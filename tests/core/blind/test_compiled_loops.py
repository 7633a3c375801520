"""Each compiled loop of the blind estimators beside the same sum in plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from krylov_core.blind.nonparametric import kernels
from krylov_core.blind.parametric.kernels import fisher_scoring, log_spectra


@pytest.fixture
def random():
    rng = np.random.default_rng(0)
    return lambda *shape: rng.uniform(0.1, 1, shape).astype(np.float32)


def gradient(x):
    return np.array([np.roll(x, -1, axis) - x for axis in (0, 1)])


def gradient_adjoint(d):
    return sum(np.roll(d[axis], 1, axis) - d[axis] for axis in (0, 1))


def test_the_hard_threshold_of_the_gradient(random):
    x = random(7, 11)
    squares = np.square(gradient(x)).sum(0)
    assert_allclose(kernels.squared_gradient(x), squares, atol=1e-6)
    expected = gradient_adjoint(gradient(x) * (squares > 0.2))
    assert_allclose(kernels.strong_edges(x, np.float32(0.2)), expected, atol=1e-6)


def test_the_split_bregman_step(random):
    x, kept, duals = random(7, 11), random(7, 11), random(2, 7, 11)
    d = kept * (gradient(x) + duals)
    b = duals + gradient(x) - d
    assert_allclose(kernels.shrunk_edges(x, kept, duals), gradient_adjoint(d - b), atol=1e-5)
    assert_allclose(duals, b, atol=1e-6)


def test_the_division_of_spectra(random):
    edges, data, power, laplacian = random(5, 12), random(5, 12), random(5, 6), random(5, 6)
    expected = (data.view(np.complex64) + 0.3 * edges.view(np.complex64)) / (power + 0.3 * laplacian)
    kernels.solve_scene(edges, data, power, laplacian, np.float32(0.3))
    assert_allclose(edges.view(np.complex64), expected, rtol=1e-5)


def test_coordinate_descent_reaches_the_nonnegative_least_squares(random):
    gram = (0.4 ** np.abs(np.mgrid[-4:5, -4:5]).sum(0)).astype(np.float32)
    y, x = np.indices((5, 5)).reshape(2, -1)
    root = np.linalg.cholesky(gram[y[:, None] - y + 4, x[:, None] - x + 4].astype(float))
    target = random(5, 5) - np.float32(0.3)
    expected = optimize.nnls(root.T, np.linalg.solve(root, target.ravel()))[0]
    assert_allclose(kernels.nonnegative_fit(gram, target, random(5, 5), 100).ravel(), expected, atol=1e-4)


def test_the_sums_of_fisher_scoring(random):
    basis, theta, logs = random(5, 40), random(5).astype(float), np.empty((2, 40), np.float32)
    log_spectra(theta, basis, 3, logs)
    assert_allclose(logs, [theta[:3] @ basis[:3], theta[3:] @ basis[3:]], rtol=1e-5)
    share, ratio, weights = random(40), 2 * random(40), random(40)
    slopes = np.concatenate([basis[:3] * share, basis[3:] * (1 - share)])
    score, curvature = fisher_scoring(basis, 3, share, ratio, weights)
    assert_allclose(score, slopes @ (weights * (ratio - 1)), atol=1e-5)
    assert_allclose(curvature, (slopes * weights * np.sqrt(ratio.clip(1))) @ slopes.T, rtol=1e-5)
