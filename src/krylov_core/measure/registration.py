"""Shifts of a fraction of a pixel: between two images, two planes, or a scan's even and odd rows."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import fft

from ..base.arrays import Array
from ..operators.blur import transfer_function
from .spectra import taper

_LOBES = 4
# The sigmas, in pixels, between which images are compared. Finer is noise, and coarser is haze.
_BAND = (1.0, 4.0)
_REFINEMENTS = 6
# The share of a frame that is tapered.
_TAPERED = 0.25
# No shift is measured along a shorter axis.
_MOST_SHIFT, _SHORTEST = 12, 7
# Rows count as out of step from so many pixels, and so many standard errors.
_LEAST_ROW_SHIFT, _SIGNIFICANT = 0.3, 6.0


def shifted(array: Array, shift: Sequence[float]) -> Array:
    """`array` moved along its last axes by Lanczos interpolation, which keeps noise nearly white."""
    from scipy import ndimage

    for axis, distance in enumerate(shift, -len(shift)):
        if distance:
            reach = math.ceil(abs(distance)) + _LOBES
            x = np.arange(-reach, reach + 1) - distance
            taps = np.sinc(x) * np.sinc(x / _LOBES) * (np.abs(x) < _LOBES)
            array = ndimage.convolve1d(array, taps / taps.sum(), axis, mode="nearest")
    return array


def shift_between(reference: Array, image: Array) -> tuple[Array, float]:
    """How far `image` lies from `reference` along each axis, and their correlation once that is undone.

    The peak of the cross-correlation gives whole pixels, and parabolas through it then give the rest.
    If those lead away from it there is no true peak, and the correlation counts as 0.
    """
    fixed, moving = _detail(reference), _detail(image)
    peak = _peak(fixed, moving) * (np.array(fixed.shape) >= _SHORTEST)
    shift = peak.copy()
    margins = np.minimum(np.abs(shift).astype(int) + 2, (np.array(fixed.shape) - 1) // 2)
    inner = tuple(slice(margin, size - margin) for margin, size in zip(margins, fixed.shape, strict=True))
    for _ in range(_REFINEMENTS):
        moved = shifted(moving, (-shift).tolist())
        middle = _correlation(fixed[inner], moved[inner])
        for axis in np.flatnonzero(np.array(fixed.shape) >= _SHORTEST):
            below, above = (_correlation(fixed[inner], np.roll(moved, by, axis)[inner]) for by in (1, -1))
            shift[axis] += _vertex(below, middle, above)
    return shift, middle if np.abs(shift - peak).max() <= 1.5 else 0.0


def frame_shift(frame: Array, psf: Array, reference: Array, reference_psf: Array) -> Array:
    """How far `frame` lies from `reference`, at any distance, to a few tenths of a pixel.

    Each is blurred by the other's PSF, so that they differ by the shift alone. Slopes are compared, since
    brightness would correlate at any shift, and after a median, since hot pixels would at none.
    """
    from scipy import ndimage

    shape = frame.shape
    window = reduce(np.multiply.outer, [taper(size, _TAPERED) for size in shape]).astype(frame.dtype)
    spectra = []
    for image, other in ((frame, reference_psf), (reference, psf)):
        even = ndimage.median_filter(image, (1,) * (image.ndim - 2) + (3, 3))
        blur = transfer_function(other.astype(image.dtype), shape)
        # Only the phase matters, and the magnitude would give up detail.
        spectra.append(fft.rfftn((even - even.mean()) * window) * blur / np.sqrt(np.abs(blur) + 1e-3))
    axes = [*map(fft.fftfreq, shape[:-1]), fft.rfftfreq(shape[-1])]
    squares = reduce(np.add.outer, [np.square(2 * np.pi * axis) for axis in axes])
    band = np.sqrt(squares) * np.exp(-squares * _BAND[0] ** 2)
    correlation = fft.irfftn(spectra[0] * spectra[1].conj() * band, shape)
    peak = np.array(np.unravel_index(correlation.argmax(), shape))
    shift = (peak + np.array(shape) // 2) % shape - np.array(shape) // 2.0
    for axis, step in enumerate(np.eye(len(shape), dtype=int)):
        before, top, after = (correlation[*((peak + side * step) % shape)] for side in (-1, 0, 1))
        shift[axis] += _vertex(before, top, after)
    return shift


def drift(stack: Array) -> float:
    """How many pixels a typical plane lies beside the one before it."""
    planes = [*map(_detail, stack)]
    pairs = range(1, len(planes))
    steps = [_peak(planes[at - 1], planes[at]) for at in pairs]
    return float(np.hypot(*np.median(steps, axis=0))) if steps else 0.0


def row_shift(planes: Array) -> float:
    """How far the odd rows lie to the right of the even ones; 0 unless that is beyond doubt.

    Each odd row is correlated with the mean of its two neighbours, in which a slanted object cancels.
    """
    rows, columns = planes.shape[-2:]
    if rows < 16 or columns < 32:
        return 0.0
    # A Gaussian's derivative. Every restoration comes here, and scipy.ndimage is slow to import.
    lines, slopes = planes.astype(np.float32), np.zeros((*planes.shape[:-1], columns - 8), np.float32)
    for gap in range(1, 5):
        rise = lines[..., 4 + gap : columns - 4 + gap] - lines[..., 4 - gap : columns - 4 - gap]
        slopes += gap * math.exp(-0.5 * (gap / _BAND[0]) ** 2) * rise
    odd, even = slopes[..., 1:-1:2, :], slopes[..., :-2:2, :] + slopes[..., 2::2, :]
    length = fft.next_fast_len(columns + _MOST_SHIFT + 1)
    cross = fft.irfft(fft.rfft(odd, length) * fft.rfft(even, length).conj(), length).reshape(-1, length)
    lags = np.arange(-_MOST_SHIFT, _MOST_SHIFT + 1)
    total = cross[:, lags].sum(0)
    best = int(total[1:-1].argmax()) + 1
    shift = float(lags[best] + _vertex(*total[best - 1 : best + 2]))
    # Whatever the scene, rows in step correlate alike to the left and to the right.
    lag = int(math.copysign(max(abs(lags[best]), 1), shift))
    lean = cross[:, lag] - cross[:, -lag]
    # A regular pattern leans the same in every row, by what the row's two ends add.
    doubt = max(_SIGNIFICANT * lean.std() * math.sqrt(len(lean)), 2 * np.abs(total).max() / columns)
    if abs(shift) < _LEAST_ROW_SHIFT or not lean.sum() > doubt:
        return 0.0
    return round(shift, 1)


def _detail(image: Array) -> Array:
    from scipy import ndimage

    fine, coarse = (
        ndimage.gaussian_filter(image.astype(np.float32), sigma, mode="nearest") for sigma in _BAND
    )
    return fine - coarse


def _peak(fixed: Array, moving: Array) -> Array:
    reach = [min(_MOST_SHIFT, size // 4) for size in fixed.shape]
    shape = [fft.next_fast_len(size + more) for size, more in zip(fixed.shape, reach, strict=True)]
    cross = fft.irfftn(fft.rfftn(moving, shape) * fft.rfftn(fixed, shape).conj(), shape)
    near = cross[np.ix_(*(np.arange(-each, each + 1) for each in reach))]
    return np.subtract(np.unravel_index(near.argmax(), near.shape), reach, dtype=float) * near.any()


def _correlation(first: Array, second: Array) -> float:
    return float(np.vdot(first, second) / (np.linalg.norm(first) * np.linalg.norm(second) or 1))


def _vertex(below: float, middle: float, above: float) -> float:
    bend = 2 * middle - below - above
    return float(np.clip((above - below) / (2 * bend), -1, 1)) if bend > 0 else 0.0
