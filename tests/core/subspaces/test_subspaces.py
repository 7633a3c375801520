import numpy as np
import plain
import pytest

from krylov_core.base import parallel
from krylov_core.operators import Blur, Framelet
from krylov_core.subspaces import Basis, GeneralizedKrylov, GolubKahan
from krylov_core.subspaces.framelet_gram import framelet_gram


def columns(basis):
    return np.stack([basis[k].ravel() for k in range(len(basis))], axis=1).astype(float)


def dense(operator):
    units = np.eye(np.prod(operator.domain_shape))
    return np.stack([operator.forward(e.reshape(operator.domain_shape)).ravel() for e in units], axis=1)


def filled_basis(rng, length, count, dtype):
    basis = Basis((length,), dtype, count)
    for vector in rng.standard_normal((count, length)):
        basis.append(vector)
    return basis


@pytest.mark.parametrize(("length", "count"), [(1, 1), (7, 3), (1025, 4), (5000, 9), (70_001, 6)])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-5), (np.float64, 1e-13)])
def test_passes_over_a_basis_match_matrix_products(length, count, dtype, tolerance):
    rng = np.random.default_rng(length)
    basis = filled_basis(rng, length, count, dtype)
    V, x, y = columns(basis), rng.random(length), rng.standard_normal(count)
    np.testing.assert_allclose(basis.combine(y), plain.combine(V.T, y), atol=tolerance * count)
    np.testing.assert_allclose(basis.project(x), plain.project(V.T, x), atol=tolerance * length**0.5)
    np.testing.assert_allclose(basis.gram(x), plain.gram(V.T, x), atol=tolerance * length)


def test_passes_do_not_depend_on_the_threads():
    rng = np.random.default_rng(0)
    basis, x = filled_basis(rng, 200_000, 9, np.float32), rng.random(200_000)
    results = []
    for threads in (1, 2, 5):
        with parallel.limit(threads):
            results.append(np.concatenate([basis.combine(x[:9]), basis.project(x), basis.gram(x).ravel()]))
    assert all(np.array_equal(results[0], other) for other in results)


@pytest.mark.parametrize("boundary", ["reflexive", "unknown", "zero"])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 2e-6), (np.float64, 1e-13)])
def test_golub_kahan_identities(boundary, dtype, tolerance):
    rng = np.random.default_rng(len(boundary))
    blur, f = Blur(rng.random((3, 4)), (9, 11), boundary), rng.random((9, 11)).astype(dtype)
    space = GolubKahan(blur, f, 40)
    assert all(space.step() for _ in range(40))
    A, U, V, B = dense(blur), columns(space.U), columns(space.V), space.B
    np.testing.assert_allclose(U.T @ U, np.eye(41), atol=tolerance)
    np.testing.assert_allclose(V.T @ V, np.eye(40), atol=tolerance)
    np.testing.assert_allclose(A @ V, U @ B, atol=tolerance)
    np.testing.assert_allclose(A.T @ U[:, :-1], V @ B[:-1].T, atol=tolerance)
    np.testing.assert_allclose(U @ space.rhs, f.ravel(), atol=tolerance)
    assert np.array_equal(B > 0, np.eye(41, 40) + np.eye(41, 40, -1))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("f", "steps"), [(np.zeros((6, 7)), 0), (np.ones((6, 7)), 1), (np.eye(1, 3), 3)])
def test_golub_kahan_breaks_down_on_an_invariant_space(f, steps, dtype):
    space = GolubKahan(Blur([[1, 3, 1]], f.shape), f.astype(dtype), 10)
    assert [space.step() for _ in range(6)] == [True] * steps + [False] * (6 - steps)
    assert np.isfinite(space.B).all()


@pytest.mark.parametrize("seed", range(3))
def test_generalized_space_stays_orthonormal_on_nearly_dependent_directions(seed):
    rng = np.random.default_rng(seed)
    blur = Blur(rng.random((3, 3)), (8, 9), "unknown")
    space, common = GeneralizedKrylov(blur, np.float32, 30), rng.random(blur.domain_shape)
    while not space.full:
        direction = common + 1e-4 * rng.standard_normal(common.shape)
        np.testing.assert_allclose(space.V.combine(space.expand(direction)), direction, atol=1e-6)
    V, AV = columns(space.V), columns(space.AV)
    np.testing.assert_allclose(V.T @ V, np.eye(30), atol=1e-6)
    np.testing.assert_allclose(AV, dense(blur) @ V, atol=1e-6)
    np.testing.assert_allclose(space.gram, AV.T @ AV, atol=1e-6)

    np.testing.assert_allclose(space.V.combine(space.restart(common)), common, atol=1e-6)
    space.expand(3 * common)
    assert len(space) == 1


@pytest.mark.parametrize(
    "shape",
    [
        (1,),
        (2,),
        (9,),
        (1, 1),
        (1, 6),
        (5, 1),
        (2, 2),
        (7, 8),
        (2, 1, 3),
        (5, 4, 6),
        (190, 181),
        (5, 150, 150),
    ],
)
def test_the_framelet_gram_matches_the_product_of_coefficients(shape):
    rng, W = np.random.default_rng(0), Framelet(shape)
    basis, weights = Basis(shape, float, 5), rng.random(W.range_shape)
    for _ in range(5):
        basis.append(rng.standard_normal(shape))
    WV = np.stack([W.forward(basis[k]).ravel() for k in range(5)])
    np.testing.assert_allclose(framelet_gram(basis, weights), plain.gram(WV, weights.ravel()), atol=1e-9)


def test_the_least_residual_is_that_of_least_squares():
    rng = np.random.default_rng(0)
    space = GolubKahan(Blur(rng.random((3, 3)), (7, 8)), rng.random((7, 8)), 12)
    while not space.full and space.step():
        assert space.least_residual**2 == pytest.approx(np.linalg.lstsq(space.B, space.rhs)[1][0])
