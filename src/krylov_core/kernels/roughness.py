"""The prior's half of a split Bregman step under a weighted quadratic penalty on roughness.

The penalty is ``Σ precision · (|∇u|² + length² (Δu)²) / 2`` on a periodic grid. A difference between two
pixels has the mean of their precisions, so that a mirrored image gives the mirrored result.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..base import parallel
from ..base.arrays import Array
from ..base.jit import inlined, kernel
from .stencils import as_rows


class Roughness:
    """The splitting d = Ku, where K stacks the differences along each axis and `length` times the Laplacian.

    It keeps only t = d + b, from which ``d = ρ t / (ρ + precision)`` under the penalty parameter ρ.
    `precision` may change between `update` and `pull`. `scales` weighs each axis, for unequal pixels.
    """

    def __init__(self, precision: Array, scales: Sequence[float], length: float) -> None:
        self.precision, shape = precision, precision.shape
        self._t = np.zeros((precision.ndim + 1, *as_rows(precision).shape), precision.dtype)
        self._scales = np.array([*scales, length], precision.dtype)
        rows = np.arange(math.prod(shape[:-1])).reshape(shape[:-1])
        around = [[np.roll(rows, side, axis).ravel() for side in (1, -1)] for axis in range(rows.ndim)]
        self._neighbours = np.array(around)
        self._last = 1.0, 1.0

    def update(self, u: Array, relaxation: float) -> None:
        """t ← α Ku + (1 − α) d + b, where α is the `relaxation`."""
        self._sweep(_update_rows, u, (*self._last, relaxation))

    def pull(self, u: Array, rho: float, kept: float, factor: float) -> None:
        """Overwrite u with ``factor · Kᵀ(d − b)``, once b has been multiplied by `kept`."""
        self._last = rho, kept
        self._sweep(_pull_rows, u, (rho, kept, factor))

    def _sweep(self, rows_kernel: Callable[..., None], u: Array, numbers: tuple[float, ...]) -> None:
        arrays = as_rows(u), self._t, as_rows(self.precision), self._neighbours, self._scales
        job = partial(rows_kernel, *arrays, tuple(map(u.dtype.type, numbers)))
        parallel.over_bands(job, len(arrays[0]), u.size)


@inlined
def _wrapped(row: Array, line: Array) -> None:
    """Copy a row into the middle of `line`, with the pixel that each end wraps around to."""
    middle = line[1:]
    for j in range(row.size):
        middle[j] = row[j]
    line[0], line[-1] = row[-1], row[0]


@kernel
def _update_rows(
    u: Array,
    t: Array,
    precision: Array,
    neighbours: Array,
    scales: Array,
    numbers: tuple[float, float, float],
    start: int,
    stop: int,
) -> None:
    """See `plain.roughness_step`."""
    rho, kept, alpha = numbers
    width, half, across = u.shape[1], u.dtype.type(0.5), len(neighbours)
    stale = (u.dtype.type(1) - alpha) * rho
    line, weights = np.empty(width + 2, u.dtype), np.empty(width + 2, u.dtype)
    laplacian = np.empty(width, u.dtype)
    for row in range(start, stop):
        here, own = u[row], precision[row]
        _wrapped(here, line)
        _wrapped(own, weights)
        laplacian[:] = 0
        for axis in range(across + 1):
            before = line[:width] if axis == across else u[neighbours[axis, 0, row]]
            after = line[2:] if axis == across else u[neighbours[axis, 1, row]]
            other = weights[2:] if axis == across else precision[neighbours[axis, 1, row]]
            band, scale = t[axis, row], scales[axis]
            for j in range(width):
                p, slope = half * (own[j] + other[j]), after[j] - here[j]
                band[j] = band[j] * (kept * p + stale) / (p + rho) + alpha * scale * slope
                laplacian[j] += scale * scale * (slope - (here[j] - before[j]))
        band, scale = t[across + 1, row], alpha * scales[across + 1]
        for j in range(width):
            band[j] = band[j] * (kept * own[j] + stale) / (own[j] + rho) + scale * laplacian[j]


@kernel
def _pull_rows(
    u: Array,
    t: Array,
    precision: Array,
    neighbours: Array,
    scales: Array,
    numbers: tuple[float, float, float],
    start: int,
    stop: int,
) -> None:
    """See `plain.roughness_step`."""
    rho, kept, factor = numbers
    width, half, across = u.shape[1], u.dtype.type(0.5), len(neighbours)
    lines, bend = np.empty((3, width + 2), u.dtype), np.empty(width, u.dtype)
    bends = t[across + 1]
    for row in range(start, stop):
        out, own, here = u[row], precision[row], bends[row]
        _wrapped(own, lines[0])
        _wrapped(t[across, row], lines[1])
        _wrapped(here, lines[2])
        for j in range(width):
            bend[j] = here[j] * (rho - kept * own[j]) / (rho + own[j])
        out[:] = 0
        for axis in range(across + 1):
            if axis == across:
                first, second, incoming = lines[0, :width], lines[0, 2:], lines[1, :width]
                before, after = lines[2, :width], lines[2, 2:]
            else:
                above, below = neighbours[axis, 0, row], neighbours[axis, 1, row]
                first, second, incoming = precision[above], precision[below], t[axis, above]
                before, after = bends[above], bends[below]
            outgoing, scale = t[axis, row], scales[axis]
            curved = scale * scales[across + 1]
            for j in range(width):
                p, q = half * (own[j] + first[j]), half * (own[j] + second[j])
                flux = incoming[j] * (rho - kept * p) / (rho + p) - outgoing[j] * (rho - kept * q) / (rho + q)
                sides = before[j] * (rho - kept * first[j]) / (rho + first[j])
                sides += after[j] * (rho - kept * second[j]) / (rho + second[j])
                out[j] += factor * scale * (flux + curved * (sides - (bend[j] + bend[j])))
