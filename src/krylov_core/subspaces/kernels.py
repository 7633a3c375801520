"""Passes over a stack of long vectors.

BLAS would start threads of its own beside ours, and its rounding depends on how many. These work
through cache-sized pieces, four vectors at a time, and add the pieces' sums in double precision.
"""

import numpy as np

from ..base.arrays import Array
from ..base.jit import kernel
from ..kernels.simd import LANES, load, store

_PIECE = 16_384
_GRAM_PIECE = 1024
_LARGEST_MULTIPLE = 2**15 - 1
# A vector is orthogonalized after all if T would magnify rounding by more, and so cost over a digit.
_MAGNIFICATION = 10.0


@kernel
def project(vectors: Array, units: Array, x: Array, start: int, stop: int) -> Array:
    """Vᵀx over the entries `start` to `stop`, for as many vectors as have `units`. See `plain.project`."""
    count = units.size
    sums = np.zeros(count + 3)
    last, real = count - 1, x.dtype.type
    for left in range(start, stop, _PIECE):
        right = min(left + _PIECE, stop)
        piece = x[left:right]
        for k in range(0, count, 4):
            a, b = vectors[k, left:right], vectors[min(k + 1, last), left:right]
            c, d = vectors[min(k + 2, last), left:right], vectors[min(k + 3, last), left:right]
            sa = sb = sc = sd = real(0)
            for i in range(piece.size):
                sa += real(a[i]) * piece[i]
                sb += real(b[i]) * piece[i]
                sc += real(c[i]) * piece[i]
                sd += real(d[i]) * piece[i]
            sums[k] += sa
            sums[k + 1] += sb
            sums[k + 2] += sc
            sums[k + 3] += sd
    for k in range(count):
        sums[k] *= units[k]
    return sums[:count]


