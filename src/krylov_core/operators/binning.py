"""Between an image's pixels and a finer grid, on which each pixel is the mean of its parts."""

import math
from collections.abc import Sequence
from numbers import Integral

import numpy as np

from ..base.arrays import Array, Shape

Upsample = int | Sequence[int]

_MOST = 8
# Lanczos's kernel has this many lobes on each side.
_LOBES = 3


def checked_factors(upsample: Upsample, ndim: int) -> Shape:
    """The factor along each of the PSF's axes."""
    given = np.ravel(upsample).tolist()
    factors = given * ndim if len(given) == 1 else given
    whole = all(
        isinstance(k, Integral | float) and not isinstance(k, bool) and k in range(1, _MOST + 1)
        for k in factors
    )
    if len(factors) != ndim or not whole:
        raise ValueError(
            f"upsample must be a whole number from 1 to {_MOST}, or one for each of the PSF's {ndim} axes, "
            f"not {upsample!r}"
        )
    return tuple(map(int, factors))


def finer_shape(shape: Shape, factors: Shape) -> Shape:
    """`shape` with its last axes multiplied."""
    ones = (1,) * (len(shape) - len(factors))
    return tuple(size * k for size, k in zip(shape, ones + factors, strict=True))


def repeated(array: Array, factors: Shape) -> Array:
    """Each pixel in all of its parts, along the last axes. It is `array` itself if there are no parts."""
    for axis, k in enumerate(factors, -len(factors)):
        array = array.repeat(k, axis) if k > 1 else array
    return array


def with_pixel(psf: Array, factors: Shape) -> Array:
    """The PSF whose blur, read at the first part of each pixel, is the mean over that pixel."""
    for axis, k in enumerate(factors):
        pads = [(k - 1, k - 1) if at == axis else (0, 0) for at in range(psf.ndim)]
        padded = np.pad(psf, pads)
        psf = np.sum([np.roll(padded, -part, axis) for part in range(k)], 0) / k
    return psf


def coarser_psf(psf: Array, factors: Shape) -> Array:
    """The PSF on the image's own pixels that passes their frequencies as `psf` does."""
    if max(factors) == 1:
        return psf
    for axis, k in enumerate(factors):
        if k > 1 and psf.shape[axis] > 1:
            reach = math.ceil(psf.shape[axis] // 2 / k) + 1
            psf = _interpolated(psf, axis, np.arange(-reach, reach + 1) * k, k)
    return psf / psf.sum()


def finer_psf(psf: Array, factors: Shape) -> Array:
    """A PSF that was found on the image's own pixels, on the finer grid."""
    for axis, k in enumerate(factors):
        if k > 1 and psf.shape[axis] > 1:
            places = np.arange(-k * (psf.shape[axis] // 2), k * (psf.shape[axis] // 2) + 1) / k
            first = _interpolated(psf, axis, places, 1).clip(0)
            # Interpolation widens a PSF that is narrow against the pixel, so its variance is restored.
            excess = (_variance(first, axis) + 1e-6) / (k**2 * _variance(psf, axis) + 1e-6)
            psf = _interpolated(psf, axis, places * math.sqrt(excess), 1).clip(0)
    return psf / psf.sum()


def _interpolated(psf: Array, axis: int, places: Array, width: float) -> Array:
    distances = np.subtract.outer(places, np.arange(psf.shape[axis]) - psf.shape[axis] // 2) / width
    taps = np.sinc(distances) * np.sinc(distances / _LOBES) * (np.abs(distances) < _LOBES)
    return np.moveaxis(np.tensordot(taps, psf, (1, axis)), 0, axis)


def _variance(psf: Array, axis: int) -> float:
    line = np.moveaxis(psf, axis, 0).reshape(psf.shape[axis], -1).sum(1).clip(0)
    return float(line @ (np.arange(len(line)) - len(line) // 2) ** 2 / line.sum())
