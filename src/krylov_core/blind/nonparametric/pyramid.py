"""Estimate a kernel from coarse to fine. Its window grows and shrinks with it, so it needs no size."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ...base.arrays import Array, Mask, dot
from ...noise.level import noise_level
from ..crop import Crop
from ..parametric.periodicity import periodicity
from .l0_gradient import l0_kernel
from .marginal import marginal_kernel
from .periodic import PeriodicCrop

LONGEST = 128
# Fitted by benchmarks/blind.py: the L0 prior's edge height at full size, the factor by which a kernel may
# grow, the share of its typical value that counts as faint, and the ridge at full size.
EDGE_HEIGHT, ROOM = 0.25, 1.4
FAINT, LAST_RIDGE = 0.06, 0.1
_STRAY, _JOINING = 0.025, 0.7
_STEP = math.sqrt(2)
_SMALLEST_REACH = 3
# A level is fitted on this many pixels across, or on as many widths of the PSF.
_SIDE, _WIDTHS = 352, 7
_LEVELS_FOR_A_GUESS = 2
_LIFT = 0.02
# Whitening biases the refinement, so there it is kept for scenes that repeat more than a double exposure.
_REPEATING = 0.5


@dataclass(frozen=True)
class Schedule:
    """One descent of the pyramid, from an image of the `smallest` side.

    The edge height is `growth` times larger at each coarser level. The `ridge` keeps the kernel from
    collapsing to a point. With `square_rooted`, the image's square root is used. Shaken texture
    passes for correlated noise, so the noise is held to `most_noise` times that of the finest detail.
    """

    smallest: int
    growth: float
    ridge: float
    most_noise: float
    square_rooted: bool = False


# In a busy scene either may end in a local minimum. Whether they agree tells how far to trust them.
SCHEDULES = (Schedule(30, 1.21, 0.25, 1.5), Schedule(38, 1.15, 0.1, 3.0, square_rooted=True))


def find_kernel(crop: Crop, schedule: Schedule, guess: Array | None = None) -> Array:
    """The kernel, found under the L0 prior from coarse to fine and then refined by marginal likelihood.

    The descent is sensitive to rounding, so it runs in an orientation that the image itself decides. A
    mirrored or transposed image then gives the mirrored or transposed kernel.
    """
    flips, axes = _orientation(crop.image)

    def turned(array: Array) -> Array:
        return np.ascontiguousarray(np.flip(array, flips).transpose(axes))

    image, valid = turned(crop.image), turned(crop.valid)
    finest = noise_level(image, None if valid.all() else valid)
    crop = Crop(image, valid, min(crop.noise, schedule.most_noise * finest))
    psf = _coarse_kernel(crop, schedule, None if guess is None else turned(guess))
    crop = _part(crop, psf, 1)
    psf = _at_level(crop, psf, 1, 1, LAST_RIDGE)
    if len(psf) > 1 and crop.valid.any() and crop.image.std() > 0:
        reach = len(psf) // 2 + 2
        frame = PeriodicCrop(crop.image, crop.valid, reach, whiten=periodicity(crop) > _REPEATING)
        psf = marginal_kernel(frame, resized(psf, reach), crop.noise)
    return np.flip(centred(_pruned(psf.astype(float), FAINT)).transpose(axes), flips).copy()


def _orientation(image: Array) -> tuple[tuple[int, ...], tuple[int, int]]:
    """The axes to flip, and their order, that put the light's centroid into one fixed octant."""
    moments = [dot(image.mean(1 - axis, float), np.linspace(-1, 1, image.shape[axis])) for axis in (0, 1)]
    flips = tuple(axis for axis in (0, 1) if moments[axis] < 0)
    return flips, (0, 1) if abs(moments[0]) >= abs(moments[1]) else (1, 0)


def _coarse_kernel(crop: Crop, schedule: Schedule, guess: Array | None) -> Array:
    """The kernel under the L0 prior at the last level but one, enlarged to full size."""
    crop = _square_rooted(crop) if schedule.square_rooted else crop
    levels = max(int(math.log(min(min(crop.image.shape) / schedule.smallest, LONGEST / 5), _STEP)), 1)
    if guess is None:
        psf = np.outer([1, 4, 1], [1, 4, 1]) / 36
    else:
        levels = min(levels, max(int(math.log(max(guess.shape) / 7, _STEP)), _LEVELS_FOR_A_GUESS))
        psf = _zoomed(_smoothed(centred(guess), _STEP**levels), _STEP**-levels)
    for level in range(levels, 0, -1):
        crop = _part(crop, psf, _STEP**-level)
        psf = _zoomed(_at_level(crop, psf, _STEP**-level, schedule.growth**level, schedule.ridge), _STEP)
    return psf


