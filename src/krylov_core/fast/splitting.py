"""Split Bregman with two splittings, z = Cu and d = Wu, where C is a circular blur on a padded grid.

The step for u is then diagonal in Fourier space, and that for z is pointwise. The margin around the
frame and the missing pixels are simply places where z has no data to follow.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..base import parallel
from ..base.arrays import Array
from ..base.jit import kernel
from .data_step import Loss, data_step
from .kernels.buffers import aligned_zeros
from .padded_blur import PaddedBlur
from .stencils import as_rows

# The penalty on a third splitting, for nonnegativity and known boundaries, relative to the framelet's.
_CONSTRAINT = 0.5

Relaxations = tuple[float, float]


@dataclass(frozen=True)
class Snapshot:
    """The image within the frame, its relative change since the last snapshot, and ‖Cu − f‖."""

    x: Array
    change: float
    residual: float


class Splitting:
    """The iterate u, its blur z, and all variables but the framelet's, which `step` is handed.

    `trust` weighs each pixel of `data`, as in `data_step`, and may be changed between steps.
    `floor` is the least value of u: one number, or a grid of them.
    """

    def __init__(
        self, blur: PaddedBlur, data: Array, trust: Array, start: Array, floor: Array | float | None = None
    ) -> None:
        self._blur, self._floor, self.grid, self.frame = blur, floor, blur.grid, blur.frame
        self._data, self.trust = blur.framed(data), blur.framed(trust)
        self.u, self.z = blur.continued(start), blur.continued(start)
        self._state = aligned_zeros(self.grid, data.dtype)
        self._constrained = blur.known_margin or floor is not None
        if self._constrained:
            self._constraint_state, self._pull = np.zeros((2, *self.grid), data.dtype)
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
        self._blur.solve(self.z, self.u, ratio, 1 + _CONSTRAINT * self._constrained)
        self._relaxation = relaxation

    def snapshot(self) -> Snapshot:
        """The iterate as it stands."""
        x = np.empty(self._last.shape, self.u.dtype)
        floors = (
            self._floor
            if isinstance(self._floor, np.ndarray)
            else np.full(self.grid[-1], -np.inf if self._floor is None else self._floor, x.dtype)
        )
        grids = as_rows(self.u), as_rows(self.z), as_rows(self._data), as_rows(self.trust)
        frames = as_rows(self._last), as_rows(x), self._frame_rows, self.frame[-1].start

        def one_band(start: int, stop: int) -> tuple[float, float, float]:
            return _crop(*grids, *frames, as_rows(np.asarray(floors)), start, stop)

        moved, size, misfit = np.sum(parallel.over_bands(one_band, len(self._frame_rows), x.size), 0) ** 0.5
        self._last = x
        return Snapshot(x, float(moved / (size or 1.0)), float(misfit))

    def _constrain(self, relaxations: Relaxations) -> None:
        """The third splitting's step, which is a projection p of t, and leaves 2p − t as its pull."""
        t, p = self._constraint_state, self._pull
        _combine(t, 1, self.u, relaxations[0])
        self._blur.project(t, -np.inf if self._floor is None else self._floor, out=p)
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
    floors: Array,
    start: int,
    stop: int,
) -> tuple[float, float, float]:
    """Copy the frame to x, and sum the squares of x − last, of last and of the residual."""
    zero = u.dtype.type(0)
    moved = size = misfit = 0.0
    for index in range(start, stop):
        row = rows[index]
        values, blurred, measured, trusted = u[row, left:], z[row, left:], data[row, left:], trust[row, left:]
        floor = floors[min(row, len(floors) - 1), left:]
        row_moved = row_size = row_misfit = zero
        for j in range(x.shape[1]):
            value = floor[j] if values[j] < floor[j] else values[j]
            x[index, j] = value
            row_moved += (value - last[index, j]) ** 2
            row_size += last[index, j] ** 2
            difference = blurred[j] - measured[j]
            row_misfit += difference * difference if trusted[j] == 1 else zero
        moved, size, misfit = moved + row_moved, size + row_size, misfit + row_misfit
    return moved, size, misfit
