"""Which pixels are impulses: a first estimate from the data, then better ones from the residual."""

import math

import numpy as np

from ..base.arrays import Array, Mask
from ..filters.directional import dwmf
from ..kernels.stencils import smooth
from ..model.noise import NoiseModel, equals
from ..pixels.levels import WHITE
from ..pixels.missing import fill_missing
from .defects import faint_defects, sharp_defects, whole_lines
from .hot_pixels import hot_pixels

# Below this rate impulses are lone pixels, and a median filter would only put stars and beads at risk.
SPARSE = 0.02
# The mean of √|x| for a unit Gaussian.
MEAN_ROOT = 0.822
# The least that a hot pixel stands out, in 255ths of the image's contrast.
_HOT, _FAINT_LINE = 12.0, 4.0
_WORST_FIT = 12.0
_LEAST_SIGMAS = 2.45
_FAINT = 20.0


def detect_outliers(
    data: Array, valid: Mask | None, psf: Array, noise: NoiseModel, scale: float
) -> tuple[Mask, Array]:
    """The pixels that look like impulses, and the data with them repaired."""
    outliers, repaired = np.zeros(data.shape, bool), data
    if noise.salt_pepper_rate:
        outliers = _scattered_extremes(data, noise)
        repaired = fill_missing(data, ~outliers if valid is None else valid & ~outliers, psf.ndim)
    if noise.random_rate >= SPARSE:
        found, repaired = _random_impulses(repaired, noise.random_rate)
        outliers |= found
    elif noise.hot_pixels or noise.random_rate:
        hot, repaired = _defects(repaired, psf, noise, scale)
        outliers |= hot
    return outliers if valid is None else outliers & valid, repaired


def _random_impulses(data: Array, rate: float) -> tuple[Mask, Array]:
    """What the median filter finds and mends, except where chance cannot explain it, as in small print."""
    filtered, found = dwmf(data)
    # A pixel weighs 1/16 in this mean, which leaves 0.17 of the spread: allow two pixels and 3.5 sigmas.
    crowded = smooth(found.astype(data.dtype), (1, 2)) > rate + 2 / 16 + 3.5 * 0.17 * rate**0.5
    return found & ~crowded, np.where(crowded, data, filtered)


def _defects(data: Array, psf: Array, noise: NoiseModel, scale: float) -> tuple[Mask, Array]:
    """Lone pixels and, if the model allows for them, clusters and lines; and the data with them repaired."""
    found, repaired = hot_pixels(data, psf, noise, _HOT * scale), data
    if noise.hot_pixels:
        found |= sharp_defects(data, psf, noise, _HOT * scale)
    if found.any():
        repaired = fill_missing(data, ~found, psf.ndim)
    if noise.hot_pixels:
        known = np.count_nonzero(found)
        for faint in faint_defects(repaired, psf, noise, _FAINT_LINE * scale):
            found |= faint
        if found.any() and np.count_nonzero(found := whole_lines(found)) > known:
            repaired = fill_missing(data, ~found, psf.ndim)
    return found, repaired


def _scattered_extremes(data: Array, noise: NoiseModel) -> Mask:
    """Salt and pepper, but for the regions that are really white or black."""
    salt, pepper = equals(data, noise.salt), equals(data, noise.pepper)
    rate = noise.salt_pepper_rate
    gaps = (1, 2, 4, 8)[: 2 + (rate > 0.35) + (rate > 0.75)]
    salty, peppery = (smooth(found.astype(data.dtype), gaps) for found in (salt, pepper))
    # In such a region no pixel holds any other value; on its outline half as many as elsewhere do.
    solid = 1 - salty - peppery < 0.4 * (1 - rate)
    return (salt & ~(solid & (salty > peppery))) | (pepper & ~(solid & (peppery > salty)))


def outlier_weights(
    data: Array, fit: Array, trusted: Mask, noise: NoiseModel, scale: float, mu: float
) -> Array:
    """A weight for each pixel: 1 if `fit`, the blurred iterate, explains it better than an impulse would."""
    inlier = np.ones_like(data)
    if noise.random_rate:
        inlier = _residual_weights(data - fit, trusted, noise.variance(fit) + (0.25 * scale) ** 2, noise, mu)
    if noise.salt_pepper_rate:
        # Salt on a bright part is still salt unless the fit is white too. The denser the salt, the
        # more it would outvote the sound pixels, so the closer the fit must be.
        reach = 2 * (1 - noise.salt_pepper_rate) ** 2 * np.sqrt(noise.variance(fit)) + scale
        for value, sign in ((noise.salt, 1), (noise.pepper, -1)):
            np.copyto(inlier, sign * (data - fit) <= reach, where=equals(data, value))
    return inlier


def _residual_weights(
    residual: Array, trusted: Mask, variance: Array | float, noise: NoiseModel, mu: float
) -> Array:
    """The fit's error is measured around each pixel, so that an edge still soft is not a row of impulses."""
    squares, weights = np.square(residual), trusted.astype(residual.dtype)
    gaps = (1, 2) if noise.random_rate + noise.salt_pepper_rate < 0.35 else (1, 2, 3)
    # Square roots, because some impulses are still trusted.
    roots = smooth(np.sqrt(np.sqrt(squares)) * weights, gaps) / (MEAN_ROOT * smooth(weights, gaps) + 1e-6)
    variance = np.maximum(np.minimum(np.square(np.square(roots)), _WORST_FIT**2), variance)
    # Where a Gaussian error becomes less likely than an impulse spread evenly over the grey levels.
    odds = WHITE * (1 - noise.random_rate) / noise.random_rate / math.sqrt(2 * math.pi)
    limit = variance * np.maximum(_LEAST_SIGMAS**2, 2 * math.log(odds) - np.log(variance))
    # A likely outlier keeps a faint pull, by which a sound one wins its way back.
    return np.where(squares > limit, np.minimum(_FAINT / mu / np.maximum(squares, limit), 0.5), 1)
