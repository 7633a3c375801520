"""The majorized step and the regions' inverse, against dense algebra."""

import numpy as np
import pytest
from scipy import fft
from small_problems import matrix_of
from varying_scenes import defined_blur, random_field, spread_nodes, swirl

import krylov_core as kc
from krylov_core.engine.psfs import stacked
from krylov_core.kernels.gram import Gram
from krylov_core.kernels.padded_blur import PaddedBlur
from krylov_core.kernels.padded_field import PaddedField
from krylov_core.operators import Blur, VaryingBlur


@pytest.mark.parametrize(
    ("shape", "psf_shape", "grid"), [((130, 95), (6, 9), (4, 3)), ((100, 9, 10), (5, 3, 4), (3, 2, 1))]
)
def test_the_frame_holds_the_defined_blur(shape, psf_shape, grid):
    field = kc.psf.varying(random_field(grid, psf_shape, shape).psfs, spread_nodes(grid, shape))
    blur = PaddedField(VaryingBlur(field, shape, "unknown"), float)
    u = np.random.default_rng(0).random(blur.grid)
    np.testing.assert_allclose(blur.apply(u)[blur.frame], defined_blur(u[blur.reach], field), atol=1e-12)


@pytest.mark.parametrize("ratio", [0.5, 60])
def test_repeated_steps_reach_the_exact_solution_and_never_raise_the_error(ratio):
    shape, rng = (10, 11), np.random.default_rng(1)
    blur = PaddedField(VaryingBlur(random_field((2, 3), (3, 4), shape), shape, "unknown"), float)
    A = matrix_of(lambda u: blur.apply(u)[blur.frame], blur.grid)
    z, v = rng.random((2, *blur.grid))
    H = ratio * A.T @ A + 1.5 * np.eye(A.shape[1])
    exact = np.linalg.solve(H, ratio * A.T @ z[blur.frame].ravel() + v.ravel())
    blur.begin(blur.zeros())
    energies = []
    for _ in range(200):
        blurred, u = z.copy(), v.copy()
        blur.solve(blurred, u, ratio, Gram(1.5))
        energies.append((u.ravel() - exact) @ H @ (u.ravel() - exact))
    np.testing.assert_allclose(u.ravel(), exact, atol=1e-5)
    np.testing.assert_allclose(blurred, blur.apply(u), atol=1e-10)
    assert (np.diff(energies) < 1e-20).all()


@pytest.mark.parametrize(
    "psfs",
    [
        [kc.psf.disk(radius) for radius in (2, 4, 6)],
        [kc.psf.motion(length, angle) for length, angle in ((11, 0), (7, 30), (9, 100))],
        [kc.psf.gaussian(sigma) for sigma in ((1, 2), (2, 1), 3)],
    ],
)
def test_the_envelope_passes_as_much_as_any_psf(psfs):
    field = kc.psf.varying([stacked(psfs)], [[0], [0, 50, 99]])
    gains = np.abs(fft.fft2(field.psfs, (90, 90))).max((0, 1))
    assert (np.abs(fft.fft2(field.envelope.kernel, (90, 90))) > 0.97 * gains - 0.01).all()
    damped = 50 * np.abs(fft.fft2(field.psfs[0], [2 * width - 1 for width in field.shape])) ** 2 + 1
    assert 0.999 < field.envelope.spread(50) / (damped.max(0) / damped.min(0)).max() < 1.3


def test_the_regions_inverse_is_near_the_exact_one():
    shape, ratio = (150, 140), 30.0
    field = swirl(shape)
    blur = PaddedField(VaryingBlur(field, shape, "unknown"), float)
    z = blur.framed(np.pad(np.random.default_rng(2).standard_normal((120, 110)), 15))
    blur.begin(blur.zeros())
    for _ in range(25):
        blur.solve(z.copy(), exact := blur.zeros(), ratio, Gram())
    single = PaddedBlur(Blur(field.mean, shape, "unknown"), float).inverse(z.copy(), ratio)
    assert np.linalg.norm(blur.inverse(z, ratio) - exact) < 0.25 * np.linalg.norm(single - exact)
