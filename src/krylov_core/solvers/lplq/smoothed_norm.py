"""The smoothed norm Σ (t² + ε²)^(z/2) / z, whose slope at t is t times the weight (t² + ε²)^(z/2 − 1)."""

import numpy as np

from ...base import parallel
from ...base.arrays import Array
from ...base.checkpoint import checkpoint
from ...base.jit import inlined, kernel
from ...fast.kernels.simd import LANES, Pack, load, store
from ...operators.framelet import ROOT_EIGHTH, analyse_axis, synthesise_axis
from .power import powers

_BLOCK = 1 << 20
# Entries that are summed in their own precision.
_PIECE = 1024
_BANDS = 9


def weights(t: Array, z: float, epsilon: float) -> tuple[Array, float]:
    """The weights, and the norm."""
    flat, out, total = t.ravel(), np.empty(t.size, t.dtype), 0.0
    for start in range(0, t.size, _BLOCK):
        checkpoint()
        total += _weigh(flat[start : start + _BLOCK], z / 2 - 1, epsilon**2, out[start : start + _BLOCK])
    return out.reshape(t.shape), total / z


def framelet_descent(x: Array, z: float, epsilon: float) -> tuple[Array, float]:
    """``x − ε^(2−z) g`` for the gradient g of the norm of Wx, and that norm. Wx is never stored."""
    planes = analyse_axis(x[None], 0) if x.ndim == 3 else x
    planes = planes.reshape(-1, *(1, *x.shape)[-2:])
    moved = np.empty(planes.shape, x.dtype)

    def one_plane(index: int) -> float:
        checkpoint()
        return _descend_plane(planes[index], z / 2 - 1, epsilon**2, epsilon ** (2 - z), moved[index])

    total = sum(parallel.spread(one_plane, range(len(planes)), parallel.useful_threads(planes.size)))
    if x.ndim == 1:
        # A line was taken for a plane, whose further bands are zero.
        total -= (_BANDS - 3) * x.size * epsilon**z
    if x.ndim == 3:
        moved = synthesise_axis(moved.reshape(3, *x.shape), 0)
    return moved.reshape(x.shape), total / z


@inlined
def _drain(scratch: Array, at: int, sums: Pack) -> float:
    store(scratch, at, sums)
    total = 0.0
    for lane in range(LANES):
        total += scratch[at + lane]
    return total


@kernel
def _weigh(t: Array, exponent: float, floor: float, out: Array) -> float:
    scratch = np.zeros(2 * LANES, t.dtype)
    zero, whole, total = load(scratch, 0), t.size - t.size % (2 * LANES), 0.0
    for left in range(0, whole, _PIECE):
        sums = zero
        for j in range(left, min(left + _PIECE, whole), 2 * LANES):
            a, b = load(t, j), load(t, j + LANES)
            a, b = a * a + floor, b * b + floor
            wa, wb = powers((a, b), zero + exponent)
            store(out, j, wa)
            store(out, j + LANES, wb)
            sums = sums + (wa * a + wb * b)
        total += _drain(scratch, LANES, sums)
    for j in range(whole, t.size):
        square = t[j] * t[j] + floor
        out[j] = square**exponent
        total += out[j] * square
    return total


@kernel
def _descend_plane(x: Array, exponent: float, floor: float, length: float, out: Array) -> float:
    """A row at a time: three bands down the columns, each split in three along the row, and back."""
    rows, columns = x.shape
    real, line = x.dtype.type, LANES * (columns // LANES + 3)
    quarter, half, root, step = real(0.25), real(0.5), real(ROOT_EIGHTH), real(length)
    # Each line has a spare pack at both ends. `shares` go to the left, stay, and go to the right.
    # `inside` is 1 at the row's pixels.
    vertical, shares = np.zeros(3 * line, x.dtype), np.zeros(3 * line, x.dtype)
    inside, scratch = np.zeros(line, x.dtype), np.zeros(LANES, x.dtype)
    for j in range(columns):
        inside[LANES + j] = 1
    zero, total, first, last = load(inside, 0), 0.0, LANES, LANES + columns - 1
    low, slope, bend = vertical[first:], vertical[line + first :], vertical[2 * line + first :]
    flat, moved = x.reshape(-1), out.reshape(-1)
    for j in range(flat.size):
        moved[j] = flat[j]
    for row in range(rows):
        up, down = max(row - 1, 0), min(row + 1, rows - 1)
        above, here, under = x[up], x[row], x[down]
        for j in range(columns):
            sides, centre = quarter * (above[j] + under[j]), half * here[j]
            low[j], slope[j], bend[j] = centre + sides, root * (under[j] - above[j]), centre - sides
        sums = zero
        for band in range(3):
            source = band * line
            vertical[source + first - 1] = vertical[source + first]
            vertical[source + last + 1] = vertical[source + last]
            for j in range(first, last + 1, LANES):
                left, right = load(vertical, source + j - 1), load(vertical, source + j + 1)
                outer, inner = 0.25 * (left + right), 0.5 * load(vertical, source + j)
                a, b, c = inner + outer, ROOT_EIGHTH * (right - left), inner - outer
                sa, sb, sc = a * a + floor, b * b + floor, c * c + floor
                wa, wb, wc = powers((sa, sb, sc), zero + exponent)
                sums = sums + (wa * sa + wb * sb + wc * sc) * load(inside, j)
                a, b, c = wa * a, wb * b, wc * c
                even, odd = 0.25 * (a - c), ROOT_EIGHTH * b
                store(shares, j, even - odd)
                store(shares, line + j, 0.5 * (a + c))
                store(shares, 2 * line + j, even + odd)
            # What would leave the row at either end is reflected into it.
            shares[2 * line + first - 1], shares[last + 1] = shares[first], shares[2 * line + last]
            for j in range(first, last + 1, LANES):
                gathered = load(shares, j + 1) + load(shares, line + j) + load(shares, 2 * line + j - 1)
                store(vertical, source + j, gathered)
        total += _drain(scratch, 0, sums)
        above, here, under = out[up], out[row], out[down]
        for j in range(columns):
            above[j] -= step * (quarter * (low[j] - bend[j]) - root * slope[j])
        for j in range(columns):
            here[j] -= step * half * (low[j] + bend[j])
        for j in range(columns):
            under[j] -= step * (quarter * (low[j] - bend[j]) + root * slope[j])
    return total
