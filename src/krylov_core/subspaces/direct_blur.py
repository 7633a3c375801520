"""A blur by few taps, with its boundary and dropped rows, in one compiled call each way.

It costs less than a pass over a few dozen stored vectors, so a space need not keep their images.
The extended image is never whole: it is made and filtered in slabs that stay in the cache.
"""

import math

import numpy as np

from ..base.arrays import Array, Mask
from ..base.jit import inlined, kernel
from ..kernels.buffers import aligned_zeros, whole_packs
from ..kernels.simd import LANES, load, store
from ..operators.base import Operator
from ..operators.blur import Blur
from ..operators.taps import Taps, cheap_passes

# The outputs that are summed side by side.
_RUN = 8 * LANES
# A slab has this many entries, or is this many times as thick as the rim that it shares with the next.
_SLAB, _RIMS = 16_384, 4

# The columns of the table that has a line for each row of the extended image: the row of x that it
# copies, whether it is the first to copy that row, and the row of Ax that it is. -1 stands for none.
_SOURCE, _FIRST, _TARGET = range(3)
# Rows in a slab, and in its rims before and after; the entries between rows; the columns before those
# of x and before those of Ax; and the zeros at both ends of a buffer, for the taps that reach outside it.
Sizes = tuple[int, int, int, int, int, int, int]
# The passes' offsets and weights, and where each pass begins among them.
Passes = tuple[Array, Array, Array]


def direct_blur(operator: Operator, keep: Mask | None, dtype: np.dtype) -> "DirectBlur | None":
    """``diag(keep) operator``, if that is a plain blur by few taps."""
    if type(operator) is not Blur:
        return None
    *leading, width = operator.extended_shape
    passes = cheap_passes(operator.psf, (*leading, whole_packs(width)))
    return None if passes is None else DirectBlur(operator, passes, keep, dtype)


