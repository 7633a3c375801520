"""The median filters for a user's image: any type, scale and layout."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..base import parallel
from ..base.arrays import Array, Mask, image_array, real_array
from ..base.options import Options, option
from ..pixels.layout import Layout
from ..pixels.levels import DataRange, Levels
from ..pixels.missing import fill_missing, valid_pixels
from .adaptive import MAX_WINDOW, amf
from .directional import PASSES, THRESHOLD, dwmf


@dataclass(frozen=True, kw_only=True)
class _Arguments(Options):
    """The filters' numbers, checked as a method's options are."""

    max_window: int = option(MAX_WINDOW, "", minimum=3, maximum=255)
    threshold: float = option(THRESHOLD, "", above=0)
    passes: int = option(PASSES, "", minimum=1, maximum=100)


def adaptive_median(
    image: ArrayLike,
    max_window: int = MAX_WINDOW,
    *,
    channel_axis: int | None = None,
    threads: int | None = None,
) -> tuple[Array, Mask]:
    """Repair salt-and-pepper noise with the adaptive median filter.

    A pixel's window grows until its median lies strictly between its extremes, and the pixel is
    replaced by that median if it is itself an extreme. Edges are mirrored.

    Parameters
    ----------
    image
        Real numbers, with two or more axes. Stacks and volumes are filtered plane by plane.
    max_window
        The side of the largest window, an odd number.
    channel_axis, threads
        As in `restore`; RGB and RGBA pictures are recognised, and alpha passes through.

    Returns
    -------
    filtered, mask
        A new image of the same type, and True where a pixel was replaced. NaN and infinite pixels
        are replaced too.

    Examples
    --------
    >>> image = np.arange(25.0).reshape(5, 5)
    >>> image[2, 2] = 255
    >>> filtered, mask = adaptive_median(image)
    >>> float(filtered[2, 2]), bool(mask[2, 2])
    (13.0, True)
    """
    window = _Arguments(max_window=max_window).max_window
    if window % 2 == 0:
        raise ValueError(f"max_window must be odd, such as {window + 1}, not {window}")
    return _by_channel(lambda stack: amf(stack, window), image, channel_axis, threads)


def directional_weighted_median(
    image: ArrayLike,
    threshold: float = THRESHOLD,
    passes: int = PASSES,
    *,
    data_range: DataRange | None = None,
    channel_axis: int | None = None,
    threads: int | None = None,
) -> tuple[Array, Mask]:
    """Repair random-valued impulses with the directional weighted median filter.

    A pixel is noisy if it differs from its neighbours along all four directions of a 5×5 window.
    It is replaced by a 3×3 median that favours the smoothest direction. Edges are mirrored.

    Parameters
    ----------
    image
        Real numbers, with two or more axes. Stacks and volumes are filtered plane by plane.
    threshold
        The first pass's limit on the weighted differences, in grey levels from 0 to 255. It falls
        by a fifth with each pass.
    passes
        More passes find fainter impulses, and blur more edges.
    data_range, channel_axis, threads
        As in `restore`; RGB and RGBA pictures are recognised, and alpha passes through.

    Returns
    -------
    filtered, mask
        A new image of the same type, and True where a pixel was found noisy, NaN or infinite.
    """
    checked = _Arguments(threshold=threshold, passes=passes)
    given = None if data_range is None else Levels.parse(data_range)

    def run(stack: Array) -> tuple[Array, Mask]:
        levels = given or Levels.measure(stack, None, "lowest")
        return dwmf(stack, checked.threshold * levels.unit, checked.passes)

    return _by_channel(run, image, channel_axis, threads)


def _by_channel(
    run: Callable[[Array], tuple[Array, Mask]],
    image: ArrayLike,
    channel_axis: int | None,
    threads: int | None,
) -> tuple[Array, Mask]:
    values = real_array(image, "image")
    if values.ndim - (channel_axis is not None) < 2:
        raise ValueError(f"image must have rows and columns besides any channels, not shape {values.shape}")
    layout = Layout.of(values.shape, 2, channel_axis, None)
    valid = valid_pixels(image_array(image, "image"), None, layout)
    filtered, mask = values.astype(values.dtype.newbyteorder("=")), np.zeros(values.shape, bool)
    # A median is one of the values, so a type that holds them all exactly loses nothing.
    exact = np.float32 if np.can_cast(values.dtype, np.float32) else np.float64
    with parallel.limit(threads):
        for index in range(layout.channels):
            stack = layout.channel(values, index).astype(exact)
            known = np.True_ if valid is None else layout.channel(valid, index)
            if not known.all():
                for plane in np.ndindex(layout.stack_shape):
                    stack[plane] = fill_missing(stack[plane], np.asarray(known)[plane])
            repaired, found = run(stack)
            found |= ~known
            np.copyto(layout.channel(filtered, index), repaired, "unsafe", found)
            layout.channel(mask, index)[...] = found
    return filtered, mask
