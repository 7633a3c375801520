"""A mean over neighbouring frames that gives way wherever a frame differs by more than its noise."""

from collections.abc import Iterable

import numpy as np

from ..base.arrays import Array

# The frames each way, and the rows and columns, that a pixel's result depends on.
BORROWING_REACH = (2, 20, 20)
# The sides of the squares in which frames are compared, in pixels, and of that in which noise is measured.
_SCALES, _NOISE_SIDE = (3, 9), 15
# A mean square difference, in variances of the noise, up to which frames are alike.
_ALIKE = 2.0


def neighbours(frame: int, count: int) -> list[int]:
    """The frames that one borrows from."""
    reach = BORROWING_REACH[0]
    return [at for at in range(max(frame - reach, 0), min(frame + reach + 1, count)) if at != frame]


def borrowed(frame: Array, others: Iterable[Array]) -> Array:
    """`frame` with less noise where the `others` show the same. They are read one at a time.

    Only fine detail is borrowed, so each frame keeps its own light, and bleaching stays as it was. It needs
    no setting, so tiles agree with the whole. NaN marks missing pixels.
    """
    own = frame.astype(np.result_type(frame.dtype, np.float32))
    change, total = np.zeros_like(own), np.ones_like(own)
    for other in others:
        with np.errstate(invalid="ignore"):
            difference = other - own
        known = np.isfinite(difference)
        difference[~known] = 0
        weight = known * _likeness(difference)
        change += weight * difference
        total += weight
    change /= total
    # Pixels that are equal in all frames, such as saturated ones, stay exactly as they are.
    return own + np.where(change == 0, 0, change - _mean(change, _NOISE_SIDE))


def _likeness(difference: Array) -> Array:
    """From 1, where the difference is only noise, to 0. Blur leaves the finest detail to the noise."""
    # A pixel less the mean of its nine has 8/9 of white noise's variance.
    variance = _mean(np.square(difference - _mean(difference, 3)), _NOISE_SIDE) * (9 / 8)
    power = np.maximum(*(side**2 * _mean(np.square(_mean(difference, side)), side + 2) for side in _SCALES))
    with np.errstate(over="ignore"):
        return np.exp(np.minimum(_ALIKE - power / np.maximum(variance, np.finfo(np.float32).tiny), 0))


def _mean(image: Array, side: int) -> Array:
    from scipy import ndimage

    return ndimage.uniform_filter(image, (1,) * (image.ndim - 2) + (side, side))
