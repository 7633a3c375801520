"""Which pixels are impulses: a first verdict from the data, then better ones from the residual."""

import math

import numpy as np

from ..arrays import Array, Mask
from ..fast.stencils import smooth
from ..filters.directional import dwmf
from ..levels import WHITE
from ..missing import fill_missing
from .hot_pixels import hot_pixels
from .model import NoiseModel, equals

# Below this rate impulses are lone pixels, and a median filter would only put stars and beads at risk.
SPARSE = 0.02
# The least departure from the data that can be an impulse, in 255ths of the image's contrast.
_VISIBLE = 1.0
_HOT = 12.0


def first_suspects(
    data: Array, valid: Mask | None, psf: Array, noise: NoiseModel, scale: float
) -> tuple[Mask, Array]:
    """The pixels that look like impulses, and the data with them repaired."""
    suspects, repaired = np.zeros(data.shape, bool), data
    if noise.salt_pepper_rate:
        suspects = _scattered_extremes(data, noise)
        repaired = fill_missing(data, ~suspects if valid is None else valid & ~suspects)
    if noise.random_rate >= SPARSE:
        repaired, found = dwmf(repaired)
        suspects |= found
    elif noise.hot_pixels or noise.random_rate:
        hot = hot_pixels(repaired, psf, noise, _HOT * scale)
        if hot.any():
            suspects |= hot
            repaired = fill_missing(repaired, ~hot)
    return suspects if valid is None else suspects & valid, repaired


def _scattered_extremes(data: Array, noise: NoiseModel) -> Mask:
    """Salt and pepper, but for the regions that are really white or black."""
    salt, pepper = equals(data, noise.salt), equals(data, noise.pepper)
    rate = noise.salt_pepper_rate
    gaps = (1, 2, 4, 8)[: 2 + (rate > 0.35) + (rate > 0.75)]
    salty, peppery = (smooth(found.astype(data.dtype), gaps) for found in (salt, pepper))
    # In such a region no pixel holds any other value; on its outline half as many as elsewhere do.
    solid = 1 - salty - peppery < 0.4 * (1 - rate)
    return (salt & ~(solid & (salty > peppery))) | (pepper & ~(solid & (peppery > salty)))


def revised_suspects(data: Array, fit: Array, trusted: Mask, noise: NoiseModel, scale: float) -> Mask:
    """The pixels that `fit`, the blurred iterate, explains worse than an impulse would.

    The fit's error is measured around each pixel, on the `trusted` ones, so that an edge which the
    iterate has not yet sharpened is not taken for a row of impulses.
    """
    squares = np.square(data - fit)
    weights = trusted.astype(data.dtype)
    gaps = (1, 2) if noise.random_rate + noise.salt_pepper_rate < 0.35 else (1, 2, 3)
    error = smooth(squares * weights, gaps) / (smooth(weights, gaps) + 1e-6)
    variance = np.maximum(K[0] * error, noise.variance(fit) + (0.25 * _VISIBLE * scale) ** 2)
    suspects = np.zeros(data.shape, bool)
    if noise.random_rate:
        odds = WHITE * (1 - noise.random_rate) / noise.random_rate / math.sqrt(2 * math.pi)
        suspects = squares > variance * np.maximum(K[1], 2 * math.log(odds) - np.log(variance))
    if noise.salt_pepper_rate:
        # Salt on a bright part is still salt unless the fit is white too.
        reach = 2 * np.sqrt(noise.variance(fit)) + _VISIBLE * scale
        salt, pepper = equals(data, noise.salt), equals(data, noise.pepper)
        suspects &= ~(salt | pepper)
        suspects |= (salt & (fit < data - reach)) | (pepper & (fit > data + reach))
    return suspects


K = [1.5, 6]
