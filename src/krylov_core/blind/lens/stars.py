"""Stars and beads are pictures of the PSF. Each gets a Moffat profile, and the typical one wins."""

import math

import numpy as np
from scipy import fft

from ...base.arrays import Array
from ...fast.stencils import smooth
from ...psf.models import moffat
from ..compass import Point, compass_search
from ..evidence import Crop
from ..found import FoundPsf
from .families import moffat_arguments, seeing

# A restored star keeps this sigma, in pixels: a narrower one could not be sampled, and would ring.
_CORE = 0.72
_FEWEST, _MOST = 5, 60
_LEAST_HEIGHT = 8.0
# What a star's fit leaves beyond the noise, as a share of its height, and how far stars' widths may differ.
_CLEAN, _ALIKE = 0.035, 0.07
_ROUNDS = 10
# A window reaches this many half widths at half maximum.
_REACH = 3.5


def star_psf(crop: Crop, width: float) -> FoundPsf | None:
    """The PSF, if the image is a field of spots that are all alike. `width` is a guess at their sigma."""
    from scipy import ndimage

    even = smooth(crop.image, (1,))
    side = 2 * round(2 * width + 1) + 1
    heights = even - ndimage.minimum_filter(even, 2 * side + 1)
    peaks = (even == ndimage.maximum_filter(even, side)) & (heights > _LEAST_HEIGHT * crop.noise)
    places = np.argwhere(peaks)[np.argsort(-heights[peaks], kind="stable")]
    half = 1.3 * max(width, 1)
    for _ in range(2):
        shapes = _shapes(crop, places, half)
        if shapes is None:
            return None
        typical = np.median(shapes, axis=0)
        half = math.exp(typical[0])
    if np.median(np.abs(shapes[:, 0] - typical[0])) > _ALIKE:
        return None
    # Doubles and galaxies are all wider than a star.
    return _without_core(tuple(np.median(shapes[shapes[:, 0] <= np.quantile(shapes[:, 0], 0.6)], axis=0)))


def _shapes(crop: Crop, places: Array, half: float) -> Array | None:
    """A row of `seeing`'s numbers for each clean star among the brightest spots, if half of them are."""
    reach = math.ceil(_REACH * half) + 1
    places = places[((places >= reach) & (places < np.array(crop.image.shape) - reach)).all(1)][:_MOST]
    if len(places) < _FEWEST:
        return None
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
    if clean.sum() < max(_FEWEST, valid[:, core].all(1).sum() / 2):
        return None
    shapes = fitted[clean, 4:]
    return np.c_[shapes[:, 0] + math.log(half), shapes[:, 1:3], -np.log(shapes[:, 3])]


def _fitted(values: Array, valid: Array, y: Array, x: Array, noise: Array) -> tuple[Array, Array]:
    """Gauss-Newton, with weights that ignore neighbours. Gives each row's parameters and residual."""
    fitted = np.tile([0, 1, 0, 0, 0, 0, 0, 0.3], (len(values), 1))
    nudges = 1e-4 * np.eye(fitted.shape[1])
    for _ in range(_ROUNDS):
        model = _profile(fitted, y, x)
        residual = values - model
        slopes = np.stack([_profile(fitted + nudge, y, x) - model for nudge in nudges], 1) * 1e4
        weights = valid / (1 + np.square(residual / (2 * noise + 0.01 + 0.2 * np.abs(model))))
        weighted = slopes * weights[:, np.newaxis]
        gram = np.einsum("sip,sjp->sij", weighted, slopes) + 1e-2 * np.eye(len(nudges))
        fitted += np.linalg.solve(gram, weighted @ residual[..., np.newaxis])[..., 0].clip(-0.25, 0.25)
        fitted[:, -1] = fitted[:, -1].clip(0.05, 0.65)
    return fitted, residual


def _profile(parameters: Array, y: Array, x: Array) -> Array:
    ground, height, row, column, width, upright, diagonal, tails = parameters.T[..., np.newaxis]
    down, across, stretch = y - row, x - column, 2 * np.hypot(upright, diagonal) + 1e-9
    leaning = 2 * upright * (across**2 - down**2) - 4 * diagonal * across * down
    squares = np.cosh(stretch) * (across**2 + down**2) - np.sinh(stretch) / stretch * leaning
    return ground + height * (1 + (2**tails - 1) * squares * np.exp(-2 * width)) ** (-1 / tails)


def _without_core(shape: Point) -> FoundPsf:
    """The PSF that makes such a star of one whose sigma is `_CORE`."""
    if math.exp(shape[0]) < 1.18 * math.hypot(_CORE, 0.6):
        return FoundPsf.none()
    side = 2 * math.ceil(8 * math.exp(shape[0])) + 1
    squares = np.add.outer(fft.fftfreq(side) ** 2, fft.rfftfreq(side) ** 2)

    def passed(point: Point) -> Array:
        return np.abs(fft.rfft2(moffat(**moffat_arguments(point), size=side)))

    star, core = passed(shape), np.exp(-2 * np.pi**2 * _CORE**2 * squares)
    best = compass_search(
        lambda point: float(np.square(passed(point) * core - star).sum()),
        shape,
        (0.08, 0.04, 0.04, 0.2),
        2,
        0,
    )
    return seeing(best[1])
