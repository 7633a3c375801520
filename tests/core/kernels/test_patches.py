"""The kernels of the patch groups, against the same written with SciPy's transforms."""

import numpy as np
import pytest
from scipy import fft

from krylov_core.kernels.groups import GROUP, REACH, SIDE, filter_groups, match
from krylov_core.kernels.patches import MARGIN, PatchGroups

SHAPE = (40, 48)
CORNERS = [(8, 8), (15, 30), (23, 17)]
PLACES = np.ravel_multi_index(np.transpose(CORNERS), SHAPE)


def patch(offset):
    row, column = divmod(offset, SHAPE[1])
    return np.s_[row : row + SIDE, column : column + SIDE]


def haar(size):
    """The orthonormal Haar matrix, with the mean first."""
    if size == 1:
        return np.ones((1, 1))
    return np.vstack([np.kron(haar(size // 2), [1, 1]), np.kron(np.eye(size // 2), [1, -1])]) / 2**0.5


def groups_of(guide):
    groups = np.empty((len(PLACES), GROUP), np.int64)
    match(guide, PLACES, groups)
    return groups


def test_a_group_holds_the_nearest_patches_in_order():
    guide = np.random.default_rng(0).random(SHAPE)
    compared = np.indices((SIDE, SIDE)).sum(0) % 2 == 0
    steps = np.add.outer(np.arange(-REACH, REACH) * SHAPE[1], np.arange(-REACH, REACH)).ravel()
    for place, members in zip(PLACES, groups_of(guide), strict=True):
        distances = [
            np.square(guide[patch(place + step)] - guide[patch(place)])[compared].sum() for step in steps
        ]
        np.testing.assert_array_equal(members, place + steps[np.argsort(distances)[:GROUP]])


def test_a_group_is_filtered_by_wieners_gains():
    rng = np.random.default_rng(1)
    pilot, window, variances = rng.normal(0, 1, SHAPE), rng.random((SIDE, SIDE)), rng.uniform(0.5, 2, 3)
    noisy, table, groups = (
        pilot + rng.normal(0, 1, SHAPE),
        rng.uniform(0.5, 2, (SIDE, SIDE)),
        groups_of(pilot),
    )
    sums, weights, expected = np.zeros(SHAPE), np.zeros(SHAPE), np.zeros((2, *SHAPE))
    filter_groups(
        noisy, pilot, groups, variances, np.tile(table.T, (GROUP, 1, 1)), window, 4.0, sums, weights
    )

    for members, variance in zip(groups, variances, strict=True):
        values, signal = (
            np.tensordot(haar(GROUP), [fft.dctn(image[patch(m)], norm="ortho") for m in members], 1)
            for image in (noisy, pilot)
        )
        power = signal**2 + np.maximum(values**2 - 4 * variance * table, 0)
        gains = power / (power + variance * table)
        gains[0, 0, 0] = 1
        share = window * table[0, 0] / (gains**2 * table).sum()
        for member, filtered in zip(members, np.tensordot(haar(GROUP).T, gains * values, 1), strict=True):
            expected[0][patch(member)] += share * fft.idctn(filtered, norm="ortho")
            expected[1][patch(member)] += share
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
