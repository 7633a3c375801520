"""The split Bregman methods against dense transcriptions of their algorithm boxes, and other solvers."""

import numpy as np
import pytest
from framelet_problems import SCENES, framelet_matrix, with_impulses
from scipy import optimize, sparse
from small_problems import LOPSIDED, Scene, blocks, error, photo

import krylov_core as kc

SCENE = SCENES["2-D"]


def shrink(x, threshold):
    return np.sign(x) * np.maximum(np.abs(x) - threshold, 0)


def krylov_basis(A, f, dimension):
    V = (A.T @ f)[:, None]
    for _ in range(dimension - 1):
        V = np.linalg.qr(np.column_stack([V, A.T @ A @ V[:, -1]]))[0]
    return V / np.linalg.norm(V, axis=0)


def transcription(A, W, f, mu, count, *, l1, space, lam=2.0, M=3):
    """Algorithms 1 to 4. `space` is "whole", "growing" or the dimension of a Krylov space."""
    V = np.eye(A.shape[1]) if space == "whole" else krylov_basis(A, f, 1 if space == "growing" else space)
    d1 = b1 = np.zeros(len(W))
    d2 = b2 = np.zeros(len(f))
    weight, iterates = 1 if l1 else mu / lam, []
    for _ in range(count):
        for _ in range(M):
            matrix = weight * V.T @ A.T @ A @ V + np.eye(V.shape[1])
            u = V @ np.linalg.solve(matrix, V.T @ (weight * A.T @ (f + d2 - b2) + W.T @ (d1 - b1)))
            d1 = shrink(W @ u + b1, 1 / lam)
            d2 = shrink(A @ u - f + b2, mu / lam) if l1 else d2
        b1 = b1 + W @ u - d1
        b2 = b2 + A @ u - f - d2 if l1 else b2
        if space == "growing":
            r = weight * A.T @ (A @ u - f - d2 + b2) + W.T @ (W @ u - d1 + b1)
            V = np.linalg.qr(np.column_stack([V, r]))[0]
        iterates.append(u)
    return np.array(iterates)


EXACT = {"cg_iterations": 200, "cg_tolerance": 1e-13}
FORMS = {
    "sb-l2-cg": (False, "whole", EXACT),
    "sb-l1-cg": (True, "whole", EXACT),
    "sb-gk": (False, 11, {}),
    "sb-gk2": (False, "growing", {}),
    "sb-gks": (True, "growing", {}),
}


@pytest.mark.parametrize("method", FORMS)
@pytest.mark.parametrize(("name", "lam", "M"), [("2-D", 2.0, 3), ("2-D", 0.5, 1), ("3-D", 2.0, 3)])
def test_iterates_match_the_algorithm_box(method, name, lam, M):
    scene, (l1, space, options) = SCENES[name], FORMS[method]
    A, f = scene.dense()
    expected = transcription(
        A, framelet_matrix(scene.truth.shape), f, 7, 10, l1=l1, space=space, lam=lam, M=M
    )
    iterates = scene.iterates(method, 10, mu=7, lam=lam, inner_iterations=M, **options)
    np.testing.assert_allclose(iterates, expected, atol=1e-7)


@pytest.mark.parametrize("method", FORMS)
def test_single_precision_follows_double_and_reports_its_residual(method):
    single, double = (SCENE.restore(method, max_iterations=15, tolerance=0, dtype=t) for t in ("f4", "f8"))
    np.testing.assert_allclose(single.image, double.image, atol=0.02)
    residual = np.linalg.norm(SCENE.blur(double.image) - SCENE.observed)
    assert double.history[-1].residual == pytest.approx(residual)


def test_the_papers_defaults():
    def defaults(method, *names):
        return [
            spec.default for name in names for spec in kc.METHODS[method].option_specs if spec.name == name
        ]

    assert defaults("sb-gk-fp", "lam", "inner_iterations", "dimension", "gamma", "tolerance") == [
        2,
        3,
        11,
        5,
        1e-4,
    ]
    for method in ("sb-l2-cg", "sb-l1-cg", "sb-gk2", "sb-gks", "f-sb-gks", "sb-gks-cv"):
        assert defaults(method, "tolerance") == [5e-4]
    assert defaults("sb-gks-cv", "folds", "candidates", "holdout") == [8, 8, 1 / 200]
    settings = kc.calibrate(SCENE.observed, kc.psf.box(9), "sb-gks-cv", mu=1)
    assert (settings["mu_min"], settings["mu_max"]) == pytest.approx((10, 90))


@pytest.mark.parametrize(
    ("method", "options"),
    [("sb-l2-cg", {}), ("sb-gk2", {}), ("sb-gk2", {"memory_limit": 5e-6}), ("sb-gk", {"dimension": 42})],
)
def test_the_l2_model_reaches_the_solution_of_its_dual(method, options):
    scene, mu = Scene(photo((6, 7)), LOPSIDED), 2.0
    (A, f), W = scene.dense(), framelet_matrix((6, 7))
    # With |p| ≤ 1, the dual is min ‖A⁻ᵀWᵀp − μf‖, and then Au = f − A⁻ᵀWᵀp / μ.
    K = np.linalg.solve(A.T, W.T)
    p = optimize.lsq_linear(K, mu * f, (-1, 1), method="bvls", tol=1e-14).x
    image = scene.restore(
        method, mu=mu, inner_iterations=1, tolerance=1e-9, max_iterations=1000, **options
    ).image
    np.testing.assert_allclose(image.ravel(), np.linalg.solve(A, f - K @ p / mu), atol=0.01)


