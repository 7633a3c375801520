"""Each fused kernel against plain NumPy."""

import numpy as np
import pytest
from scipy import ndimage, optimize

from krylov_core.kernels.data_step import Loss, data_step
from krylov_core.kernels.linear_step import LinearStep, fast_grid
from krylov_core.kernels.orientation import orientation
from krylov_core.kernels.steered_framelet import SteeredFramelet
from krylov_core.kernels.stencils import detail, smooth
from krylov_core.kernels.volume_framelet import VolumeFramelet
from krylov_core.model.noise import NoiseModel
from krylov_core.noise.hot_pixels import hot_pixels
from krylov_core.operators import Framelet


def shrink(values, threshold):
    return np.sign(values) * np.maximum(np.abs(values) - threshold, 0)


def volume_frame(shape):
    """Analysis and synthesis on a grid that wraps: a plane's nine bands, then the slope and bend across."""
    taps = np.array([[1, 2, 1], [-(2**0.5), 0, 2**0.5], [-1, 2, -1]]) / 4
    z, y, x = ([ndimage.correlate1d(np.eye(size), row, 0, mode="wrap") for row in taps] for size in shape)
    bands = [(z[0], down, across) for down in y for across in x]
    bands += [(high, np.eye(shape[1]), np.eye(shape[2])) for high in z[1:]]

    def analyse(u):
        return np.array([np.einsum("ai,bj,ck,ijk->abc", *band, u, optimize=True) for band in bands])

    def synthesise(values):
        pairs = zip(bands, values, strict=True)
        return sum(np.einsum("ai,bj,ck,abc->ijk", *band, v, optimize=True) for band, v in pairs)

    return analyse, synthesise


@pytest.mark.parametrize("shape", [(1, 3, 8), (2, 1, 8), (5, 6, 16), (53, 7, 24)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_volumes_sweep_is_an_over_relaxed_step_in_a_tight_frame(shape, dtype):
    rng, (analyse, synthesise) = np.random.default_rng(1), volume_frame(shape)
    bands = np.array([[0, 0.85, 1], [0.85, 1, 1.7], [1, 1.7, 1.7]])
    table = [*(bands * [[1], [0.8], [0.8]]).ravel(), 0.4 * 0.85, 0.4]
    prior = VolumeFramelet(rng.random(shape).astype(dtype), bands, (0.4, 0.8, 1.0))
    thresholds = 0.5 * np.multiply.outer(table, prior.weights.astype(float))
    d = b = 0
    for before in (1.0, 1.8, 1.8):
        u = rng.standard_normal(shape).astype(dtype)
        exact = u.astype(float)
        np.testing.assert_allclose(synthesise(analyse(exact)), u, atol=1e-12)
        t = before * analyse(exact) + (1 - before) * d + b
        d = shrink(t, thresholds)
        b = t - d
        prior(u, 0.5, (before, 1.8))
        given = d - b
        given[0] = 0
        # In single precision the state has eight significant bits.
        np.testing.assert_allclose(u, synthesise(given), atol=1e-12 if dtype is np.float64 else 0.01)


def turned(bands, angle):
    """The nine bands with their slopes, as a vector, and their bends, as a symmetric matrix, rotated."""
    R, out = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]), bands.copy()
    out[[1, 3]] = np.einsum("ij...,j...->i...", R, bands[[1, 3]])
    # A bend is minus the second difference, and a slope of a slope is plus the mixed one.
    mixed = -bands[4] / 2**0.5
    H = np.einsum("ij...,jk...,lk...->il...", R, np.array([[bands[2], mixed], [mixed, bands[6]]]), R)
    out[[2, 4, 6]] = H[0, 0], -(2**0.5) * H[0, 1], H[1, 1]
    return out


