"""Arrays that start on a cache line, so that no pack straddles two."""

import math

import numpy as np
from numpy.typing import DTypeLike

from ...base.arrays import Array, Shape
from .simd import LANES

_LINE = 64


def aligned_zeros(shape: Shape, dtype: DTypeLike) -> Array:
    """``np.zeros``, aligned."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _LINE, np.uint8)
    start = -raw.ctypes.data % _LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def whole_packs(length: int) -> int:
    """`length` rounded up to a multiple of the pack's."""
    return -(-length // LANES) * LANES
