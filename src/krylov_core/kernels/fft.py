"""FFTs of sixteen lines at once, and the passes of the linear step that are built from them.

A buffer holds, for each index along the lines, two complex packs: eight real parts, eight imaginary
parts, and the same again. Every butterfly is therefore whole-vector arithmetic.
"""

import math
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.jit import inlined, kernel
from .simd import LANES, Pack, load, store, transpose

Complex = tuple[Pack, Pack]

_SECOND = 2 * LANES
ELEMENT = 4 * LANES

_SIN_3 = math.sin(2 * math.pi / 3)
_COS_5, _SIN_5 = math.cos(2 * math.pi / 5), math.sin(2 * math.pi / 5)
_COS_25, _SIN_25 = math.cos(4 * math.pi / 5), math.sin(4 * math.pi / 5)


@inlined
def _get(buffer: Array, at: int) -> Complex:
    return load(buffer, at), load(buffer, at + LANES)


@inlined
def _put(buffer: Array, at: int, value: Complex) -> None:
    store(buffer, at, value[0])
    store(buffer, at + LANES, value[1])


@inlined
def _sum_and_difference(a: Complex, b: Complex) -> tuple[Complex, Complex]:
    return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])


@inlined
def _quarter_turns(a: Complex, b: Complex) -> tuple[Complex, Complex]:
    """a − ib and a + ib."""
    return (a[0] + b[1], a[1] - b[0]), (a[0] - b[1], a[1] + b[0])


@inlined
def _add_multiple(a: Complex, factor: float, b: Complex) -> Complex:
    return a[0] + factor * b[0], a[1] + factor * b[1]


@inlined
def _turned(a: Complex, twiddles: Array, index: int) -> Complex:
    real, imaginary = twiddles[index, 0], twiddles[index, 1]
    return a[0] * real - a[1] * imaginary, a[0] * imaginary + a[1] * real


@kernel
def _transform(buffer: Array, radices: Array, twiddles: Array) -> None:
    """Decimation in frequency, in place; the frequencies end up in digit-reversed order."""
    size = span = len(twiddles)
    for radix in radices:
        blocks, span = size // span, span // radix
        gap = span * ELEMENT
        for block in range(blocks):
            for half in range(2 * span):
                at, turn = block * radix * gap + half * _SECOND, (half >> 1) * blocks
                first, second = _get(buffer, at), _get(buffer, at + gap)
                if radix == 4:
                    a, b = _sum_and_difference(first, _get(buffer, at + 2 * gap))
                    c, d = _sum_and_difference(second, _get(buffer, at + 3 * gap))
                    first, third = _sum_and_difference(a, c)
                    second, fourth = _quarter_turns(b, d)
                    _put(buffer, at + 2 * gap, _turned(third, twiddles, 2 * turn))
                    _put(buffer, at + 3 * gap, _turned(fourth, twiddles, 3 * turn))
                elif radix == 2:
                    first, second = _sum_and_difference(first, second)
                elif radix == 3:
                    a, b = _sum_and_difference(second, _get(buffer, at + 2 * gap))
                    second, third = _quarter_turns(
                        _add_multiple(first, -0.5, a), (_SIN_3 * b[0], _SIN_3 * b[1])
                    )
                    first = _add_multiple(first, 1.0, a)
                    _put(buffer, at + 2 * gap, _turned(third, twiddles, 2 * turn))
                else:
                    a, b = _sum_and_difference(second, _get(buffer, at + 4 * gap))
                    c, d = _sum_and_difference(_get(buffer, at + 2 * gap), _get(buffer, at + 3 * gap))
                    second, fifth = _quarter_turns(
                        _add_multiple(_add_multiple(first, _COS_5, a), _COS_25, c),
                        _add_multiple((_SIN_5 * b[0], _SIN_5 * b[1]), _SIN_25, d),
                    )
                    third, fourth = _quarter_turns(
                        _add_multiple(_add_multiple(first, _COS_25, a), _COS_5, c),
                        _add_multiple((_SIN_25 * b[0], _SIN_25 * b[1]), -_SIN_5, d),
                    )
                    first = _add_multiple(_add_multiple(first, 1.0, a), 1.0, c)
                    _put(buffer, at + 2 * gap, _turned(third, twiddles, 2 * turn))
                    _put(buffer, at + 3 * gap, _turned(fourth, twiddles, 3 * turn))
                    _put(buffer, at + 4 * gap, _turned(fifth, twiddles, 4 * turn))
                _put(buffer, at, first)
                _put(buffer, at + gap, _turned(second, twiddles, turn))


