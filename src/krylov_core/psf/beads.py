"""Measure a PSF from an image of beads that are smaller than the resolution."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Shape
from .checks import shape_for
from .diagnosis import level_and_noise
from .measured import checked_recording, core, pixel_noise, prepare, resampled, smoothed_noise, spot_centre

_SIGNIFICANT = 8.0
_MOST_PEAKS = 1000
_SEARCH_RADIUS = 24
# A bead's window reaches this many of its half-maximum widths each way.
_REACH = 3.5
_FAINTEST_NEIGHBOUR = 0.15
_CLUMP = 1.6


@dataclass(frozen=True)
class Beads:
    """The averaged `psf`, and the `centres` of the beads that went into it, one row each, in pixels."""

    psf: Array
    centres: Array


@dataclass(frozen=True)
class _Spot:
    centre: Array
    widths: Array
    height: float
    saturated: bool


def from_beads(image: ArrayLike, *, size: int | Sequence[int] | None = None) -> Beads:
    """Find the isolated beads in a plane or a volume, align them to a fraction of a pixel, and average them.

    Hot pixels are ignored, as are beads that are saturated, clumped, near another or near the edge.
    `size` is the shape of the window around each bead, and of the PSF; by default the window is seven
    times a bead's width, and the PSF is cropped to its support.
    """
    recording = checked_recording(image, "image")
    light = recording - _level(recording)
    peaks, heights = _peaks(light)
    spots = [spot for peak in peaks if (spot := _spot(light, peak))]
    if not spots:
        raise ValueError(
            "no beads stand out from the background; give an image of bright spots on a dark field"
        )
    shape = _window(spots, light.shape, size)
    usable = [
        spot for spot in spots if not spot.saturated and _isolated(spot, peaks, heights, light.shape, shape)
    ]
    if not usable:
        raise ValueError(
            f"none of the {len(spots)} beads is unsaturated and alone in a window of shape {shape} inside "
            "the "
            "image; give a smaller size, or record fewer beads with a shorter exposure"
        )
    # Beads that touch look like one that is brighter or wider than the rest.
    height = np.median([spot.height for spot in usable])
    widths = np.median([spot.widths for spot in usable], axis=0)
    singles = [
        spot for spot in usable if spot.height < _CLUMP * height and (spot.widths < 1.25 * widths).all()
    ]
    chosen = singles or usable
    average = sum(_aligned(light, spot.centre, shape) for spot in chosen) / len(chosen)
    centres = np.array([spot.centre for spot in chosen])
    # Away from focus the beads' haze adds to the background.
    background = _level(light[round(np.median(centres[:, 0]))]) if light.ndim == 3 else 0.0
    return Beads(prepare(average, background=background, size=size), centres)


def _level(image: Array) -> float:
    return level_and_noise(image.ravel()[:: image.size // 100_000 | 1])[0]


def _peaks(light: Array) -> tuple[Array, Array]:
    """The rows and columns of the significant maxima, brightest first, and their heights."""
    from scipy import ndimage

    smooth = ndimage.gaussian_filter(light, 1.0)
    noise = pixel_noise(light[..., :: max(light.shape[-2] // 64, 1), :])
    # Seen from above, the lobes along a bead's axis are one peak.
    above, sharp = (array.reshape(-1, *light.shape[-2:]).max(axis=0) for array in (smooth, light))
    least = max(_SIGNIFICANT * smoothed_noise(noise, light.ndim), 0.01 * above.max())
    labels, count = ndimage.label((above == ndimage.maximum_filter(above, 3)) & (above > least))
    places = np.array(ndimage.maximum_position(sharp, labels, range(1, count + 1)), int).reshape(-1, 2)
    heights = above[tuple(places.T)]
    order = np.argsort(-heights)[:_MOST_PEAKS]
    return places[order], heights[order]


def _spot(light: Array, place: Array) -> _Spot | None:
    """The bead at a peak, or None if that is a hot pixel, noise or a ripple in a brighter bead's halo."""
    start = np.maximum(place - _SEARCH_RADIUS, 0)
    patch = light[..., start[0] : place[0] + _SEARCH_RADIUS + 1, start[1] : place[1] + _SEARCH_RADIUS + 1]
    row, column = place - start
    peak = (*([int(patch[:, row, column].argmax())] if light.ndim == 3 else []), int(row), int(column))
    height = float(patch[peak])
    if height <= 0:
        return None
    inside = core(patch, peak)
    values = patch[inside]
    plane = patch[peak[:-2]]
    around = plane[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2].sum() - height
    if values.max() > 1.5 * height or around < 0.8 * height:
        return None
    centre = spot_centre(patch, peak)
    # A ball of diameter d has the variance d² / 20 along each axis, a disk d² / 16; a voxel adds 1 / 12.
    widths = np.sqrt((np.argwhere(inside).var(axis=0) + 1 / 12) * (8 + 4 * light.ndim))
    centre[-2:] += start
    flat_top = np.count_nonzero(values == values.max()) > 2**light.ndim / 2
    return _Spot(centre, widths, float(values.max()), bool(flat_top and values.max() == light.max()))


def _window(spots: Sequence[_Spot], extent: Shape, size: int | Sequence[int] | None) -> Shape:
    """The window's shape. By default it is no larger than the best placed half of the beads allow."""
    widths = np.median([spot.widths for spot in spots], axis=0)
    room = np.median([np.minimum(spot.centre, np.array(extent) - 1 - spot.centre) for spot in spots], axis=0)
    return shape_for(np.maximum(np.minimum(_REACH * widths, np.floor(room) - 1), 1).tolist(), size)


def _isolated(spot: _Spot, peaks: Array, heights: Array, extent: Shape, shape: Shape) -> bool:
    half = np.array(shape) // 2
    if (spot.centre < half - 0.5).any() or (spot.centre > np.array(extent) - 0.5 - half).any():
        return False
    distance = np.abs(peaks - spot.centre[-2:])
    own = distance.max(axis=1).argmin()
    near = (distance <= half[-2:] + spot.widths[-2:]).all(axis=1)
    return np.count_nonzero(near & (heights > _FAINTEST_NEIGHBOUR * heights[own])) == 1


def _aligned(light: Array, centre: Array, shape: Shape) -> Array:
    margin = np.array(shape) // 2 + 4
    start = np.maximum(centre.astype(int) - margin, 0)
    patch = light[tuple(map(slice, start, centre.astype(int) + margin + 1))]
    return resampled(patch, centre - start, shape, [1.0] * light.ndim)
