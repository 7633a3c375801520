"""Find stars and beads, and measure them.

Every finder filters the image and takes its `find_peaks`. `find_point_sources` then measures each by
adaptive moments, which suits any width or ellipse. Averaging beads and fitting Moffat profiles start from
the same peaks, and measure what they need themselves.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, Shape
from ..base.checkpoint import checkpoint
from .background import background_of, pixel_noise

_SIGNIFICANT = 7.0
# The filter takes these sigmas in turn, in pixels, until it matches the brightest sources.
_SCALES = (1.0, 2.0, 4.0)
_CELLS, _MOST_IN_A_CELL = 6, 10
_NARROWEST, _WIDEST = 0.35, 24.0
_MOST_STEPS = 30


@dataclass(frozen=True)
class PointSource:
    """The Gaussian on a level `background` that fits a star or a bead best, in pixels.

    `misfit` is the residual beyond the noise, as a share of the source. `snr` is its signal-to-noise ratio
    under a matched filter.
    """

    centre: Array
    covariance: Array
    height: float
    background: float
    misfit: float
    snr: float

    @property
    def flux(self) -> float:
        return self.height * math.sqrt(np.linalg.det(2 * np.pi * self.covariance))


def projection(image: Array) -> Array:
    """A volume's maximum along its first axis, in which a bead's axial lobes are one peak; or the plane."""
    return image.reshape(-1, *image.shape[-2:]).max(axis=0)


def find_peaks(response: Array, threshold: float, separation: int = 1) -> Array:
    """The local maxima of a filtered image that exceed `threshold`, one row each, the highest first.

    Each is the highest value within `separation` pixels along every axis.
    """
    from scipy import ndimage

    peaks = (response > threshold) & (response == ndimage.maximum_filter(response, 2 * separation + 1))
    return np.argwhere(peaks)[np.argsort(-response[peaks], kind="stable")]


def find_point_sources(image: Array) -> list[PointSource]:
    """The whole, unsaturated point sources of a plane or a volume, the brightest first.

    They are detected in a difference of Gaussians. Hot pixels are left out, and each of 6 × 6 cells gives
    ten sources at most, so that they cover the field.
    """
    from scipy import ndimage

    projected, noise, ceiling = projection(image), pixel_noise(image), image.max()
    for scale in _SCALES:
        smooth = ndimage.gaussian_filter(projected, scale, truncate=3)
        # The filter removes diffuse light. Where some is left, the pixel noise sets the threshold.
        detail = smooth - ndimage.gaussian_filter(smooth, 1.7 * scale, truncate=3)
        spread = min(background_of(detail)[1], 0.4 * noise / scale)
        peaks = find_peaks(detail, max(_SIGNIFICANT * spread, 0.005 * detail.max()))
        if len(peaks) and _typical_width(detail, peaks) < 2.2 * scale:
            break
    sources: list[PointSource] = []
    tried, kept = np.zeros((2, _CELLS, _CELLS), int)
    for peak in peaks:
        cell = tuple(peak * _CELLS // projected.shape)
        if kept[cell] >= _MOST_IN_A_CELL or tried[cell] >= 3 * _MOST_IN_A_CELL:
            continue
        checkpoint()
        tried[cell] += 1
        start = [*([image[:, *peak].argmax()] if image.ndim == 3 else []), *peak]
        source = _adaptive_moments(image, np.array(start, float), 1.5 * scale, noise, ceiling)
        if source and all(np.abs(source.centre - other.centre).max() > scale for other in sources[-60:]):
            sources.append(source)
            kept[cell] += 1
    return sources


def window_around(centre: Array, reach: Array, shape: Shape) -> tuple[slice, ...]:
    """The slices that reach that far from `centre`, within an image of that `shape`."""
    starts, stops = np.floor(centre - reach).clip(0), np.minimum(np.ceil(centre + reach) + 1, shape)
    return tuple(slice(int(start), int(stop)) for start, stop in zip(starts, stops, strict=True))


def _typical_width(detail: Array, peaks: Array) -> float:
    """The median sigma of the brightest peaks, from their curvature."""
    rows, columns = peaks[:30].T
    padded = np.pad(detail, 1, "reflect")
    around = sum(padded[rows + 1 + y, columns + 1 + x] for y, x in ((0, 1), (0, -1), (1, 0), (-1, 0)))
    heights = detail[rows, columns]
    return float(np.median(np.sqrt(4 * heights / (4 * heights - around + 1e-30))))


def _adaptive_moments(
    image: Array, start: Array, width: float, noise: float, ceiling: float
) -> PointSource | None:
    """Moments under a Gaussian weight that is iterated until it matches the source's own ellipse.

    None if they do not converge, or if the source is saturated, too narrow, too wide or cut by the edge.
    """
    centre, covariance = start, width**2 * np.eye(image.ndim)
    for _ in range(_MOST_STEPS):
        window = window_around(centre, 4 * np.sqrt(covariance.diagonal()) + 1, image.shape)
        values = image[window].ravel()
        offsets = np.mgrid[window].reshape(image.ndim, -1).T - centre
        squares = ((offsets @ np.linalg.inv(covariance)) * offsets).sum(axis=1)
        if not (rim := squares > 12).any():
            return None
        background, weight = float(np.median(values[rim])), np.exp(-squares / 2)
        light = (values - background) * weight
        if not light.sum() > 0:
            return None
        shift = light @ offsets / light.sum()
        before, centre = covariance, centre + 1.5 * shift
        covariance = 2 * ((offsets - shift).T * light) @ (offsets - shift) / light.sum()
        spreads = np.linalg.eigvalsh(covariance)
        if (
            spreads[0] < _NARROWEST**2
            or spreads[-1] > _WIDEST**2
            or not _inside(centre, covariance, image.shape)
        ):
            return None
        if np.abs(covariance - before).max() < 0.005 * spreads[-1] and np.abs(shift).max() < 0.02:
            break
    else:
        return None
    core = squares < 6
    if np.count_nonzero(values[core] == ceiling) > 1:
        return None
    height = light.sum() / (weight @ weight)
    power = height**2 * (weight @ weight)
    left = np.square(values - background - height * weight)[core].sum() - core.sum() * noise**2
    return PointSource(
        centre,
        covariance,
        height,
        background,
        math.sqrt(max(left, 0) / power),
        math.sqrt(power) / (noise + 1e-6 * height),
    )


def _inside(centre: Array, covariance: Array, shape: Shape) -> bool:
    room = np.minimum(centre, np.array(shape) - 1 - centre)
    return bool((room > 1.5 * np.sqrt(covariance.diagonal())).all())