@kernel
def transform_strips(
    real: Array,
    imaginary: Array,
    stride: int,
    strips: Array,
    radices: Array,
    twiddles: Array,
    places: Array,
) -> None:
    """The FFT, in place, along the axis of that `stride`; each strip is the offsets of two packs.

    Exchanging `real` and `imaginary` gives the inverse, unscaled. See `plain.linear_step`.
    """
    buffer = np.empty(len(places) * ELEMENT, real.dtype)
    for strip in range(len(strips)):
        left, right = strips[strip, 0], strips[strip, 1]
        for index in range(len(places)):
            at, row = index * ELEMENT, index * stride
            _put(buffer, at, (load(real, row + left), load(imaginary, row + left)))
            _put(buffer, at + _SECOND, (load(real, row + right), load(imaginary, row + right)))
        _transform(buffer, radices, twiddles)
        for index in range(len(places)):
            at, row = places[index], index * stride
            store(real, row + left, load(buffer, at))
            store(real, row + right, load(buffer, at + _SECOND))
            store(imaginary, row + left, load(buffer, at + LANES))
            store(imaginary, row + right, load(buffer, at + _SECOND + LANES))


@inlined
def _square(array: Array, offsets: Array, first: int, shift: int) -> tuple[Pack, ...]:
    """The packs at eight consecutive `offsets`, transposed."""
    return transpose(
        (
            load(array, offsets[first] + shift),
            load(array, offsets[first + 1] + shift),
            load(array, offsets[first + 2] + shift),
            load(array, offsets[first + 3] + shift),
            load(array, offsets[first + 4] + shift),
            load(array, offsets[first + 5] + shift),
            load(array, offsets[first + 6] + shift),
            load(array, offsets[first + 7] + shift),
        )
    )


@inlined
def _gather(array: Array, rows: Array, first: int, buffer: Array, part: int, size: int) -> None:
    """Lay eight rows side by side in one pack of each element of the buffer."""
    for column in range(0, size, LANES):
        packs = _square(array, rows, first, column)
        for lane in range(LANES):
            store(buffer, (column + lane) * ELEMENT + part, packs[lane])


@inlined
def _scatter(array: Array, rows: Array, first: int, buffer: Array, part: int, places: Array) -> None:
    """The reverse of `_gather`, from digit-reversed order."""
    for column in range(0, len(places), LANES):
        packs = _square(buffer, places, column, part)
        for lane in range(LANES):
            store(array, rows[first + lane] + column, packs[lane])


