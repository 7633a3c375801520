"""How close an image is to the truth. As in scikit-image, the truth comes first and nothing is clipped."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .base.arrays import Array, real_array
from .pixels.levels import DataRange, Levels

__all__ = ["psnr", "relative_error", "snr", "ssim"]

_WINDOW = 7


def psnr(truth: ArrayLike, image: ArrayLike, data_range: DataRange | None = None) -> float:
    """The peak signal-to-noise ratio in dB: 10 log₁₀(peak² / mean squared error).

    The peak is `data_range`: by default 255 for a uint8 truth, else its largest value, counted from
    zero or from a negative lowest value.

    >>> round(psnr([[0, 100]], [[1, 99]]), 1)
    40.0
    """
    levels = nominal_levels(real_array(truth, "truth"), data_range)
    truth, image = _pair(truth, image)
    return _decibels((levels.high - levels.low) ** 2, np.mean((image - truth) ** 2))


def snr(truth: ArrayLike, image: ArrayLike, *, centred: bool = False) -> float:
    """The signal-to-noise ratio in dB: 20 log₁₀(‖truth‖ / ‖image − truth‖).

    With `centred`, the truth's mean does not count as signal.
    """
    truth, image = _pair(truth, image)
    return _decibels(truth.var() if centred else np.mean(truth**2), np.mean((image - truth) ** 2))


def relative_error(truth: ArrayLike, image: ArrayLike) -> float:
    """‖image − truth‖ / ‖truth‖."""
    return 10 ** (-snr(truth, image) / 20)


def ssim(
    truth: ArrayLike,
    image: ArrayLike,
    data_range: DataRange | None = None,
    *,
    channel_axis: int | None = None,
) -> float:
    """The mean structural similarity of Wang, Bovik, Sheikh and Simoncelli (2004); 1 is a perfect match.

    Windows are uniform and 7 pixels wide. They do not extend along `channel_axis`, or along an axis
    shorter than that, such as the colours of a picture. `data_range` is as for `psnr`.
    """
    from scipy import ndimage

    levels = nominal_levels(real_array(truth, "truth"), data_range)
    x, y = (array / (levels.high - levels.low) for array in _pair(truth, image))
    widths = [_WINDOW if size >= _WINDOW else 1 for size in x.shape]
    if channel_axis is not None:
        if not -x.ndim <= channel_axis < x.ndim:
            raise ValueError(
                f"channel_axis must be an axis of an image of shape {x.shape}, not {channel_axis}"
            )
        widths[channel_axis] = 1
    count = math.prod(widths)
    if count == 1:
        raise ValueError(f"SSIM needs an image at least {_WINDOW} pixels wide, not {x.shape}; use psnr")
    inside = tuple(slice(width // 2, size - width // 2) for width, size in zip(widths, x.shape, strict=True))

    def mean(array: Array) -> Array:
        return ndimage.uniform_filter(array, widths)[inside]

    mean_x, mean_y = mean(x), mean(y)
    product, squares = mean_x * mean_y, mean_x**2 + mean_y**2
    unbiased = count / (count - 1)
    covariance, variances = unbiased * (mean(x * y) - product), unbiased * (mean(x * x + y * y) - squares)
    luminance = (2 * product + 0.01**2) / (squares + 0.01**2)
    return float(np.mean(luminance * (2 * covariance + 0.03**2) / (variances + 0.03**2)))


def nominal_levels(clean: Array, data_range: DataRange | None) -> Levels:
    """Black and white of a clean image: as given, those of 8 bits, or from zero to its brightest pixel."""
    if data_range is not None:
        return Levels.parse(data_range)
    if clean.dtype == np.uint8:
        return Levels()
    low, high = min(float(clean.min()), 0.0), float(clean.max())
    return Levels(low, high if high > low else low + 1)


def _pair(truth: ArrayLike, image: ArrayLike) -> tuple[Array, Array]:
    truth, image = real_array(truth, "truth"), real_array(image, "image")
    if truth.shape != image.shape:
        raise ValueError(
            f"the truth has shape {truth.shape} and the image {image.shape}; crop them to the same region"
        )
    return truth.astype(float), image.astype(float)


def _decibels(signal: float, error: float) -> float:
    if error == 0:
        return math.inf
    with np.errstate(divide="ignore"):
        return float(10 * np.log10(signal / error))
