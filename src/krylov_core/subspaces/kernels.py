"""Passes over a stack of long vectors.

BLAS would start threads of its own beside ours, and its rounding depends on how many. These work
through cache-sized pieces, four vectors at a time, and add the pieces' sums in double precision.
"""

import numpy as np

from ..base.arrays import Array
from ..base.jit import kernel

_PIECE = 4096


@kernel
def project(vectors: Array, count: int, x: Array, start: int, stop: int) -> Array:
    """The inner products of x with the first `count` vectors, over the entries `start` to `stop`."""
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
    return sums[:count]


@kernel
def accumulate(vectors: Array, weights: Array, x: Array, start: int, stop: int) -> None:
    """Add the weighted vectors to x, over the entries `start` to `stop`."""
    fours, real = weights.size - weights.size % 4, x.dtype.type
    for left in range(start, stop, _PIECE):
        right = min(left + _PIECE, stop)
        piece = x[left:right]
        for k in range(fours, weights.size):
            a, wa = vectors[k, left:right], weights[k]
            for i in range(piece.size):
                piece[i] += wa * real(a[i])
        for k in range(0, fours, 4):
            a, b = vectors[k, left:right], vectors[k + 1, left:right]
            c, d = vectors[k + 2, left:right], vectors[k + 3, left:right]
            wa, wb, wc, wd = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
            for i in range(piece.size):
                piece[i] += wa * real(a[i]) + wb * real(b[i]) + wc * real(c[i]) + wd * real(d[i])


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
    """The lower triangle of VᵀSV for a banded S, summed over the rows `start` to `stop` of S."""
    sums = np.zeros((count + 3, count + 3))
    last, length = count - 1, _PIECE // 4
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
