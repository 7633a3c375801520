"""Which way a plane's edges run, from its structure tensor (Bigün and Granlund, 1987)."""

import numpy as np

from ..base.arrays import Array
from ..base.jit import kernel
from .stencils import smooth

_GAPS = (1, 2)
# How far a pixel's orientation looks.
REACH = 1 + sum(_GAPS)


def orientation(planes: Array) -> Array:
    """Three planes for a stack of colours: the cosine and the sine of the edges' normal, and their isotropy.

    The normal is (cosine, sine) across and down. The isotropy is 0 at a straight edge, and 1 where all
    directions are alike.
    """
    products = np.zeros((3, *planes.shape[1:]), planes.dtype)
    for plane in planes:
        _add_products(np.ascontiguousarray(plane), products)
    tensor = smooth(products, _GAPS)
    _decompose(*tensor.reshape(3, -1))
    return tensor


@kernel
def _add_products(u: Array, products: Array) -> None:
    """Add the Sobel gradient's products: across², down² and across × down. See `plain.structure_tensor`."""
    rows, width = u.shape
    sums, rises = np.empty(width + 2, u.dtype), np.empty(width + 2, u.dtype)
    for row in range(rows):
        above, here, below = u[max(row - 1, 0)], u[row], u[min(row + 1, rows - 1)]
        for j in range(width):
            sums[j + 1], rises[j + 1] = above[j] + below[j] + (here[j] + here[j]), below[j] - above[j]
        sums[0], sums[width + 1], rises[0], rises[width + 1] = sums[1], sums[width], rises[1], rises[width]
        xx, yy, xy = products[0, row], products[1, row], products[2, row]
        for j in range(width):
            across, down = sums[j + 2] - sums[j], rises[j] + rises[j + 2] + (rises[j + 1] + rises[j + 1])
            xx[j] += across * across
            yy[j] += down * down
            xy[j] += across * down


@kernel
def _decompose(xx: Array, yy: Array, xy: Array) -> None:
    """The tensor's leading eigenvector and isotropy, in place; across where it is 0.

    See `plain.orientation`.
    """
    real = xx.dtype.type
    tiny, zero, one = real(1e-12), real(0), real(1)
    for i in range(xx.size):
        trace = xx[i] + yy[i] + tiny
        upright, diagonal = (xx[i] - yy[i]) / trace, (xy[i] + xy[i]) / trace
        order = np.sqrt(upright * upright + diagonal * diagonal)
        # Of the eigenvector's two forms, the one without cancellation.
        long = order + abs(upright) + tiny
        inverse = one / np.sqrt(long * long + diagonal * diagonal)
        xx[i] = (long if upright >= 0 else diagonal) * inverse
        yy[i] = (diagonal if upright >= 0 else long) * inverse
        xy[i] = np.sqrt(max(one - order, zero))
