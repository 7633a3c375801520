"""Find a free-form PSF from coarse to fine. Its window grows and shrinks with it, so it needs no size."""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from ...base.arrays import Array, Mask, dot
from ..evidence import Crop, telling_window
from .cartoon import sharpen
from .frame import Frame
from .marginal import polish

LONGEST = 128
# Fitted by benchmarks/blind.py: the boldness of the cartoon at full size, and its growth for each level.
BOLDNESS, BOLDER = 0.25, 1.21
ROOM = 1.4
_STEP = math.sqrt(2)
_SMALLEST_IMAGE, _SMALLEST_REACH = 30, 3
# A level is judged on this many pixels across, or on as many widths of the PSF.
_SIDE, _WIDTHS = 352, 7
_FAINT, _STRAY, _JOINING = 0.06, 0.03, 0.7
_LEVELS_FOR_A_GUESS = 2
_LIFT = 0.02
F0, F1 = 0.12, 0.14


def free_form(crop: Crop, report: Callable[[float], None], guess: Array | None = None, evened: bool = False) -> Array:
    """The PSF, centred on its centroid to the nearest pixel. `report` is told the fraction done."""
    whole = crop
    if evened:
        crop = _evened(crop)
    coarsest = math.log(min(min(crop.image.shape) / _SMALLEST_IMAGE, LONGEST / 5), _STEP)
    levels = max(int(coarsest), 0)
    if guess is None:
        psf = np.outer([1, 4, 1], [1, 4, 1]) / 36
    else:
        levels = min(levels, max(int(math.log(max(guess.shape) / 7, _STEP)), _LEVELS_FOR_A_GUESS))
        psf = _zoomed(_smoothed(centred(guess), _STEP**levels), _STEP**-levels)
    for level in range(levels, -1, -1):
        report(0.65 / _STEP ** (2 * level + 2))
        scale = _STEP**-level
        side = round(max(_SIDE, _WIDTHS * len(psf)) / scale)
        window = telling_window(crop.image, crop.valid, (side, side))
        crop, whole = crop[window], whole[window]
        image, valid = crop.image, crop.valid
        reach = min(
            math.ceil(ROOM * (len(psf) // 2)) + 2, round(scale * min(min(image.shape) / 6, LONGEST * 0.6))
        )
        reach = max(reach, _SMALLEST_REACH)
        frame = Frame(*_shrunk(image, valid, scale), reach)
        if frame.contrast > 0 and frame.seen.any():
            psf = sharpen(frame, resized(psf, reach), crop.noise * scale, BOLDNESS * BOLDER**level)
        psf = centred(_pruned(psf, _FAINT if level else F0))
        if level:
            psf = _zoomed(psf, _STEP)
    report(0.65)
    if len(psf) > 1 and valid.any() and image.std() > 0:
        reach = len(psf) // 2 + 2
        psf = polish(Frame(whole.image, valid, reach), resized(psf, reach), whole.noise)
    return centred(_pruned(psf.astype(float), F1))


def _evened(crop: Crop) -> Crop:
    """The root of the light, in which the edges of dark parts count too."""
    dark, bright = np.quantile(crop.image[::3, ::3], [0.001, 0.99])
    lift = np.float32(_LIFT * (bright - dark) + crop.noise + 1e-6)
    roots = np.sqrt(np.maximum(crop.image - np.float32(dark), 0) + lift)
    return Crop(roots, crop.valid, crop.noise / 2 / math.sqrt(np.mean(np.square(roots))))


def resized(psf: Array, reach: int) -> Array:
    """The PSF in a square that reaches that far from its centre."""
    padded = np.pad(psf, reach + 1)
    window = padded[tuple(slice(size // 2 + 1, size // 2 + 2 * reach + 2) for size in psf.shape)]
    return (window / (window.sum() or 1)).astype(np.float32)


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
    """Without the islands that hold little light. A shaken camera draws one path."""
    from scipy import ndimage

    around = np.ones((3, 3), bool)
    # Smoothing joins a faint path and dims lone specks. The peak is no yardstick, as a hand may rest.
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


def _shrunk(image: Array, valid: Mask, scale: float) -> tuple[Array, Mask, dot]:
    """The image as larger pixels would have recorded it, without aliasing."""
    if scale == 1:
        return image, valid
    rows, columns = (round(size * scale) for size in image.shape)
    aperture = np.outer(*(np.sinc(np.arange(size) / size / 2) for size in (rows, columns))) * scale

    def shrink(array: Array) -> Array:
        kept = fft.dctn(array.astype(np.float32), norm="ortho")[:rows, :columns] * aperture
        return fft.idctn(kept, norm="ortho").astype(np.float32)

    return shrink(image), np.ones((rows, columns), bool) if valid.all() else shrink(valid) > 0.8
