"""The framelet half of `auto`'s split Bregman step on a plane, with its bands steered to each pixel's edge.

A pixel's two first differences, and its three second differences, are rotated into those across and along
an edge (Freeman and Adelson, 1991). The rotations are orthogonal, so the frame stays tight. The state is
that of `volume_framelet`, and is kept unrotated, so the edges may turn between steps.
"""

import numpy as np

from ..base import parallel
from ..base.arrays import Array
from ..base.jit import inlined, kernel
from ..operators.framelet import PLANE_BANDS
from .buffers import aligned_zeros
from .framelet_filters import clipped, gathered, merge, split
from .simd import LANES, Pack, load, store

EDGE_ROWS = 4

_ROOT_TWO = 2**0.5

Packs = tuple[Pack, ...]


class SteeredFramelet:
    """The variables d and b of a weighted ℓ1 penalty on d = R W u, whose low-pass band is free.

    `steering` has four planes, and may change between steps: each pixel's weight across its edge and that
    along it, and the cosine and sine of the edge's normal, to which R turns the bands. `bands` weighs the
    differences of order one to four. The last two are not turned, and take the weight across.
    """

    def __init__(self, steering: Array, bands: Array) -> None:
        self._steering, self._bands = steering, bands.astype(steering.dtype)
        self._state = aligned_zeros((PLANE_BANDS * steering[0].size,), steering.dtype)

    def __call__(self, u: Array, threshold: float, relaxations: tuple[float, float]) -> None:
        """Take one step, and replace u with Wᵀ(d − b)."""
        bands, real = parallel.bands(len(u), u.size), u.dtype.type
        edges = np.zeros((len(bands), EDGE_ROWS, u.shape[1]), u.dtype)
        limits, alphas = self._bands * real(threshold), (real(relaxations[0]), real(relaxations[1]))

        def one_band(index: int) -> None:
            start, stop = bands[index]
            sweep_rows(u, start, stop, self._state, self._steering, limits, alphas, edges[index])

        parallel.spread(one_band, range(len(bands)), parallel.useful_threads(u.size))
        join_edges(u, np.array(bands), edges)


@inlined
def _bounded(t: Packs, across: Pack, along: Pack, cosine: Pack, sine: Pack, limits: Array) -> Packs:
    """The nearest nine coefficients to t whose rotations lie within their limits."""
    steep = clipped(cosine * t[1] + sine * t[3], across * limits[0])
    level = clipped(cosine * t[3] - sine * t[1], along * limits[0])
    cc, ss, cs = cosine * cosine, sine * sine, -_ROOT_TWO * cosine * sine
    bend = clipped(cc * t[2] + cs * t[4] + ss * t[6], across * limits[1])
    twist = clipped(cs * (t[6] - t[2]) + (cc - ss) * t[4], along * limits[1])
    ripple = clipped(ss * t[2] - cs * t[4] + cc * t[6], along * limits[1])
    third = across * limits[2]
    return (
        0 * t[0],
        cosine * steep - sine * level,
        cc * bend - cs * twist + ss * ripple,
        sine * steep + cosine * level,
        cs * (bend - ripple) + (cc - ss) * twist,
        clipped(t[5], third),
        ss * bend + cs * twist + cc * ripple,
        clipped(t[7], third),
        clipped(t[8], across * limits[3]),
    )


@inlined
def _shifted(scratch: Array, source: int, state: Array, at: int, relaxation: float) -> Packs:
    """t for the three bands along a line."""
    c = split(load(scratch, source - 1), load(scratch, source), load(scratch, source + 1))
    return (
        load(state, at) + relaxation * c[0],
        load(state, at + LANES) + relaxation * c[1],
        load(state, at + 2 * LANES) + relaxation * c[2],
    )


@inlined
def _settle(t: Packs, b: Packs, state: Array, at: int, relaxation: float) -> Packs:
    """Store the state of three bands, and share their d − b among a pixel and its neighbours in the line."""
    d = t[0] - b[0], t[1] - b[1], t[2] - b[2]
    store(state, at, t[0] - relaxation * d[0])
    store(state, at + LANES, t[1] - relaxation * d[1])
    store(state, at + 2 * LANES, t[2] - relaxation * d[2])
    return merge(d[0] - b[0], d[1] - b[1], d[2] - b[2])


