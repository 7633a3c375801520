"""The weighted framelet penalty of `auto` on a volume.

A volume would need 27 bands. Here only its low-pass band across the planes is split within them, which
is still a tight frame and has 11. The last low-pass band would only slow the coarse frequencies, which
a widefield PSF hardly passes, so W leaves it out. The other ten are kept in 16 bits.
"""

from collections.abc import Sequence

import numpy as np

from ..base import parallel
from ..base.arrays import Array
from .buffers import aligned_zeros
from .volume_sweep import BANDS, sweep_planes

# Each slab is one thread's work, and takes a few spare planes.
_SLAB = 12


class VolumeFramelet:
    """The variables d and b of ``min ‖weights · d‖₁ with d = W u``.

    `weights` holds one for each pixel of the grid, and may change between steps. `bands` holds one for
    each of the nine within a plane. `scales` weighs the differences along each axis, for unequal pixels.
    """

    def __init__(self, weights: Array, bands: Array, scales: Sequence[float]) -> None:
        self.weights, dtype = weights, weights.dtype
        deep, down, across = scales
        within = bands * np.outer([1, down, down], [1, across, across])
        self._bands = np.append(within, deep * bands[0, 1:]).astype(dtype)
        stored = np.uint16 if dtype == np.float32 else dtype
        self._state = aligned_zeros((len(weights), BANDS * weights[0].size), stored)

    def __call__(self, u: Array, threshold: float, relaxations: tuple[float, float]) -> None:
        """Take one step, and replace u with Wᵀ(d − b)."""
        thresholds = self._bands * u.dtype.type(threshold)
        count = 2 * max(len(u) // (2 * _SLAB), 1) if len(u) > 1 else 1
        cuts = np.arange(count + 1) * len(u) // count
        neighbours = np.stack([cuts[:-1] - 1, cuts[1:]], 1) % len(u)
        edges, alphas = u[neighbours], tuple(map(u.dtype.type, relaxations))

        def one_slab(index: int) -> None:
            start, stop = cuts[index : index + 2]
            sweep_planes(u, start, stop, self._state, self.weights, thresholds, alphas, edges[index])

        parallel.spread(one_slab, range(count), parallel.useful_threads(u.size))
        for plane, received in zip(neighbours.ravel(), edges.reshape(-1, *u.shape[1:]), strict=True):
            u[plane] += received