@kernel
def project_pair(vectors: Array, units: Array, x: Array, y: Array, start: int, stop: int) -> Array:
    """Vᵀx and Vᵀy in one pass. See `plain.project`."""
    count = units.size
    sums = np.zeros((2, count))
    last, real = count - 1, x.dtype.type
    for left in range(start, stop, _PIECE):
        right = min(left + _PIECE, stop)
        p, q = x[left:right], y[left:right]
        for k in range(0, count, 4):
            a, b = vectors[k, left:right], vectors[min(k + 1, last), left:right]
            c, d = vectors[min(k + 2, last), left:right], vectors[min(k + 3, last), left:right]
            pa = pb = pc = pd = qa = qb = qc = qd = real(0)
            for i in range(p.size):
                ai, bi, ci, di = real(a[i]), real(b[i]), real(c[i]), real(d[i])
                pa, pb, pc, pd = pa + p[i] * ai, pb + p[i] * bi, pc + p[i] * ci, pd + p[i] * di
                qa, qb, qc, qd = qa + q[i] * ai, qb + q[i] * bi, qc + q[i] * ci, qd + q[i] * di
            block = (pa, pb, pc, pd, qa, qb, qc, qd)
            for i in range(8):
                if k + i % 4 < count:
                    sums[i // 4, k + i % 4] += block[i] * units[k + i % 4]
    return sums


@kernel
def largest(x: Array) -> float:
    """The largest size in x, which is in single precision."""
    # Sizes are ordered as their bits are, and a maximum of integers is vectorized.
    bits, top = x.view(np.int32), np.int32(0)
    for i in range(x.size):
        top = max(top, np.int32(bits[i] & 0x7FFFFFFF))
    return np.float64(np.int32(top).view(np.float32))


@kernel
def round_into(x: Array, row: Array, scale: float, stored: Array) -> float:
    """Store scale · x in `row` as 16-bit multiples of the unit that is returned.

    `stored` receives their values. See `plain.quantize`.
    """
    unit = largest(x) / _LARGEST_MULTIPLE
    inverse = np.float32(min(1 / unit, 1e38))
    unit = scale * max(unit, 1e-38)
    for i in range(x.size):
        multiple = np.rint(x[i] * inverse)
        row[i], stored[i] = np.int32(multiple), multiple * np.float32(unit)
    return unit


@kernel
def accumulate(
    vectors: Array, y: Array, units: Array, origin: Array, x: Array, start: int, stop: int
) -> None:
    """x = origin + V y, over the entries `start` to `stop`. See `plain.combine`."""
    weights, last, stride = np.zeros(y.size + 4, x.dtype), max(y.size - 1, 0), vectors.shape[1]
    for k in range(y.size):
        weights[k] = y[k] * units[k]
    whole = stop - (stop - start) % (2 * LANES)
    # Backwards, to begin with what `project` has left in the cache.
    for left in range(start + (whole - start - 1) // _PIECE * _PIECE, start - 1, -_PIECE):
        packs = (min(left + _PIECE, whole) - left) // (2 * LANES)
        for k in range(0, last + 1, 4):
            source = x if k else origin
            a, b, c, d = (
                k * stride,
                min(k + 1, last) * stride,
                min(k + 2, last) * stride,
                min(k + 3, last) * stride,
            )
            wa, wb, wc, wd = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
            for pack in range(packs):
                for i in (left + 2 * LANES * pack, left + 2 * LANES * pack + LANES):
                    partial = load(source, i) + wa * load(vectors, a + i) + wb * load(vectors, b + i)
                    store(x, i, partial + wc * load(vectors, c + i) + wd * load(vectors, d + i))
    for i in range(whole, stop):
        x[i] = origin[i]
        for k in range(y.size):
            x[i] += weights[k] * vectors[k, i]


@kernel
def newton_step(T: Array, slopes: Array) -> Array:
    """−T Tᵀ `slopes`, for the leading part of an upper triangular T. See `plain.minimize_in_span`."""
    count = slopes.size
    along, step = np.zeros(count), np.empty(count)
    for i in range(count):
        row, rest, slope = T[i, i:count], along[i:], slopes[i]
        for j in range(row.size):
            rest[j] += slope * row[j]
    for i in range(count):
        row, rest, total = T[i, i:count], along[i:], 0.0
        for j in range(row.size):
            total += row[j] * rest[j]
        step[i] = -total
    return step


@kernel
def border(T: Array, diagonal: Array, column: Array) -> tuple[bool, Array]:
    """Extend T, where T Tᵀ inverts a Gram matrix with that `diagonal`, for the matrix's new last `column`.

    Returns whether that is safe and was done, and the multiples of the earlier vectors that orthogonalize the
    new one. See `plain.minimize_in_span`.
    """
    k = column.size - 1
    step = newton_step(T, column[:k])
    rest = gross = column[k]
    for i in range(k):
        rest, gross = rest + column[i] * step[i], gross + diagonal[i] * step[i] ** 2
    safe = gross < _MAGNIFICATION**2 * rest
    if safe:
        diagonal[k], T[k, k] = column[k], rest**-0.5
        for i in range(k):
            T[i, k] = step[i] * T[k, k]
    return safe, step


@kernel
def _apply_diagonals(
    vector: Array, diagonals: Array, offsets: Array, top: int, left: int, right: int, out: Array
) -> None:
    """The entries `left` to `right` of S v, where S[i, i + offsets[d]] = diagonals[d, i − top]."""
    size, at = vector.size, left - top
    for i in range(right - left):
        out[i] = 0
    done = 0
    while done < offsets.size:
        five = offsets[done : done + 5]
        if five.size == 5 and left + five.min() >= 0 and right + five.max() <= size:
            a, b, c = vector[left + five[0] :], vector[left + five[1] :], vector[left + five[2] :]
            d, e = vector[left + five[3] :], vector[left + five[4] :]
            sa, sb, sc = diagonals[done, at:], diagonals[done + 1, at:], diagonals[done + 2, at:]
            sd, se = diagonals[done + 3, at:], diagonals[done + 4, at:]
            for i in range(right - left):
                out[i] += sa[i] * a[i] + sb[i] * b[i] + sc[i] * c[i] + sd[i] * d[i] + se[i] * e[i]
            done += 5
        else:
            first, end = max(left, -five[0]), min(right, size - five[0])
            a, sa, part = vector[first + five[0] :], diagonals[done, first - top :], out[first - left :]
            for i in range(end - first):
                part[i] += sa[i] * a[i]
            done += 1


@kernel
def gram(
    vectors: Array, count: int, diagonals: Array, offsets: Array, top: int, start: int, stop: int
) -> Array:
    """The lower triangle of VᵀSV for a banded S, from its rows `start` to `stop`. See `plain.gram`."""
    sums = np.zeros((count + 3, count + 3))
    last, length = count - 1, _GRAM_PIECE
    images = np.zeros((4, length), vectors.dtype)
    p, q, r, s = images[0], images[1], images[2], images[3]
    for left in range(start, stop, length):
        right = min(left + length, stop)
        for j in range(0, count, 4):
            for k in range(j, min(j + 4, count)):
                _apply_diagonals(vectors[k], diagonals, offsets, top, left, right, images[k - j])
            for k in range(0, j + 1, 4):
                a, b = vectors[k, left:right], vectors[min(k + 1, last), left:right]
                c, d = vectors[min(k + 2, last), left:right], vectors[min(k + 3, last), left:right]
                # Sixteen running sums stay in registers, so each load serves four products.
                pa = pb = pc = pd = qa = qb = qc = qd = vectors.dtype.type(0)
                ra = rb = rc = rd = sa = sb = sc = sd = vectors.dtype.type(0)
                for i in range(a.size):
                    pa, pb, pc, pd = pa + p[i] * a[i], pb + p[i] * b[i], pc + p[i] * c[i], pd + p[i] * d[i]
                    qa, qb, qc, qd = qa + q[i] * a[i], qb + q[i] * b[i], qc + q[i] * c[i], qd + q[i] * d[i]
                    ra, rb, rc, rd = ra + r[i] * a[i], rb + r[i] * b[i], rc + r[i] * c[i], rd + r[i] * d[i]
                    sa, sb, sc, sd = sa + s[i] * a[i], sb + s[i] * b[i], sc + s[i] * c[i], sd + s[i] * d[i]
                block = (pa, pb, pc, pd, qa, qb, qc, qd, ra, rb, rc, rd, sa, sb, sc, sd)
                for i in range(16):
                    sums[j + i // 4, k + i % 4] += block[i]
    return sums[:count, :count]
