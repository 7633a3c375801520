"""Split Bregman with two splittings, z = Cu and d = Wu, where C is a circular blur on a padded grid.

The step for u is then diagonal in Fourier space, and that for z is pointwise. The margin around the
frame and the missing pixels are simply places where z has no data to follow.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..base import parallel
from ..base.arrays import Array, Shape
from ..base.jit import kernel
from ..operators.blur import Blur
from .buffers import aligned_zeros
from .data_step import Loss, data_step
from .linear_step import LinearStep, fast_grid
from .stencils import as_rows

# The penalty on a third splitting, for nonnegativity and known boundaries, relative to the framelet's.
_CONSTRAINT = 0.5

Relaxations = tuple[float, float]


def padded_shape(shape: Shape, psf_shape: Shape) -> Shape:
    """`shape` with an unknown margin."""
    sides = zip(shape, psf_shape, strict=True)
    if len(shape) == 2:
        # Until the solve has converged, a wide PSF couples opposite edges unless a gap parts their margins.
        return tuple(size + width - 1 + min(max(4 * (width - 11), 0), 56) for size, width in sides)
    # A volume's PSF is often as large as the volume, and full margins would need eight times the memory.
    # Beyond a limit opposite faces share theirs: only the PSF's faint tails reach that far.
    return tuple(size + min(width - 1, max(24, min(size // 2, 64))) for size, width in sides)


@dataclass(frozen=True)
class Snapshot:
    """The image within the frame, its relative change since the last snapshot, and ‖Cu − f‖."""

    x: Array
    change: float
    residual: float


class Splitting:
    """The iterate u, its blur z, and all variables but the framelet's, which `step` is handed.

    `trust` weighs each pixel of `data`, as in `data_step`, and may be changed between steps.
    """

    def __init__(
        self,
        blur: Blur,
        data: Array,
        trust: Array,
        start: Array,
        floor: float | None = None,
    ) -> None:
        self._blur, self._floor = blur, floor
        known = blur.boundary != "unknown"
        self.grid = fast_grid(blur.extended_shape if known else padded_shape(data.shape, blur.psf.shape))
        pads = [
            ((whole - size) // 2, (whole - size + 1) // 2)
            for whole, size in zip(self.grid, data.shape, strict=True)
        ]
        self.frame = tuple(
            slice(before, before + size) for (before, _), size in zip(pads, data.shape, strict=True)
        )
        # The frame and what blurs into it.
        self.reach = tuple(
            slice(max(part.start - before, 0), part.stop + after)
            for part, (before, after) in zip(self.frame, blur.margins, strict=True)
        )
        self.trust = np.pad(trust, pads)
        self.u, self.z, self._data, self._state = (aligned_zeros(self.grid, data.dtype) for _ in range(4))
        self._data[self.frame] = data
        self.z[...] = self.u[...] = np.pad(start, pads, "constant" if blur.boundary == "zero" else "edge")
        self._linear_step = LinearStep(blur.psf, self.grid, data.dtype)
        self._constrained = known or floor is not None
        if self._constrained:
            self._constraint_state, self._pull = np.zeros((2, *self.grid), data.dtype)
        if known:
            self._copies = blur.fold(np.ones(blur.extended_shape, data.dtype))
        self._relaxation = 1.0
        self._last = start
        self._frame_rows = np.arange(len(as_rows(self.u))).reshape(self.grid[:-1])[self.frame[:-1]].ravel()

    def step(
        self, sweep: Callable[[Array, Relaxations], None], loss: Loss, ratio: float, relaxation: float
    ) -> None:
        """One iteration. `sweep` turns u into Wᵀ(d − b) in place.

        `ratio` is the penalty on z = Cu over that on d = Wu.
        """
        relaxations = self._relaxation, relaxation
        data_step(self.z, self._state, self._data, self.trust, loss, relaxations)
        if self._constrained:
            self._constrain(relaxations)
        sweep(self.u, relaxations)
        if self._constrained:
            _combine(self.u, 1, self._pull, _CONSTRAINT)
        self._linear_step(self.z, self.u, ratio, 1 + _CONSTRAINT * self._constrained)
        self._relaxation = relaxation

    def snapshot(self) -> Snapshot:
        """The iterate as it stands."""
        x = np.empty(self._last.shape, self.u.dtype)
        floor = self.u.dtype.type(-np.inf if self._floor is None else self._floor)
        grids = as_rows(self.u), as_rows(self.z), as_rows(self._data), as_rows(self.trust)
        frames = as_rows(self._last), as_rows(x), self._frame_rows, self.frame[-1].start

        def one_band(start: int, stop: int) -> tuple[float, float, float]:
            return _crop(*grids, *frames, floor, start, stop)

        moved, size, misfit = np.sum(parallel.over_bands(one_band, len(self._frame_rows), x.size), 0) ** 0.5
        self._last = x
        return Snapshot(x, float(moved / (size or 1.0)), float(misfit))

    def _constrain(self, relaxations: Relaxations) -> None:
        """The third splitting's step, which is a projection p of t, and leaves 2p − t as its pull."""
        t, p, blur = self._constraint_state, self._pull, self._blur
        floor = -np.inf if self._floor is None else self._floor
        _combine(t, 1, self.u, relaxations[0])
        np.maximum(t, floor, out=p)
        if blur.boundary != "unknown":
            p[self.reach] = blur.extend(np.maximum(blur.fold(t[self.reach]) / self._copies, floor))
        _combine(t, 1, p, -relaxations[1])
        _combine(p, 2 - relaxations[1], t, -1)


def _combine(a: Array, own: float, b: Array, other: float) -> None:
    """a ← own · a + other · b."""
    arguments = a.reshape(-1), a.dtype.type(own), b.reshape(-1), a.dtype.type(other)
    parallel.over_bands(partial(_combine_range, *arguments), a.size, a.size)


@kernel
def _combine_range(a: Array, own: float, b: Array, other: float, start: int, stop: int) -> None:
    a, b = a[start:stop], b[start:stop]
    for i in range(a.size):
        a[i] = own * a[i] + other * b[i]


@kernel
def _crop(
    u: Array,
    z: Array,
    data: Array,
    trust: Array,
    last: Array,
    x: Array,
    rows: Array,
    left: int,
    floor: float,
    start: int,
    stop: int,
) -> tuple[float, float, float]:
    """Copy the frame to x, and sum the squares of x − last, of last and of the residual."""
    zero = u.dtype.type(0)
    moved = size = misfit = 0.0
    for index in range(start, stop):
        row = rows[index]
        values, blurred, measured, trusted = u[row, left:], z[row, left:], data[row, left:], trust[row, left:]
        row_moved = row_size = row_misfit = zero
        for j in range(x.shape[1]):
            value = floor if values[j] < floor else values[j]
            x[index, j] = value
            row_moved += (value - last[index, j]) ** 2
            row_size += last[index, j] ** 2
            difference = blurred[j] - measured[j]
            row_misfit += difference * difference if trusted[j] == 1 else zero
        moved, size, misfit = moved + row_moved, size + row_size, misfit + row_misfit
    return moved, size, misfit
