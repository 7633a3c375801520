"""The framelet half of a split Bregman step as the papers print it: every band, one threshold."""

import numpy as np
from numpy.typing import DTypeLike

from ...base import parallel
from ...base.arrays import Array, Shape
from ...fast.kernels.buffers import aligned_zeros, whole_packs
from ...fast.kernels.sweep import BANDS
from ...fast.plane_sweep import sweep_plane
from ...operators.framelet import analyse_axis, synthesise_axis


class FrameletSweep:
    """The variables d and b of ``min ‖d‖₁ with d = W u``, for an image of 1, 2 or 3 axes; both start at 0."""

    def __init__(self, shape: Shape, dtype: DTypeLike, threshold: float) -> None:
        self._shape = tuple(shape)
        rows, self._columns = (1, *shape)[-2:]
        self._padded = (3 * shape[0] if len(shape) == 3 else 1, rows, whole_packs(self._columns))
        self._state = aligned_zeros((self._padded[0], BANDS * rows * self._padded[2]), dtype)
        self._weights = np.ones((1, self._padded[2]), dtype)
        self._thresholds = np.full(BANDS, threshold, dtype)

    def __call__(self, u: Array, update: bool = True) -> Array:
        """Set d = shrink(Wu + b), then if `update` b ← b + Wu − d, and return Wᵀ(d − b)."""
        planes = np.empty(self._padded, self._state.dtype)
        planes[..., self._columns :] = 0
        inside = planes[..., : self._columns]
        inside[...] = (analyse_axis(u[None], 0) if len(self._shape) == 3 else u).reshape(inside.shape)

        def one_plane(index: int) -> None:
            state = self._state[index]
            sweep_plane(planes[index], self._columns, state, self._weights, self._thresholds, update=update)

        parallel.spread(one_plane, range(len(planes)), parallel.useful_threads(planes.size))
        swept = np.ascontiguousarray(inside)
        if len(self._shape) == 3:
            return synthesise_axis(swept.reshape(3, *self._shape), 0)[0]
        return swept.reshape(self._shape)
