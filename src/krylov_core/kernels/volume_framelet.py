"""The framelet half of `auto`'s split Bregman step on a volume, fused and in place.

A volume would need 27 bands. Here only its low-pass band across the planes is split within them, which
is still a tight frame and has 11. The last low-pass band would only slow the coarse frequencies, where
a widefield OTF is weak, so W leaves it out. The other ten are kept in 16 bits.

With the relaxation α, a coefficient c of W u gives t = s + αc, d = shrink(t) and b = t − d. Only
s = t − αd is stored, which for α = 1 is the Bregman variable b, and u becomes Wᵀ(d − b).
`relaxations` holds the α that s was stored with, 1 at the start, and the α to store it with now.
"""

from collections.abc import Sequence

import numpy as np

from ..base import parallel
from ..base.arrays import Array
from ..base.jit import inlined, kernel
from .buffers import aligned_zeros
from .framelet_filters import clipped, gathered, merge, split
from .simd import LANES, Pack, load, store

# Each slab is one thread's work, and takes a few spare planes.
_SLAB = 12
BANDS = 10


class VolumeFramelet:
    """The variables d and b of ``min ‖weights · d‖₁ with d = W u``.

    `weights` holds one for each pixel of the grid, and may change between steps. `bands` holds one for
    each of the nine within a plane. `scales` weighs the differences along each axis, for unequal pixels.
    """

    def __init__(self, weights: Array, bands: Array, scales: Sequence[float]) -> None:
        self.weights, dtype = weights, weights.dtype
        deep, down, across = scales
        within = bands * np.outer([1, down, down], [1, across, across])
        self._bands = np.append(within, deep * bands[0, 1:]).astype(dtype)
        stored = np.uint16 if dtype == np.float32 else dtype
        self._state = aligned_zeros((len(weights), BANDS * weights[0].size), stored)

    def __call__(self, u: Array, threshold: float, relaxations: tuple[float, float]) -> None:
        """Take one step, and replace u with Wᵀ(d − b)."""
        thresholds = self._bands * u.dtype.type(threshold)
        count = 2 * max(len(u) // (2 * _SLAB), 1) if len(u) > 1 else 1
        cuts = np.arange(count + 1) * len(u) // count
        neighbours = np.stack([cuts[:-1] - 1, cuts[1:]], 1) % len(u)
        edges, alphas = u[neighbours], tuple(map(u.dtype.type, relaxations))

        def one_slab(index: int) -> None:
            start, stop = cuts[index : index + 2]
            sweep_planes(u, start, stop, self._state, self.weights, thresholds, alphas, edges[index])

        parallel.spread(one_slab, range(count), parallel.useful_threads(u.size))
        for plane, received in zip(neighbours.ravel(), edges.reshape(-1, *u.shape[1:]), strict=True):
            u[plane] += received


@inlined
def _shrink(coefficient: Pack, limit: Pack, state: Array, at: int, relaxations: tuple[float, float]) -> Pack:
    """d − b."""
    t = load(state, at) + relaxations[0] * coefficient
    b = clipped(t, limit)
    d = t - b
    store(state, at, t - relaxations[1] * d)
    return d - b


@kernel
def sweep_planes(
    u: Array,
    start: int,
    stop: int,
    state: Array,
    weights: Array,
    thresholds: Array,
    relaxations: tuple[float, float],
    edges: Array,
) -> None:
    """Sweep planes `start` to `stop` of a volume: across them, then their low-pass band within each.

    The grid wraps around, and the last low-pass band is left out. `thresholds` holds a plane's nine, then the
    slope's and the bend's across. `edges` comes with the planes before and after these, as they were, and
    leaves with what those two receive. See `plain.volume_sweep`.
    """
    size = u[0].size
    previous, carried = edges[0].copy(), np.zeros_like(edges[0])
    lows, swept = np.empty_like(carried), np.empty_like(carried)
    edges[0] = 0
    for plane in range(start, stop):
        here, weight_of, across = u[plane], weights[plane], state[plane]
        above = u[plane - 1] if plane > start else edges[0]
        below = u[plane + 1] if plane + 1 < stop else edges[1]
        for j in range(0, size, LANES):
            centre, weight = load(here, j), load(weight_of, j)
            low, slope, bend = split(load(previous, j), centre, load(below, j))
            shares = merge(
                0 * low,
                _shrink(slope, weight * thresholds[9], across, 2 * j, relaxations),
                _shrink(bend, weight * thresholds[10], across, 2 * j + LANES, relaxations),
            )
            store(lows, j, low)
            store(previous, j, centre)
            store(above, j, load(above, j) + shares[0])
            store(here, j, load(carried, j) + shares[1])
            store(carried, j, shares[2])
        _sweep_within(lows, swept, across[2 * size :], weight_of, thresholds, relaxations)
        for j in range(0, size, LANES):
            quarter = 0.25 * load(swept, j)
            store(above, j, load(above, j) + quarter)
            store(here, j, load(here, j) + quarter + quarter)
            store(carried, j, load(carried, j) + quarter)
    for j in range(0, size, LANES):
        store(edges[1], j, load(carried, j))


@kernel
def _sweep_within(
    u: Array, out: Array, state: Array, weights: Array, thresholds: Array, relaxations: tuple[float, float]
) -> None:
    """Sweep a plane that wraps around into `out`, without its low-pass band."""
    rows, width = u.shape
    # Three vertical bands, three shares of each, and what goes to the next row and to the last.
    line = width + 2 * LANES
    scratch = np.zeros(14 * line, u.dtype)
    shares, carried, wrapped = 3 * line + LANES, 12 * line, 13 * line
    for row in range(rows):
        here, up, down = row * width, (row + rows - 1) % rows * width, (row + 1) % rows * width
        for j in range(0, width, LANES):
            vertical = split(load(u, up + j), load(u, here + j), load(u, down + j))
            store(scratch, LANES + j, vertical[0])
            store(scratch, line + LANES + j, vertical[1])
            store(scratch, 2 * line + LANES + j, vertical[2])
        for band in range(3):
            source, to = band * line + LANES, shares + 3 * band * line
            scratch[source - 1], scratch[source + width] = scratch[source + width - 1], scratch[source]
            first, second, third = thresholds[3 * band], thresholds[3 * band + 1], thresholds[3 * band + 2]
            base, count = 8 * here + max(3 * band - 1, 0) * width, 3 if band else 2
            for j in range(0, width, LANES):
                low, slope, bend = split(
                    load(scratch, source + j - 1), load(scratch, source + j), load(scratch, source + j + 1)
                )
                weight, at = load(weights, here + j), base + count * j
                left, centre, right = merge(
                    _shrink(low, weight * first, state, at + 2 * LANES, relaxations) if band else 0 * low,
                    _shrink(slope, weight * second, state, at, relaxations),
                    _shrink(bend, weight * third, state, at + LANES, relaxations),
                )
                store(scratch, to + j, left)
                store(scratch, to + line + j, centre)
                store(scratch, to + 2 * line + j, right)
            scratch[to + width] = scratch[to]
            scratch[to + 2 * line - 1] = scratch[to + 2 * line + width - 1]
        for j in range(0, width, LANES):
            at = shares + j
            above, own, under = merge(
                gathered(scratch, at, line),
                gathered(scratch, at + 3 * line, line),
                gathered(scratch, at + 6 * line, line),
            )
            store(out, here + j, load(scratch, carried + j) + own)
            store(scratch, carried + j, under)
            if row:
                store(out, up + j, load(out, up + j) + above)
            else:
                store(scratch, wrapped + j, above)
    for j in range(0, width, LANES):
        at = (rows - 1) * width + j
        store(out, at, load(out, at) + load(scratch, wrapped + j))
        store(out, j, load(out, j) + load(scratch, carried + j))
