"""The weighted framelet penalty of `auto`, with its low-pass band free.

A volume would need 27 bands. Here only its low-pass band across the planes is split within them,
which is still a tight frame and has 11.
"""

from collections.abc import Sequence

import numpy as np

from ..base import parallel
from ..base.arrays import Array
from .kernels.buffers import aligned_zeros
from .kernels.sweep import BANDS, merge_depth, sweep_depth
from .plane_sweep import sweep_plane

# Pixels of each plane that one call carries through the depth.
_COLUMN = 2048


class WeightedFramelet:
    """The variables d and b of ``min ‖weights · d‖₁ with d = W u``.

    `weights` holds one for each pixel of the grid, and may change between steps. `bands` holds one for
    each of the nine within a plane. `scales` weighs the differences along each axis, for unequal pixels.
    """

    def __init__(self, weights: Array, bands: Array, scales: Sequence[float]) -> None:
        self.weights, self.scales, grid, dtype = weights, scales, weights.shape, weights.dtype
        *_, down, across = scales
        self._bands = (bands * np.outer([1, down, down], [1, across, across])).ravel().astype(dtype)
        self._state = aligned_zeros((*grid[:-2], BANDS * grid[-2] * grid[-1]), dtype)
        if len(grid) == 3:
            self._depth_state = aligned_zeros((2 * self.weights.size,), dtype)
            self._rest = aligned_zeros(grid, dtype)

    def __call__(self, u: Array, threshold: float, relaxations: tuple[float, float]) -> None:
        """Take one step, and replace u with Wᵀ(d − b)."""
        thresholds = self._bands * u.dtype.type(threshold)
        if u.ndim == 2:
            sweep_plane(u, u.shape[1], self._state, self.weights, thresholds, relaxations)
            return
        threads, planes = parallel.useful_threads(u.size), u.reshape(len(u), -1)
        columns = [(start, min(start + _COLUMN, u[0].size)) for start in range(0, u[0].size, _COLUMN)]
        limit, before, now = map(u.dtype.type, (threshold * self.scales[0], *relaxations))

        def split(column: tuple[int, int]) -> None:
            state, scratch = self._depth_state, np.empty(2 * _COLUMN, u.dtype)
            sweep_depth(planes, *column, state, self.weights, limit, (before, now), self._rest, scratch)

        def within(index: int) -> None:
            sweep_plane(
                u[index], u.shape[2], self._state[index], self.weights[index], thresholds, relaxations
            )

        def merge(column: tuple[int, int]) -> None:
            merge_depth(planes, *column, self._rest, np.empty(_COLUMN, u.dtype))

        parallel.spread(split, columns, threads)
        parallel.spread(within, range(len(u)), threads)
        parallel.spread(merge, columns, threads)
