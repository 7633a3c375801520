"""CGLS, MRNSD and their filtered forms, and the methods cited beside them."""

import numpy as np
import pytest
from scipy import ndimage, optimize, signal
from skimage import restoration
from small_problems import LOPSIDED, Scene, blocks, error, photo

import krylov_core as kc
from krylov_core.filters import residual

SHAPE = (12, 11)
STEPS = 7
SMALL = Scene(photo(SHAPE), LOPSIDED, noise=4)


def soft(x, mu):
    return np.sign(x) * np.maximum(np.abs(x) - mu / 2, 0)


DENOISERS = {
    "soft": lambda r: soft(r, 1.5),
    "median": lambda r: signal.medfilt2d(r.reshape(SHAPE)).ravel(),
    "wiener": lambda r: signal.wiener(r.reshape(SHAPE), 9).ravel(),
}


def algorithm_1(K, g):
    f, r = np.zeros(K.shape[1]), g
    p = s = K.T @ r
    for _ in range(STEPS):
        q, gamma = K @ p, s @ s
        alpha = gamma / (q @ q)
        f, r = f + alpha * p, r - alpha * q
        s = K.T @ r
        p = s + (s @ s) / gamma * p
        yield f


def algorithm_2(K, g, denoise):
    f, r = np.zeros(K.shape[1]), g
    p = s = K.T @ r
    for _ in range(STEPS):
        q = K @ p
        alpha = (s @ s) / (q @ q)
        f, r = f + alpha * p, denoise(r - alpha * q)
        s = K.T @ r
        p = s - (s @ K.T @ q) / (q @ q) * p
        yield f


def algorithms_3_and_4(K, g, denoise=None):
    f = np.full(K.shape[1], np.abs(g).mean())
    r = g - K @ f
    s = K.T @ r
    for _ in range(STEPS):
        p = f * s
        q = K @ p
        alpha = min([s @ p / (q @ q), *(-f[p < 0] / p[p < 0])])
        f = f + alpha * p
        f[f < 1e-12] = 0
        if denoise is None:
            s = s - alpha * K.T @ q
        else:
            r = denoise(r - alpha * q)
            s = K.T @ r
        yield f


def assert_same(ours, theirs, atol=1e-7):
    np.testing.assert_allclose(ours, np.array(list(theirs)), atol=atol)


def test_cgls_follows_algorithm_1():
    assert_same(SMALL.iterates("cgls", STEPS, noise_level=0), algorithm_1(*SMALL.dense()))


@pytest.mark.parametrize("scene", [SMALL, Scene(blocks(SHAPE) - 40, LOPSIDED, noise=6)])
def test_mrnsd_follows_algorithm_3(scene):
    assert_same(scene.iterates("mrnsd", STEPS, noise_level=0), algorithms_3_and_4(*scene.dense()))


@pytest.mark.parametrize("name", DENOISERS)
@pytest.mark.parametrize(("method", "box"), [("cgls-like", algorithm_2), ("mrnsd-like", algorithms_3_and_4)])
def test_filtered_methods_follow_algorithms_2_and_4(method, box, name):
    ours = SMALL.iterates(method, STEPS, residual_filter=name, mu=1.5)
    assert_same(ours, box(*SMALL.dense(), DENOISERS[name]))


def test_a_callable_filters_the_residual():
    ours = SMALL.iterates("cgls-like", STEPS, residual_filter=lambda r: 0.8 * r)
    assert_same(ours, algorithm_2(*SMALL.dense(), lambda r: 0.8 * r))
    with pytest.raises(ValueError, match="residual_filter must return an array of shape"):
        SMALL.restore("cgls-like", residual_filter=np.ravel)


@pytest.mark.parametrize(("shape", "size"), [((17,), 3), ((3, 6, 7), (1, 3, 3)), ((1, 2), 3)])
def test_the_residual_median_works_in_planes_and_on_vectors(shape, size):
    r = np.random.default_rng(0).standard_normal(shape)
    np.testing.assert_array_equal(residual.median(r), ndimage.median_filter(r, size, mode="constant"))


