"""``u − Wᵀφ(Wu)`` on a plane with mirrored edges, a row at a time, so that Wu is never stored.

WᵀW = I, so the framelet step of each of the papers' methods has this form:

- Split Bregman has d = t − clip(t) for t = Wu + b, and wants Wᵀ(d − b). So φ is clip(t), or
  2 clip(t) − b where b becomes clip(t).
- A fixed majorant has φ(c) = c (1 + c²/ε²)^exponent.

The filters are taken as (1 2 1), (−1 0 1) and (−1 2 −1). That leaves the coefficients of a band with
no, one or two slopes too large by the factors in `GAINS`, and b is stored so too.
"""

import math

import numpy as np
from numpy.typing import DTypeLike

from ..base import parallel
from ..base.arrays import Array, Shape
from ..base.checkpoint import checkpoint
from ..base.jit import inlined, kernel
from ..operators.framelet import PLANE_BANDS, analyse_axis, synthesise_axis
from .buffers import aligned_zeros, whole_packs
from .power import antilogarithm, logarithm
from .simd import LANES, Pack, larger, load, smaller, store

GAINS = np.array([16, 16 / 2**0.5, 8])

Pair = tuple[Pack, Pack]
Three = tuple[Pack, Pack, Pack]
Ring = tuple[int, int, int]


class _Planes:
    """A line is a plane of one row, and a volume is three bands of planes."""

    def __init__(self, shape: Shape, dtype: DTypeLike, scales: Array) -> None:
        rows, columns = (1, *shape)[-2:]
        self._shape = (3 * shape[0] if len(shape) == 3 else 1, rows, columns)
        bands = parallel.bands(rows, rows * columns)
        self._parts = [(plane, *band) for plane in range(self._shape[0]) for band in bands]
        self._spills = np.empty((len(self._parts), 2, columns), dtype)
        self._scales = np.minimum(scales, np.finfo(self._spills.dtype).max).astype(dtype)

    def _pull(
        self, u: Array, state: Array | None, update: bool, exponent: float | None
    ) -> tuple[Array, float]:
        planes = analyse_axis(u[None], 0) if u.ndim == 3 else u
        planes = np.ascontiguousarray(planes, self._spills.dtype).reshape(self._shape)
        out = np.empty(self._shape, planes.dtype)

        def one_part(index: int) -> float:
            checkpoint()
            plane, start, stop = self._parts[index]
            rule = self._scales, None if state is None else state[plane], update, exponent
            return pull_rows(planes[plane], start, stop, out[plane], self._spills[index], *rule)

        if len(self._parts) == 1:
            return out.reshape(u.shape), one_part(0)
        total = sum(parallel.spread(one_part, range(len(self._parts)), parallel.useful_threads(out.size)))
        for index, (plane, start, _) in enumerate(self._parts):
            if start:
                out[plane, start - 1] += self._spills[index, 0]
                out[plane, start] += self._spills[index - 1, 1]
        return (synthesise_axis(out.reshape(3, *u.shape), 0) if u.ndim == 3 else out).reshape(u.shape), total


class FrameletSweep(_Planes):
    """d and b of ``min ‖d‖₁ with d = W u``, with one threshold for all bands; b is 0 at first."""

    def __init__(self, shape: Shape, dtype: DTypeLike, threshold: float) -> None:
        super().__init__(shape, dtype, threshold * GAINS)
        planes, rows, columns = self._shape
        self._state = aligned_zeros((planes, PLANE_BANDS * rows * whole_packs(columns)), dtype)

    def __call__(self, u: Array, update: bool = True) -> Array:
        """Set d = shrink(Wu + b), then if `update` b ← b + Wu − d, and return Wᵀ(d − b)."""
        return self._pull(u, self._state, update, None)[0]


class FrameletDescent(_Planes):
    """A step down the smoothed norm Σ (c² + ε²)^(z/2) / z of the coefficients c = Wx."""

    def __init__(self, shape: Shape, dtype: DTypeLike, z: float, epsilon: float) -> None:
        super().__init__(shape, dtype, (epsilon * GAINS) ** -2)
        self._z, self._epsilon = z, epsilon
        # The further bands of a line that is taken for a plane are zero, and add one each.
        self._surplus = (PLANE_BANDS - 3) * math.prod(shape) if len(shape) == 1 else 0

    def __call__(self, x: Array) -> tuple[Array, float]:
        """``x − ε^(2−z) g`` for the norm's gradient g, and the norm."""
        moved, total = self._pull(x, None, False, self._z / 2 - 1)
        return moved, (total - self._surplus) * self._epsilon**self._z / self._z


