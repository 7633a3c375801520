"""The operator of a field against its definition."""

import numpy as np
import pytest
from small_problems import MODES, matrix_of
from varying_scenes import defined_blur, random_field, spread_nodes, swirl

import krylov_core as kc
from krylov_core.operators import Blur, VaryingBlur, dot_test
from krylov_core.operators.convolutions import TOLERANCE, blocks

BOUNDARIES = ["unknown", *MODES]


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(
    ("shape", "psf_shape", "grid"),
    [
        ((6, 7), (3, 3), (2, 3)),
        ((6, 5), (4, 2), (3, 1)),
        ((5, 6), (1, 5), (1, 2)),
        ((3, 4), (6, 5), (2, 2)),
        ((3, 4, 3), (2, 3, 2), (2, 1, 2)),
    ],
)
def test_it_is_the_dense_matrix_of_the_definition(shape, psf_shape, grid, boundary):
    field = random_field(grid, psf_shape, shape)
    blur = VaryingBlur(field, shape, boundary)
    matrix = matrix_of(lambda x: defined_blur(x, field, boundary), blur.domain_shape)
    np.testing.assert_allclose(matrix_of(blur.forward, blur.domain_shape), matrix, atol=1e-12)
    np.testing.assert_allclose(matrix_of(blur.adjoint, blur.range_shape), matrix.T, atol=1e-12)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(
    ("shape", "psf_shape", "grid"), [((171, 150), (8, 11), (5, 4)), ((95, 12, 100), (5, 3, 4), (4, 2, 3))]
)
def test_many_blocks_join_without_seams(shape, psf_shape, grid, boundary):
    field = kc.psf.varying(random_field(grid, psf_shape, shape).psfs, spread_nodes(grid, shape))
    field = field.part([slice(3, size) for size in shape])
    blur = VaryingBlur(field, field.image_shape, boundary)
    assert len(list(blocks(field, blur.extended_shape, (0,) * len(shape)))) > 1
    x = np.random.default_rng(1).random(blur.domain_shape)
    expected = defined_blur(x, field, boundary)
    np.testing.assert_allclose(blur.forward(x), expected, atol=1e-12)
    single = blur.forward(x.astype(np.float32))
    assert single.dtype == np.float32
    np.testing.assert_allclose(single, expected, atol=2e-6)
    assert dot_test(blur) < 1e-13


def test_a_field_of_one_psf_is_that_blur_at_the_price_of_one_convolution():
    psf, x = np.random.default_rng(2).random((4, 5)), np.random.default_rng(3).random((30, 31))
    field = kc.psf.varying(np.broadcast_to(psf, (3, 3, 4, 5)), spread_nodes((3, 3), x.shape))
    np.testing.assert_allclose(VaryingBlur(field, x.shape).forward(x), Blur(psf, x.shape).forward(x))
    assert [len(block.psfs) for block in blocks(field, x.shape, (0, 0))] == [1]


@pytest.mark.parametrize(("grid", "most"), [((7, 7), 4), ((41, 41), 24)])
def test_the_convolutions_that_a_pixel_takes_do_not_follow_the_nodes(grid, most):
    shape = (300, 300)
    counts = [len(block.psfs) for block in blocks(swirl(shape, grid), shape, (0, 0))]
    assert np.median(counts) <= most


def test_principal_psfs_keep_the_light_and_misplace_little_of_it():
    shape = (60, 60)
    field = swirl(shape, (11, 11))
    (block,) = blocks(field, shape, (0, 0))
    assert len(block.psfs) < 0.6 * 11**2
    for place in np.random.default_rng(4).integers(0, 60, (20, 2)):
        psf = np.tensordot(block.maps[:, *place], block.psfs, 1)
        assert psf.sum() == pytest.approx(1, abs=1e-12)
        assert np.abs(psf - field.at(*place)).sum() <= TOLERANCE
