"""Stars and beads are pictures of the PSF. Each gets a Moffat profile, and the typical one wins."""

import math

import numpy as np
from scipy import fft

from ...base.arrays import Array
from ...psf.models import gaussian, moffat
from ..compass import Point, compass_search
from ..evidence import Crop
from ..found import FoundPsf
from .families import moffat_arguments, seeing

# A restored star keeps this sigma, in pixels: a narrower one could not be sampled, and would ring.
CORE = 0.72
# A star hardly wider than that still loses a halo whose beta is below this, and keeps this share of its core.
_WINGED, _KEPT = 4.0, 0.85
# Of the brightest spots, so many must be stars.
_FEWEST, _BRIGHTEST, _MOST = 6, 10, 30
_LEAST_HEIGHT = 8.0
# What a star's fit leaves beyond the noise, as a share of its height, and how far stars' widths may differ.
_CLEAN, _ALIKE = 0.04, 0.15
_ROUNDS = 10
# A window reaches this many half widths at half maximum.
_REACH = 3.5


def star_psf(crop: Crop, width: float) -> FoundPsf | None:
    """The PSF, if the image is a field of spots that are all alike. `width` is a guess at their sigma."""
    from scipy import ndimage

    # A difference of Gaussians ranks spots above clouds. It leaves a quarter of the noise, over the width.
    inner, outer = (ndimage.gaussian_filter(crop.image, share * max(width, 1)) for share in (0.8, 1.5))
    heights = inner - outer
    peaks = heights == ndimage.maximum_filter(heights, 2 * round(2 * width + 1) + 1)
    peaks &= heights > _LEAST_HEIGHT * crop.noise / (4 * max(width, 1))
    places = np.argwhere(peaks)[np.argsort(-heights[peaks], kind="stable")]
    half = 1.3 * max(width, 1)
    for _ in range(2):
        if not len(shapes := _shapes(crop, places, half)):
            return None
        half = max(math.exp(np.median(shapes[:, 0])), 1)
    return _without_core(tuple(np.median(shapes, axis=0)))


def _shapes(crop: Crop, places: Array, half: float) -> Array:
    """A row of `seeing`'s numbers for each clean star, or none if they are too few."""
    reach = math.ceil(_REACH * half) + 1
    places = places[((places >= reach) & (places < np.array(crop.image.shape) - reach)).all(1)][:_MOST]
    if len(places) < _FEWEST:
        return np.empty((0, 4))
    y, x = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    pixels = (places[:, :1] + y, places[:, 1:] + x)
    values, valid = crop.image[pixels].astype(float), crop.valid[pixels]
    values -= np.quantile(values, 0.1, axis=1, keepdims=True)
    heights = np.maximum(values[:, len(y) // 2, np.newaxis], 1e-6)
    fitted, residual = _fitted(values / heights, valid, y / half, x / half, crop.noise / heights)
    core = np.hypot(y, x) <= 2 * half
    # Neighbours share a misfit, and not their noise.
    misfit = np.sqrt(np.maximum(np.mean((residual * np.roll(residual, 1, 1))[:, core], 1), 0))
    clean = (misfit < _CLEAN) & valid[:, core].all(1) & (np.hypot(fitted[:, 5], fitted[:, 6]) < 0.5)
    # Doubles, galaxies and clouds are all wider than a star.
    if clean.any():
        # Pixels tell the widths of the smallest stars only roughly.
        widths = np.log(np.maximum(half * np.exp(fitted[:, 4]), CORE))
        clean &= np.abs(widths - np.quantile(widths[clean], 0.25)) < _ALIKE
    if np.count_nonzero(clean[valid[:, core].all(1)][:_BRIGHTEST]) < _FEWEST:
        return np.empty((0, 4))
    shapes = fitted[clean, 4:8]
    return np.c_[shapes[:, 0] + math.log(half), shapes[:, 1:3], -np.log(shapes[:, 3])]


def _fitted(values: Array, valid: Array, y: Array, x: Array, noise: Array) -> tuple[Array, Array]:
    """Gauss-Newton, with weights that ignore neighbours. Gives each row's parameters and residual."""
    fitted = np.tile([0, 1, 0, 0, 0, 0, 0, 0.3, 0, 0], (len(values), 1))
    nudges = 1e-4 * np.eye(fitted.shape[1])
    for _ in range(_ROUNDS):
        model = _profile(fitted, y, x)
        residual = values - model
        slopes = np.stack([_profile(fitted + nudge, y, x) - model for nudge in nudges], 1) * 1e4
        weights = valid / (1 + np.square(residual / (2 * noise + 0.01 + 0.2 * np.abs(model))))
        weighted = slopes * weights[:, np.newaxis]
        gram = np.einsum("sip,sjp->sij", weighted, slopes) + 1e-2 * np.eye(len(nudges))
        fitted += np.linalg.solve(gram, weighted @ residual[..., np.newaxis])[..., 0].clip(-0.25, 0.25)
        fitted[:, 7] = fitted[:, 7].clip(0.05, 0.65)
    return fitted, residual


def _profile(parameters: Array, y: Array, x: Array) -> Array:
    ground, height, row, column, width, upright, diagonal, tails, *tilt = parameters.T[..., np.newaxis]
    ground = ground + tilt[0] * y + tilt[1] * x
    down, across, stretch = y - row, x - column, 2 * np.hypot(upright, diagonal) + 1e-9
    leaning = 2 * upright * (across**2 - down**2) - 4 * diagonal * across * down
    squares = np.cosh(stretch) * (across**2 + down**2) - np.sinh(stretch) / stretch * leaning
    return ground + height * (1 + (2**tails - 1) * squares * np.exp(-2 * width)) ** (-1 / tails)


def _without_core(shape: Point) -> FoundPsf:
    """The PSF that makes such a star of one whose sigma is `CORE` at most."""
    sigma = math.exp(shape[0]) / 1.18
    if sigma < (0.4 if math.exp(shape[3]) < _WINGED else math.hypot(CORE, 0.6)):
        return FoundPsf.none()
    side = 2 * math.ceil(8 * math.exp(shape[0])) + 1

    def passed(point: Point) -> Array:
        return np.abs(fft.rfft2(moffat(**moffat_arguments(point), size=side)))

    star, core = passed(shape), np.abs(fft.rfft2(gaussian(min(CORE, _KEPT * sigma), size=side)))
    best = compass_search(
        lambda point: float(np.square(passed(point) * core - star).sum()),
        shape,
        (0.08, 0.04, 0.04, 0.2),
        2,
        0,
    )
    return seeing(best[1])
