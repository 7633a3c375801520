"""Each fused kernel against plain NumPy."""

from dataclasses import astuple

import numpy as np
import plain
import pytest
from scipy import optimize

from krylov_core.kernels.data_step import Loss, data_step
from krylov_core.kernels.gram import Gram
from krylov_core.kernels.linear_step import LinearStep, fast_grid
from krylov_core.kernels.orientation import orientation
from krylov_core.kernels.steered_framelet import SteeredFramelet
from krylov_core.kernels.stencils import detail, smooth
from krylov_core.kernels.volume_framelet import VolumeFramelet
from krylov_core.model.noise import NoiseModel
from krylov_core.noise.hot_pixels import hot_pixels
from krylov_core.operators import Framelet


@pytest.mark.parametrize("shape", [(1, 3, 8), (2, 1, 8), (5, 6, 16), (53, 7, 24)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_volumes_sweep_is_an_over_relaxed_step_in_a_tight_frame(shape, dtype):
    rng = np.random.default_rng(1)
    bands = np.array([[0, 0.85, 1], [0.85, 1, 1.7], [1, 1.7, 1.7]])
    table = [*(bands * [[1], [0.8], [0.8]]).ravel(), 0.4 * 0.85, 0.4]
    prior = VolumeFramelet(rng.random(shape).astype(dtype), bands, (0.4, 0.8, 1.0))
    thresholds = 0.5 * np.multiply.outer(table, prior.weights.astype(float))
    d = b = 0
    for before in (1.0, 1.8, 1.8):
        u = rng.standard_normal(shape).astype(dtype)
        exact = u.astype(float)
        np.testing.assert_allclose(plain.synthesise_volume(plain.analyse_volume(exact)), u, atol=1e-12)
        expected, d, b = plain.volume_sweep(exact, d, b, thresholds, before)
        prior(u, 0.5, (before, 1.8))
        # In single precision the state has eight significant bits.
        np.testing.assert_allclose(u, expected, atol=1e-12 if dtype is np.float64 else 0.01)


# The largest is cut into bands for several threads.
@pytest.mark.parametrize("shape", [(1, 8), (2, 8), (9, 16), (400, 408)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_planes_sweep_shrinks_the_bands_across_and_along_each_pixels_edge(shape, dtype):
    rng, steering = np.random.default_rng(1), np.empty((4, *shape), dtype)
    prior, d, b = SteeredFramelet(steering, np.array([0.8, 0.6, 1.1, 1.7])), 0, 0
    for before in (1.0, 1.8, 1.8):
        u, (across, along, turns) = rng.standard_normal(shape).astype(dtype), rng.random((3, *shape))
        steering[...] = across, along, np.cos(7 * turns), np.sin(7 * turns)
        thresholds = 0.5 * np.array([0.8, 0.6, 1.1, 1.7])
        expected, d, b = plain.steered_sweep(
            u.astype(float), d, b, thresholds, across, along, 7 * turns, before
        )
        prior(u, 0.5, (before, 1.8))
        np.testing.assert_allclose(u, expected, atol=100 * np.finfo(dtype).eps)


@pytest.mark.parametrize("degrees", [0, 20, 45, 90, 125])
def test_a_straight_edge_leaves_little_in_the_bands_along_it(degrees):
    angle, (y, x) = np.radians(degrees), np.indices((40, 40)) - 20
    edge = np.tanh((x * np.cos(angle) + y * np.sin(angle)) / 3)
    cosine, sine, isotropy = orientation(edge[None])[:, 20, 20]
    assert abs(cosine * np.cos(angle) + sine * np.sin(angle)) > 0.9999
    assert isotropy < 0.02
    sizes = np.abs(plain.turned(Framelet(edge.shape).forward(edge), np.arctan2(sine, cosine)))[:, 5:-5, 5:-5]
    assert sizes[3].max() < 0.02 * sizes[1].max()
    assert sizes[[4, 6]].max() < 0.2 * sizes[2].max()


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 2, 7), (3, 20, 31)])
def test_the_orientation_is_that_of_the_structure_tensors_eigenvectors(shape):
    planes = np.random.default_rng(2).standard_normal(shape)
    normal, expected = plain.orientation(plain.structure_tensor(planes))
    cosine, sine, isotropy = orientation(planes)
    np.testing.assert_allclose(np.abs(cosine * normal[..., 0] + sine * normal[..., 1]), 1, atol=1e-9)
    np.testing.assert_allclose(isotropy**2, expected**2 if planes.size > 1 else 1, atol=1e-9)


@pytest.mark.parametrize("shape", [(1, 1), (7, 30), (45, 72), (50, 200), (6, 5, 24), (1, 9, 8), (450, 400)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("high_pass", [False, True])
def test_the_linear_step_is_a_division_in_fourier_space(shape, dtype, high_pass):
    rng, grid = np.random.default_rng(2), fast_grid(shape)
    psf = rng.random((4, 3, 11)[-len(shape) :])
    psf /= psf.sum()
    z, v = rng.standard_normal((2, *grid)).astype(dtype)
    u, blurred = plain.linear_step(psf, z.astype(float), v.astype(float), 7, 1.5, high_pass)
    LinearStep(psf, grid, dtype)(z, v, 7, Gram(1.5, high_pass))
    np.testing.assert_allclose(v, u, atol=100 * np.finfo(dtype).eps)
    np.testing.assert_allclose(z, blurred, atol=100 * np.finfo(dtype).eps)


@pytest.mark.parametrize(
    ("loss", "cost"),
    [
        (Loss(3.0), lambda z, f: 1.5 * (z - f) ** 2),
        (Loss(3.0, 2.0), lambda z, f: 1.5 * (z - f) ** 2 if abs(z - f) < 2 / 3 else 2 * abs(z - f) - 2 / 3),
        (Loss(1e12, 2.0), lambda z, f: 2 * abs(z - f)),
        (Loss(3.0, shift=1.0), lambda z, f: 3 * (z + 1 - (f + 1) * np.log(z + 1))),
    ],
)
def test_the_data_step_minimizes_its_loss(loss, cost):
    t, f = 10 * np.random.default_rng(3).random((2, 60))
    weights = np.tile([1.0, 0.0, -1.0], 20)

    def objective(z, start, value, kind):
        return abs(kind) * cost(min(z, value) if kind < 0 else z, value) + (z - start) ** 2 / 2

    options = {"bounds": (-0.99, 20), "options": {"xatol": 1e-9}}
    best = np.array(
        [optimize.minimize_scalar(objective, args=a, **options).x for a in zip(t, f, weights, strict=True)]
    )
    z, state = t.copy(), np.zeros_like(t)
    data_step(z, state, f, weights, loss, (1.0, 1.5))
    np.testing.assert_allclose(z, 2 * best - t, atol=1e-5)
    np.testing.assert_allclose(state, t - 1.5 * best, atol=1e-5)
    np.testing.assert_allclose((z + t) / 2, plain.data_step(t, f, weights, *astuple(loss)), atol=1e-12)


@pytest.mark.parametrize("shape", [(1, 1), (3, 20), (4, 9, 10), (420, 400)])
def test_the_stencils_are_binomial_filters_and_differences(shape):
    image = expected = np.random.default_rng(4).random(shape)
    for axis, gap in [(-2, 1), (-1, 1), (-2, 4), (-1, 4)] + [(0, 2)] * (len(shape) == 3):
        expected = plain.smooth(expected, axis, gap)
    np.testing.assert_allclose(smooth(image, (1, 4), (2,)), expected)

    scales = (0.3, 0.7, 1.0)[-len(shape) :]
    np.testing.assert_allclose(detail(image, scales), plain.detail(image, scales), atol=1e-12)


def test_hot_pixels_are_those_far_outside_their_neighbours_range():
    stack = np.random.default_rng(5).standard_t(1, (2, 40, 50))
    expected = plain.hot_pixels(stack, 2, 6 * 2.0)
    assert expected.sum() > 20
    np.testing.assert_array_equal(
        hot_pixels(stack, np.ones((3, 3)), NoiseModel(noise_level=2.0), 1.0), expected
    )