@inlined
def _split(lines: Array, ring: Ring, at: int, two: Pack) -> Three:
    """The low-pass, slope and bend coefficients of three neighbours."""
    before, centre, after = load(lines, ring[0] + at), load(lines, ring[1] + at), load(lines, ring[2] + at)
    sides = before + after
    return two * centre + sides, after - before, two * centre - sides


@inlined
def _spread(values: Three, lines: Array, ring: Ring, at: int, two: Pack) -> None:
    """Sixteen times the adjoint of the filters: add to the rows above and here, and begin the one below."""
    low, slope, bend = values
    even = low - bend
    store(lines, ring[0] + at, load(lines, ring[0] + at) + (even - two * slope))
    store(lines, ring[1] + at, load(lines, ring[1] + at) + two * (low + bend))
    store(lines, ring[2] + at, even + two * slope)


@inlined
def _clip(coefficient: Pack, limit: Pack, state: Array, at: int, update: bool) -> Pack:
    b = load(state, at)
    clipped = smaller(larger(coefficient + b, 0 - limit), limit)
    if not update:
        return clipped
    store(state, at, clipped)
    return clipped + (clipped - b)


@inlined
def _clip_band(
    lines: Array,
    ins: Ring,
    outs: Ring,
    span: range,
    limits: Pair,
    state: Array,
    at: int,
    update: bool,
    two: Pack,
) -> None:
    for j in span:
        low, slope, bend = _split(lines, ins, j, two)
        low = _clip(low, limits[0], state, at + 3 * j, update)
        slope = _clip(slope, limits[1], state, at + 3 * j + LANES, update)
        bend = _clip(bend, limits[0], state, at + 3 * j + 2 * LANES, update)
        _spread((low, slope, bend), lines, outs, j, two)


@inlined
def _set_aside(c: Pack, scale: Pack, aside: Array, at: int) -> None:
    base = c * c * scale + 1
    store(aside, at, c)
    store(aside, at + LANES, base)
    store(aside, at + 2 * LANES, logarithm(base))


@inlined
def _weighed(aside: Array, at: int, exponent: Pack) -> Pair:
    weight = antilogarithm(load(aside, at + 2 * LANES), exponent)
    return weight * load(aside, at), weight * load(aside, at + LANES)


@inlined
def _weigh_band(
    lines: Array, ins: Ring, outs: Ring, span: range, scales: Pair, aside: Array, exponent: Pack, two: Pack
) -> Pack:
    """Returns the band's part of the sum. The first of `lines` is 1 at the row's pixels."""
    for j in span:
        low, slope, bend = _split(lines, ins, j, two)
        at = 9 * (j - span.start)
        _set_aside(low, scales[0], aside, at)
        _set_aside(slope, scales[1], aside, at + 3 * LANES)
        _set_aside(bend, scales[0], aside, at + 6 * LANES)
    sums = 0 * two
    for j in span:
        at = 9 * (j - span.start)
        low, a = _weighed(aside, at, exponent)
        slope, b = _weighed(aside, at + 3 * LANES, exponent)
        bend, c = _weighed(aside, at + 6 * LANES, exponent)
        _spread((low, slope, bend), lines, outs, j, two)
        sums = sums + (a + b + c) * load(lines, j - span.start)
    return sums


@inlined
def _split_row(u: Array, row: int, lines: Array, at: int, line: int, two: Pack) -> None:
    """Filter along the nearest row of u, into the three lines from `at`."""
    rows, columns = u.shape
    row, whole, copy = min(max(row, 0), rows - 1), columns - columns % LANES, line + LANES
    for j in range(0, whole, LANES):
        store(lines, copy + j, load(u, row * columns + j))
    for j in range(whole, columns):
        lines[copy + j] = u[row, j]
    lines[copy - 1], lines[copy + columns] = u[row, 0], u[row, columns - 1]
    for j in range(0, columns, LANES):
        low, slope, bend = _split(lines, (copy - 1, copy, copy + 1), j, two)
        store(lines, at + j, low)
        store(lines, at + line + j, slope)
        store(lines, at + 2 * line + j, bend)


