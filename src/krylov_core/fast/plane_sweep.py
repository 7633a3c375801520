"""One fused framelet sweep over a plane, on as many threads as it is worth."""

import numpy as np

from ..base import parallel
from ..base.arrays import Array
from .kernels.sweep import EDGE_ROWS, join_edges, sweep_rows


def sweep_plane(
    u: Array,
    columns: int,
    state: Array,
    weights: Array,
    thresholds: Array,
    relaxations: tuple[float, float] = (1.0, 1.0),
    update: bool = True,
) -> None:
    """Replace u, whose rows are whole packs and hold `columns` pixels, with Wᵀ(d − b)."""
    rows, width = u.shape
    bands = parallel.bands(rows, u.size)
    edges = np.zeros((len(bands), EDGE_ROWS, width), u.dtype)
    alphas = u.dtype.type(relaxations[0]), u.dtype.type(relaxations[1])

    def one_band(index: int) -> None:
        start, stop = bands[index]
        sweep_rows(u, columns, start, stop, state, weights, thresholds, alphas, update, edges[index])

    parallel.spread(one_band, range(len(bands)), parallel.useful_threads(u.size))
    join_edges(u, np.array(bands), edges)
