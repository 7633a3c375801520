"""Measure regular patterns, such as test grids, whose spectra have gaps that no blur made."""

import numpy as np
from scipy import fft

from ..crop import Crop

_SIDE = 256
# A double exposure repeats itself by a half, and the lines of a shaken page by up to 0.7.
_APART, REGULAR = 0.7, 0.82


def periodicity(crop: Crop) -> float:
    """The band-passed image's highest autocorrelation, apart from the central peak."""
    from scipy import ndimage

    image = crop.best_part((_SIDE, _SIDE)).image
    detail = ndimage.gaussian_filter(image, 1) - ndimage.gaussian_filter(image, 4)
    reach = min(detail.shape) // 3
    grid = [fft.next_fast_len(size + reach, True) for size in detail.shape]
    lags = np.arange(-reach, reach + 1)
    correlation = fft.irfft2(np.square(np.abs(fft.rfft2(detail, grid))), grid)[np.ix_(lags, lags)]
    correlation /= np.outer(*(size - np.abs(lags) for size in detail.shape))
    correlation /= max(correlation[reach, reach], 1e-30)
    peaks = correlation == ndimage.maximum_filter(correlation, 3)
    parts = ndimage.label(correlation > _APART)[0]
    return float(correlation.max(where=peaks & (parts != parts[reach, reach]), initial=0))
