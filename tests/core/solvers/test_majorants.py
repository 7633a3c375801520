"""The ℓp-ℓq methods against dense transcriptions of their algorithm boxes, and another minimizer."""

import numpy as np
import pytest
from framelet_problems import SCENES, framelet_matrix, with_impulses
from scipy import ndimage, optimize
from small_problems import LOPSIDED, Scene, error, photo

import krylov_core as kc
from krylov_core.criteria.gcv import TikhonovPencil

SCENE = with_impulses(SCENES["2-D"], 0.15)


def objective(A, L, b, x, mu, p, q, eps):
    return np.sum(((A @ x - b) ** 2 + eps**2) ** (p / 2)) / p + mu / q * np.sum(
        ((L @ x) ** 2 + eps**2) ** (q / 2)
    )


def algorithm_1(A, L, b, mu, count, p=0.8, q=0.1, eps=1.0):
    eta, x, iterates = mu * eps ** (q - 2) / eps ** (p - 2), A.T @ b, []
    V = x[:, None] / np.linalg.norm(x)
    for _ in range(count):
        v, u = A @ x - b, L @ x
        fid = v * (1 - ((v**2 + eps**2) / eps**2) ** (p / 2 - 1))
        reg = u * (1 - ((u**2 + eps**2) / eps**2) ** (q / 2 - 1))
        (QA, RA), (QL, RL) = np.linalg.qr(A @ V), np.linalg.qr(L @ V)
        x = V @ np.linalg.solve(
            RA.T @ RA + eta * RL.T @ RL, RA.T @ QA.T @ (b + fid) + eta * RL.T @ QL.T @ reg
        )
        r = A.T @ (A @ x - b - fid) + eta * L.T @ (L @ x - reg)
        V = np.linalg.qr(np.column_stack([V, r]))[0]
        iterates.append(x)
    return np.array(iterates)


def gcv_function(RA, RL, c, mu):
    leftover = np.eye(len(c)) - RA @ np.linalg.solve(RA.T @ RA + mu * RL.T @ RL, RA.T)
    return np.sum((leftover @ c) ** 2) / np.trace(leftover) ** 2


def algorithm_3(A, L, b, mus, p=0.8, q=0.1, eps=1.0, judged=None):
    """The iterates for a given sequence of mu, and each iteration's GCV function."""
    x, iterates, functions = A.T @ b, [], []
    V = x[:, None] / np.linalg.norm(x)
    for mu in mus:
        fid, reg = ((A @ x - b) ** 2 + eps**2) ** (p / 2 - 1), ((L @ x) ** 2 + eps**2) ** (q / 2 - 1)
        QA, RA = np.linalg.qr(fid[:, None] ** 0.5 * A @ V)
        RL = np.linalg.qr(reg[:, None] ** 0.5 * L @ V)[1]
        c = QA.T @ (fid**0.5 * (b if judged is None else judged))
        functions.append(lambda mu, RA=RA, RL=RL, c=c: gcv_function(RA, RL, c, mu))
        x = V @ np.linalg.solve(RA.T @ RA + mu * RL.T @ RL, RA.T @ QA.T @ (fid**0.5 * b))
        r = A.T @ (fid * (A @ x - b)) + mu * L.T @ (reg * (L @ x))
        V = np.linalg.qr(np.column_stack([V, r]))[0]
        iterates.append(x)
    return np.array(iterates), functions


@pytest.mark.parametrize("name", SCENES)
@pytest.mark.parametrize(("p", "q", "eps"), [(0.8, 0.1, 1.0), (2, 1, 0.5), (1.3, 2, 3.0)])
def test_iterates_match_the_algorithm_boxes(name, p, q, eps):
    scene = with_impulses(SCENES[name], 0.15)
    (A, b), L = scene.dense(), framelet_matrix(scene.truth.shape)
    options = {"mu": 0.3, "p": p, "q": q, "epsilon": eps}
    fixed, adaptive = algorithm_1(A, L, b, 0.3, 9, p, q, eps), algorithm_3(A, L, b, [0.3] * 9, p, q, eps)[0]
    np.testing.assert_allclose(scene.iterates("fmm-gks", 9, **options), fixed, atol=1e-6)
    np.testing.assert_allclose(scene.iterates("amm-gks", 9, **options), adaptive, atol=1e-6)