def test_ista_follows_the_printed_iteration():
    scene = Scene(photo(SHAPE), LOPSIDED, boundary="periodic")
    K, g = scene.dense()
    expected = [np.zeros(g.size)]
    for _ in range(STEPS):
        expected.append(soft(expected[-1] + K.T @ (g - K @ expected[-1]), 3))
    assert_same(scene.iterates("ista", STEPS, mu=3, noise_level=0), expected[1:])


def test_ista_descends_where_the_boundary_raises_the_norm():
    scene = Scene(photo(SHAPE), np.diag([1.0, 0, 0, 0, 0]))
    assert np.linalg.norm(scene.dense()[0], 2) ** 2 > 2
    history = scene.restore("ista", mu=1, noise_level=0, max_iterations=30).history
    assert (np.diff([record.objective for record in history]) <= 0).all()


def krylov_basis(M, start, size):
    basis = start[:, None] / np.linalg.norm(start)
    while basis.shape[1] < size:
        basis = np.linalg.qr(np.column_stack([basis, M @ basis[:, -1]]))[0]
    return basis


def test_rrgmres_minimizes_the_residual_over_its_space():
    K, g = SMALL.dense()
    bases = [krylov_basis(K, K @ g, k + 1) for k in range(STEPS)]
    expected = [V @ np.linalg.lstsq(K @ V, g)[0] for V in bases]
    assert_same(SMALL.iterates("rrgmres", STEPS, noise_level=0), expected)


def test_hybr_follows_weighted_gcv():
    scene = Scene(photo(SHAPE), kc.psf.gaussian(1.5, size=5), noise=6)
    K, g = scene.dense()
    ours, weights = scene.iterates("hybr", 5, noise_level=0), []
    for k in range(2, 6):
        V, U = krylov_basis(K.T @ K, K.T @ g, k), krylov_basis(K @ K.T, g, k + 1)
        B, b = U.T @ K @ V, U.T @ g

        def gcv(log_mu, omega, B=B, b=b, k=k):
            influence = B @ np.linalg.solve(B.T @ B + np.exp(log_mu) * np.eye(k), B.T)
            return np.sum((b - influence @ b) ** 2) / (k + 1 - omega * np.trace(influence)) ** 2

        def slope(omega, at=2 * np.log(np.linalg.svd(B)[1][-1]), gcv=gcv):  # noqa: B008
            return gcv(at + 1e-5, omega) - gcv(at - 1e-5, omega)

        weights.append(1.0 if slope(1.0) > 0 else optimize.brentq(slope, 0, 1))
        mu = np.exp(optimize.fminbound(gcv, -14, 0, args=(np.mean(weights),), xtol=1e-8))
        expected = V @ np.linalg.solve(B.T @ B + mu * np.eye(k), B.T @ b)
        np.testing.assert_allclose(ours[k - 1], expected, atol=1e-2)


def test_hybr_with_a_fixed_mu_reaches_the_tikhonov_solution():
    K, g = SMALL.dense()
    image = SMALL.restore("hybr", mu=0.05, tolerance=1e-12).image
    assert_same(image.ravel(), np.linalg.solve(K.T @ K + 0.05 * np.eye(g.size), K.T @ g))


def test_richardson_lucy_follows_its_formula():
    K, g = SMALL.dense()
    expected = [np.ones(g.size)]
    for _ in range(STEPS):
        expected.append(expected[-1] * (K.T @ (g / (K @ expected[-1]))) / K.sum(axis=0))
    assert_same(SMALL.iterates("richardson-lucy", STEPS, noise_level=0), expected[1:])


def test_richardson_lucy_agrees_with_scikit_image():
    scene = Scene(np.pad(photo((16, 16)), 6), LOPSIDED, noise=0, boundary="zero")
    theirs = restoration.richardson_lucy(scene.observed, scene.psf, 12, clip=False)
    ours = scene.restore("richardson-lucy", noise_level=0, max_iterations=12).image
    np.testing.assert_allclose(ours, theirs, atol=1e-6)


def test_richardson_lucy_warns_of_negative_data():
    with pytest.warns(kc.RestorationWarning, match="negative"):
        kc.restore(SMALL.observed - 150, SMALL.psf, "richardson-lucy")


