"""The ground on which bright points lie, below which a restoration only rings.

Anything darker than the ground would have left a dip in the data. So the result is held above the
darkest data nearby, less a multiple of how uneven the ground is there.
"""

import numpy as np

from ..base.arrays import Array
from ..kernels.stencils import smooth

# How many times deeper than its dip in the data a dark detail may be.
_DEPTH = 3.0
# Points are bright when they stand this many times as far above the median as the darkest data lie below.
_BRIGHT = 12.0
_GAPS = (1, 2)


def has_bright_points(data: Array, volume: bool) -> bool:
    """Whether the image is mostly a ground, with things on it that are far brighter."""
    even = smooth(data, _GAPS, _GAPS[:1] * volume).ravel()
    dark, middle = np.quantile(even[:: even.size // 50_000 | 1], [0.002, 0.5])
    return bool(even.max() - middle > _BRIGHT * (middle - dark))


def ground(data: Array, psf: Array) -> Array:
    """For each pixel, the least that the scene can plausibly be."""
    from scipy import ndimage

    leading = (1,) * (data.ndim - psf.ndim)
    window = leading + tuple(2 * min(3 * width + 4, 16) + 1 for width in _widths(psf))
    between = ndimage.minimum_filter(smooth(data, _GAPS, _GAPS[:1] * (psf.ndim == 3)), window)
    darkest = ndimage.minimum_filter(between, window)
    return ndimage.uniform_filter(
        darkest - _DEPTH * (ndimage.uniform_filter(between, window) - darkest), window
    )


def _widths(psf: Array) -> list[int]:
    """The standard deviation along each axis, rounded up."""
    axes = range(psf.ndim)
    lines = [np.abs(psf).sum(tuple(other for other in axes if other != axis)) for axis in axes]
    return [int(np.ceil(np.sqrt(np.cov(np.arange(line.size), aweights=line, bias=True)))) for line in lines]
