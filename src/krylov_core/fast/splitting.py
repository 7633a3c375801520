"""Split Bregman with two splittings, z = Cu and d = Wu, where C is a circular blur on a padded grid.

The step for u is then diagonal in Fourier space, and that for z is pointwise. The margin around the
frame and the missing pixels are simply places where z has no data to follow.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .. import parallel
from ..arrays import Array, Shape
from ..jit import kernel
from ..operators.blur import Blur
from .buffers import aligned_zeros
from .data_step import Loss, data_step
from .linear_step import LinearStep, fast_grid
from .stencils import as_rows

# The penalty on a third splitting, for nonnegativity and known boundaries, relative to the framelet's.
_CONSTRAINT = 0.5

Relaxations = tuple[float, float]


def volume_margins(shape: Shape, psf_shape: Shape) -> Shape:
    """The unknown margin along each axis, both sides together.

    A volume's PSF is often as large as the volume, and full margins would need eight times the
    memory. Beyond a limit, the two sides share theirs: only the PSF's faint tails reach that far.
    """
    limits = [max(24, min(size // 2, 64)) for size in shape]
    return tuple(
        min(width - 1, limit) if len(shape) == 3 else width - 1
        for width, limit in zip(psf_shape, limits, strict=True)
    )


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
        margins = volume_margins(data.shape, blur.psf.shape)
        self.grid = fast_grid(blur.extended_shape if known else tuple(np.add(data.shape, margins).tolist()))
        pads = [
            ((whole - size) // 2, (whole - size + 1) // 2)
            for whole, size in zip(self.grid, data.shape, strict=True)
        ]
        self.frame = tuple(
            slice(before, before + size) for (before, _), size in zip(pads, data.shape, strict=True)
        )
        self.trust = np.pad(trust, pads)
        self.u, self.z, self._data, self._state = (aligned_zeros(self.grid, data.dtype) for _ in range(4))
        self._data[self.frame] = data
        self.z[...] = self.u[...] = np.pad(start, pads, "edge")
        self._linear_step = LinearStep(blur.psf, self.grid, data.dtype)
        self._constrained = known or floor is not None
        if self._constrained:
            self._constraint_state = np.zeros(self.grid, data.dtype)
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
        pull = self._constrain(relaxations) if self._constrained else None
        sweep(self.u, relaxations)
        if pull is not None:
            self.u += pull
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

    def _constrain(self, relaxations: Relaxations) -> Array:
        """The third splitting's step, by projection, and what it adds to the right-hand side."""
        t = self._constraint_state
        t += relaxations[0] * self.u
        projected = t.copy() if self._floor is None else np.maximum(t, self._floor)
        if self._blur.boundary != "unknown":
            reach = tuple(
                slice(part.start - before, part.stop + after)
                for part, (before, after) in zip(self.frame, self._blur.margins, strict=True)
            )
            inside = self._blur.fold(t[reach]) / self._copies
            projected[reach] = self._blur.extend(inside if self._floor is None else inside.clip(self._floor))
        pull = _CONSTRAINT * (2 * projected - t)
        t -= relaxations[1] * projected
        return pull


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
