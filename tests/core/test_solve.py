"""`solve` with matrices and with other libraries' operators."""

import json

import numpy as np
import pylops
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from small_problems import LOPSIDED, Scene, blocks, error, matrix_of, photo

import krylov_core as kc

SCENE = Scene(blocks((14, 15)), LOPSIDED, noise=3)
FORMS = [
    np.asarray,
    np.ndarray.tolist,
    sparse.csr_array,
    sparse.lil_matrix,
    aslinearoperator,
    pylops.MatrixMult,
]


def random_system(rows, columns, noise=0.0, seed=0):
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((rows, columns)), rng.standard_normal(columns)
    return A, x, A @ x + noise * rng.standard_normal(rows)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_blur_gives_what_restore_gives(form):
    options = {"mu": 1.0, "data_range": 255, "dtype": "float64"}
    image = kc.solve(form(SCENE.dense()[0]), SCENE.observed, "cgls-like", **options).image
    np.testing.assert_allclose(image, SCENE.restore("cgls-like", **options).image, atol=1e-8)


@pytest.mark.parametrize("size", [(60, 20), (20, 60), (30, 30)])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_exact_data_give_the_least_squares_solution_of_least_norm(size, dtype):
    A, _, b = random_system(*size)
    result = kc.solve(A, b, dtype=dtype)
    assert result.image.dtype == dtype
    assert error(result.image, np.linalg.pinv(A) @ b) < 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_noise_is_measured_from_what_the_operator_cannot_explain(seed):
    A, _, b = random_system(400, 100, noise=0.3, seed=seed)
    assert kc.solve(A, b).settings["noise_level"] == pytest.approx(0.3, rel=0.15)


def test_noise_is_measured_in_fourier_samples():
    scanner = kc.operators.SampledFourier(kc.operators.radial_mask((32, 32), 12))
    noise = 2 * np.random.default_rng(0).standard_normal((32, 32, 2)) @ [1, 1j]
    result = kc.solve(scanner, scanner.forward(photo((32, 32))) + noise, "cgls")
    assert result.settings["noise_level"] == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize(("of_operator", "of_data"), [(1e-9, 1), (3e7, 1e-6), (1e200, 1e205)])
@pytest.mark.parametrize("method", ["cgls-like", "gks", "fwsb"])
def test_neither_the_norm_nor_the_scale_matters(method, of_operator, of_data):
    A = SCENE.dense()[0]
    expected = kc.solve(5 * A, 5 * SCENE.observed, method, max_iterations=15).image
    image = kc.solve(of_operator * A, of_data * SCENE.observed, method, max_iterations=15).image
    assert error(image * (of_operator / of_data), expected) < 1e-3
    assert error(expected, SCENE.truth) < 0.8 * error(SCENE.observed, SCENE.truth)


def test_a_pylops_operator_keeps_its_shapes():
    truth = blocks((20, 24))
    keep = np.sort(np.random.default_rng(0).permutation(24)[:16])
    operator = pylops.Restriction((20, 24), keep, axis=1)
    data = operator @ truth
    result = kc.solve(operator, data)
    assert result.settings["method"] == "auto"
    assert error(result.image, truth) < 0.2
    np.testing.assert_array_equal(kc.solve(operator, data.ravel()).image, result.image)
    with pytest.raises(ValueError, match=r"gives arrays of shape \(20, 16\)"):
        kc.solve(operator, data.T)


def test_shape_makes_an_image_of_a_matrix_s_unknowns():
    truth = blocks((16, 16))
    A = np.random.default_rng(0).standard_normal((110, 256))
    result = kc.solve(A, A @ truth.ravel(), shape=(16, 16))
    assert error(result.image, truth) < 0.02
    again = kc.solve(A, A @ truth.ravel(), **json.loads(json.dumps(result.settings)))
    np.testing.assert_array_equal(again.image, result.image)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