@pytest.mark.parametrize("seed", range(6))
def test_theorem_1_the_filtered_residual_falls_and_iterates_stay_nonnegative(seed):
    rng = np.random.default_rng(seed)
    sparse = 255 * rng.random((20, 23)) * (rng.random((20, 23)) < 0.3)
    psf = rng.random(rng.integers(2, 6, 2))
    scene = Scene(sparse, psf / psf.sum(), noise=5, seed=seed)
    mu = 10 ** rng.uniform(-2, 0)
    norms = [record.objective for record in scene.restore("mrnsd-like", mu=mu, tolerance=0).history]
    assert len(norms) > 10
    assert (np.diff(norms) < 0).all()
    assert scene.iterates("mrnsd-like", 40, mu=mu).min() >= 0


def test_mrnsd_is_bounded_by_zero_and_not_by_the_darkest_pixel():
    scene = Scene(1300 - blocks((24, 24)), kc.psf.gaussian(2), noise=0.1)
    assert kc.restore(scene.observed, scene.psf, "mrnsd").image.min() < scene.observed.min() - 5


@pytest.mark.parametrize("seed", range(2))
def test_filtering_removes_semi_convergence(seed):
    scene = Scene(photo((48, 48)), kc.psf.gaussian(1.2), noise=6, seed=seed)

    def decline(method, **options):
        errors = [error(x, scene.truth.ravel()) for x in scene.iterates(method, 120, **options)]
        return errors[-1] / min(errors)

    assert decline("cgls", noise_level=0) > 3
    assert decline("mrnsd", noise_level=0) > 1.2
    for method in ("cgls-like", "mrnsd-like"):
        for name in DENOISERS:
            assert decline(method, residual_filter=name) < 1.1, (method, name)


@pytest.mark.parametrize("method", ["cgls", "mrnsd", "ista", "rrgmres", "richardson-lucy"])
def test_the_first_iterate_within_the_discrepancy_is_the_last(method):
    scene = Scene(photo((40, 40)), kc.psf.gaussian(1.2), noise=3)
    result = scene.restore(method, noise_level=3)
    residual_norm = np.linalg.norm(scene.blur(result.image) - scene.observed)
    assert result.stop_reason == "discrepancy"
    assert result.history[-1].residual == pytest.approx(residual_norm)
    assert residual_norm <= 1.05 * 3 * 40 < result.history[-2].residual


@pytest.mark.parametrize("method", ["cgls", "ks"])
def test_light_from_outside_the_frame_does_not_defeat_the_discrepancy_principle(method):
    psf = np.zeros((11, 11))
    psf[0], psf[1:, 0] = 1 / 21, 1 / 21
    scene = Scene(photo((106, 106)), psf, noise=0.3)
    observed, truth = scene.observed[5:-5, 5:-5], scene.truth[5:-5, 5:-5]
    measured, naive = (kc.restore(observed, psf, method, noise_level=level).image for level in (None, 0.3))
    assert error(measured, truth) < 0.8 * min(error(observed, truth), error(naive, truth))


@pytest.mark.parametrize("method", ["cgls", "cgls-like", "gks"])
@pytest.mark.parametrize("noise", [{"salt_and_pepper": 0.03}, {"random_valued": 0.3}, {"photons": 60}])
@pytest.mark.parametrize("psf", [kc.psf.gaussian(1.3), kc.psf.disk(4)])
def test_uneven_noise_is_not_fitted(method, noise, psf):
    made = kc.simulate(np.pad(photo((40, 40)), 20, constant_values=2), psf, data_range=255, **noise)
    image = kc.restore(made.observed, psf, method).image
    assert error(image, made.truth) < error(made.observed, made.truth)


@pytest.mark.parametrize("psf", [kc.psf.gaussian(1), kc.psf.gaussian(0.6), kc.psf.disk(4), kc.psf.delta()])
def test_stars_are_not_taken_for_noise(psf):
    scene = Scene(10 + 5000 * (np.random.default_rng(1).random((96, 96)) < 0.004), psf, noise=1)
    assert scene.restore("cgls", max_iterations=1).settings["noise_level"] < 2
