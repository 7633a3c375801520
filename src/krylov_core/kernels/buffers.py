"""Arrays that start on a cache line, so that no pack straddles two."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from ..base.arrays import Array, Shape
from .simd import LANES

_LINE = 64


def aligned_zeros(shape: Shape, dtype: DTypeLike) -> Array:
    """``np.zeros``, aligned."""
    return _aligned(np.zeros, shape, dtype)


def aligned_empty(shape: Shape, dtype: DTypeLike) -> Array:
    """``np.empty``, aligned."""
    return _aligned(np.empty, shape, dtype)


def _aligned(allocate: Callable[..., Array], shape: Shape, dtype: DTypeLike) -> Array:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = allocate(size + _LINE, np.uint8)
    start = -raw.ctypes.data % _LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def whole_packs(length: int) -> int:
    """`length` rounded up to a multiple of the pack's."""
    return -(-length // LANES) * LANES


def filled(offsets: Array, multiple: int) -> Array:
    """Repeat the last offset up to a `multiple`. A kernel then merely writes the same values twice."""
    return np.pad(offsets, (0, -len(offsets) % multiple), "edge")