@pytest.mark.parametrize("method", ["mm-gks-gcv", "gcv-smooth", "m-gcv"])
def test_gcv_iterates_match_algorithm_3_with_each_new_mu_a_minimum(method):
    options = {"mu_min": 1e-3, "mu_max": 1e3}
    result = SCENE.restore(method, max_iterations=14, tolerance=0, **options)
    mus, (A, b) = [record.mu for record in result.history], SCENE.dense()
    if method == "m-gcv":
        b = kc.filters.directional_weighted_median(SCENE.observed, data_range=255)[0].ravel()
    judged = ndimage.gaussian_filter(SCENE.observed, 1).ravel() if method == "gcv-smooth" else None
    expected, functions = algorithm_3(A, framelet_matrix((11, 13)), b, mus, judged=judged)
    np.testing.assert_allclose(SCENE.iterates(method, 14, **options), expected, atol=1e-5)
    revised = [
        (mu, gcv) for before, mu, gcv in zip(mus, mus[1:], functions[1:], strict=False) if before != mu < 999
    ]
    assert revised
    assert all(gcv(mu) < min(gcv(0.97 * mu), gcv(1.03 * mu)) for mu, gcv in revised)


def test_gcv_does_not_follow_its_function_down_to_zero():
    RA, RL, c = np.diag([1, 0.1]), np.eye(2), np.array([1.0, 0.0])
    assert gcv_function(RA, RL, c, 1e-6) < gcv_function(RA, RL, c, 1e-2) < gcv_function(RA, RL, c, 1)
    assert TikhonovPencil(RA.T @ RA, RL.T @ RL).gcv_mu(RA.T @ c, 1e-6, 1) is None


def test_modified_cross_validation_is_the_mean_of_each_folds_steadiest_mu():
    (A, b), L, mus, votes = SCENE.dense(), framelet_matrix((11, 13)), np.geomspace(0.01, 100, 5), []
    for fold in range(3):
        draws = (np.random.default_rng([2, 2 * fold + side]).choice(143, 7, replace=False) for side in (0, 1))
        pair = [(np.delete(A, rows, 0), L, np.delete(b, rows)) for rows in draws]
        gaps = [algorithm_1(*pair[0], mu, 8)[-1] - algorithm_1(*pair[1], mu, 8)[-1] for mu in mus]
        votes.append(mus[np.linalg.norm(gaps, axis=1).argmin()])
    search = {"mu_min": 0.01, "mu_max": 100, "candidates": 5, "folds": 3, "holdout": 0.05, "seed": 2}
    result = SCENE.restore("mm-gks-mcv", max_iterations=8, tolerance=0, **search)
    assert result.mu == pytest.approx(np.mean(votes))
    np.testing.assert_allclose(result.image.ravel(), algorithm_1(A, L, b, result.mu, 8)[-1], atol=1e-6)


@pytest.mark.parametrize("method", ["fmm-gks", "amm-gks"])
@pytest.mark.parametrize("seed", range(6))
def test_the_objective_falls_at_fixed_mu_through_restarts_and_masks(method, seed):
    rng = np.random.default_rng(seed)
    psf = rng.random((3, 2))
    scene = with_impulses(Scene(photo((9, 10)), psf / psf.sum()), 0.2, seed)
    (p, q), mu, eps = rng.uniform(0.1, 2, 2), 10 ** rng.uniform(-2, 1), rng.uniform(0.5, 3)
    valid = rng.random((9, 10)) > 0.1 * (seed % 2)
    limit = 8e-6 if seed % 3 else 2
    options = {"mu": mu, "p": p, "q": q, "epsilon": eps, "memory_limit": limit, "mask": valid}
    result = scene.restore(method, max_iterations=30, tolerance=0, **options)
    values = np.array([record.objective for record in result.history])
    assert (np.diff(values) <= 1e-11 * values[1:]).all()
    assert values[-1] < values[0]
    (A, b), kept = scene.dense(), valid.ravel()
    true = objective(A[kept], framelet_matrix((9, 10)), b[kept], result.image.ravel(), mu, p, q, eps)
    assert values[-1] == pytest.approx(true)


