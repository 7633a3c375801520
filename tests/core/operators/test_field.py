"""Making a field, what it refuses, and its parts."""

import pickle

import numpy as np
import pytest
from varying_scenes import defined_blur, random_field, spread_nodes

import krylov_core as kc

PSFS = np.random.default_rng(0).random((2, 3, 5, 5))
CENTRES = [[0, 63], [0, 30, 63]]


def test_a_point_takes_the_interpolation_of_its_nodes_and_beyond_them_the_nearest():
    field, unit = kc.psf.varying(PSFS, CENTRES), PSFS / PSFS.sum((2, 3), keepdims=True)
    np.testing.assert_allclose(field.at(63, 30), unit[1, 1])
    np.testing.assert_allclose(field.at(-9, 10), (2 * unit[0, 0] + unit[0, 1]) / 3)
    np.testing.assert_allclose(field.at(31.5, 900), unit[:, 2].mean(0))


def test_a_field_is_a_copy_that_survives_being_stored():
    given = PSFS.copy()
    field = kc.psf.varying(given, CENTRES, (64, None))
    given[0] = 1
    assert kc.psf.varying(field.psfs, field.centres, field.image_shape) == field
    assert pickle.loads(pickle.dumps(field)) == field != kc.psf.varying(given, CENTRES, (64, None))


@pytest.mark.parametrize(
    ("psfs", "centres", "words"),
    [
        (PSFS, [[0, 63], [0, 63, 30]], "axis 1 are out of order: 30 follows 63"),
        (PSFS, [[5, 5], [0, 30, 63]], "axis 0 are out of order"),
        (PSFS, CENTRES[::-1], "does not match the centres: they make a grid of 3 x 2"),
        (PSFS[0], CENTRES, "does not match"),
        (PSFS, [0, 63], "one list of positions for each"),
        (PSFS, None, "one list of positions for each"),
        (PSFS, [[0, np.nan], CENTRES[1]], "finite"),
        (PSFS, [[], CENTRES[1]], "empty"),
        ([[np.ones((3, 3)), np.ones((5, 5))]], [[0], [0, 9]], "one shape"),
        (PSFS * (np.arange(3) != 2)[:, None, None], CENTRES, r"node \(0, 2\).* sums to zero"),
    ],
)
def test_a_malformed_field_is_refused(psfs, centres, words):
    with pytest.raises(ValueError, match=words):
        kc.psf.varying(psfs, centres)


def test_a_field_for_another_image_is_refused():
    with pytest.raises(
        ValueError, match=r"another image size: its centres \(0 to 63, 0 to 63\) reach outside"
    ):
        kc.restore(np.ones((64, 32)), kc.psf.varying(PSFS, CENTRES))
    with pytest.raises(ValueError, match="lie in one corner of this image of shape 128 x 128"):
        kc.restore(np.ones((128, 128)), kc.psf.varying(PSFS, CENTRES))
    with pytest.raises(ValueError, match="size 64 x any, and this one is 70 x 64"):
        kc.restore(np.ones((70, 64)), kc.psf.varying(PSFS, CENTRES, (64, None)))
    with pytest.raises(ValueError, match="image_shape must be 2 sizes"):
        kc.psf.varying(PSFS, CENTRES, (64, 64, 3))


def test_nodes_need_not_reach_the_edges_and_a_stated_size_allows_any():
    for centres, stated in [
        ([[30, 40], [20, 30, 45]], None),
        ([[0, 128], [-5, 64, 135]], None),
        (CENTRES, (128, 128)),
    ]:
        blur = kc.operators.VaryingBlur(kc.psf.varying(PSFS, centres, stated), (128, 128))
        assert blur.range_shape == (128, 128)


def test_what_needs_one_psf_says_so():
    with pytest.raises(TypeError, match="one PSF, not a field"):
        kc.psf.prepare(kc.psf.varying(PSFS, CENTRES))


@pytest.mark.parametrize("seed", range(6))
def test_a_part_blurs_its_window_as_the_whole_does(seed):
    rng, shape = np.random.default_rng(seed), (60, 50)
    field, scene = random_field((7, 6), (6, 7), shape, seed), rng.random((65, 56))
    window = tuple(slice(*np.sort(rng.choice(size + 1, 2, replace=False))) for size in shape)
    seen = tuple(
        slice(span.start, span.stop + width - 1) for span, width in zip(window, field.shape, strict=True)
    )
    part = field.part(window)
    np.testing.assert_allclose(defined_blur(scene[seen], part), defined_blur(scene, field)[window])
    assert part.image_shape == tuple(span.stop - span.start for span in window)


def test_a_part_does_not_grow_with_the_grid():
    def part(nodes):
        psfs = np.random.default_rng(0).random((nodes, nodes, 5, 5))
        field = kc.psf.varying(psfs, spread_nodes((nodes, nodes), (100 * nodes - 99,) * 2))
        return field.part(np.s_[110:180, 190:250])

    assert part(5).grid == (2, 3)
    assert len(pickle.dumps(part(30))) == len(pickle.dumps(part(5)))


@pytest.mark.parametrize("window", [np.s_[:9,], np.s_[::2, :], np.s_[-5:, :], np.s_[70:80, :], np.s_[3, :]])
def test_a_window_that_is_not_a_box_of_the_image_is_refused(window):
    with pytest.raises(ValueError, match="window"):
        kc.psf.varying(PSFS, CENTRES, (64, 64)).part(window)