def _part(crop: Crop, psf: Array, scale: float) -> Crop:
    return crop.best_part((round(max(_SIDE, _WIDTHS * len(psf)) / scale),) * 2)


def _at_level(crop: Crop, psf: Array, scale: float, growth: float, ridge: float) -> Array:
    """The kernel improved at one level of the pyramid."""
    widest = round(scale * min(min(crop.image.shape) / 6, LONGEST * 0.6))
    reach = max(min(math.ceil(ROOM * (len(psf) // 2)) + 2, widest), _SMALLEST_REACH)
    frame = PeriodicCrop(*_downsampled(crop.image, crop.valid, scale), reach, whiten=True)
    if frame.contrast > 0 and frame.observed.any():
        psf = l0_kernel(frame, resized(psf, reach), crop.noise * scale, EDGE_HEIGHT * growth, ridge)
    return centred(_pruned(psf, FAINT))


def _square_rooted(crop: Crop) -> Crop:
    """The square root of the crop, in which the edges of dark parts count too."""
    dark, bright = np.quantile(crop.image[::3, ::3], [0.001, 0.99])
    lift = np.float32(_LIFT * (bright - dark) + crop.noise + 1e-6)
    roots = np.sqrt(np.maximum(crop.image - np.float32(dark), 0) + lift)
    return Crop(roots, crop.valid, crop.noise / 2 / math.sqrt(np.mean(np.square(roots))))


def resized(psf: Array, reach: int) -> Array:
    """The PSF in a square that reaches that far from its centre."""
    padded = np.pad(psf, reach + 1)
    window = padded[tuple(slice(size // 2 + 1, size // 2 + 2 * reach + 2) for size in psf.shape)]
    window = window if window.any() else np.ones_like(window)
    return (window / window.sum()).astype(np.float32)


def centred(psf: Array) -> Array:
    """The smallest square around the pixel nearest to the centroid that holds all the light."""
    places = np.argwhere(psf > 0)
    light = psf[psf > 0]
    offsets = places - np.round(np.average(places, axis=0, weights=light)).astype(int)
    reach = int(np.abs(offsets).max())
    square = np.zeros((2 * reach + 1,) * 2, psf.dtype)
    square[tuple((offsets + reach).T)] = light / light.sum()
    return square


def _pruned(psf: Array, faint: float) -> Array:
    """The kernel without the connected components that hold little light: a shake is one trajectory."""
    from scipy import ndimage

    around = np.ones((3, 3), bool)
    # Smoothing joins a faint trail and dims lone specks. The peak is no guide: a hand may rest.
    even = ndimage.gaussian_filter(psf, _JOINING, mode="constant")
    labels = ndimage.label(even > faint * dot(even, even), around)[0]
    light = np.bincount(labels.ravel(), psf.ravel())
    light[0] = 0
    return psf * (light >= min(_STRAY, light.max()))[labels]


def _zoomed(psf: Array, factor: float) -> Array:
    from scipy import ndimage

    reach = math.ceil(factor * (len(psf) // 2 + 0.5))
    places = np.mgrid[-reach : reach + 1, -reach : reach + 1] / factor + len(psf) // 2
    zoomed = ndimage.map_coordinates(psf, places, order=3, mode="grid-constant")
    return centred(np.where(zoomed > 1e-3 * zoomed.max(), zoomed, 0))


def _smoothed(psf: Array, factor: float) -> Array:
    from scipy import ndimage

    return ndimage.gaussian_filter(np.pad(psf, math.ceil(factor)), 0.4 * factor, mode="constant")


def _downsampled(image: Array, valid: Mask, scale: float) -> tuple[Array, Mask]:
    """The image as larger pixels would have recorded it, without aliasing."""
    if scale == 1:
        return image, valid
    rows, columns = (round(size * scale) for size in image.shape)
    aperture = np.outer(*(np.sinc(np.arange(size) / size / 2) for size in (rows, columns))) * scale

    def shrink(array: Array) -> Array:
        kept = fft.dctn(array.astype(np.float32), norm="ortho")[:rows, :columns] * aperture
        return fft.idctn(kept, norm="ortho").astype(np.float32)

    return shrink(image), np.ones((rows, columns), bool) if valid.all() else shrink(valid) > 0.8
