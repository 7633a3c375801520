"""The framelet penalty of `auto` on a plane, which can tell along an edge from across it."""

import numpy as np

from ..base import parallel
from ..base.arrays import Array
from .buffers import aligned_zeros
from .steered_sweep import BANDS, EDGE_ROWS, join_edges, sweep_rows


class SteeredFramelet:
    """The variables d and b of a weighted ℓ1 penalty on d = R W u, whose low-pass band is free.

    `steering` has four planes, and may change between steps: each pixel's weight across its edge and that
    along it, and the cosine and sine of the edge's normal, to which R turns the bands. `bands` weighs the
    differences of order one to four. The last two are not turned, and take the weight across.
    """

    def __init__(self, steering: Array, bands: Array) -> None:
        self._steering, self._bands = steering, bands.astype(steering.dtype)
        self._state = aligned_zeros((BANDS * steering[0].size,), steering.dtype)

    def __call__(self, u: Array, threshold: float, relaxations: tuple[float, float]) -> None:
        """Take one step, and replace u with Wᵀ(d − b)."""
        bands, real = parallel.bands(len(u), u.size), u.dtype.type
        edges = np.zeros((len(bands), EDGE_ROWS, u.shape[1]), u.dtype)
        limits, alphas = self._bands * real(threshold), (real(relaxations[0]), real(relaxations[1]))

        def one_band(index: int) -> None:
            start, stop = bands[index]
            sweep_rows(u, start, stop, self._state, self._steering, limits, alphas, edges[index])

        parallel.spread(one_band, range(len(bands)), parallel.useful_threads(u.size))
        join_edges(u, np.array(bands), edges)
