"""The prior for emitted light: a quadratic penalty on roughness whose weight follows the image.

Slopes are taken to be Gaussian, with a variance that changes with place. As in Good's roughness (Good and
Gaskins, 1971), that variance is proportional to the light at each pixel, here the light above the local
background. The constant of proportionality is estimated around each pixel by maximizing the evidence
(MacKay, 1992). Where the data show something the penalty all but vanishes, so it takes no light from
dim objects. Where they show nothing it grows, and the background comes out smooth. Being quadratic and
isotropic, it favours no edge, plateau or direction.
"""

import math
from functools import reduce

import numpy as np
from scipy import fft

from ..base import parallel
from ..base.arrays import Array
from ..kernels.gram import Gram
from ..kernels.padded_blur import PaddedBlur
from ..kernels.roughness import Roughness
from ..kernels.stencils import detail, smooth
from .assumptions import Model
from .tuning import EMISSION

# Even with no blur, detail is no finer than the pixel.
_NARROWEST = 0.7
# A microscope's PSF is about this many times as long as it is wide.
_ELONGATION = 3.0
# The table of resolved shares: its entries for each unit of log SNR, and the log SNR at either end.
_ENTRIES, _LOG_LIMITS = 64, (-12, 24)


def psf_width(psf: Array) -> float:
    """The sigma of the Gaussian that is as sharp as the PSF's brightest plane, in pixels."""
    planes = psf.reshape(-1, *psf.shape[-2:])
    plane = np.abs(planes[planes.max((1, 2)).argmax()])
    return max(float(plane.sum() / math.sqrt(4 * math.pi * np.square(plane).sum())), _NARROWEST)


def length_scale(model: Model, psf: Array) -> float:
    """The unit of the prior's windows: the PSF's width, or more where the data show only coarser features."""
    return max(psf_width(psf), model.feature_size / EMISSION.smooth_size)


def axis_scales(model: Model, psf: Array) -> list[float]:
    """The weight of a difference along each axis. Without a spacing, the PSF's shape suggests one."""
    scales = model.axis_scales(psf.ndim)
    if psf.ndim == 3 and model.spacing is None:
        axis = np.abs(psf).max((1, 2))
        depth = axis.sum() ** 2 / (math.sqrt(4 * math.pi) * np.square(axis).sum())
        scales[0] = min(float(depth) / (_ELONGATION * psf_width(psf)), 1)
    return scales


def local_mean(image: Array, sigma: float, scales: list[float]) -> Array:
    """About a Gaussian mean, whose `sigma` is in the finest pixels. It may be `image` itself."""
    deep = _gaps(sigma * scales[0]) if len(scales) == 3 else ()
    return smooth(image, _gaps(sigma * min(scales[-2:])), deep)


def _gaps(sigma: float) -> list[int]:
    """Gaps for `smooth` that at most double, and whose variances of gap² / 2 add up to about sigma²."""
    gaps: list[int] = []
    left = sigma**2
    while left >= 0.25:
        gaps.append(min(2 ** len(gaps), round(math.sqrt(2 * left))))
        left -= gaps[-1] ** 2 / 2
    return gaps


