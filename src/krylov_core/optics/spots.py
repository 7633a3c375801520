"""Find the beads or stars of an image, and measure each one's ellipse, however these vary."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, Shape
from ..base.checkpoint import checkpoint
from .diagnosis import level_and_noise

_SIGNIFICANT = 7.0
# Spots are sought at these sizes, in pixels, until the brightest ones fit.
_SCALES = (1.0, 2.0, 4.0)
_CELLS, _MOST_IN_A_CELL = 6, 10
_NARROWEST, _WIDEST = 0.35, 24.0
_MOST_STEPS = 30


@dataclass(frozen=True)
class Spot:
    """The Gaussian that fits a spot best. `misfit` is the share that it leaves, beyond the noise's."""

    centre: Array
    covariance: Array
    height: float
    ground: float
    misfit: float
    clarity: float

    @property
    def flux(self) -> float:
        return self.height * math.sqrt(np.linalg.det(2 * np.pi * self.covariance))


def find_spots(image: Array) -> list[Spot]:
    """The brightest whole, unsaturated spots of each part of a plane or a volume. Hot pixels are none."""
    from scipy import ndimage

    above = image.reshape(-1, *image.shape[-2:]).max(axis=0)
    noise, ceiling = (
        level_and_noise(np.diff(image[..., :: max(len(above) // 64, 1), :]))[1] / 2**0.5,
        image.max(),
    )
    for scale in _SCALES:
        smooth = ndimage.gaussian_filter(above, scale, truncate=3)
        # A difference of Gaussians ranks spots above clouds. Among clouds, the noise sets the threshold.
        detail = smooth - ndimage.gaussian_filter(smooth, 1.7 * scale, truncate=3)
        spread = min(level_and_noise(detail.ravel()[:: detail.size // 100_000 | 1])[1], 0.4 * noise / scale)
        least = max(_SIGNIFICANT * spread, 0.005 * detail.max())
        peaks = np.argwhere((detail > least) & (detail == ndimage.maximum_filter(detail, 3)))
        if len(peaks) and _typical_width(detail, peaks) < 2.2 * scale:
            break
    spots: list[Spot] = []
    tried, kept = np.zeros((2, _CELLS, _CELLS), int)
    for peak in peaks[np.argsort(-detail[tuple(peaks.T)], kind="stable")]:
        cell = tuple(peak * _CELLS // above.shape)
        if kept[cell] >= _MOST_IN_A_CELL or tried[cell] >= 3 * _MOST_IN_A_CELL:
            continue
        checkpoint()
        tried[cell] += 1
        start = [*([image[:, *peak].argmax()] if image.ndim == 3 else []), *peak]
        spot = _fitted(image, np.array(start, float), 1.5 * scale, noise, ceiling)
        if spot and all(np.abs(spot.centre - other.centre).max() > scale for other in spots[-60:]):
            spots.append(spot)
            kept[cell] += 1
    return spots


def mapped(matrices: Array, function: Callable[[Array], Array]) -> Array:
    """Symmetric matrices with `function` applied to their eigenvalues."""
    values, axes = np.linalg.eigh(matrices)
    return (axes * function(values)[..., np.newaxis, :]) @ axes.swapaxes(-1, -2)


def window_around(centre: Array, reach: Array, shape: Shape) -> tuple[slice, ...]:
    starts, stops = np.floor(centre - reach).clip(0), np.minimum(np.ceil(centre + reach) + 1, shape)
    return tuple(slice(int(start), int(stop)) for start, stop in zip(starts, stops, strict=True))


def _typical_width(detail: Array, peaks: Array) -> float:
    """From the curvature of the brightest peaks."""
    rows, columns = peaks[np.argsort(-detail[tuple(peaks.T)], kind="stable")[:30]].T
    padded = np.pad(detail, 1, "reflect")
    around = sum(padded[rows + 1 + y, columns + 1 + x] for y, x in ((0, 1), (0, -1), (1, 0), (-1, 0)))
    heights = detail[rows, columns]
    return float(np.median(np.sqrt(4 * heights / (4 * heights - around + 1e-30))))


def _fitted(image: Array, start: Array, width: float, noise: float, ceiling: float) -> Spot | None:
    """By moments under a Gaussian weight, which settles on the spot's own ellipse."""
    centre, covariance = start, width**2 * np.eye(image.ndim)
    for _ in range(_MOST_STEPS):
        window = window_around(centre, 4 * np.sqrt(covariance.diagonal()) + 1, image.shape)
        values = image[window].ravel()
        offsets = np.mgrid[window].reshape(image.ndim, -1).T - centre
        squares = ((offsets @ np.linalg.inv(covariance)) * offsets).sum(axis=1)
        if not (rim := squares > 12).any():
            return None
        ground, weight = float(np.median(values[rim])), np.exp(-squares / 2)
        light = (values - ground) * weight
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
    left = np.square(values - ground - height * weight)[core].sum() - core.sum() * noise**2
    return Spot(
        centre,
        covariance,
        height,
        ground,
        math.sqrt(max(left, 0) / power),
        math.sqrt(power) / (noise + 1e-6 * height),
    )


def _inside(centre: Array, covariance: Array, shape: Shape) -> bool:
    room = np.minimum(centre, np.array(shape) - 1 - centre)
    return bool((room > 1.5 * np.sqrt(covariance.diagonal())).all())