# The largest is cut into bands for several threads.
@pytest.mark.parametrize("shape", [(1, 8), (2, 8), (9, 16), (400, 408)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_planes_sweep_shrinks_the_bands_across_and_along_each_pixels_edge(shape, dtype):
    rng, W, steering = np.random.default_rng(1), Framelet(shape), np.empty((4, *shape), dtype)
    prior, d, b = SteeredFramelet(steering, np.array([0.8, 0.6, 1.1, 1.7])), 0, 0
    for before in (1.0, 1.8, 1.8):
        u, (across, along, turns) = rng.standard_normal(shape).astype(dtype), rng.random((3, *shape))
        steering[...] = across, along, np.cos(7 * turns), np.sin(7 * turns)
        table = [0, 0.8, 0.6, 0.8, 0.6, 1.1, 0.6, 1.1, 1.7]
        limits = [0.5 * each * (along if band in (3, 4, 6) else across) for band, each in enumerate(table)]
        t = before * W.forward(u.astype(float)) + (1 - before) * d + b
        d = turned(shrink(turned(t, 7 * turns), limits), -7 * turns)
        b = t - d
        prior(u, 0.5, (before, 1.8))
        np.testing.assert_allclose(u, W.adjoint(d - b), atol=100 * np.finfo(dtype).eps)


@pytest.mark.parametrize("degrees", [0, 20, 45, 90, 125])
def test_a_straight_edge_leaves_little_in_the_bands_along_it(degrees):
    angle, (y, x) = np.radians(degrees), np.indices((40, 40)) - 20
    edge = np.tanh((x * np.cos(angle) + y * np.sin(angle)) / 3)
    cosine, sine, disorder = orientation(edge[None])[:, 20, 20]
    assert abs(cosine * np.cos(angle) + sine * np.sin(angle)) > 0.9999
    assert disorder < 0.02
    sizes = np.abs(turned(Framelet(edge.shape).forward(edge), np.arctan2(sine, cosine)))[:, 5:-5, 5:-5]
    assert sizes[3].max() < 0.02 * sizes[1].max()
    assert sizes[[4, 6]].max() < 0.2 * sizes[2].max()


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 2, 7), (3, 20, 31)])
def test_the_orientation_is_that_of_the_structure_tensors_eigenvectors(shape):
    planes = np.random.default_rng(2).standard_normal(shape)
    slopes = np.array([[ndimage.sobel(plane, axis, mode="nearest") for plane in planes] for axis in (1, 0)])
    tensor = (
        smooth(np.einsum("icyx,jcyx->ijyx", slopes, slopes), (1, 2)) + np.diag([1e-30, 0])[..., None, None]
    )
    values, vectors = np.linalg.eigh(tensor.transpose(2, 3, 0, 1))
    cosine, sine, disorder = orientation(planes)
    np.testing.assert_allclose(np.abs(cosine * vectors[..., 0, 1] + sine * vectors[..., 1, 1]), 1, atol=1e-9)
    expected = 2 * values[..., 0] / values.sum(-1) if planes.size > 1 else 1
    np.testing.assert_allclose(disorder**2, expected, atol=1e-9)


@pytest.mark.parametrize("shape", [(1, 1), (7, 30), (45, 72), (50, 200), (6, 5, 24), (1, 9, 8), (450, 400)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("high_pass", [False, True])
def test_the_linear_step_is_a_division_in_fourier_space(shape, dtype, high_pass):
    rng, grid = np.random.default_rng(2), fast_grid(shape)
    psf = rng.random((4, 3, 11)[-len(shape) :])
    psf /= psf.sum()
    impulse = np.zeros(grid)
    for index in np.ndindex(psf.shape):
        impulse[tuple((np.array(index) - np.array(psf.shape) // 2) % grid)] += psf[index]
    h, (z, v) = np.fft.fftn(impulse), rng.standard_normal((2, *grid)).astype(dtype)
    low = np.zeros(grid)
    low.flat[0] = high_pass
    for axis in range(len(grid)):
        low = ndimage.convolve1d(low, [0.25, 0.5, 0.25], axis, mode="wrap")
    spectrum = (7 * h.conj() * np.fft.fftn(z.astype(float)) + np.fft.fftn(v.astype(float))) / (
        7 * abs(h) ** 2 + 1.5 - abs(np.fft.fftn(low)) ** 2
    )
    LinearStep(psf, grid, dtype)(z, v, 7, 1.5, high_pass)
    np.testing.assert_allclose(v, np.fft.ifftn(spectrum).real, atol=100 * np.finfo(dtype).eps)
    np.testing.assert_allclose(z, np.fft.ifftn(h * spectrum).real, atol=100 * np.finfo(dtype).eps)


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


@pytest.mark.parametrize("shape", [(1, 1), (3, 20), (4, 9, 10), (420, 400)])
def test_the_stencils_are_scipys_filters(shape):
    image = expected = np.random.default_rng(4).random(shape)
    for axis, gap in [(-2, 1), (-1, 1), (-2, 4), (-1, 4)] + [(0, 2)] * (len(shape) == 3):
        taps = np.zeros(2 * gap + 1)
        taps[::gap] = 0.25, 0.5, 0.25
        expected = ndimage.correlate1d(expected, taps, axis, mode="nearest")
    np.testing.assert_allclose(smooth(image, (1, 4), (2,)), expected)

    scales = (0.3, 0.7, 1.0)[-len(shape) :]
    squares = sum(
        (scale * ndimage.correlate1d(image, taps, axis, mode="nearest")) ** 2
        for axis, scale in enumerate(scales)
        for taps in ([1, -1, 0], [0, -1, 1])
    )
    np.testing.assert_allclose(detail(image, scales), np.sqrt(squares) / 2, atol=1e-12)


def test_hot_pixels_are_those_far_outside_their_neighbours_range():
    stack = np.random.default_rng(5).standard_t(1, (2, 40, 50))
    around = np.array([[[1, 1, 1], [1, 0, 1], [1, 1, 1]]], bool)
    high = ndimage.maximum_filter(stack, footprint=around, mode="mirror")
    low = ndimage.minimum_filter(stack, footprint=around, mode="mirror")
    expected = np.maximum(stack - high, low - stack) > np.maximum(2 * (high - low), 6 * 2.0)
    assert expected.sum() > 20
    np.testing.assert_array_equal(
        hot_pixels(stack, np.ones((3, 3)), NoiseModel(noise_level=2.0), 1.0), expected
    )
