"""A blur by few taps, with its boundary and dropped rows, in one compiled call each way.

It costs less than a pass over a few dozen stored vectors, so a space need not keep their images.
"""

import numpy as np

from ..base.arrays import Array, Mask
from ..base.jit import kernel
from ..fast.kernels.buffers import aligned_zeros
from ..fast.kernels.simd import LANES, load, store
from ..operators.base import Operator
from ..operators.blur import Blur
from ..operators.taps import Taps, cheap_passes

# The outputs that are summed side by side.
_RUN = 8 * LANES


def direct_blur(operator: Operator, keep: Mask | None, dtype: np.dtype) -> "DirectBlur | None":
    """``diag(keep) operator``, if that is a plain blur by few taps."""
    if type(operator) is not Blur:
        return None
    passes = cheap_passes(operator.psf, operator.extended_shape)
    return None if passes is None else DirectBlur(operator, passes, keep, dtype)


class DirectBlur:
    """It works in buffers of its own, so each thread needs its own."""

    def __init__(self, blur: Blur, passes: list[Taps], keep: Mask | None, dtype: np.dtype) -> None:
        self._blur = blur
        offsets, weights = (np.concatenate(part) for part in zip(*passes, strict=True))
        ends = np.cumsum([0, *(len(part) for part, _ in passes)])
        self._taps = offsets, weights.astype(dtype), ends
        self._mirrored_taps = -offsets, *self._taps[1:]
        self._keep = (np.ones(blur.range_shape, bool) if keep is None else keep).astype(np.uint8).ravel()

        # Which row and column of x each one of the extended image copies; -1 for zeros.
        *leading, columns = blur.domain_shape
        labels = np.arange(1, np.prod(leading) + 1, dtype=np.int32).reshape(*leading, 1)
        first = [span.start for span in blur.frame]
        source_rows = blur.extend(np.broadcast_to(labels, blur.domain_shape))[..., first[-1]] - 1
        labels = np.arange(1, columns + 1, dtype=np.int32)
        source_columns = blur.extend(np.broadcast_to(labels, blur.domain_shape))[tuple(first[:-1])] - 1
        self._sources = source_rows.ravel(), source_columns, 0 if blur.boundary == "unknown" else first[-1]

        # Zeros at both ends of a buffer take the taps that reach outside it.
        guard = _RUN * (int(np.abs(offsets).max()) // _RUN + 2)
        width = len(source_columns)
        starts = guard + width * np.arange(source_rows.size).reshape(source_rows.shape)
        self._frame_starts = starts[blur.frame[:-1]].ravel() + first[-1]
        size = source_rows.size * width
        self._buffers = aligned_zeros((2, _RUN * (size // _RUN) + 2 * guard), dtype), guard, size

    def forward(self, x: Array) -> Array:
        """A x."""
        fit = np.empty(self._blur.range_shape, x.dtype)
        layout = *self._sources, self._frame_starts, self._keep
        _forward(x.ravel(), x.shape[-1], fit.ravel(), *layout, *self._taps, *self._buffers)
        return fit

    def gradient(self, weight: float, fit: Array, data: Array, u: Array, image: Array) -> Array:
        """``weight Aᵀ(fit − data) + u − image``."""
        out = np.empty(u.shape, u.dtype)
        terms = u.dtype.type(weight), fit.ravel(), data.ravel(), u.ravel(), image.ravel()
        layout = *self._sources, self._frame_starts, self._keep
        _gradient(*terms, u.shape[-1], out.ravel(), *layout, *self._mirrored_taps, *self._buffers)
        return out


@kernel
def _convolve(offsets: Array, weights: Array, ends: Array, buffers: Array, guard: int, size: int) -> Array:
    """Apply the passes to the first buffer, and return the one that holds the result."""
    source, target = buffers[0], buffers[1]
    for index in range(len(ends) - 1):
        shifts, factors = offsets[ends[index] : ends[index + 1]], weights[ends[index] : ends[index + 1]]
        for at in range(guard, guard + size, _RUN):
            a = b = c = d = e = f = g = h = load(source, 0)
            for tap in range(len(shifts)):
                w, left = factors[tap], at + shifts[tap]
                a, b = a + w * load(source, left), b + w * load(source, left + LANES)
                c, d = c + w * load(source, left + 2 * LANES), d + w * load(source, left + 3 * LANES)
                e, f = e + w * load(source, left + 4 * LANES), f + w * load(source, left + 5 * LANES)
                g, h = g + w * load(source, left + 6 * LANES), h + w * load(source, left + 7 * LANES)
            for pack, sums in enumerate((a, b, c, d, e, f, g, h)):
                store(target, at + pack * LANES, sums)
        for at in range(guard + size, guard + size + _RUN):
            target[at] = 0
        source, target = target, source
    return source


@kernel
def _forward(
    x: Array,
    columns: int,
    fit: Array,
    source_rows: Array,
    source_columns: Array,
    before: int,
    frame_starts: Array,
    keep: Array,
    offsets: Array,
    weights: Array,
    ends: Array,
    buffers: Array,
    guard: int,
    size: int,
) -> None:
    width, real = len(source_columns), x.dtype.type
    for row in range(len(source_rows)):
        line = buffers[0, guard + row * width :]
        if source_rows[row] < 0:
            for j in range(width):
                line[j] = 0
            continue
        source, inside = x[source_rows[row] * columns :], line[before:]
        for j in range(columns):
            inside[j] = source[j]
        for margin in range(width - columns):
            j = margin if margin < before else margin + columns
            line[j] = source[source_columns[j]] if source_columns[j] >= 0 else 0
    blurred, length = _convolve(offsets, weights, ends, buffers, guard, size), fit.size // len(frame_starts)
    for row in range(len(frame_starts)):
        line, kept, out = blurred[frame_starts[row] :], keep[row * length :], fit[row * length :]
        for j in range(length):
            out[j] = line[j] * real(kept[j])


@kernel
def _gradient(
    weight: float,
    fit: Array,
    data: Array,
    u: Array,
    image: Array,
    columns: int,
    out: Array,
    source_rows: Array,
    source_columns: Array,
    before: int,
    frame_starts: Array,
    keep: Array,
    offsets: Array,
    weights: Array,
    ends: Array,
    buffers: Array,
    guard: int,
    size: int,
) -> None:
    width, length, real = len(source_columns), fit.size // len(frame_starts), u.dtype.type
    extended = buffers[0, guard:]
    for j in range(size):
        extended[j] = 0
    for row in range(len(frame_starts)):
        line, at = buffers[0, frame_starts[row] :], row * length
        ours, theirs, kept = fit[at:], data[at:], keep[at:]
        for j in range(length):
            line[j] = weight * (ours[j] - theirs[j]) * real(kept[j])
    spread = _convolve(offsets, weights, ends, buffers, guard, size)
    for j in range(out.size):
        out[j] = u[j] - image[j]
    for row in range(len(source_rows)):
        if source_rows[row] >= 0:
            line, target = spread[guard + row * width :], out[source_rows[row] * columns :]
            inside = line[before:]
            for j in range(columns):
                target[j] += inside[j]
            for margin in range(width - columns):
                j = margin if margin < before else margin + columns
                if source_columns[j] >= 0:
                    target[source_columns[j]] += line[j]