@inlined
def _merged(lines: Array, at: int, line: int) -> Pack:
    low, slope, bend = at, at + line, at + 2 * line
    sides = (load(lines, low - 1) + load(lines, low + 1)) - (load(lines, bend - 1) + load(lines, bend + 1))
    rest = (load(lines, low) + load(lines, bend)) + (load(lines, slope - 1) - load(lines, slope + 1))
    return sides * (1 / 256) + rest * (1 / 128)


@kernel
def _merge_row(lines: Array, at: int, line: int, origin: Array, out: Array, row: int) -> None:
    """Set a row of `out` to that of `origin` less the synthesis of the three lines from `at`."""
    columns = out.shape[1]
    whole = columns - columns % LANES
    for band in range(3):
        first, sign = at + band * line, -1 if band == 1 else 1
        lines[first - 1], lines[first + columns] = sign * lines[first], sign * lines[first + columns - 1]
    for j in range(0, whole, LANES):
        store(out, row * columns + j, load(origin, row * columns + j) - _merged(lines, at + j, line))
    if whole < columns:
        store(lines, line, _merged(lines, at + whole, line))
        for j in range(whole, columns):
            out[row, j] = origin[row, j] - lines[line + j - whole]


@kernel
def pull_rows(
    u: Array,
    start: int,
    stop: int,
    out: Array,
    spills: Array,
    scales: Array,
    state: Array | None,
    update: bool,
    exponent: float | None,
) -> float:
    """Take the coefficients of rows `start` to `stop`, with either a Bregman `state` or an `exponent`.

    `scales` has a value for each of `GAINS`: the threshold times it, or 1 / (ε times it)². What is due to the
    rows before and after these goes to `spills`, unless the plane ends there. With an exponent, the sum of (1
    + c²/ε²)^(exponent + 1) is returned. See `plain.framelet_sweep` and `plain.framelet_descent`.
    """
    rows, columns = u.shape
    width = -(-columns // LANES) * LANES
    # A line that is 1 at the pixels, a spare one, and two rings of three rows of three bands.
    line = width + 2 * LANES
    lines, aside = np.zeros(21 * line, u.dtype), np.empty(9 * width, u.dtype)
    # A 2 that the compiler can see becomes an addition, and additions are the bottleneck.
    zero, total = load(lines, 0), 0.0
    two = zero + 2 * (rows > 0)
    for j in range(columns):
        lines[j], spills[0, j], spills[1, j] = 1, 0, 0
    ins, outs = (3 * line, 6 * line, 9 * line), (12 * line, 15 * line, 18 * line)
    _split_row(u, start - 1, lines, ins[0], line, two)
    _split_row(u, start, lines, ins[1], line, two)
    for row in range(start, stop):
        _split_row(u, row + 1, lines, ins[2], line, two)
        sums = zero
        for band in range(3):
            span = range(band * line, band * line + width, LANES)
            pair = zero + scales[band % 2], zero + scales[band % 2 + 1]
            if state is not None:
                at = 3 * ((3 * row + band) * width - span.start)
                # Each call is compiled for its own constant.
                if update:
                    _clip_band(lines, ins, outs, span, pair, state, at, True, two)
                else:
                    _clip_band(lines, ins, outs, span, pair, state, at, False, two)
            if exponent is not None:
                sums = sums + _weigh_band(lines, ins, outs, span, pair, aside, zero + exponent, two)
        if exponent is not None:
            store(aside, 0, sums)
            for j in range(LANES):
                total += aside[j]
        if row > start:
            _merge_row(lines, outs[0], line, u, out, row - 1)
        else:
            _merge_row(lines, outs[0], line, spills, spills, row - start)
        ins, outs = (ins[1], ins[2], ins[0]), (outs[1], outs[2], outs[0])
    _merge_row(lines, outs[0], line, u, out, stop - 1)
    _merge_row(lines, outs[1], line, spills, spills, len(spills) - 1)
    for j in range(columns):
        out[start, j] += spills[0, j] if start == 0 else 0
        out[stop - 1, j] += spills[1, j] if stop == rows else 0
    return total