class EmissionPrior:
    """The penalty on a blur's grid, and its split Bregman variables.

    Precisions are relative to the weight of a pixel with the typical noise. `background` is the level from
    which light is counted, on the grid or on one of its planes.
    """

    def __init__(self, blur: PaddedBlur, model: Model, start: Array, background: Array, mu: float) -> None:
        psf = blur.psf
        self._mu, self._penalized, self._background = mu, blur.unknowns, background
        self._scales, self._width = axis_scales(model, psf), length_scale(model, psf)
        length = model.feature_size
        # Colours lie along a first axis, across which nothing is penalized.
        colours = [0.0] * (start.ndim - psf.ndim)
        self._roughness = Roughness(blur.zeros(), colours + self._scales, length)
        self._share = EMISSION.slope_penalty * self._width**2
        self.gram = Gram(0.0, False, self._share, self._share * length**2, tuple(self._scales))
        self._typical = float(model.variance(np.array(model.reference)))
        self._noise = model.variance(self._mean(start, 1.0))
        # The least light that counts is what the background's noise could hide in a spot.
        self._faintest = EMISSION.faintest * np.sqrt(model.variance(background)) / self._width
        self._resolved = _resolved_shares(psf, self._scales, length)
        self._cap = (EMISSION.least_error / mu**2 * self._width) ** 2
        self._roughness.precision[...] = EMISSION.first_precision * self._width**2

    def sweep(
        self, u: Array, relaxations: tuple[float, float], rho: float, kept: float, reweigh: bool
    ) -> None:
        """Take one step under the penalty parameter `rho`, and replace u with its share of Kᵀ(d − b)."""
        self._roughness.update(u, relaxations[0])
        if reweigh:
            self._reweigh(u)
        self._roughness.pull(u, rho * self._share, kept, self._share)

    def _mean(self, image: Array, widths: float) -> Array:
        return local_mean(image, widths * self._width, self._scales)

    def _reweigh(self, u: Array) -> None:
        """MacKay's fixed point: the variance is the slopes' energy over the share that the data resolve."""
        precision = self._roughness.precision
        light = self._mean(u, EMISSION.light_window) - self._background
        np.maximum(light, 0, out=light)
        light += self._faintest
        energy = detail(u, self._scales)

        def normalize(start: int, stop: int) -> None:
            rows = slice(start, stop)
            snr = self._typical / ((precision[rows] + 1e-20) * _part(self._noise, rows))
            entry = (np.log(snr, out=snr).clip(*_LOG_LIMITS) - _LOG_LIMITS[0]) * _ENTRIES
            energy[rows] /= np.sqrt(light[rows] * self._resolved.astype(u.dtype)[entry.astype(np.intp)])

        parallel.over_bands(normalize, len(u), u.size)
        # A mean of amplitudes, since one of energies would spread a bright spot's over its background.
        energy = local_mean(energy, EMISSION.energy_window * self._width + 1, self._scales)

        def invert(start: int, stop: int) -> None:
            rows = slice(start, stop)
            noise = _part(self._noise, rows)
            variance = (self._mu * EMISSION.variance) * light[rows] * np.square(energy[rows])
            variance += (EMISSION.least_slope / self._width) ** 2 * noise
            # No PSF is exact, so however faint the noise, a share of the contrast adds to it.
            # That share grows as mu falls, which keeps an inexact PSF from ringing round bright points.
            energy[rows] = self._typical * (1 / variance + self._cap / noise)

        parallel.over_bands(invert, len(u), u.size)
        precision[...] = 0
        region = (slice(None),) * (u.ndim - len(self._penalized)) + self._penalized
        precision[region] = energy[region]


def _part(values: Array | float, rows: slice) -> Array | float:
    return values[rows] if isinstance(values, np.ndarray) else values


def _resolved_shares(psf: Array, scales: list[float], length: float) -> Array:
    """For each ratio of the prior's variance to the noise's, the share of it that shows in the slopes.

    That is the Wiener filter's gain, averaged over frequencies, on the slopes' part of the penalty.
    """
    grid = [fft.next_fast_len(max(2 * size, 64) if psf.ndim == 2 else max(size, 32)) for size in psf.shape]
    power = np.square(np.abs(fft.fftn(psf.astype(np.float32), grid)))
    lines = (
        (2 * scale * np.sin(np.pi * fft.fftfreq(size))) ** 2 for scale, size in zip(scales, grid, strict=True)
    )
    slopes = reduce(np.add.outer, lines).ravel()[1:]
    stiffness = 1 + length**2 * slopes
    logs = np.log(power.ravel()[1:] / (slopes * stiffness) + 1e-30)
    weights, edges = np.histogram(logs.clip(-40, 20), 120, (-40, 20), weights=1 / (stiffness * power.size))
    snrs = np.arange(_LOG_LIMITS[0] * _ENTRIES, _LOG_LIMITS[1] * _ENTRIES + 1) / _ENTRIES
    coarse = snrs[:: _ENTRIES // 2]
    gains = 1 / (1 + np.exp(-np.add.outer(coarse, (edges[1:] + edges[:-1]) / 2)))
    return np.exp(np.interp(snrs, coarse, np.log(gains @ weights + 1e-12)))
