"""Direct convolution, which beats the FFT for a small, sparse or separable PSF."""

from functools import partial, reduce

import numpy as np

from ..base import parallel
from ..base.arrays import Array, Shape, flat_strides
from ..base.jit import kernel

# A pair of FFTs takes about as long as this many multiplications a pixel.
_MOST_TAPS = 90
_PIECE = 2048

# Offsets into a flattened image, and their weights.
Taps = tuple[Array, Array]


def cheap_passes(psf: Array, shape: Shape) -> list[Taps] | None:
    """The passes over an image of `shape` that apply a PSF of sum 1; None if the FFT would be faster."""
    axes = range(psf.ndim)
    lines = [psf.sum(tuple(other for other in axes if other != axis), keepdims=True) for axis in axes]
    separable = np.abs(reduce(np.multiply, lines) - psf).max() <= 1e-14 * np.abs(psf).max()
    factors = lines if separable else [psf]
    if sum(map(np.count_nonzero, factors)) > _MOST_TAPS:
        return None
    strides = flat_strides(shape)
    return [((np.array(part.shape) // 2 - np.argwhere(part)) @ strides, part[part != 0]) for part in factors]


def convolve(array: Array, passes: list[Taps], adjoint: bool) -> Array:
    """Apply the passes as if the array were flat: near its edges, taps reach into other rows."""
    flat = np.require(array, requirements=["C", "W"]).reshape(-1)
    for offsets, weights in passes:
        out = np.zeros(flat.size, flat.dtype)
        add_taps = partial(_add_taps, flat, -offsets if adjoint else offsets, weights.astype(flat.dtype), out)
        parallel.over_bands(add_taps, flat.size, flat.size)
        flat = out
    return flat.reshape(array.shape)


@kernel
def _add_taps(x: Array, offsets: Array, weights: Array, out: Array, start: int, stop: int) -> None:
    """Add ``weights[k] * x[i + offsets[k]]`` to ``out[i]``, where that lies in x. See `plain.blur`."""
    for left in range(start, stop, _PIECE):
        right = min(left + _PIECE, stop)
        piece, k = out[left:right], 0
        while k < offsets.size:
            four = offsets[k : k + 4]
            if four.size == 4 and left + four.min() >= 0 and right + four.max() <= x.size:
                a, b, c, d = (
                    x[left + four[0] :],
                    x[left + four[1] :],
                    x[left + four[2] :],
                    x[left + four[3] :],
                )
                wa, wb, wc, wd = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
                for i in range(piece.size):
                    piece[i] += wa * a[i] + wb * b[i] + wc * c[i] + wd * d[i]
                k += 4
            else:
                first, end = max(left, -four[0]), min(right, x.size - four[0])
                a, wa, part = x[first + four[0] :], weights[k], out[first:]
                for i in range(end - first):
                    part[i] += wa * a[i]
                k += 1
