"""Small stencils over an image or a volume: binomial smoothing and the gradient magnitude."""

import math
from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np

from ..base import parallel
from ..base.arrays import Array, Shape
from ..base.jit import kernel


@lru_cache(maxsize=64)
def neighbour_rows(shape: Shape, axis: int, gap: int) -> Array:
    """For each row, the rows `gap` before and after it along a leading `axis`, stopping at the ends."""
    rows = np.arange(math.prod(shape[:-1])).reshape(shape[:-1])
    index = np.arange(shape[axis])
    return np.stack([rows.take(index + side, axis, mode="clip").ravel() for side in (-gap, gap)], 1)


def as_rows(array: Array) -> Array:
    """A contiguous array with its leading axes merged."""
    return array.reshape(-1, array.shape[-1])


def smooth(array: Array, gaps: Sequence[int], depth_gaps: Sequence[int] = ()) -> Array:
    """A new array, averaged by [1 2 1]/4 with each of the `gaps` between its taps, along the last two axes.

    A volume is also averaged across its planes, with the `depth_gaps`.
    """
    passes = [(array.ndim - 2, gap, gap) for gap in gaps] + [
        (0, gap, 0) for gap in depth_gaps if array.ndim == 3
    ]
    buffers = [np.empty(array.shape, array.dtype) for _ in passes[:2]]
    for index, (axis, gap, across) in enumerate(passes):
        source, array = as_rows(np.ascontiguousarray(array)), buffers[index % 2]
        arguments = source, as_rows(array), neighbour_rows(array.shape, axis, gap), across
        parallel.over_bands(partial(_smooth_rows, *arguments), len(source), array.size)
    return array


def smooth_along(array: Array, axis: int, gaps: Sequence[int]) -> Array:
    """As `smooth`, along one axis alone."""
    axis %= array.ndim
    rows = np.arange(math.prod(array.shape[:-1])).repeat(2).reshape(-1, 2)
    for gap in gaps:
        source, array = as_rows(np.ascontiguousarray(array)), np.empty(array.shape, array.dtype)
        taps = (rows, gap) if axis == array.ndim - 1 else (neighbour_rows(array.shape, axis, gap), 0)
        parallel.over_bands(partial(_smooth_rows, source, as_rows(array), *taps), len(source), array.size)
    return array


def detail(u: Array, scales: Sequence[float]) -> Array:
    """The gradient magnitude from one-sided differences, each axis weighted by its scale."""
    rows, out = as_rows(u), np.empty(u.shape, u.dtype)
    neighbours = neighbour_rows(u.shape, 0, 1), neighbour_rows(u.shape, u.ndim - 2, 1)
    squares = tuple(u.dtype.type(scale**2) for scale in (0, *scales)[-3:])
    parallel.over_bands(partial(_detail_rows, rows, as_rows(out), *neighbours, squares), len(rows), u.size)
    return out


@kernel
def _smooth_rows(source: Array, out: Array, neighbours: Array, gap: int, start: int, stop: int) -> None:
    """Convolve with [1 2 1]/4 over the `neighbours`, then along the row at `gap`. See `plain.smooth`."""
    width, sixteenth = source.shape[1], source.dtype.type(1 / 16)
    line = np.empty(width + 2 * gap, source.dtype)
    centre, right = line[gap:], line[2 * gap :]
    for row in range(start, stop):
        before, after = neighbours[row, 0], neighbours[row, 1]
        for j in range(width):
            centre[j] = source[before, j] + source[after, j] + (source[row, j] + source[row, j])
        for j in range(gap):
            line[j], centre[width + j] = centre[0], centre[width - 1]
        for j in range(width):
            out[row, j] = sixteenth * (line[j] + right[j] + (centre[j] + centre[j]))


@kernel
def _detail_rows(
    u: Array, out: Array, deep: Array, down: Array, scales: tuple[float, float, float], start: int, stop: int
) -> None:
    """½ √(Σ scale · (neighbour − pixel)²) over both neighbours on each axis. See `plain.detail`."""
    width, quarter = u.shape[1], u.dtype.type(0.25)
    line = np.empty(width + 2, u.dtype)
    for row in range(start, stop):
        for j in range(width):
            line[j + 1] = u[row, j]
        line[0], line[width + 1] = line[1], line[width]
        front, back, above, below = deep[row, 0], deep[row, 1], down[row, 0], down[row, 1]
        for j in range(width):
            centre = line[j + 1]
            total = scales[0] * ((u[front, j] - centre) ** 2 + (u[back, j] - centre) ** 2)
            total += scales[1] * ((u[above, j] - centre) ** 2 + (u[below, j] - centre) ** 2)
            total += scales[2] * ((line[j] - centre) ** 2 + (line[j + 2] - centre) ** 2)
            out[row, j] = np.sqrt(quarter * total)
