"""Missing pixels: which they are, and stand-in values for filters and starting points."""

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Array, Mask
from .layout import Layout

# Under any PSF, a gap of up to twice this many pixels is bridged: dead pixels, columns and small clusters.
_LEAST_REACH = 3


def valid_pixels(image: Array, mask: ArrayLike | None, layout: Layout) -> Mask | None:
    """True where the image is finite and the mask allows it; None if that is everywhere."""
    valid = np.isfinite(image) if image.dtype.kind == "f" else None
    if mask is not None:
        allowed = _full_mask(np.asarray(mask), layout)
        valid = allowed if valid is None else valid & allowed
    if valid is None or valid.all():
        return None
    if not valid.any():
        raise ValueError("every pixel is NaN, infinite or masked; mask must be True where pixels are good")
    return valid


def _full_mask(mask: Array, layout: Layout) -> Mask:
    if mask.dtype.kind not in "biuf":
        raise TypeError(f"mask must be a boolean array, True where pixels are good, not {mask.dtype}")
    given = mask.shape
    if layout.channel_axis is not None and mask.ndim < len(layout.shape):
        mask = mask.reshape((1,) * (len(layout.shape) - 1 - mask.ndim) + mask.shape)
        mask = np.expand_dims(mask, layout.channel_axis)
    try:
        return np.broadcast_to(mask.astype(bool, copy=False), layout.shape)
    except ValueError:
        raise ValueError(
            f"mask has shape {given}; give it the image's shape {layout.shape} or that of one plane"
        ) from None


def wide_gaps(absent: Mask, reach: Array) -> Mask:
    """The `absent` regions that are too wide to fill in, given a `reach` along each of the last axes.

    They hold a pixel with no data within reach. The test is local, so tiles agree with the whole image.
    """
    if absent.ndim > len(reach):
        return np.stack([wide_gaps(plane, reach) for plane in absent])
    if absent.all() or not absent.any():
        return absent
    from scipy import ndimage

    unseen = ndimage.minimum_filter(absent, 2 * _LEAST_REACH + 1, mode="nearest")
    if not unseen.any():
        return unseen
    reach = np.maximum(reach, _LEAST_REACH)
    unseen &= ndimage.distance_transform_edt(absent, 1 / reach) > 1
    # Growing back by twice the reach takes in a ragged rim.
    return absent & ndimage.maximum_filter(unseen, [4 * round(each) + 1 for each in reach], mode="nearest")


def fill_missing(data: Array, valid: Mask, ndim: int | None = None) -> Array:
    """A copy of `data` with each invalid pixel a mean of the nearest valid ones, along `ndim` last axes."""
    if ndim is not None and data.ndim > ndim:
        return np.stack([fill_missing(*plane, ndim) for plane in zip(data, valid, strict=True)])
    known = np.where(valid, data, 0)
    if valid.all() or not valid.any():
        return known
    sums, weights = _with_neighbours(known), _with_neighbours(valid.astype(data.dtype))
    reached = weights > 0
    filled = np.divide(sums, weights, out=known, where=reached & ~valid)
    if reached.all():
        return filled
    # Wide holes take their values from the same image at half the resolution.
    halved = (slice(None, None, 2),) * data.ndim
    coarse = fill_missing(filled[halved], reached[halved])
    for axis, size in enumerate(data.shape):
        coarse = np.take(coarse, np.arange(size) // 2, axis)
    return np.where(reached, filled, coarse)


def _with_neighbours(image: Array) -> Array:
    """Add a fifth of both neighbours along each axis. scipy.ndimage would be slow to import."""
    for axis in range(image.ndim):
        lines = image.swapaxes(0, axis)
        fifths, total = 0.2 * lines, lines.copy(order="K")
        total[1:] += fifths[:-1]
        total[:-1] += fifths[1:]
        total[0] += fifths[0]
        total[-1] += fifths[-1]
        image = total.swapaxes(0, axis)
    return image
