"""The width of a PSF in pixels: by its second moments, its half maximum, or the light that it encloses."""

import math
from collections.abc import Callable

import numpy as np

from ..base.arrays import Array, Shape


def marginals(psf: Array) -> list[Array]:
    """The light summed onto each axis. Negative values are noise, and count as none."""
    light, axes = np.maximum(psf, 0), range(psf.ndim)
    return [light.sum(tuple(other for other in axes if other != axis)) for axis in axes]


def variances(psf: Array, *, about_centre: bool = False) -> list[float]:
    """The second moment along each axis: about the centroid, or else about the pixel at ``size // 2``."""
    moments = []
    for line in marginals(psf):
        places = np.arange(len(line))
        origin = len(line) // 2 if about_centre else np.average(places, weights=line)
        moments.append(float(np.average((places - origin) ** 2, weights=line)))
    return moments


def covariance(psf: Array) -> Array:
    """The matrix of second moments about the centroid."""
    places = np.indices(psf.shape).reshape(psf.ndim, -1)
    return np.cov(places, aweights=np.maximum(psf, 0).ravel(), bias=True)


def ellipse_axes(matrix: Array) -> tuple[float, float, float]:
    """A symmetric 2 × 2 matrix's larger and smaller eigenvalue, and the larger one's angle in radians."""
    (short, long), axes = np.linalg.eigh(matrix)
    return float(long), float(short), math.atan2(-axes[0, 1], axes[1, 1])


def principal_axes(psf: Array) -> tuple[float, float, float]:
    """The standard deviations along and across a 2-D PSF, and its anticlockwise angle in radians."""
    long, short, angle = ellipse_axes(covariance(psf))
    return math.sqrt(max(long, 0)), math.sqrt(max(short, 0)), angle


def matrix_function(matrices: Array, function: Callable[[Array], Array]) -> Array:
    """Symmetric matrices, such as covariances, with `function` applied to their eigenvalues."""
    values, axes = np.linalg.eigh(matrices)
    return (axes * function(values)[..., np.newaxis, :]) @ axes.swapaxes(-1, -2)


def fwhm(psf: Array) -> Array:
    """The full width at half maximum along each axis through the peak, by linear interpolation."""
    peak, found = brightest_voxel(psf), []
    for axis, size in enumerate(psf.shape):
        line = np.pad(np.moveaxis(psf, axis, -1)[peak[:axis] + peak[axis + 1 :]], 1)
        fine = np.interp(np.arange(0, size + 1, 0.01), np.arange(size + 2), line)
        found.append(0.01 * np.count_nonzero(fine > line.max() / 2))
    return np.array(found)


def extent(psf: Array) -> int:
    """The most pixels along any axis that it takes to hold the middle 98% of a normalised PSF's light."""
    ends = (np.searchsorted(np.cumsum(line), [0.01, 0.99]) for line in marginals(psf))
    return max(int(last - first) + 1 for first, last in ends)


def brightest_voxel(image: Array) -> Shape:
    """The index of the largest value."""
    return tuple(map(int, np.unravel_index(image.argmax(), image.shape)))
