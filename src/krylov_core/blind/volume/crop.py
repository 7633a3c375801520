"""The region of a stack from which its blur is estimated."""

import numpy as np

from ...base.arrays import Array, Mask
from ...measure.regions import region_of_interest
from ...noise.level import noise_level
from ...pixels.blank import blank_regions
from ...pixels.missing import fill_missing

MOST_PLANES = 64
# Planes and pixels.
_VOLUME, _PLANE = (MOST_PLANES, 128), (1, 384)
# A hot pixel exceeds its neighbours by this many times their range and the noise. A bead does not.
_HOT_RANGES, _HOT_SIGMAS = 4.0, 6.0


def prepared_stack(volume: Array, valid: Mask | None, wider: int = 1) -> Array:
    """A crop of three axes, scaled to a range of 1, with its holes and lone hot pixels filled in."""
    from scipy import ndimage

    planes, side = _VOLUME if volume.ndim == 3 else _PLANE
    volume = volume.reshape(-1, *volume.shape[-2:])
    valid = None if valid is None else valid.reshape(volume.shape)
    window = region_of_interest(volume, valid, (planes, wider * side, wider * side))
    stack = volume[window].astype(float)
    known = np.isfinite(stack) & (True if valid is None else valid[window])
    stack = fill_missing(stack, known)
    stack = (stack - stack.min()) / (np.ptp(stack) or 1)
    if (blank := blank_regions(stack if len(stack) > 1 else stack[0], None)) is not None:
        stack = fill_missing(stack, known & ~blank)
    ring = np.ones((1, 3, 3), bool)
    ring[0, 1, 1] = False
    high, low = (
        pick(stack, footprint=ring, mode="mirror")
        for pick in (ndimage.maximum_filter, ndimage.minimum_filter)
    )
    limit = _HOT_RANGES * (high - low) + _HOT_SIGMAS * noise_level(stack)
    return np.where(np.maximum(stack - high, low - stack) > limit, (high + low) / 2, stack)
