from itertools import pairwise

import numpy as np
import plain
import pytest

from krylov_core.kernels.data_step import Loss
from krylov_core.kernels.gram import Gram
from krylov_core.kernels.padded_blur import PaddedBlur
from krylov_core.kernels.roughness import Roughness
from krylov_core.kernels.splitting import Splitting
from krylov_core.operators import Blur

GRIDS = [((6, 8), (1.0, 0.7)), ((4, 5, 8), (0.4, 1.0, 0.9))]


@pytest.mark.parametrize(("shape", "scales"), GRIDS)
def test_the_steps_are_those_of_the_dense_matrix(shape, scales):
    rng = np.random.default_rng(0)
    precision, K = rng.lognormal(0, 2, shape).astype("f4"), plain.roughness_matrix(shape, scales, 0.6)
    roughness, d, b = Roughness(precision, scales, 0.6), 0, 0
    for rho, kept, relaxation in (0.1, 0.5, 1.0), (0.2, 0.8, 1.7), (3.0, 1.0, 1.7):
        u = rng.normal(size=shape).astype("f4")
        expected, d, b = plain.roughness_step(K, precision, u, d, b, rho, kept, relaxation)
        roughness.update(u, relaxation)
        roughness.pull(u, rho, kept, 2.0)
        np.testing.assert_allclose(u, 2 * expected, atol=1e-3)
    v = rng.normal(size=shape)
    np.testing.assert_allclose(Gram(0, False, 1, 0.36, scales)(v).ravel(), K.T @ K @ v.ravel(), atol=1e-9)


@pytest.mark.parametrize(("shape", "scales"), GRIDS)
def test_rising_penalties_lead_to_the_solution_of_the_normal_equations(shape, scales):
    rng = np.random.default_rng(1)
    psf = rng.random((3,) * len(shape))
    blur = PaddedBlur(Blur(psf / psf.sum(), shape, "unknown"), "f4")
    data, precision = rng.normal(size=shape).astype("f4"), rng.lognormal(0, 0.5, blur.grid).astype("f4")
    roughness, gram = Roughness(precision, scales, 0.6), Gram(0, False, 1, 0.36, scales)
    splitting = Splitting(blur, data, np.ones_like(data), data, -np.inf)
    penalties = np.minimum(0.01 * 1.3 ** np.arange(301), 0.5)
    for before, now in pairwise(penalties):

        def sweep(u, relaxations, rho=before, kept=before / now):
            roughness.update(u, relaxations[0])
            roughness.pull(u, rho, kept, 1.0)

        splitting.step(sweep, Loss(1 / before), 1.0, 1.7, gram, (before / now,) * 2)
    u, K = splitting.u, plain.roughness_matrix(blur.grid, scales, 0.6)
    penalty_gradient = K.T @ (plain.roughness_precisions(precision) * (K @ u.ravel()))
    residual = blur.framed(data - blur.apply(u)[blur.frame])
    centre = tuple(range(len(shape)))
    adjoint = sum(
        weight * np.roll(residual, 1 - np.array(index), centre) for index, weight in np.ndenumerate(blur.psf)
    )
    np.testing.assert_allclose(penalty_gradient, adjoint.ravel(), atol=2e-3)
