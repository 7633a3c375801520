"""Blur, framelet and row mask against dense matrices built by other means."""

from functools import reduce

import numpy as np
import plain
import pytest
from scipy import ndimage
from small_problems import MODES, matrix_of

from krylov_core.operators import Blur, Framelet, RowMask, dot_test

BOUNDARIES = ["unknown", *MODES]
# Odd, even, one-sided, larger than the image (summed directly, and by FFT), and a volume's.
SHAPES = [
    ((6, 7), (3, 3)),
    ((6, 5), (4, 2)),
    ((5, 6), (1, 5)),
    ((3, 4), (6, 5)),
    ((3, 4), (10, 11)),
    ((3, 4, 5), (2, 3, 4)),
]


def assert_is_matrix(operator, matrix):
    np.testing.assert_allclose(matrix_of(operator.forward, operator.domain_shape), matrix, atol=1e-12)
    np.testing.assert_allclose(matrix_of(operator.adjoint, operator.range_shape), matrix.T, atol=1e-12)
    assert dot_test(operator) < 1e-13


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(("shape", "psf_shape"), SHAPES)
def test_blur_is_scipys_convolution(shape, psf_shape, boundary):
    psf = np.random.default_rng(1).random(psf_shape)
    blur = Blur(psf, shape, boundary)
    assert_is_matrix(blur, matrix_of(lambda x: plain.blur(x, psf, boundary), blur.domain_shape))


PSFS = {
    "small": lambda rng: rng.random((4, 5)),
    "small volume": lambda rng: rng.random((2, 3, 4)),
    "separable": lambda rng: np.outer(rng.random(12), rng.random(15)),
    "nearly separable": lambda rng: np.outer(rng.random(6), rng.random(7)) + 1e-9 * rng.random((6, 7)),
    "separable volume": lambda rng: np.einsum("i,j,k", rng.random(4), rng.random(7), rng.random(6)),
    "sparse": lambda rng: rng.random((20, 17)) * (rng.random((20, 17)) < 0.1),
    "large": lambda rng: rng.random((12, 11)),
    "large volume": lambda rng: rng.random((4, 6, 5)),
}


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("kind", PSFS)
def test_direct_and_fourier_convolution_are_scipys_on_images_of_several_bands(kind, boundary):
    rng = np.random.default_rng(2)
    psf = PSFS[kind](rng)
    blur = Blur(psf, (401, 383) if psf.ndim == 2 else (41, 62, 63), boundary)
    x = rng.random(blur.domain_shape)
    expected = plain.blur(x, psf, boundary)
    np.testing.assert_allclose(blur.forward(x), expected, rtol=1e-12, atol=1e-13)
    np.testing.assert_allclose(blur.forward(x.astype(np.float32)), expected, atol=2e-6)
    assert dot_test(blur) < 1e-13


@pytest.mark.parametrize("shape", [(7,), (1, 4), (5, 6), (2, 3, 4)])
def test_the_framelet_is_the_tight_frame_of_the_linear_b_spline(shape):
    filters = np.array([[1, 2, 1], [-(2**0.5), 0, 2**0.5], [-1, 2, -1]]) / 4
    along = [[ndimage.correlate1d(np.eye(size), taps, 0) for taps in filters] for size in shape]
    bands = [
        reduce(np.kron, [along[axis][band] for axis, band in enumerate(index)])
        for index in np.ndindex((3,) * len(shape))
    ]
    matrix = np.vstack(bands)
    assert_is_matrix(Framelet(shape), matrix)
    np.testing.assert_allclose(matrix_of(plain.analyse, shape), matrix, atol=1e-12)
    np.testing.assert_allclose(matrix_of(plain.synthesise, Framelet(shape).range_shape), matrix.T, atol=1e-12)
    np.testing.assert_allclose(matrix.T @ matrix, np.eye(matrix.shape[1]), atol=1e-12)


def test_a_row_mask_zeroes_rows():
    keep = np.random.default_rng(2).random((5, 6)) < 0.6
    blur = Blur(np.arange(1, 7).reshape(2, 3), keep.shape, "unknown")
    assert_is_matrix(RowMask(blur, keep), keep.reshape(-1, 1) * matrix_of(blur.forward, blur.domain_shape))


def test_the_dot_test_catches_a_wrong_adjoint():
    class Flipped(Blur):
        def adjoint(self, y):
            return ndimage.correlate(y, self.psf)

    assert dot_test(Flipped([[1, 2, 9]], (8, 8))) > 1e-3


def test_an_operand_of_the_wrong_shape_is_refused():
    with pytest.raises(ValueError, match=r"shape \(4, 4\), not \(4, 5\)"):
        Blur(np.ones((3, 3)), (4, 4)).forward(np.ones((4, 5)))