@inlined
def _keep(shares: Packs, scratch: Array, at: int, line: int) -> None:
    store(scratch, at, shares[0])
    store(scratch, at + line, shares[1])
    store(scratch, at + 2 * line, shares[2])


@kernel
def sweep_rows(
    u: Array,
    start: int,
    stop: int,
    state: Array,
    steering: Array,
    limits: Array,
    relaxations: tuple[float, float],
    edges: Array,
) -> None:
    """Sweep rows `start` to `stop`. See `SteeredFramelet` for `steering`; `limits` has one for each order.

    The rows start − 1, start, stop − 1 and stop are shared with the neighbouring calls, so what they receive
    goes to `edges`, for `join_edges`. See `plain.steered_sweep`.
    """
    rows, width = u.shape
    # Three vertical bands, three shares of each, and two rows of output in the making.
    line, size = width + 2 * LANES, u.size
    scratch = np.zeros(14 * line, u.dtype)
    shares, pending, below = 3 * line + LANES, 12 * line, 13 * line
    before, now = relaxations
    for row in range(start, stop):
        here, up, down = row * width, max(row - 1, 0) * width, min(row + 1, rows - 1) * width
        for j in range(0, width, LANES):
            _keep(split(load(u, up + j), load(u, here + j), load(u, down + j)), scratch, LANES + j, line)
        for source in range(LANES, 3 * line, line):
            scratch[source - 1], scratch[source + width] = scratch[source], scratch[source + width - 1]
        for j in range(0, width, LANES):
            pixel, at = here + j, PLANE_BANDS * (here + j)
            t = (
                _shifted(scratch, LANES + j, state, at, before)
                + _shifted(scratch, LANES + line + j, state, at + 3 * LANES, before)
                + _shifted(scratch, LANES + 2 * line + j, state, at + 6 * LANES, before)
            )
            across, along = load(steering, pixel), load(steering, size + pixel)
            cosine, sine = load(steering, 2 * size + pixel), load(steering, 3 * size + pixel)
            b = _bounded(t, across, along, cosine, sine, limits)
            _keep(_settle(t[:3], b[:3], state, at, now), scratch, shares + j, line)
            _keep(_settle(t[3:6], b[3:6], state, at + 3 * LANES, now), scratch, shares + 3 * line + j, line)
            _keep(_settle(t[6:], b[6:], state, at + 6 * LANES, now), scratch, shares + 6 * line + j, line)
        # What would leave the row at either end is reflected into it.
        for out in range(shares, shares + 9 * line, 3 * line):
            scratch[out + 2 * line - 1] = scratch[out]
            scratch[out + width] = scratch[out + 2 * line + width - 1]
        shared = row <= start + 1
        for j in range(0, width, LANES):
            at = shares + j
            above, own, under = merge(
                gathered(scratch, at, line),
                gathered(scratch, at + 3 * line, line),
                gathered(scratch, at + 6 * line, line),
            )
            finished = above + load(scratch, pending + j)
            if shared:
                store(edges, (row - start) * width + j, finished)
            else:
                store(u, up + j, finished)
            store(scratch, pending + j, own + load(scratch, below + j))
            store(scratch, below + j, under)
    for j in range(width):
        edges[2, j], edges[3, j] = scratch[pending + j], scratch[below + j]


@kernel
def join_edges(u: Array, bounds: Array, edges: Array) -> None:
    """Finish the rows at which the calls of `sweep_rows` meet. See `plain.steered_sweep`."""
    rows, width = u.shape
    for band in range(len(bounds)):
        for j in range(width):
            u[bounds[band, 0], j] = u[bounds[band, 1] - 1, j] = 0
    for band in range(len(bounds)):
        start, stop = bounds[band, 0], bounds[band, 1]
        for slot, row in enumerate((max(start - 1, 0), start, stop - 1, min(stop, rows - 1))):
            for j in range(width):
                u[row, j] += edges[band, slot, j]
