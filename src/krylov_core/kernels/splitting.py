"""Split Bregman with two splittings, z = Cu and d = Wu, where C is a circular blur on a padded grid.

The step for u is then diagonal in Fourier space, and that for z is pointwise. The margin around the
frame and the missing pixels are simply places where z has no data to follow.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..base import parallel
from ..base.arrays import Array, norm
from ..base.jit import kernel
from .buffers import aligned_zeros
from .data_step import Loss, data_step
from .gram import Gram
from .padded_blur import PaddedBlur
from .simd import LANES, larger, load, store
from .stencils import as_rows

# The penalty on a third splitting, for nonnegativity and known boundaries, relative to the framelet's.
_CONSTRAINT = 0.5
_TIGHT_FRAME = Gram()

Relaxations = tuple[float, float]


@dataclass(frozen=True)
class Snapshot:
    """The image within the frame, its relative change since the last snapshot, and ‖Cu − f‖."""

    x: Array
    change: float
    residual: float


class Splitting:
    """The iterate u, its blur z, and all variables but the framelet's, which `step` is handed.

    `weights` are the pixel weights of `data`, as in `data_step`, and may be changed between steps.
    `floor` is the least value of u: one number, or one for each pixel of the grid or of its planes.
    """

    def __init__(
        self, blur: PaddedBlur, data: Array, weights: Array, start: Array, floor: Array | float | None = None
    ) -> None:
        self._blur, self.grid, self.frame = blur, blur.grid, blur.frame
        least = -np.inf if floor is None else floor
        self._floors = least if isinstance(least, np.ndarray) else np.full(self.grid[-1], least, data.dtype)
        self._data, self.weights = np.ascontiguousarray(data), np.ascontiguousarray(weights)
        self.u = blur.continued(start)
        self.z = blur.begin(self.u)
        self._state = aligned_zeros(self.z.shape, data.dtype)
        self._constrained = blur.known_margin or floor is not None
        if self._constrained:
            # The third splitting keeps only the point t that it projects. Its pull is 2 P(t) − t.
            self._unprojected = blur.zeros()
            self._projected = blur.zeros() if blur.known_margin else None
            if self._projected is None:
                np.maximum(self.u, self._floors, out=self._unprojected)
        self._relaxation = 1.0
        self._last = start
        self._frame_rows = np.arange(len(as_rows(self.u))).reshape(self.grid[:-1])[self.frame[:-1]].ravel()

    def step(
        self,
        sweep: Callable[[Array, Relaxations], None],
        loss: Loss,
        ratio: float,
        relaxation: float,
        gram: Gram = _TIGHT_FRAME,
        kept: tuple[float, float] = (1.0, 1.0),
    ) -> None:
        """One iteration. `sweep` turns u into Wᵀ(d − b) in place, and `gram` is WᵀW.

        `ratio` is the penalty on z = Cu over that on d = Wu. Where penalties rise, the scaled multipliers of
        the data and of the constraint must fall, to the shares `kept`.
        """
        relaxations = self._relaxation, relaxation
        data_step(self.z, self._state, self._data, self.weights, loss, relaxations, kept[0])
        if self._constrained:
            self._approach(relaxations[0])
            if kept[1] != 1:
                self._mix(self._unprojected, (kept[1] - 1, 1 - kept[1]), self._unprojected)
        sweep(self.u, relaxations)
        if self._constrained:
            self._mix(self.u, (-_CONSTRAINT, 2 * _CONSTRAINT), self._unprojected)
            gram = replace(gram, identity=gram.identity + _CONSTRAINT)
        self._blur.solve(self.z, self.u, ratio, gram)
        self._relaxation = relaxation

    def snapshot(self) -> Snapshot:
        """Crop the current iterate to the frame, and measure its change and its residual."""
        x = np.empty(self._last.shape, self.u.dtype)
        # Data that lie apart from the image are left out of the fused pass.
        apart = self._blur.data_frame is not self.frame
        fitted = (self.u, self._last, self._last) if apart else (self.z, self._data, self.weights)
        grids = as_rows(self.u), as_rows(fitted[0]), as_rows(fitted[1]), as_rows(fitted[2])
        frames = as_rows(self._last), as_rows(x), self._frame_rows, self.frame[-1].start

        def one_band(start: int, stop: int) -> tuple[float, float, float]:
            return _crop(*grids, *frames, as_rows(self._floors), start, stop)

        moved, size, misfit = np.sum(parallel.over_bands(one_band, len(self._frame_rows), x.size), 0) ** 0.5
        if apart:
            misfit = norm((self.z[self._blur.data_frame] - self._data) * (self.weights == 1))
        self._last = x
        return Snapshot(x, float(moved / (size or 1.0)), float(misfit))

    def _approach(self, relaxation: float) -> None:
        """t ← t + α (u − P(t))."""
        self._mix(self._unprojected, (relaxation, -relaxation), self.u)
        if self._projected is not None:
            self._blur.project(self._unprojected, self._floors, out=self._projected)

    def _mix(self, target: Array, shares: tuple[float, float], other: Array) -> None:
        """Add shares of `other` and of P(t) to `target`. Under a floor alone, P is taken in passing."""
        known = self._projected
        pair = (self._unprojected, self._floors) if known is None else (known, known)
        rows, numbers = as_rows(target), tuple(map(target.dtype.type, shares))
        mix = partial(_mix_rows, rows, as_rows(other), as_rows(pair[0]), as_rows(pair[1]), numbers)
        parallel.over_bands(mix, len(rows), target.size)


@kernel
def _mix_rows(
    target: Array, other: Array, t: Array, floors: Array, shares: tuple[float, ...], start: int, stop: int
) -> None:
    """target += shares[0] · other + shares[1] · max(t, floors). See `plain.mix`."""
    for row in range(start, stop):
        at, floor = row * target.shape[1], floors[row % len(floors)]
        for j in range(0, target.shape[1], LANES):
            projected = larger(load(t, at + j), load(floor, j))
            mixed = load(target, at + j) + shares[0] * load(other, at + j) + shares[1] * projected
            store(target, at + j, mixed)


@kernel
def _crop(
    u: Array,
    z: Array,
    data: Array,
    weights: Array,
    last: Array,
    x: Array,
    rows: Array,
    left: int,
    floors: Array,
    start: int,
    stop: int,
) -> tuple[float, float, float]:
    """Copy the frame to x; sum the squares of x − last, last and the residual. See `plain.snapshot`."""
    zero = u.dtype.type(0)
    moved = size = misfit = 0.0
    for index in range(start, stop):
        row = rows[index]
        values, blurred, measured, weight = u[row, left:], z[row, left:], data[index], weights[index]
        floor = floors[row % len(floors), left:]
        row_moved = row_size = row_misfit = zero
        for j in range(x.shape[1]):
            value = floor[j] if values[j] < floor[j] else values[j]
            x[index, j] = value
            row_moved += (value - last[index, j]) ** 2
            row_size += last[index, j] ** 2
            difference = blurred[j] - measured[j]
            row_misfit += difference * difference if weight[j] == 1 else zero
        moved, size, misfit = moved + row_moved, size + row_size, misfit + row_misfit
    return moved, size, misfit
