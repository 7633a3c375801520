"""The gradient, diffusion and sampled Fourier operators against dense matrices."""

import numpy as np
import pytest
from scipy import linalg
from small_problems import differences, matrix_of

from krylov_core.operators import Gradient, SampledFourier, dot_test, radial_mask
from krylov_core.operators.gradient import Diffusion

SHAPES = [(6,), (1, 1), (1, 5), (2, 2), (5, 4), (3, 1, 4), (2, 3, 4)]


@pytest.mark.parametrize("shape", SHAPES)
def test_gradient(shape):
    spacing = [2.0, 0.5, 1.0][: len(shape)]
    operator = Gradient(shape, spacing)
    dense = np.vstack([D * min(spacing) / size for D, size in zip(differences(shape), spacing, strict=True)])
    np.testing.assert_allclose(matrix_of(operator.forward, shape), dense)
    np.testing.assert_allclose(matrix_of(operator.adjoint, operator.range_shape), dense.T)
    assert dot_test(operator) < 1e-14


@pytest.mark.parametrize("shape", SHAPES)
def test_diffusion(shape):
    conductance = np.random.default_rng(0).random((len(shape), *shape))
    D = np.vstack(differences(shape))
    dense = -D.T @ np.diag(conductance.ravel()) @ D
    operator = Diffusion(Gradient(shape).edge_weights(conductance))
    np.testing.assert_allclose(matrix_of(operator, shape), dense, atol=1e-14)
    np.testing.assert_allclose(operator.diagonal(), -np.diag(dense), atol=1e-14)


@pytest.mark.parametrize("shape", [(7,), (4, 5), (2, 3, 4)])
def test_sampled_fourier(shape):
    rng = np.random.default_rng(0)
    operator = SampledFourier(rng.random(shape) < 0.5)
    dense = np.ones((1, 1))
    for size in shape:
        dense = np.kron(dense, linalg.dft(size, "sqrtn"))
    dense *= operator.sampled.reshape(-1, 1)
    y = rng.standard_normal((*shape, 2)) @ [1, 1j]
    np.testing.assert_allclose(matrix_of(operator.forward, shape), dense, atol=1e-14)
    np.testing.assert_allclose(operator.adjoint(y).ravel(), (dense.conj().T @ y.ravel()).real, atol=1e-14)
    assert dot_test(operator) < 1e-14
    assert operator.adjoint(operator.forward(np.ones(shape, np.float32))).dtype == np.float32


def test_two_radial_lines_are_the_axes_and_four_add_the_diagonals():
    rows, columns = np.mgrid[-4:5, -4:5]
    axes = rows * columns == 0
    np.testing.assert_array_equal(np.fft.fftshift(radial_mask((9, 9), 2)), axes)
    np.testing.assert_array_equal(np.fft.fftshift(radial_mask((9, 9), 4)), axes | (abs(rows) == abs(columns)))


@pytest.mark.parametrize("shape", [(32, 32), (21, 40), (1, 6)])
def test_a_radial_mask_holds_each_frequency_with_its_opposite(shape):
    sampled = radial_mask(shape, 7)
    assert sampled[0, 0]
    np.testing.assert_array_equal(sampled, np.roll(sampled[::-1, ::-1], 1, (0, 1)))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: SampledFourier(np.zeros((4, 4), bool)), "True at some"),
        (lambda: SampledFourier([3, 5, 9]), "boolean"),
        (lambda: SampledFourier(np.eye(4)).adjoint(np.ones(4)), "shape"),
        (lambda: radial_mask(64, 8), "rows, columns"),
        (lambda: radial_mask((8, 8), 0), "lines"),
        (lambda: Gradient((4, 4), [1, 0]), "spacing"),
    ],
)
def test_bad_arguments_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
