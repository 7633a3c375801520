"""The kernels of the patch groups, against their plain versions."""

import numpy as np
import plain
import pytest

from krylov_core.kernels.groups import GROUP, REACH, SIDE, filter_groups, match
from krylov_core.kernels.patches import MARGIN, PatchGroups, _maxima

SHAPE = (40, 48)
CORNERS = [(8, 8), (15, 30), (23, 17)]
PLACES = np.ravel_multi_index(np.transpose(CORNERS), SHAPE)


def groups_of(guide):
    groups = np.empty((len(PLACES), GROUP), np.int64)
    match(guide, PLACES, groups)
    return groups


def test_a_group_holds_the_nearest_patches_in_order():
    guide = np.random.default_rng(0).random(SHAPE)
    for corner, members in zip(CORNERS, groups_of(guide), strict=True):
        expected = plain.match(guide, corner, SIDE, REACH, GROUP)
        np.testing.assert_array_equal(members, np.ravel_multi_index(np.transpose(expected), SHAPE))


def test_reference_patches_lie_at_clear_local_maxima():
    key, places = np.random.default_rng(3).random(SHAPE), np.empty(SHAPE[0] * SHAPE[1], np.int64)
    count = _maxima(key[1:-1, 1:-1].copy(), 20, places)
    expected = np.zeros(SHAPE, bool)
    expected[REACH : REACH + 20, REACH:-MARGIN] = plain.maxima(key, 2e-3)[REACH : REACH + 20, REACH:-MARGIN]
    assert count > 20
    np.testing.assert_array_equal(places[:count], np.flatnonzero(expected))


def test_a_group_is_filtered_by_wieners_gains():
    rng = np.random.default_rng(1)
    pilot, window, variances = rng.normal(0, 1, SHAPE), rng.random((SIDE, SIDE)), rng.uniform(0.5, 2, 3)
    noisy, table, groups = (
        pilot + rng.normal(0, 1, SHAPE),
        rng.uniform(0.5, 2, (SIDE, SIDE)),
        groups_of(pilot),
    )
    sums, weights = np.zeros((2, *SHAPE))
    filter_groups(
        noisy, pilot, groups, variances, np.tile(table.T, (GROUP, 1, 1)), window, 4.0, sums, weights
    )

    corners = np.stack(np.unravel_index(groups, SHAPE), -1)
    expected = plain.filter_groups(noisy, pilot, corners, variances, table, window, 4.0)
    np.testing.assert_allclose([sums, weights], expected, atol=1e-9)


@pytest.mark.parametrize("shift", [(3, 0), (5, 7)])
def test_the_result_moves_with_the_image(shift):
    image = np.random.default_rng(2).normal(0, 10, (130, 130))

    def filtered(part):
        part = np.ascontiguousarray(part)
        return PatchGroups(part, part).wiener(
            part, part, np.full_like(part, 100), np.ones((1, SIDE, SIDE)), None, 1, 4
        )

    whole, moved = filtered(image), filtered(image[shift[0] :, shift[1] :])
    inside = (slice(3 * MARGIN, -3 * MARGIN),) * 2
    np.testing.assert_allclose(moved[inside], whole[shift[0] :, shift[1] :][inside], atol=1e-9)
    assert moved[inside].std() < 0.8 * image.std()
