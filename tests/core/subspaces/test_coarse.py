"""The integer passes against double precision."""

import numpy as np
import plain
import pytest

from krylov_core.subspaces import coarse


@pytest.mark.parametrize("extreme", [False, True], ids=["random", "at the limits"])
@pytest.mark.parametrize("size", [7, 40_003])
def test_the_halves_stand_for_the_vectors(size, extreme):
    rng, length = np.random.default_rng(size), coarse.RUN * (size // coarse.RUN + 1)
    vectors = rng.integers(32767 if extreme else -32767, 32768, (16, length), np.int16)
    x, y = rng.standard_normal(size, np.float32), rng.standard_normal(16)
    if extreme:
        x[:], y[:] = -3, 1
    units, halves = rng.uniform(1, 2, 16), np.empty((2, 16, length), np.int8)
    for k in range(16):
        coarse.split(vectors[k], *halves[:, k])
    upper, lower = coarse.UPPER * halves[0].astype(float), coarse.LOWER * halves[1]
    assert np.abs(upper + lower - vectors).max() < 0.52

    # They differ only where a tie is rounded the other way.
    assert np.mean(halves != plain.halves(vectors, coarse.UPPER, coarse.LOWER)) < 0.01

    V = units[:, None] * upper[:, :size]
    multiples, unit = coarse.rounded(x, length)
    np.testing.assert_allclose(unit * multiples[:size], plain.quantize(x, 14), atol=1.01 * unit)
    products = coarse.project_coarse(halves[0], units, multiples, coarse.UPPER * unit)
    np.testing.assert_allclose(products, plain.project(V, x), atol=1e-3 * np.abs(V @ x).max())
    moved = x.copy()
    coarse.accumulate_coarse(halves[0], y, units, moved)
    assert np.linalg.norm(moved - x - plain.combine(V, y)) < 0.02 * np.linalg.norm(y @ V)
