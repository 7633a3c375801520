"""(WV)ᵀ D (WV) for the framelet W and a diagonal D, without forming WV.

WᵀDW couples each pixel only to those within two steps along every axis. Building that stencil and
applying it to V needs no storage for WV and, in 2-D, a ninth of the products.
"""

import itertools
import math

import numpy as np

from ..base import parallel
from ..base.arrays import Array, flat_strides
from .basis import Basis

_REACH = 2
_SLAB_PIXELS = 32_768


def framelet_gram(V: Basis, weights: Array) -> Array:
    """`weights` is the diagonal of D, shaped like the framelet's bands."""
    rows, *others = V.shape
    row_pixels = math.prod(others)
    strides = flat_strides(V.shape)
    offsets = np.array(list(itertools.product(range(-_REACH, _REACH + 1), repeat=len(strides)))) @ strides
    height = math.ceil(_SLAB_PIXELS / row_pixels)

    def one_slab(top: int) -> Array:
        above = min(top, _REACH)
        slab = weights[:, top - above : top + height + _REACH]
        stencil = _couple(slab[None], 0)[:, :, above : above + min(height, rows - top)]
        for axis in range(1, len(V.shape)):
            stencil = _couple(stencil, axis)
        return V.banded_gram(
            np.ascontiguousarray(stencil).reshape(len(offsets), -1), offsets, top * row_pixels
        )

    return np.sum(parallel.spread(one_slab, range(0, rows, height)), axis=0)


def stencil_bytes(pixels: int, ndim: int) -> int:
    """The memory, in single precision, of the slabs that the threads have in hand."""
    slab = max(_SLAB_PIXELS, 2 * pixels ** (1 - 1 / ndim))
    return int(4 * 2.5 * 5**ndim * min(pixels, slab * parallel.allowed_threads()))


def _couple(weights: Array, axis: int) -> Array:
    """Turn one axis's three bands into five offsets, in an array of shape (offsets, bands, *image)."""
    done, bands, *shape = weights.shape
    split = weights.reshape(done, 3, bands // 3, *shape)
    stencil = np.zeros((done, 5, bands // 3, *shape), weights.dtype)
    low, slope, bend = np.moveaxis(split, (1, 3 + axis), (0, 1))
    back2, back1, own, ahead1, ahead2 = np.moveaxis(stencil, (1, 3 + axis), (0, 1))
    if shape[axis] == 1:
        own[...] = low
    else:
        # What a coefficient adds between its left, centre and right pixels, summed over the three filters.
        even, odd = (low + bend) / 16, slope / 8
        side, adjacent, across = even + odd, (low - bend) / 8, even - odd
        np.multiply(even, 4, out=own)
        own[1:] += side[:-1]
        own[:-1] += side[1:]
        np.add(adjacent[:-1], adjacent[1:], out=ahead1[:-1])
        ahead2[:-2] = across[1:-1]
        # An end pixel is its own outer neighbour.
        for end, pair in ((0, 0), (-1, -2)):
            own[end] += side[end] + 2 * adjacent[end]
            ahead1[pair] += across[end]
        back1[1:], back2[2:] = ahead1[:-1], ahead2[:-2]
    return stencil.reshape(5 * done, bands // 3, *shape)
