"""The background on which bright points lie, below which a restoration only rings.

Anything darker than the background would have left a dip in the data. So the result is held above the
darkest data nearby, less a multiple of how uneven the background is there.
"""

import math

import numpy as np

from ..base.arrays import Array
from ..kernels.stencils import smooth
from ..measure.widths import variances
from .emission import local_mean
from .tuning import EMISSION

# How many times deeper than its dip in the data a dark detail may be.
_DEPTH = 3.0
# Points are bright when they stand this many times as far above the median as the darkest data lie below.
_BRIGHT = 12.0
_GAPS = (1, 2)


def has_bright_points(data: Array, volume: bool) -> bool:
    """Whether the image is mostly a background, with objects on it that are far brighter."""
    even = smooth(data, _GAPS, _GAPS[:1] * volume).ravel()
    dark, middle = np.quantile(even[:: even.size // 50_000 | 1], [0.002, 0.5])
    return bool(even.max() - middle > _BRIGHT * (middle - dark))


def background_floor(data: Array, psf: Array) -> Array:
    """For each pixel, the least that the scene can plausibly be."""
    from scipy import ndimage

    leading = (1,) * (data.ndim - psf.ndim)
    window = leading + tuple(2 * min(3 * math.ceil(variance**0.5) + 4, 16) + 1 for variance in variances(psf))
    between = ndimage.minimum_filter(smooth(data, _GAPS, _GAPS[:1] * (psf.ndim == 3)), window)
    darkest = ndimage.minimum_filter(between, window)
    return ndimage.uniform_filter(
        darkest - _DEPTH * (ndimage.uniform_filter(between, window) - darkest), window
    )


def lower_envelope(data: Array, width: float, scales: list[float]) -> tuple[Array, Array]:
    """The background under a PSF of that `width`, and the least that the scene can plausibly be.

    Where objects are crowded, even the darkest data are brighter than the background. That shows as the
    envelope's rise under further smoothing, which is extrapolated back to no blur. All planes of a volume
    share one plane of each, since its haze is no background.
    """
    from scipy import ndimage

    volume = len(scales) == 3
    reach = round((EMISSION.volume_window if volume else EMISSION.envelope_window) * width)
    window = (1,) * (data.ndim - len(scales)) + (2 * reach + 1,) * 2

    def envelope(image: Array) -> Array:
        return ndimage.minimum_filter(image.min(0) if volume else image, window)

    even = local_mean(data, 1.5 * width, scales)
    lowest, smoother = envelope(even), envelope(local_mean(even, 2.5 * width, scales))
    background = ndimage.uniform_filter(lowest, window)
    darkest, blurrier = (ndimage.minimum_filter(each, window) for each in (lowest, smoother))
    darkest -= EMISSION.crowding * (blurrier - darkest) + volume * EMISSION.haze_depth * (
        background - darkest
    )
    return background, ndimage.uniform_filter(darkest, window)
