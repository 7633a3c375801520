"""Lone pixels that stand out more sharply than any star or bead could through the PSF."""

import math
from functools import partial

import numpy as np

from ..base import parallel
from ..base.arrays import Array, Mask
from ..base.jit import kernel
from ..kernels.stencils import as_rows
from ..model.noise import NoiseModel
from .blocks import neighbours, ring

_SIGMAS = 6.0
# Under a PSF whose own peak stands out more than this, a hot pixel cannot be told from a point of light.
_SHARPEST = 5.0


def peak_sharpness(psf: Array) -> float:
    """The most that a point's image exceeds its neighbours, as a multiple of their spread."""
    planes = psf.reshape(-1, *psf.shape[-2:])
    plane = planes[planes.max((1, 2)).argmax()]
    padded = np.pad(plane / plane.max(), 2)[None]
    centre = neighbours(padded, 0, 0)
    low, high = ring(np.minimum, padded), ring(np.maximum, padded)
    return float(np.max((centre - high) / (high - low + 1e-9), where=centre > 0.1, initial=0))


def hot_pixels(data: Array, psf: Array, noise: NoiseModel, least: float) -> Mask:
    """The hot and dead pixels of each plane that exceed their neighbours by `least` and by the noise."""
    found = np.zeros(data.shape, bool)
    sharpness = peak_sharpness(psf)
    if sharpness > _SHARPEST or min(data.shape[-2:]) < 3:
        return found
    # A few photons on a black background are not an outlier, however small their variance.
    floor = max(least, (_SIGMAS + 1) * noise.gain)
    limits = (
        max(2.0, 2 * sharpness),
        floor,
        _SIGMAS**2 * noise.noise_level**2,
        _SIGMAS**2 * noise.gain,
        noise.offset,
    )
    arguments = as_rows(data), as_rows(found), data.shape[-2], tuple(map(data.dtype.type, limits))
    parallel.over_bands(partial(_mark_rows, *arguments), math.prod(data.shape[:-1]), data.size)
    return found


@kernel
def _mark_rows(
    data: Array, found: Mask, height: int, limits: tuple[float, ...], start: int, stop: int
) -> None:
    """Mark the pixels that lie beyond their neighbours' range by the `limits`. See `plain.hot_pixels`."""
    sharpness, floor, variance, gain, offset = limits
    width, zero = data.shape[1], data.dtype.type(0)
    highs, lows, line = (
        np.empty(width + 2, data.dtype),
        np.empty(width + 2, data.dtype),
        np.empty(width + 2, data.dtype),
    )
    for row in range(start, stop):
        above = row - 1 if row % height else row + 1
        below = row + 1 if (row + 1) % height else row - 1
        for j in range(width):
            a, b = data[above, j], data[below, j]
            highs[j + 1], lows[j + 1], line[j + 1] = max(a, b), min(a, b), data[row, j]
        for values in (highs, lows, line):
            values[0], values[width + 1] = values[2], values[width - 1]
        for j in range(width):
            high = max(max(highs[j], highs[j + 1]), max(highs[j + 2], max(line[j], line[j + 2])))
            low = min(min(lows[j], lows[j + 1]), min(lows[j + 2], min(line[j], line[j + 2])))
            excess = max(line[j + 1] - high, low - line[j + 1])
            noisy = excess * excess <= variance + gain * max(high - offset, zero)
            found[row, j] = (excess > max(floor, sharpness * (high - low))) & ~noisy
