"""The framelet half of a split Bregman step, fused and in place: analysis, shrinkage, update, synthesis.

With the relaxation α, a coefficient c of W u gives t = s + αc, d = shrink(t) and b = t − d. Only
s = t − αd is stored, which for α = 1 is the Bregman variable b, and u becomes Wᵀ(d − b).
`relaxations` holds the α that s was stored with, 1 at the start, and the α to store it with now.
"""

import numpy as np

from ...base.arrays import Array
from ...base.jit import inlined, kernel
from .simd import LANES, Pack, larger, load, smaller, store

BANDS = 9
VOLUME_BANDS = 10
EDGE_ROWS = 4

_ROOT_EIGHTH = 0.125**0.5


@inlined
def _split(before: Pack, centre: Pack, after: Pack) -> tuple[Pack, Pack, Pack]:
    """The low-pass, slope and bend coefficients of three neighbours."""
    sides, half = 0.25 * (before + after), 0.5 * centre
    return half + sides, _ROOT_EIGHTH * (after - before), half - sides


@inlined
def _merge(low: Pack, slope: Pack, bend: Pack) -> tuple[Pack, Pack, Pack]:
    """The adjoint of `_split`: what goes to each of the three neighbours."""
    even, odd = 0.25 * (low - bend), _ROOT_EIGHTH * slope
    return even - odd, 0.5 * (low + bend), even + odd


@inlined
def _shrink(
    coefficient: Pack, limit: Pack, state: Array, at: int, relaxations: tuple[float, float], update: bool
) -> Pack:
    """d − b."""
    stored = load(state, at)
    t = stored + relaxations[0] * coefficient
    b = smaller(larger(t, 0 - limit), limit)
    d = t - b
    if not update:
        return d - stored
    store(state, at, t - relaxations[1] * d)
    return d - b


@kernel
def sweep_rows(
    u: Array,
    columns: int,
    start: int,
    stop: int,
    state: Array,
    weights: Array,
    thresholds: Array,
    relaxations: tuple[float, float],
    update: bool,
    edges: Array,
) -> None:
    """Sweep rows `start` to `stop` of a plane whose first `columns` columns count.

    A coefficient's threshold is its band's times its pixel's weight; one row of weights serves for
    all. The rows start − 1, start, stop − 1 and stop are shared with the neighbouring calls, so
    what they receive goes to `edges`, for `join_edges`.
    """
    rows, width = u.shape
    # Three vertical bands, three shares of each, and two rows of output in the making.
    line = width + 2 * LANES
    scratch = np.zeros(14 * line, u.dtype)
    shares, pending, below = 3 * line + LANES, 12 * line, 13 * line
    for row in range(start, stop):
        up, down = max(row - 1, 0) * width, min(row + 1, rows - 1) * width
        for j in range(0, width, LANES):
            vertical = _split(load(u, up + j), load(u, row * width + j), load(u, down + j))
            store(scratch, LANES + j, vertical[0])
            store(scratch, line + LANES + j, vertical[1])
            store(scratch, 2 * line + LANES + j, vertical[2])
        weights_at = min(row, len(weights) - 1) * width
        for band in range(3):
            source, out = band * line + LANES, shares + 3 * band * line
            scratch[source - 1], scratch[source + columns] = scratch[source], scratch[source + columns - 1]
            first, second, third = thresholds[3 * band], thresholds[3 * band + 1], thresholds[3 * band + 2]
            for j in range(0, width, LANES):
                low, slope, bend = _split(
                    load(scratch, source + j - 1), load(scratch, source + j), load(scratch, source + j + 1)
                )
                weight, at = load(weights, weights_at + j), 3 * ((3 * row + band) * width + j)
                left, centre, right = _merge(
                    _shrink(low, weight * first, state, at, relaxations, update),
                    _shrink(slope, weight * second, state, at + LANES, relaxations, update),
                    _shrink(bend, weight * third, state, at + 2 * LANES, relaxations, update),
                )
                store(scratch, out + j, left)
                store(scratch, out + line + j, centre)
                store(scratch, out + 2 * line + j, right)
            # What would leave the row at either end is reflected into it.
            scratch[out + 2 * line - 1] = scratch[out]
            scratch[out + columns] = scratch[out + 2 * line + columns - 1]
        shared = row <= start + 1
        for j in range(0, width, LANES):
            at = shares + j
            above, here, under = _merge(
                _gathered(scratch, at, line),
                _gathered(scratch, at + 3 * line, line),
                _gathered(scratch, at + 6 * line, line),
            )
            finished = above + load(scratch, pending + j)
            if shared:
                store(edges, (row - start) * width + j, finished)
            else:
                store(u, up + j, finished)
            store(scratch, pending + j, here + load(scratch, below + j))
            store(scratch, below + j, under)
    for j in range(width):
        edges[2, j], edges[3, j] = scratch[pending + j], scratch[below + j]


