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
def sweep_depth(
    u: Array,
    start: int,
    stop: int,
    state: Array,
    weights: Array,
    threshold: float,
    relaxations: tuple[float, float],
    rest: Array,
    scratch: Array,
) -> None:
    """Sweep the slope and bend across the planes, for pixels `start` to `stop` of each.

    u becomes its low-pass band across the planes, and `rest` the synthesis of the other two.
    """
    planes, size = u.shape
    count = stop - start
    for j in range(0, count, LANES):
        first = load(u, start + j)
        store(scratch, j, first)
        store(scratch, count + j, 0 * first)
        store(rest, start + j, 0 * first)
    for plane in range(planes):
        here = plane * size + start
        up, down = max(plane - 1, 0) * size + start, min(plane + 1, planes - 1) * size + start
        for j in range(0, count, LANES):
            centre = load(u, here + j)
            low, slope, bend = _split(load(scratch, j), centre, load(u, down + j))
            limit, at = threshold * load(weights, here + j), 2 * (here + j)
            above, own, under = _merge(
                0 * low,
                _shrink(slope, limit, state, at, relaxations, True),
                _shrink(bend, limit, state, at + LANES, relaxations, True),
            )
            own = own + load(scratch, count + j)
            store(rest, here + j, own + under if plane == planes - 1 else own)
            store(rest, up + j, load(rest, up + j) + above)
            store(scratch, j, centre)
            store(scratch, count + j, under)
            store(u, here + j, low)


@kernel
def merge_depth(u: Array, start: int, stop: int, rest: Array, scratch: Array) -> None:
    """Synthesise the low-pass band across the planes, and add the `rest` that `sweep_depth` left."""
    planes, size = u.shape
    for j in range(0, stop - start, LANES):
        store(scratch, j, load(u, start + j))
    for plane in range(planes):
        here, down = plane * size + start, min(plane + 1, planes - 1) * size + start
        for j in range(0, stop - start, LANES):
            centre = load(u, here + j)
            low = _split(load(scratch, j), centre, load(u, down + j))[0]
            store(scratch, j, centre)
            store(u, here + j, low + load(rest, here + j))