def test_a_complex_matrix_gives_two_equations_a_row(form):
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((20, 30, 2)) @ [1, 1j], rng.standard_normal(30)
    assert error(kc.solve(form(A), A @ x).image, x) < 1e-3


def test_pylops_s_fourier_transform_works():
    operator = pylops.signalprocessing.FFT2D((12, 10))
    assert error(kc.solve(operator, operator @ blocks((12, 10)), "cgls").image, blocks((12, 10))) < 1e-5


def test_missing_values_drop_their_rows():
    A, x, b = random_system(60, 20)
    b[:5], b[5:10] = np.nan, 1e6
    assert error(kc.solve(A, b, mask=np.arange(60) // 5 != 1).image, x) < 1e-3


def test_a_blur_is_solved_as_restore_solves_it():
    keep = np.random.default_rng(0).random(SCENE.truth.shape) < 0.9
    operator = kc.operators.RowMask(kc.operators.Blur(LOPSIDED, keep.shape, "unknown"), keep)
    result = kc.solve(operator, SCENE.observed)
    np.testing.assert_array_equal(result.image, kc.restore(SCENE.observed, LOPSIDED, mask=keep).image)
    np.testing.assert_array_equal(kc.solve(operator, SCENE.observed, **result.settings).image, result.image)


def test_a_tomography_problem_is_solved_with_no_arguments():
    from skimage.transform import radon

    truth = np.pad(blocks((12, 12)), 4)
    A = matrix_of(lambda x: radon(x, np.arange(0, 180, 18), circle=False), truth.shape)
    sinogram = (A @ truth.ravel()).reshape(-1, 10) + np.random.default_rng(0).normal(0, 5, (29, 10))
    assert error(kc.solve(sparse.csr_array(A), sinogram, shape=truth.shape).image, truth) < 0.06


@pytest.mark.parametrize(
    ("operator", "data", "options", "kind", "message"),
    [
        (np.eye(4), np.ones(5), {}, ValueError, "has 4 rows"),
        (np.eye(4), np.ones(4), {"shape": (3, 2)}, ValueError, "4 columns"),
        (np.eye(4), np.ones(4) * 1j, {}, TypeError, "complex64"),
        (np.eye(4), np.full(4, np.nan), {}, ValueError, "NaN"),
        (np.eye(4), np.ones(4), {"data_range": (1, 2)}, ValueError, "one number"),
        (np.eye(4), np.ones(4), {"operator_norm": 0}, ValueError, "operator_norm"),
        (np.eye(4), np.ones(4), {"method": "cglz"}, ValueError, "Did you mean 'cgls'"),
        (np.eye(4), np.ones(4), {"method": "auto"}, ValueError, "method 'auto' .* '[a-z]"),
        (np.ones((4, 3)), np.ones(4), {"method": "rrgmres"}, ValueError, "square.*'cgls'"),
        (-np.eye(4), np.ones(4), {"method": "richardson-lucy"}, ValueError, "negative.*'mrnsd'"),
        (np.zeros((4, 4)), np.ones(4), {}, ValueError, "operator is zero"),
        (np.full((4, 4), np.nan), np.ones(4), {}, ValueError, "NaN or infinite"),
        (np.eye(4), np.ones(4), {"start": np.ones(3)}, ValueError, "start has shape"),
        (np.eye(4), np.ones(4), {"regularizer": np.eye(4)}, ValueError, "penalty of its own.*amm-gks"),
        (np.eye(4), np.ones(4), {"method": "gks", "regularizer": np.eye(3)}, ValueError, "4 unknowns"),
        ("blur", np.ones(4), {}, TypeError, "2-D matrix"),
        (LinearOperator((4, 4), np.copy), np.ones(4), {}, TypeError, "rmatvec"),
        (kc.operators.SampledFourier(np.eye(4)), np.ones((4, 5)), {}, ValueError, r"shape \(4, 4\)"),
    ],
)
def test_bad_arguments_are_named(operator, data, options, kind, message):
    with pytest.raises(kind, match=message):
        kc.solve(operator, data, **options)
