"""What `solve` warns of, and what a researcher can give it."""

import numpy as np
import pylops
import pytest
from scipy import ndimage, optimize, sparse
from scipy.sparse.linalg import LinearOperator, lsqr
from small_problems import LOPSIDED, Scene, blocks, error, matrix_of

import krylov_core as kc
from krylov_core.operators import Blur, Gradient, SampledFourier, dot_test

RNG = np.random.default_rng
SMOOTHING = ndimage.gaussian_filter1d(np.eye(40), 2, axis=0)
STEPS = np.repeat([20.0, 200, 80, 150], 10)
BLURRED = SMOOTHING @ STEPS + RNG(0).normal(0, 2, 40)
SLOPES = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(39, 40))
AS_GIVEN = {"data_range": 255, "operator_norm": 1, "dtype": "float64", "tolerance": 0}


@pytest.mark.parametrize("size", [32, 100])
def test_an_ill_posed_problem_does_not_blow_up(size):
    t = (np.arange(size) + 0.5) / size
    A, x = np.hypot(t[:, None], t) / size, t
    errors = [error(kc.solve(A, A @ x + RNG(seed).normal(0, 4e-3, size)).image, x) for seed in range(20)]
    assert max(errors) < 0.4


@pytest.mark.parametrize("wrong", [lambda A: A.T, lambda A: 1.2 * A.conj().T])
def test_a_wrong_adjoint_is_named(wrong):
    A = RNG(0).standard_normal((30, 20, 2)) @ [1, 1j]
    right, bad = (LinearOperator(A.shape, A.dot, back.dot, dtype=complex) for back in (A.conj().T, wrong(A)))
    assert dot_test(right) < 1e-14 < 1e-3 < dot_test(bad)
    assert kc.solve(right, A @ np.ones(20)).flags == ()
    with pytest.warns(kc.RestorationWarning):
        assert "wrong-adjoint" in kc.solve(bad, A @ np.ones(20)).flags


@pytest.mark.parametrize("complex_matrix", [False, True])
def test_a_complex_solution_is_that_of_least_squares(complex_matrix):
    A = RNG(0).standard_normal((30, 10, 2)) @ [1, 1j * complex_matrix]
    A, b = A if complex_matrix else A.real, RNG(1).standard_normal((30, 2)) @ [1, 1j]
    result = kc.solve(A, b, dtype="complex128", noise_level=0)
    np.testing.assert_allclose(result.image, np.linalg.lstsq(A, b)[0], atol=1e-7)
    np.testing.assert_array_equal(kc.solve(A, b, **result.settings).image, result.image)


def test_a_phase_is_warned_of_and_noise_is_not():
    scanner, scene = SampledFourier(RNG(0).random((24, 24)) < 0.7), blocks((24, 24))
    scanner.sampled[0, 0] = True
    noise, turned = 10 * RNG(1).standard_normal((24, 24, 2)) @ [1, 1j], scene * np.exp(0.6j)
    assert "needs-complex" not in kc.solve(scanner, scanner @ scene + noise, "cgls").flags
    with pytest.warns(kc.RestorationWarning):
        assert "needs-complex" in kc.solve(scanner, scanner @ turned + noise, "cgls").flags
    image = kc.solve(scanner, scanner @ turned + noise, dtype="complex64").image
    assert image.dtype == np.complex64
    assert error(image, turned) < 0.1


@pytest.mark.parametrize("method", [name for name in kc.METHODS if "cv" not in name.replace("gcv", "")])
def test_a_start_is_where_a_method_begins(method):
    scene = Scene(blocks((14, 15)), LOPSIDED, noise=0)
    blur, options = Blur(LOPSIDED, (14, 15)), {"max_iterations": 1}
    started = kc.solve(blur, scene.observed, method, start=scene.truth, **options).image
    astray = kc.solve(blur, scene.observed, method, start=scene.truth[::-1, ::-1] + 1, **options).image
    assert error(started, scene.truth) < error(astray, scene.truth)


@pytest.mark.parametrize("method", ["gks", "ks"])
def test_a_regularizer_gives_tikhonovs_solution_in_general_form(method):
    image = kc.solve(SMOOTHING, BLURRED, method, regularizer=SLOPES, mu=0.1, **AS_GIVEN).image
    exact = np.linalg.solve(SMOOTHING.T @ SMOOTHING + 0.1 * SLOPES.T @ SLOPES, SMOOTHING.T @ BLURRED)
    assert error(image, exact) < (1e-6 if method == "gks" else 1e-2)


@pytest.mark.parametrize("method", ["fmm-gks", "amm-gks"])
def test_a_regularizer_gives_the_minimum_of_the_smoothed_norms(method):
    def objective(x):
        return np.sum((SMOOTHING @ x - BLURRED) ** 2) / 2 + 2 * np.hypot(SLOPES @ x, 5).sum()

    options = {"p": 2, "q": 1, "epsilon": 5, "mu": 2, "max_iterations": 400} | AS_GIVEN
    image = kc.solve(SMOOTHING, BLURRED, method, regularizer=SLOPES, **options).image
    assert objective(image) == pytest.approx(optimize.minimize(objective, STEPS).fun, rel=1e-5)


def test_weighted_total_variation_takes_a_bound_and_a_noise_level():
    scene = Scene(np.pad(blocks((8, 8)), 4), LOPSIDED, noise=8)
    assert scene.restore("fwsb").image.min() < 0 == scene.restore("fwsb", nonnegative=True).image.min()
    low, high = (scene.restore("fwsb", noise_level=level).settings["lam"] for level in (1, 2))
    assert high == pytest.approx(4 * low)


@pytest.mark.parametrize(("options", "method"), [({"lam": 1}, "fwsb"), ({"mu": 9}, "fwsb"), ({}, "auto")])
def test_the_options_of_fwsb_still_choose_it(options, method):
    result = kc.solve(np.eye(64), blocks((8, 8)), max_iterations=30, **options)
    assert result.settings["method"] == method


@pytest.mark.parametrize(
    "operator",
    [Blur(LOPSIDED, (6, 5), "unknown"), Gradient((4, 5)), SampledFourier(RNG(0).random((4, 5)) < 0.6)],
)
def test_an_operator_acts_as_its_matrix_here_and_in_scipy_and_pylops(operator):
    matrix = matrix_of(operator.forward, operator.domain_shape)
    x, y = (RNG(0).standard_normal((size, 2)) for size in matrix.shape[::-1])
    for own in (operator, pylops.aslinearoperator(operator)):
        np.testing.assert_allclose(own @ x[:, 0], matrix @ x[:, 0], atol=1e-12)
        np.testing.assert_allclose(own.H @ y[:, 0], matrix.conj().T @ y[:, 0], atol=1e-12)
    np.testing.assert_allclose(operator @ x, matrix @ x, atol=1e-12)
    np.testing.assert_allclose(operator.T @ (y @ [1, 1j]), matrix.T @ (y @ [1, 1j]), atol=1e-12)
    b = matrix @ x[:, 0]
    np.testing.assert_allclose(
        matrix @ lsqr(operator, b, atol=1e-12, btol=1e-12, iter_lim=999)[0], b, atol=1e-6
    )