@kernel
def solve_rows(
    z: Array,
    v: Array,
    rows: Array,
    mirrors: Array,
    transfer: Array,
    row_gaps: Array,
    column_gaps: Array,
    row_slopes: Array,
    column_slopes: Array,
    weights: tuple[Any, ...],
    radices: Array,
    twiddles: Array,
    places: Array,
) -> None:
    """Transform the last axis of z + iv, solve for U, and transform that axis of HU + iU back.

    The other axes are already in frequency. `rows` holds the offsets of half of their frequencies and
    `mirrors` those of their negatives; a row and its conjugated mirror separate z from v. At each frequency
    the diagonal is less by the product of its row's and its column's gap, and −Δ is the sum of their slopes.
    See `plain.linear_step`.
    """
    size = len(places)
    buffer, spare = np.empty(size * ELEMENT, z.dtype), np.empty(size * ELEMENT, z.dtype)
    ratio, diagonal, gradient, laplacian, scale = weights
    for first in range(0, len(rows), LANES):
        _gather(z, rows, first, buffer, 0, size)
        _gather(v, rows, first, buffer, LANES, size)
        _gather(z, mirrors, first, buffer, _SECOND, size)
        _gather(v, mirrors, first, buffer, _SECOND + LANES, size)
        for at in range(0, size * ELEMENT, ELEMENT):
            (a, b), (c, d) = _get(buffer, at), _get(buffer, at + _SECOND)
            _put(buffer, at, (a + c, b - d))
            _put(buffer, at + _SECOND, (b + d, c - a))
        _transform(buffer, radices, twiddles)
        gaps, slopes = load(row_gaps, first), load(row_slopes, first)
        for index in range(size):
            (zr, zi), (vr, vi) = _get(buffer, places[index]), _get(buffer, places[index] + _SECOND)
            hr, hi = _get(transfer, 2 * (first * size + index * LANES))
            slope = slopes + column_slopes[index]
            gram = (diagonal - gaps * column_gaps[index]) + slope * (gradient + laplacian * slope)
            gain = scale / (ratio * (hr * hr + hi * hi) + gram)
            ur, ui = gain * (ratio * (hr * zr + hi * zi) + vr), gain * (ratio * (hr * zi - hi * zr) + vi)
            br, bi = hr * ur - hi * ui, hr * ui + hi * ur
            # The inverse transform of HU + iU with its parts exchanged, and of the mirror's conjugate.
            _put(spare, index * ELEMENT, (bi + ur, br - ui))
            _put(spare, index * ELEMENT + _SECOND, (br + ui, ur - bi))
        _transform(spare, radices, twiddles)
        _scatter(z, rows, first, spare, LANES, places)
        _scatter(v, rows, first, spare, 0, places)
        _scatter(z, mirrors, first, spare, _SECOND, places)
        _scatter(v, mirrors, first, spare, _SECOND + LANES, places)


@kernel
def transform_rows(
    source: Array, target: Array, rows: Array, into: Array, out_of: Array, radices: Array, twiddles: Array
) -> None:
    """The FFT of the complex `rows`, given as offsets, as is each float's place. See `plain.real_fft`."""
    buffer = np.empty(len(twiddles) * ELEMENT, source.dtype)
    for first in range(0, len(rows), 2 * LANES):
        for half in range(2):
            for column in range(0, len(into), LANES):
                packs = _square(source, rows, first + half * LANES, column)
                for lane in range(LANES):
                    store(buffer, into[column + lane] + half * _SECOND, packs[lane])
        _transform(buffer, radices, twiddles)
        for half in range(2):
            _scatter(target, rows, first + half * LANES, buffer, half * _SECOND, out_of)


@kernel
def transform_real_columns(
    image: Array, halves: Array, pairs: Array, radices: Array, twiddles: Array, places: Array, inverse: bool
) -> None:
    """From the columns of `image` to half of their frequencies, or back.

    A row of `halves` holds its real parts and then its imaginary ones. Each of `pairs` is the offsets of two
    packs of columns, which share one complex transform. See `plain.real_fft`.
    """
    size, width = image.shape
    buffer = np.empty(size * ELEMENT, image.dtype)
    scale = np.float32(1 / image.size if inverse else 0.5)
    for first in range(0, len(pairs), 2):
        for half in range(2):
            left, right, part = pairs[first + half, 0], pairs[first + half, 1], half * _SECOND
            for index in range(len(halves) if inverse else size):
                row, at = index * width, index * ELEMENT + part
                if inverse:
                    a, b = load(halves, 2 * row + left), load(halves, 2 * row + width + left)
                    c, d = load(halves, 2 * row + right), load(halves, 2 * row + width + right)
                    # Exchanging the parts, before and after, makes the transform its own inverse.
                    _put(buffer, (size - index if index else 0) * ELEMENT + part, (c - b, a + d))
                    _put(buffer, at, (b + c, a - d))
                else:
                    _put(buffer, at, (load(image, row + left), load(image, row + right)))
        _transform(buffer, radices, twiddles)
        for index in range(size if inverse else len(halves)):
            for half in range(2):
                left, right, part = pairs[first + half, 0], pairs[first + half, 1], half * _SECOND
                row, (a, b) = index * width, _get(buffer, places[index] + part)
                if inverse:
                    store(image, row + left, scale * b)
                    store(image, row + right, scale * a)
                else:
                    c, d = _get(buffer, places[-index] + part)
                    store(halves, 2 * row + left, scale * (a + c))
                    store(halves, 2 * row + width + left, scale * (b - d))
                    store(halves, 2 * row + right, scale * (b + d))
                    store(halves, 2 * row + width + right, scale * (c - a))