@pytest.mark.parametrize(
    ("method", "options"), [("sb-l1-cg", {}), ("sb-gks", {}), ("sb-gks", {"memory_limit": 5e-6})]
)
def test_the_l1_model_reaches_the_optimum_of_a_linear_program(method, options):
    scene, mu = with_impulses(Scene(photo((6, 7)), LOPSIDED), 0.2), 5.0
    (A, f), W = scene.dense(), framelet_matrix((6, 7))
    K, target = np.vstack([W, mu * A]), np.r_[np.zeros(len(W)), mu * f]
    dual = optimize.linprog(-target, A_eq=sparse.csr_array(K.T), b_eq=np.zeros(42), bounds=(-1, 1))
    result = scene.restore(
        method, mu=mu, lam=0.3, inner_iterations=1, tolerance=0, max_iterations=600, **options
    )
    assert np.abs(K @ result.image.ravel() - target).sum() == pytest.approx(-dual.fun, rel=1e-4)


def test_the_fixed_point_balances_the_two_terms_with_one_bidiagonalization(monkeypatch):
    products, adjoint = [], kc.operators.Blur.adjoint
    monkeypatch.setattr(kc.operators.Blur, "adjoint", lambda self, y: products.append(1) or adjoint(self, y))
    scene = Scene(photo((20, 22)), kc.psf.box(3), noise=4)
    result = scene.restore("sb-gk-fp", gamma=7)
    assert len(products) == 11
    penalty = np.abs(framelet_matrix((20, 22)) @ result.image.ravel()).sum()
    misfit = np.sum((scene.blur(result.image) - scene.observed) ** 2) / 2
    assert result.mu == pytest.approx(penalty / (7 * misfit), rel=1.001e-3)


def test_filtered_sb_gks_drops_the_rows_that_the_filter_finds():
    scene = with_impulses(Scene(blocks((11, 13)), LOPSIDED), 0.3)
    filtered, found = kc.filters.directional_weighted_median(scene.observed, data_range=255)
    (A, f), kept = scene.dense(), ~found.ravel()
    expected = transcription(A[kept], framelet_matrix((11, 13)), f[kept], 7, 8, l1=True, space="growing")
    np.testing.assert_allclose(scene.iterates("f-sb-gks", 8, mu=7), expected, atol=1e-7)
    result = scene.restore("f-sb-gks", max_iterations=1)
    assert found.any()
    np.testing.assert_array_equal(result.impulses, found)
    np.testing.assert_allclose(result.filtered, filtered)


@pytest.mark.parametrize("order", [1, 2])
def test_cross_validation_is_the_mean_of_each_folds_best_mu(order):
    scene, mus = with_impulses(SCENE, 0.15), np.linspace(16, 40, 4)
    (A, f), W, votes = scene.dense(), framelet_matrix((11, 13)), []
    for fold in range(4):
        held = np.isin(np.arange(143), np.random.default_rng([5, fold]).choice(143, 14, replace=False))
        solutions = [transcription(A[~held], W, f[~held], mu, 12, l1=True, space="growing")[-1] for mu in mus]
        votes.append(mus[np.argmin([np.linalg.norm((A @ u - f)[held], order) for u in solutions])])
    search = {"mu_min": 16, "mu_max": 40, "candidates": 4, "folds": 4, "holdout": 0.1, "seed": 5}
    assert len(set(votes)) > 1
    result = scene.restore("sb-gks-cv", score=f"l{order}", max_iterations=12, tolerance=0, **search)
    assert result.mu == pytest.approx(np.mean(votes))


def test_linearized_bregman_matches_its_form_in_framelet_coefficients():
    (A, f), W = SCENE.dense(), framelet_matrix((11, 13))
    spaces = (krylov_basis(A, f, dimension) for dimension in range(1, 25))
    V = next(V for V in spaces if np.linalg.lstsq(A @ V, f)[1][0] <= (1.05 * 2) ** 2 * f.size)
    K = A @ V @ V.T @ W.T
    v, u, expected = np.zeros(len(W)), np.zeros(len(W)), []
    for _ in range(10):
        v += K.T @ (f - K @ u)
        u = 0.9 / np.linalg.norm(K, 2) ** 2 * shrink(v, 3)
        expected.append(W.T @ u)
    np.testing.assert_allclose(SCENE.iterates("plb", 10, mu=3, noise_level=2), expected, atol=1e-7)


@pytest.mark.parametrize(
    "psf", [kc.psf.box(9), np.eye(11) / 11, kc.psf.gaussian(0.6)], ids=["box", "line", "sharp"]
)
@pytest.mark.parametrize("method", ["sb-gks", "amm-gks"])
def test_the_default_mu_keeps_impulses_out_under_any_psf(method, psf):
    scene = with_impulses(Scene(photo((48, 48)), psf), 0.2)
    assert error(scene.restore(method, dtype="float32").image, scene.truth) < 0.4 * error(
        scene.observed, scene.truth
    )


@pytest.mark.parametrize(
    "method", ["sb-l2", "sb-l2-cg", "sb-gk", "sb-gks", "f-sb-gks", "plb", "fmm-gks", "m-gcv"]
)
def test_a_hole_wider_than_the_psf_is_filled(method):
    scene, valid = Scene(np.linspace(100, 200, 40 * 40).reshape(40, 40), LOPSIDED), np.ones((40, 40), bool)
    valid[12:26, 12:26] = False
    assert error(scene.restore(method, mask=valid).image[~valid], scene.truth[~valid]) < 0.1


@pytest.mark.parametrize("method", ["sb-gk", "sb-gks", "plb", "fmm-gks", "mm-gks-gcv"])
def test_a_space_with_no_first_vector_is_a_breakdown(method):
    result = kc.restore(np.zeros((5, 6)), LOPSIDED, method)
    assert result.stop_reason == "breakdown"
    assert not result.image.any()
