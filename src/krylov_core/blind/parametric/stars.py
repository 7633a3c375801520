"""Estimate the PSF from stars or beads, as the median of their elliptical Moffat profiles.

Small nuclei and vesicles look much the same, but part of their width is intrinsic. They fall off faster than
a Gaussian, or differ in shape, which the choice among PSFs takes into account.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ...base.arrays import Array
from ...base.lazy import lazy_property
from ...measure.point_sources import find_peaks
from ...optics.models import gaussian, moffat
from ..compass import Point, compass_search
from ..crop import Crop
from ..found import FoundPsf
from .families import moffat_arguments, seeing

# A restored star keeps this sigma, in pixels: a narrower one could not be sampled, and would ring.
CORE = 0.72
# A star hardly wider than that still loses a halo whose beta is below this, and keeps this share of its core.
_WINGED, _KEPT = 4.0, 0.85
# Of the brightest spots, so many must be stars.
_FEWEST, _BRIGHTEST, _MOST = 6, 10, 20
_LEAST_HEIGHT = 8.0
# What a star's fit leaves beyond the noise, as a share of its height, and how far stars' widths may differ.
_CLEAN, _ALIKE = 0.04, 0.15
_ROUNDS = 8
# A window reaches this many half widths at half maximum.
_REACH = 3.5
_LEAST_TAILS = 0.05


@dataclass(frozen=True)
class SpotProfiles:
    """A row for each clean spot, of its `ellipse` and one over its beta. Stars are all `alike`."""

    shapes: Array
    alike: bool

    @lazy_property
    def blur(self) -> Point | None:
        """The Moffat profile that blurs a point, which keeps a `CORE`, into the typical spot; if any does."""
        *ellipse, tails = np.median(self.shapes, axis=0)
        return _deconvolved_profile((*ellipse, -math.log(max(tails, _LEAST_TAILS))))

    @property
    def as_points(self) -> FoundPsf:
        return FoundPsf.none() if self.blur is None else seeing(self.blur)


def fit_spots(crop: Crop, width: float) -> SpotProfiles | None:
    """The profiles of the brightest spots, given a guess at their sigma; None if there are too few."""
    from scipy import ndimage

    # A difference of Gaussians ranks spots above clouds. It leaves a quarter of the noise, over the width.
    inner, outer = (ndimage.gaussian_filter(crop.image, share * max(width, 1)) for share in (0.8, 1.5))
    heights = inner - outer
    places = find_peaks(heights, _LEAST_HEIGHT * crop.noise / (4 * max(width, 1)), round(2 * width + 1))
    if (spots := _clean_spots(crop, places, 1.3 * max(width, 1))) is None:
        return None
    return _clean_spots(crop, places, max(math.exp(np.median(spots.shapes[:, 0])), 1))


def _clean_spots(crop: Crop, places: Array, half: float) -> SpotProfiles | None:
    """The profiles at `places`; None if too few of the brightest fit one of about that half width."""
    reach = math.ceil(_REACH * half) + 1
    places = places[((places >= reach) & (places < np.array(crop.image.shape) - reach)).all(1)][:_MOST]
    if len(places) < _FEWEST:
        return None
    y, x = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    pixels = (places[:, :1] + y, places[:, 1:] + x)
    values, valid = crop.image[pixels].astype(float), crop.valid[pixels]
    values -= np.quantile(values, 0.1, axis=1, keepdims=True)
    heights = np.maximum(values[:, len(y) // 2, np.newaxis], 1e-6)
    fitted, residual = _fit_moffat(values / heights, valid, y / half, x / half, crop.noise / heights)
    core = np.hypot(y, x) <= 2 * half
    # Neighbours share a misfit, and not their noise.
    misfit = np.sqrt(np.maximum(np.mean((residual * np.roll(residual, 1, 1))[:, core], 1), 0))
    clean = (misfit < _CLEAN) & valid[:, core].all(1) & (np.hypot(fitted[:, 5], fitted[:, 6]) < 0.5)
    brightest = np.flatnonzero(valid[:, core].all(1))[:_BRIGHTEST]
    if np.count_nonzero(clean[brightest]) < _FEWEST:
        return None
    shapes = np.c_[fitted[:, 4] + math.log(half), fitted[:, 5:8]]
    # Pixels tell the widths of the smallest stars only roughly. Doubles, galaxies and clouds are all wider.
    widths = np.maximum(shapes[:, 0], math.log(CORE))
    narrow = clean & (np.abs(widths - np.quantile(widths[clean], 0.25)) < _ALIKE)
    alike = bool(np.count_nonzero(narrow[brightest]) >= _FEWEST)
    return SpotProfiles(shapes[narrow if alike else clean], alike)


def _fit_moffat(values: Array, valid: Array, y: Array, x: Array, noise: Array) -> tuple[Array, Array]:
    """Each row's parameters and residual, by Gauss-Newton with Cauchy weights that ignore neighbours."""
    fitted = np.tile([0, 1, 0, 0, 0, 0, 0, 0.3, 0, 0], (len(values), 1))
    nudges = 1e-4 * np.eye(fitted.shape[1])
    for _ in range(_ROUNDS):
        model = _moffat_profile(fitted, y, x)
        residual = values - model
        slopes = np.stack([_moffat_profile(fitted + nudge, y, x) - model for nudge in nudges], 1) * 1e4
        weights = valid / (1 + np.square(residual / (2 * noise + 0.01 + 0.2 * np.abs(model))))
        weighted = slopes * weights[:, np.newaxis]
        gram = np.einsum("sip,sjp->sij", weighted, slopes) + 1e-2 * np.eye(len(nudges))
        fitted += np.linalg.solve(gram, weighted @ residual[..., np.newaxis])[..., 0].clip(-0.25, 0.25)
        fitted[:, 7] = fitted[:, 7].clip(-0.6, 0.65)
    return fitted, residual


def _moffat_profile(parameters: Array, y: Array, x: Array) -> Array:
    """An elliptical Moffat profile on a tilted background. Negative `tails` give it a sharp outline."""
    background, height, row, column, width, upright, diagonal, tails, *tilt = parameters.T[..., np.newaxis]
    background = background + tilt[0] * y + tilt[1] * x
    down, across, stretch = y - row, x - column, 2 * np.hypot(upright, diagonal) + 1e-9
    elongation = 2 * upright * (across**2 - down**2) - 4 * diagonal * across * down
    squares = np.cosh(stretch) * (across**2 + down**2) - np.sinh(stretch) / stretch * elongation
    tails = np.where(tails == 0, 1e-6, tails)
    return background + height * np.maximum(1 + (2**tails - 1) * squares * np.exp(-2 * width), 0) ** (
        -1 / tails
    )


def _deconvolved_profile(shape: Point) -> Point | None:
    sigma = math.exp(shape[0]) / 1.18
    kept = min(CORE, _KEPT * sigma)
    if sigma < (0.4 if math.exp(shape[3]) < _WINGED else math.hypot(kept, 0.6)):
        return None
    side = 2 * math.ceil(8 * math.exp(shape[0])) + 1

    def otf_power(point: Point) -> Array:
        return np.abs(fft.rfft2(moffat(**moffat_arguments(point), size=side)))

    star, core = otf_power(shape), np.abs(fft.rfft2(gaussian(kept, size=side)))
    return compass_search(
        lambda point: float(np.square(otf_power(point) * core - star).sum()),
        shape,
        (0.08, 0.04, 0.04, 0.2),
        2,
        0,
    )[1]