@pytest.mark.parametrize("method", ["fmm-gks", "amm-gks"])
def test_a_convex_case_reaches_the_minimum_that_bfgs_finds(method):
    scene, model = Scene(photo((5, 6)), LOPSIDED), (0.2, 1.5, 1.0, 2.0)
    (A, b), L = scene.dense(), framelet_matrix((5, 6))
    best = optimize.minimize(lambda x: objective(A, L, b, x, *model), b, method="BFGS", jac="3-point").x
    options = dict(zip(("mu", "p", "q", "epsilon"), model, strict=True))
    result = scene.restore(method, tolerance=1e-10, max_iterations=2000, **options)
    np.testing.assert_allclose(result.image.ravel(), best, atol=1e-3)


@pytest.mark.parametrize(
    ("noise", "level"), [("salt-and-pepper", 0.7), ("salt-and-pepper", 0.05), ("random-valued", 0.3)]
)
def test_the_two_phase_methods_pick_the_filter_that_suits_the_noise(noise, level):
    psf = kc.psf.box(5)
    made = kc.simulate(
        photo((68, 68)), psf, gaussian=0.01, data_range=255, **{noise.replace("-", "_"): level}
    )
    result = kc.restore(made.observed, psf, "m-gcv", data_range=255)
    assert result.settings["noise"] == noise
    if noise == "salt-and-pepper":
        filtered = kc.filters.adaptive_median(made.observed)[0]
    else:
        filtered = kc.filters.directional_weighted_median(made.observed, data_range=255)[0]
    np.testing.assert_allclose(result.filtered, filtered, atol=1e-3)
    assert error(result.image, made.truth) < error(filtered, made.truth)


def test_gcv_keeps_its_mu_once_the_space_has_restarted():
    options = {"mu_min": 1e-3, "mu_max": 1e3, "max_iterations": 20, "tolerance": 0}
    mus = [r.mu for r in SCENE.restore("mm-gks-gcv", memory_limit=10.5 * 2 * 143 * 8e-9, **options).history]
    assert len(set(mus[:10])) > 1
    assert len(set(mus[9:])) == 1


def test_a_search_interval_must_rise_and_one_end_is_enough():
    with pytest.raises(ValueError, match=r"mu_min \(3\) is above mu_max \(1\)"):
        SCENE.restore("m-gcv", mu_min=3, mu_max=1)
    for end in ({"mu_min": 1e3}, {"mu_max": 1e-5}):
        settings = SCENE.restore("m-gcv", max_iterations=1, **end).settings
        assert settings["mu_min"] < settings["mu_max"]
        assert end.items() <= settings.items()


@pytest.mark.parametrize("side", [24, 64])
@pytest.mark.parametrize("psf", [kc.psf.box(9), kc.psf.gaussian(0.7)], ids=["wide", "sharp"])
@pytest.mark.parametrize(
    ("noise", "level"),
    [
        ("salt-and-pepper", 0.05),
        ("salt-and-pepper", 0.9),
        ("random-valued", 0.05),
        ("random-valued", 0.7),
        ("gaussian", 0.05),
    ],
)
def test_the_kind_of_impulse_is_told_from_the_data(side, psf, noise, level):
    levels = {"gaussian": 0.02, noise.replace("-", "_"): level}
    made = kc.simulate(photo((96, 96))[:side, :side], psf, data_range=255, boundary="reflexive", **levels)
    assert kc.calibrate(made.observed, psf, "m-gcv")["noise"] == noise


def test_a_vanishing_mu_does_not_overflow_single_precision():
    tiny, small = (SCENE.restore("fmm-gks", mu=mu, dtype="float32", max_iterations=8) for mu in (1e-50, 1e-9))
    np.testing.assert_allclose(tiny.image, small.image, atol=0.05)