class DirectBlur:
    """It works in buffers of its own, so each thread needs its own."""

    def __init__(self, blur: Blur, passes: list[Taps], keep: Mask | None, dtype: np.dtype) -> None:
        self._blur = blur
        offsets, weights = (np.concatenate(part) for part in zip(*passes, strict=True))
        taps = weights.astype(dtype), np.cumsum([0, *(len(part) for part, _ in passes)])
        kept = np.ones(blur.range_shape, bool) if keep is None else keep
        kept = kept.astype(np.int8 if dtype == np.float32 else dtype).ravel()
        rows, columns = _copies(blur)

        stride, layer = whole_packs(len(columns)), math.prod(blur.extended_shape[1:-1])
        before, after = (layer * margin for margin in blur.margins[0])
        height = min(max(layer * (_SLAB // (layer * stride)), _RIMS * (before + after), layer), len(rows))
        left = blur.margins[-1][0]
        guard = _RUN * (int(np.abs(offsets).max()) // _RUN + 2)
        sides = stride, 0 if blur.boundary == "unknown" else left, left, guard
        length = whole_packs((height + before + after) * stride + 2 * guard)
        shared = rows, columns, kept, aligned_zeros((3, length), dtype)
        # What `blur_forward` and `blur_gradient` take after the images.
        self.layouts = (
            (*shared, (height, before, after, *sides), (offsets, *taps)),
            (*shared, (height, after, before, *sides), (-offsets, *taps)),
        )

    def forward(self, x: Array) -> Array:
        """A x."""
        fit = np.empty(self._blur.range_shape, x.dtype)
        blur_forward(np.ascontiguousarray(x), fit, *self.layouts[0])
        return fit

    def gradient(self, weight: float, fit: Array, data: Array, u: Array, image: Array) -> Array:
        """``weight Aᵀ(fit − data) + u − image``."""
        out = np.empty(u.shape, u.dtype)
        fit, data, u, image = map(np.ascontiguousarray, (fit, data, u, image))
        blur_gradient(float(weight), fit, data, u, image, out, *self.layouts[1])
        return out


def _copies(blur: Blur) -> tuple[Array, Array]:
    """The table of the extended image's rows, and which column of x each of its columns copies, or -1."""
    *leading, columns = blur.domain_shape
    first = [span.start for span in blur.frame]
    labels = np.arange(1, math.prod(leading) + 1, dtype=np.int32).reshape(*leading, 1)
    sources = blur.extend(np.broadcast_to(labels, blur.domain_shape))[..., first[-1]] - 1
    targets = np.full(sources.shape, -1)
    targets[blur.frame[:-1]] = np.arange(math.prod(blur.range_shape[:-1])).reshape(blur.range_shape[:-1])
    rows = np.zeros((sources.size, 3), np.int64)
    rows[:, _SOURCE], rows[:, _TARGET] = sources.ravel(), targets.ravel()
    rows[np.unique(sources, return_index=True)[1], _FIRST] = 1
    labels = np.arange(1, columns + 1, dtype=np.int32)
    copied = blur.extend(np.broadcast_to(labels, blur.domain_shape))[tuple(first[:-1])]
    return rows, copied.astype(np.int64) - 1


@kernel
def _convolve(passes: Passes, buffers: Array, start: int, size: int, guard: int) -> int:
    """Apply the passes to `size` entries from `start` in the flat buffers; say where the result begins."""
    offsets, weights, ends = passes
    zero = load(buffers, 0)
    for index in range(len(ends) - 1):
        target = (1 + index % 2) * buffers.shape[1] + guard
        shifts, factors = offsets[ends[index] : ends[index + 1]], weights[ends[index] : ends[index + 1]]
        for at in range(0, size, _RUN):
            a = b = c = d = e = f = g = h = zero
            for tap in range(len(shifts)):
                w, left = factors[tap], start + at + shifts[tap]
                a, b = a + w * load(buffers, left), b + w * load(buffers, left + LANES)
                c, d = c + w * load(buffers, left + 2 * LANES), d + w * load(buffers, left + 3 * LANES)
                e, f = e + w * load(buffers, left + 4 * LANES), f + w * load(buffers, left + 5 * LANES)
                g, h = g + w * load(buffers, left + 6 * LANES), h + w * load(buffers, left + 7 * LANES)
            for pack, sums in enumerate((a, b, c, d, e, f, g, h)):
                store(buffers, target + at + pack * LANES, sums)
        _clear(buffers, target + size, guard)
        start = target
    return start


@inlined
def _clear(buffers: Array, start: int, size: int) -> None:
    zero = load(buffers, 0)
    for j in range(start, start + size, LANES):
        store(buffers, j, zero)


@kernel
def blur_forward(
    x: Array,
    fit: Array,
    rows: Array,
    source_columns: Array,
    keep: Array,
    buffers: Array,
    sizes: Sizes,
    passes: Passes,
) -> None:
    """fit = keep · A x. See `plain.blur`."""
    height, before, after, stride, inset, left, guard = sizes
    columns, length = x.shape[-1], fit.shape[-1]
    flat, x, fit = buffers.reshape(-1), x.reshape(-1), fit.reshape(-1)
    for top in range(before, len(rows) - after, height):
        count = min(height, len(rows) - after - top)
        for row in range(before + count + after):
            line, source = guard + row * stride, rows[top - before + row, _SOURCE] * columns
            if source < 0:
                _clear(buffers, line, stride)
                continue
            for j in range(0, columns - LANES + 1, LANES):
                store(flat, line + inset + j, load(x, source + j))
            for j in range(inset):
                flat[line + j] = x[source + source_columns[j]] if source_columns[j] >= 0 else 0
            for j in range(inset + columns - columns % LANES, len(source_columns)):
                flat[line + j] = x[source + source_columns[j]] if source_columns[j] >= 0 else 0
        blurred = _convolve(passes, buffers, guard + before * stride, count * stride, guard)
        for row in range(count):
            line, at = blurred + row * stride + left, rows[top + row, _TARGET] * length
            if at >= 0:
                for j in range(0, length - LANES + 1, LANES):
                    store(fit, at + j, load(flat, line + j) * load(keep, at + j))
                for j in range(length - length % LANES, length):
                    fit[at + j] = flat[line + j] * keep[at + j]


@kernel
def blur_gradient(
    weight: float,
    fit: Array,
    data: Array,
    u: Array,
    image: Array,
    out: Array,
    rows: Array,
    source_columns: Array,
    keep: Array,
    buffers: Array,
    sizes: Sizes,
    passes: Passes,
) -> None:
    """out = weight · Aᵀ(keep · (fit − data)) + u − image. See `plain.blur_gradient`."""
    height, before, after, stride, inset, left, guard = sizes
    flat, factor = buffers.reshape(-1), u.dtype.type(weight)
    columns, length = u.shape[-1], fit.shape[-1]
    fit, data, u, image, out = fit.ravel(), data.ravel(), u.ravel(), image.ravel(), out.ravel()
    for top in range(0, len(rows), height):
        count = min(height, len(rows) - top)
        for row in range(before + count + after):
            line, extended = guard + row * stride, top - before + row
            at = rows[extended, _TARGET] * length if 0 <= extended < len(rows) else -1
            if at < 0:
                _clear(buffers, line, stride)
                continue
            right = (left + length) // LANES * LANES
            _clear(buffers, line, left)
            _clear(buffers, line + right, stride - right)
            for j in range(0, length - LANES + 1, LANES):
                store(flat, line + left + j, (load(fit, at + j) - load(data, at + j)) * load(keep, at + j))
            for j in range(length - length % LANES, length):
                flat[line + left + j] = (fit[at + j] - data[at + j]) * keep[at + j]
        _clear(buffers, guard + (before + count + after) * stride, guard)
        spread = _convolve(passes, buffers, guard + before * stride, count * stride, guard)
        for row in range(count):
            line, at = spread + row * stride, rows[top + row, _SOURCE] * columns
            if at < 0:
                continue
            first = rows[top + row, _FIRST]
            for j in range(0, columns - LANES + 1, LANES):
                rest = load(u, at + j) - load(image, at + j) if first else load(out, at + j)
                store(out, at + j, rest + factor * load(flat, line + inset + j))
            for j in range(columns - columns % LANES, columns):
                out[at + j] = (u[at + j] - image[at + j] if first else out[at + j]) + factor * flat[
                    line + inset + j
                ]
            for margin in range(len(source_columns) - columns):
                j = margin if margin < inset else margin + columns
                if source_columns[j] >= 0:
                    out[at + source_columns[j]] += factor * flat[line + j]
