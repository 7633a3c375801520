"""The adaptive median filter (AMF), for salt-and-pepper noise.

A window's median lies strictly between its extremes exactly when neither extreme fills more than
half of it. So the windows grow with no sorting, by carrying each extreme and its count, and a
median is taken only for a pixel that is replaced. A step in size then costs the same at 39×39 as
at 3×3, which keeps flat and saturated regions cheap.
"""

import numpy as np

from ..base.arrays import Array, Mask
from ..base.jit import inlined, kernel
from .planes import over_bands, padded_planes

MAX_WINDOW = 39

# A tile's tallies fit in a core's cache, and its windows stop growing once all its pixels are settled.
_TILE_ROWS, _TILE_COLUMNS = 64, 128
_PIXEL, _ROW, _COLUMN, _WINDOW = range(4)


def amf(image: Array, max_window: int = MAX_WINDOW) -> tuple[Array, Mask]:
    """Filter each plane of a finite float array; return the result and the pixels that it changed."""
    halo = max_window // 2
    padded = padded_planes(image, halo)
    filtered = padded[:, halo:-halo, halo:-halo].copy()

    def filter_band(plane: int, start: int, stop: int) -> None:
        size = (_TILE_ROWS + 2 * halo) * (_TILE_COLUMNS + 2 * halo)
        tallies = np.empty((2, 4, 2, size), padded.dtype)
        pending, scratch = np.empty(size, np.int64), np.empty(max_window**2, padded.dtype)
        _filter_rows(padded[plane], filtered[plane], start, stop, tallies, pending, scratch)

    over_bands(filter_band, filtered)
    filtered = filtered.reshape(image.shape)
    return filtered, filtered != image


@inlined
def _absorb(tally: Array, other: Array, offset: int, start: int, stop: int) -> None:
    """Extend a tally, the least value and its count, by those of `other` at ±`offset`."""
    least, count = tally[0, start:stop], tally[1, start:stop]
    back, back_count = other[0, start - offset :], other[1, start - offset :]
    ahead, ahead_count = other[0, start + offset :], other[1, start + offset :]
    zero = tally.dtype.type(0)
    for i in range(stop - start):
        a, b, c = least[i], back[i], ahead[i]
        of_a, of_b, of_c = count[i], back_count[i], ahead_count[i]
        low = a if a < b else b
        low = low if low < c else c
        least[i] = low
        count[i] = (of_a if a == low else zero) + (of_b if b == low else zero) + (of_c if c == low else zero)


@inlined
def _select(values: Array, count: int, rank: int) -> float:
    """The value of that rank among the first `count`, by partitions that have no branch to mispredict."""
    while True:
        pivot = values[count // 2]
        below = above = 0
        for i in range(count):
            below += values[i] < pivot
            above += values[i] > pivot
        if below <= rank < count - above:
            return pivot
        lower, kept = rank < below, 0
        for i in range(count):
            value = values[kept] = values[i]
            kept += (value < pivot) if lower else (value > pivot)
        rank, count = (rank if lower else rank - (count - above)), kept


@inlined
def _start_tile(source: Array, tallies: Array) -> None:
    """Make every tally that of one pixel. The second set is of the negated image, for the maxima."""
    rows, stride = source.shape
    for side in range(2):
        sign = tallies.dtype.type(1 - 2 * side)
        for shape in range(4):
            for i in range(rows):
                line = source[i]
                least, count = tallies[side, shape, 0, i * stride :], tallies[side, shape, 1, i * stride :]
                for j in range(stride):
                    least[j], count[j] = sign * line[j], 1


@kernel
def _filter_rows(
    padded: Array, out: Array, start: int, stop: int, tallies: Array, pending: Array, scratch: Array
) -> None:
    """Grow each pixel's window until its median is no extreme, a tile at a time. See `plain.amf`."""
    halo = (padded.shape[0] - out.shape[0]) // 2
    pixels, lows, highs = tallies[0, _PIXEL, 0], tallies[0, _WINDOW], tallies[1, _WINDOW]
    for top in range(start, stop, _TILE_ROWS):
        for left in range(0, out.shape[1], _TILE_COLUMNS):
            rows, columns = min(_TILE_ROWS, stop - top), min(_TILE_COLUMNS, out.shape[1] - left)
            stride = columns + 2 * halo
            _start_tile(padded[top : top + rows + 2 * halo, left : left + stride], tallies)
            first, last, end = halo * stride, (halo + rows) * stride, (rows + 2 * halo) * stride
            waiting = 0
            for i in range(rows):
                for j in range(columns):
                    pending[waiting] = first + i * stride + halo + j
                    waiting += 1

            for radius in range(1, halo + 1):
                # A window grows by two columns of its old height, then two rows of its new width.
                for side in range(2):
                    tally = tallies[side]
                    _absorb(tally[_WINDOW], tally[_COLUMN], radius, first, last)
                    _absorb(tally[_ROW], tally[_PIXEL], radius, radius, end - radius)
                    _absorb(tally[_WINDOW], tally[_ROW], radius * stride, first, last)
                    _absorb(tally[_COLUMN], tally[_PIXEL], radius * stride, first, last)
                half = (2 * radius + 1) ** 2 // 2
                unsettled = 0
                for index in range(waiting):
                    at = pending[index]
                    low, high = lows[0, at], -highs[0, at]
                    if lows[1, at] > half or highs[1, at] > half:
                        if radius < halo:
                            pending[unsettled] = at
                            unsettled += 1
                            continue
                        median = low if lows[1, at] > half else high
                    elif low < pixels[at] < high:
                        continue
                    else:
                        inner = 0
                        for i in range(-radius, radius + 1):
                            line = pixels[at + i * stride - radius :]
                            for j in range(2 * radius + 1):
                                scratch[inner] = line[j]
                                inner += (low < line[j]) & (line[j] < high)
                        median = _select(scratch, inner, half - int(lows[1, at]))
                    out[top + at // stride - halo, left + at % stride - halo] = median
                waiting = unsettled
                if not waiting:
                    break
