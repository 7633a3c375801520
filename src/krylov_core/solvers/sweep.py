"""The framelet half of a split Bregman step, fused: analysis, shrinkage, update and synthesis.

Only t = d + b is stored. Shrinkage gives d = t − clip(t) and b = clip(t), where clip limits t to
the threshold, and keeping d as well as b is what allows over-relaxation.
"""

import math

import numpy as np
from numpy.typing import DTypeLike

from .. import parallel
from ..arrays import Array, Shape
from ..jit import kernel
from ..operators.framelet import analyse_axis, synthesise_axis

_ROOT_EIGHTH = 0.125**0.5


class FrameletSweep:
    """The variables d and b of ``min ‖d‖₁ with d = W u``, for an image of 1, 2 or 3 axes; both start at 0."""

    def __init__(self, shape: Shape, dtype: DTypeLike, threshold: float) -> None:
        self._shape = tuple(shape)
        self._plane = (1, *shape)[-2:]
        planes = 3 * shape[0] if len(shape) == 3 else 1
        self._state = np.zeros((planes, self._plane[0], 9, self._plane[1]), dtype)
        self._thresholds = np.full((1, 9, self._plane[1]), threshold, dtype)

    def __call__(self, u: Array, update: bool = True) -> Array:
        """Set d = shrink(Wu + b), then if `update` b ← b + Wu − d, and return Wᵀ(d − b)."""
        planes = analyse_axis(u[None], 0) if len(self._shape) == 3 else u
        planes = np.ascontiguousarray(planes).reshape(-1, *self._plane)
        out = np.empty_like(planes)

        def one_plane(index: int) -> None:
            sweep_plane(planes[index], self._state[index], self._thresholds, out[index], update=update)

        parallel.spread(one_plane, range(len(planes)), parallel.useful_threads(planes.size))
        if len(self._shape) == 3:
            return synthesise_axis(out.reshape(3, *self._shape), 0)[0]
        return out.reshape(self._shape)


def sweep_plane(
    u: Array, state: Array, thresholds: Array, out: Array, *, relaxation: float = 1.0, update: bool = True
) -> None:
    """One sweep over the top left of `u` that `state`, of shape (rows, 9, columns), covers.

    `thresholds` has the shape of `state`, or one row that serves for all.
    """
    rows, _, columns = state.shape
    bands = parallel.bands(rows, rows * columns)
    # What a band adds to the rows on either side of it waits here, so that no two threads share a row.
    spill = np.empty((len(bands), 2, columns), u.dtype)
    alpha = u.dtype.type(relaxation)

    def one_band(index: int) -> None:
        _sweep_rows(u, state, thresholds, out, spill[index], *bands[index], alpha, update)

    parallel.spread(one_band, range(len(bands)), parallel.useful_threads(math.prod(u.shape)))
    for (start, stop), (above, below) in zip(bands, spill, strict=True):
        out[max(start - 1, 0), :columns] += above
        out[min(stop, rows - 1), :columns] += below


@kernel
def _analyse_down(u: Array, row: int, rows: int, lines: Array) -> None:
    """The three vertical bands of one row, each with its end pixels repeated."""
    quarter, root = u.dtype.type(0.25), u.dtype.type(_ROOT_EIGHTH)
    columns = lines.shape[1] - 2
    above, centre, below = u[max(row - 1, 0)], u[row], u[min(row + 1, rows - 1)]
    low, slope, bend = lines[0, 1:], lines[1, 1:], lines[2, 1:]
    for j in range(columns):
        sides, twice = above[j] + below[j], centre[j] + centre[j]
        low[j] = quarter * (twice + sides)
        slope[j] = root * (below[j] - above[j])
        bend[j] = quarter * (twice - sides)
    for band in range(3):
        lines[band, 0], lines[band, columns + 1] = lines[band, 1], lines[band, columns]


@kernel
def _clip(value: float, limit: float) -> float:
    value = value if value < limit else limit
    return value if value > -limit else -limit


@kernel
def _shrink(
    line: Array,
    taps: tuple[float, float, float],
    state: Array,
    limits: Array,
    out: Array,
    alpha: float,
    update: bool,
) -> None:
    """One band of one row: filter across, shrink, and leave d − b in `out`."""
    left, centre, right = taps
    if update:
        for j in range(state.size):
            coefficient = left * line[j] + centre * line[j + 1] + right * line[j + 2]
            t = state[j] + alpha * (coefficient - state[j] + _clip(state[j], limits[j]))
            b = _clip(t, limits[j])
            state[j] = t
            out[j] = t - b - b
    else:
        for j in range(state.size):
            coefficient = left * line[j] + centre * line[j + 1] + right * line[j + 2]
            out[j] = coefficient - _clip(coefficient + _clip(state[j], limits[j]), limits[j])


@kernel
def _synthesise_across(bands: Array, line: Array) -> None:
    """Merge three bands of a row. Mirroring their ends, the odd one with a sign, is the exact adjoint."""
    half, quarter, root = line.dtype.type(0.5), line.dtype.type(0.25), line.dtype.type(_ROOT_EIGHTH)
    low, slope, bend = bands[0], bands[1], bands[2]
    last = line.size
    low[0], slope[0], bend[0] = low[1], -slope[1], bend[1]
    low[last + 1], slope[last + 1], bend[last + 1] = low[last], -slope[last], bend[last]
    for j in range(line.size):
        sides = low[j] + low[j + 2] - bend[j] - bend[j + 2]
        line[j] = quarter * sides + half * (low[j + 1] + bend[j + 1]) + root * (slope[j] - slope[j + 2])


@kernel
def _synthesise_down(lines: Array, above: Array, centre: Array, below: Array) -> None:
    """Add a row's three vertical bands to it and the row above; the row below starts here."""
    half, quarter, root = lines.dtype.type(0.5), lines.dtype.type(0.25), lines.dtype.type(_ROOT_EIGHTH)
    low, slope, bend = lines[0], lines[1], lines[2]
    for j in range(low.size):
        even, odd = quarter * (low[j] - bend[j]), root * slope[j]
        above[j] += even - odd
        centre[j] += half * (low[j] + bend[j])
        below[j] = even + odd


@kernel
def _sweep_rows(
    u: Array,
    state: Array,
    thresholds: Array,
    out: Array,
    spill: Array,
    start: int,
    stop: int,
    alpha: float,
    update: bool,
) -> None:
    rows, _, columns = state.shape
    real = u.dtype.type
    taps = (
        (real(0.25), real(0.5), real(0.25)),
        (real(-_ROOT_EIGHTH), real(0), real(_ROOT_EIGHTH)),
        (real(-0.25), real(0.5), real(-0.25)),
    )
    lines, shrunk = np.empty((3, columns + 2), u.dtype), np.empty((3, columns + 2), u.dtype)
    merged = np.empty((3, columns), u.dtype)
    for j in range(columns):
        spill[0, j] = out[start, j] = 0
    for row in range(start, stop):
        _analyse_down(u, row, rows, lines)
        limits = thresholds[min(row, len(thresholds) - 1)]
        for down in range(3):
            for across in range(3):
                band = 3 * down + across
                _shrink(
                    lines[down],
                    taps[across],
                    state[row, band],
                    limits[band],
                    shrunk[across, 1:],
                    alpha,
                    update,
                )
            _synthesise_across(shrunk, merged[down])
        above = out[row - 1] if row > start else spill[0]
        below = out[row + 1] if row + 1 < stop else spill[1]
        _synthesise_down(merged, above, out[row], below)
