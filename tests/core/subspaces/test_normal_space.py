"""The space of the fixed-Hessian solvers, and its blur, against dense algebra."""

import numpy as np
import plain
import pytest
from small_problems import photo

import krylov_core as kc
from krylov_core.iteration.problem import Problem
from krylov_core.operators import Blur
from krylov_core.operators.blur import BOUNDARIES
from krylov_core.subspaces import Basis, FusedSpace, NormalSpace
from krylov_core.subspaces.direct_blur import direct_blur


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("seed", range(12))
def test_the_direct_blur_is_the_operator_without_its_dropped_rows(boundary, seed, monkeypatch):
    if seed % 4 < 2:
        monkeypatch.setattr("krylov_core.subspaces.direct_blur._SLAB", 1)
        monkeypatch.setattr("krylov_core.subspaces.direct_blur._RIMS", 1)
    rng, ndim = np.random.default_rng(seed), 2 + seed % 2
    shape, sides = tuple(rng.integers(1, 20, ndim)), rng.integers(1, 5, ndim)
    separable = np.prod(np.meshgrid(*map(rng.random, sides), indexing="ij"), axis=0)
    blur, keep = Blur(rng.random(sides) if seed % 3 else separable, shape, boundary), rng.random(shape) > 0.2
    direct = direct_blur(blur, keep, np.dtype(float))
    # Twice, since each call leaves its values in the buffers.
    for _ in range(2):
        (u, image), (fit, data) = rng.random((2, *blur.domain_shape)), rng.random((2, *shape))
        np.testing.assert_allclose(direct.forward(u), keep * plain.blur(u, blur.psf, boundary), atol=1e-13)
        expected = plain.blur_gradient(blur, keep, 3, fit, data, u, image)
        np.testing.assert_allclose(direct.gradient(3, fit, data, u, image), expected, atol=1e-13)


@pytest.mark.parametrize("side", [3, 10], ids=["few taps", "FFT"])
@pytest.mark.parametrize("spread", [1, 1e-6], ids=["independent", "nearly dependent"])
@pytest.mark.parametrize("weight", [1e-3, 1, 1e4])
def test_the_minimizer_is_that_of_least_squares_in_the_span(side, spread, weight):
    rng, shape = np.random.default_rng(side), (11, 12)
    problem = Problem(Blur(rng.random((side, side)), shape), rng.random(shape), rng.random(shape) > 0.1)
    space, directions = (
        NormalSpace(problem, weight, 20),
        rng.random(shape) + spread * rng.random((15, *shape)),
    )
    for direction in directions:
        image = rng.random(shape)
        space.minimize(problem.f, image, direction)
    expected = plain.minimize_in_span(problem.A, directions, weight, problem.f, image)
    np.testing.assert_allclose(space.u, expected, atol=1e-7)
    np.testing.assert_allclose(space.fit, problem.A.forward(space.u), atol=1e-10)
    for held in (3 * directions[0], np.zeros(shape)):
        space.minimize(problem.f, image, held)
        assert len(space) == 15


@pytest.mark.parametrize("size", [1e-30, 1, 1e30])
def test_a_compact_basis_keeps_sixteen_bits_and_projects_pairs(size):
    rng, basis = np.random.default_rng(0), Basis((70_001,), np.float32, 5, compact=True)
    vectors = rng.standard_normal((7, 70_001), np.float32)
    for vector in vectors[:5]:
        basis.append(size * vector, 1 / size)
    stored = np.array([basis[k] for k in range(5)], float)
    assert np.abs(stored - vectors[:5]).max() < 1.02 * np.abs(vectors).max() / 2**16
    assert np.mean(np.abs(stored[0] - plain.quantize(vectors[0], 16)) > 1e-5) < 0.01
    np.testing.assert_allclose(basis.project_pair(*vectors[5:]), vectors[5:] @ stored.T, atol=2e-3)


@pytest.mark.parametrize("boundary", ["reflexive", "unknown"])
@pytest.mark.parametrize("spread", [1, 1e-2], ids=["independent", "nearly dependent"])
def test_fused_solves_are_the_unfused_ones(boundary, spread):
    rng, shape = np.random.default_rng(0), (101, 103)
    blur = Blur(rng.random((3, 4)), shape, boundary)
    problem = Problem(blur, rng.random(shape, np.float32), rng.random(shape) > 0.1)
    unfused, fused = (kind(problem, 3, 8) for kind in (NormalSpace, FusedSpace))
    common, *others = rng.random((4, *blur.domain_shape), np.float32)
    for direction in [*(common + spread * other for other in others), None, 0 * common]:
        first, second = rng.random((2, *blur.domain_shape), np.float32)
        for space in (unfused, fused):
            space.minimize(problem.f, first, direction)
        np.testing.assert_allclose(fused.u, unfused.u, atol=1e-5)
        gradient = unfused.gradient(problem.f, second)
        if direction is None:
            for space in (unfused, fused):
                space.minimize_along(gradient)
        np.testing.assert_allclose(fused.u, unfused.u, atol=1e-5)
        np.testing.assert_allclose(fused.fit, problem.A.forward(fused.u), atol=1e-5)
    assert len(fused) == len(unfused) == 4


def test_a_fused_solve_is_least_squares_in_the_span():
    rng, shape = np.random.default_rng(1), (101, 103)
    problem = Problem(Blur(rng.random((3, 4)), shape), rng.random(shape, np.float32), rng.random(shape) > 0.1)
    space, (image, *directions) = FusedSpace(problem, 3, 8), rng.standard_normal((6, *shape), np.float32)
    for direction in directions:
        space.minimize(problem.f, image, direction)
    expected = plain.minimize_in_span(problem.A, np.array(directions, float), 3, problem.f, image)
    assert np.linalg.norm(space.u - expected) < 1e-3 * np.linalg.norm(expected)


@pytest.mark.parametrize("scene", ["photo", "two stars"])
def test_old_vectors_are_read_coarsely_only_where_that_changes_nothing(scene):
    truth, psf = photo((110, 107)), kc.psf.box(3)
    if scene == "two stars":
        truth = np.full(truth.shape, 10.0)
        truth[50, 60], truth[20, 30] = 20_000, 3000
    observed = kc.simulate(truth, psf, data_range=255, gaussian=0.001).observed
    options = {"data_range": 255, "max_iterations": 40, "tolerance": 0}
    single, double = (
        kc.restore(observed, psf, "sb-gks", dtype=kind, **options) for kind in ("float32", "float64")
    )
    assert np.std(single.image - double.image) < 0.01