@inlined
def _gathered(scratch: Array, at: int, line: int) -> Pack:
    """The sum of what a pixel's right neighbour, the pixel and its left neighbour gave it."""
    return load(scratch, at + 1) + load(scratch, at + line) + load(scratch, at + 2 * line - 1)


@kernel
def join_edges(u: Array, bounds: Array, edges: Array) -> None:
    """Finish the rows at which the calls of `sweep_rows` meet; their `edges` started at zero."""
    rows, width = u.shape
    for band in range(len(bounds)):
        for j in range(width):
            u[bounds[band, 0], j] = u[bounds[band, 1] - 1, j] = 0
    for band in range(len(bounds)):
        start, stop = bounds[band, 0], bounds[band, 1]
        for slot, row in enumerate((max(start - 1, 0), start, stop - 1, min(stop, rows - 1))):
            for j in range(width):
                u[row, j] += edges[band, slot, j]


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

    The grid wraps around, and the last low-pass band is left out. `thresholds` holds a plane's nine, then
    the slope's and the bend's across. `edges` comes with the planes before and after these, as they were,
    and leaves with what those two receive.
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
            low, slope, bend = _split(load(previous, j), centre, load(below, j))
            shares = _merge(
                0 * low,
                _shrink(slope, weight * thresholds[9], across, 2 * j, relaxations, True),
                _shrink(bend, weight * thresholds[10], across, 2 * j + LANES, relaxations, True),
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
    """As `sweep_rows`, into `out`, on a plane that wraps around and without its low-pass band."""
    rows, width = u.shape
    # Three vertical bands, three shares of each, and what goes to the next row and to the last.
    line = width + 2 * LANES
    scratch = np.zeros(14 * line, u.dtype)
    shares, carried, wrapped = 3 * line + LANES, 12 * line, 13 * line
    for row in range(rows):
        here, up, down = row * width, (row + rows - 1) % rows * width, (row + 1) % rows * width
        for j in range(0, width, LANES):
            vertical = _split(load(u, up + j), load(u, here + j), load(u, down + j))
            store(scratch, LANES + j, vertical[0])
            store(scratch, line + LANES + j, vertical[1])
            store(scratch, 2 * line + LANES + j, vertical[2])
        for band in range(3):
            source, to = band * line + LANES, shares + 3 * band * line
            scratch[source - 1], scratch[source + width] = scratch[source + width - 1], scratch[source]
            first, second, third = thresholds[3 * band], thresholds[3 * band + 1], thresholds[3 * band + 2]
            base, count = 8 * here + max(3 * band - 1, 0) * width, 3 if band else 2
            for j in range(0, width, LANES):
                low, slope, bend = _split(
                    load(scratch, source + j - 1), load(scratch, source + j), load(scratch, source + j + 1)
                )
                weight, at = load(weights, here + j), base + count * j
                left, centre, right = _merge(
                    _shrink(low, weight * first, state, at + 2 * LANES, relaxations, True)
                    if band
                    else 0 * low,
                    _shrink(slope, weight * second, state, at, relaxations, True),
                    _shrink(bend, weight * third, state, at + LANES, relaxations, True),
                )
                store(scratch, to + j, left)
                store(scratch, to + line + j, centre)
                store(scratch, to + 2 * line + j, right)
            scratch[to + width] = scratch[to]
            scratch[to + 2 * line - 1] = scratch[to + 2 * line + width - 1]
        for j in range(0, width, LANES):
            at = shares + j
            above, own, under = _merge(
                _gathered(scratch, at, line),
                _gathered(scratch, at + 3 * line, line),
                _gathered(scratch, at + 6 * line, line),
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
