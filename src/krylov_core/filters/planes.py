"""Run a window kernel over every plane of an array, in bands of rows."""

from collections.abc import Callable

import numpy as np

from ..base import parallel
from ..base.arrays import Array


def padded_planes(image: Array, halo: int) -> Array:
    """`image` as a stack of planes, each mirrored by `halo` pixels on all four sides."""
    planes = image.reshape(-1, *np.atleast_2d(image).shape[-2:])
    return np.ascontiguousarray(np.pad(planes, ((0, 0), (halo, halo), (halo, halo)), "symmetric"))


def over_bands(job: Callable[[int, int, int], None], planes: Array) -> None:
    """Call ``job(plane, first row, end row)`` for bands that cover a stack of planes."""
    count, rows, columns = planes.shape
    bands = [(plane, *band) for plane in range(count) for band in parallel.bands(rows, rows * columns)]
    parallel.spread(lambda band: job(*band), bands, parallel.useful_threads(planes.size))
