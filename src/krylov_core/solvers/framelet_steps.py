"""The framelet steps of the papers' methods, for an image of 1, 2 or 3 axes, on as many threads as help."""

import math

import numpy as np
from numpy.typing import DTypeLike

from ..base import parallel
from ..base.arrays import Array, Shape
from ..base.checkpoint import checkpoint
from ..kernels.buffers import aligned_zeros, whole_packs
from ..kernels.framelet_pull import GAINS, pull_rows
from ..operators.framelet import analyse_axis, synthesise_axis

_BANDS = 9


class _Planes:
    """A line is a plane of one row, and a volume is three bands of planes."""

    def __init__(self, shape: Shape, dtype: DTypeLike, scales: Array) -> None:
        rows, columns = (1, *shape)[-2:]
        self._shape = (3 * shape[0] if len(shape) == 3 else 1, rows, columns)
        bands = parallel.bands(rows, rows * columns)
        self._parts = [(plane, *band) for plane in range(self._shape[0]) for band in bands]
        self._spills = np.empty((len(self._parts), 2, columns), dtype)
        self._scales = np.minimum(scales, np.finfo(self._spills.dtype).max).astype(dtype)

    def _pull(
        self, u: Array, state: Array | None, update: bool, exponent: float | None
    ) -> tuple[Array, float]:
        planes = analyse_axis(u[None], 0) if u.ndim == 3 else u
        planes = np.ascontiguousarray(planes, self._spills.dtype).reshape(self._shape)
        out = np.empty(self._shape, planes.dtype)

        def one_part(index: int) -> float:
            checkpoint()
            plane, start, stop = self._parts[index]
            rule = self._scales, None if state is None else state[plane], update, exponent
            return pull_rows(planes[plane], start, stop, out[plane], self._spills[index], *rule)

        if len(self._parts) == 1:
            return out.reshape(u.shape), one_part(0)
        total = sum(parallel.spread(one_part, range(len(self._parts)), parallel.useful_threads(out.size)))
        for index, (plane, start, _) in enumerate(self._parts):
            if start:
                out[plane, start - 1] += self._spills[index, 0]
                out[plane, start] += self._spills[index - 1, 1]
        return (synthesise_axis(out.reshape(3, *u.shape), 0) if u.ndim == 3 else out).reshape(u.shape), total


class FrameletSweep(_Planes):
    """d and b of ``min ‖d‖₁ with d = W u``, with one threshold for all bands; b is 0 at first."""

    def __init__(self, shape: Shape, dtype: DTypeLike, threshold: float) -> None:
        super().__init__(shape, dtype, threshold * GAINS)
        planes, rows, columns = self._shape
        self._state = aligned_zeros((planes, _BANDS * rows * whole_packs(columns)), dtype)

    def __call__(self, u: Array, update: bool = True) -> Array:
        """Set d = shrink(Wu + b), then if `update` b ← b + Wu − d, and return Wᵀ(d − b)."""
        return self._pull(u, self._state, update, None)[0]


class FrameletDescent(_Planes):
    """A step down the smoothed norm Σ (c² + ε²)^(z/2) / z of the coefficients c = Wx."""

    def __init__(self, shape: Shape, dtype: DTypeLike, z: float, epsilon: float) -> None:
        super().__init__(shape, dtype, (epsilon * GAINS) ** -2)
        self._z, self._epsilon = z, epsilon
        # The further bands of a line that is taken for a plane are zero, and add one each.
        self._surplus = (_BANDS - 3) * math.prod(shape) if len(shape) == 1 else 0

    def __call__(self, x: Array) -> tuple[Array, float]:
        """``x − ε^(2−z) g`` for the norm's gradient g, and the norm."""
        moved, total = self._pull(x, None, False, self._z / 2 - 1)
        return moved, (total - self._surplus) * self._epsilon**self._z / self._z
