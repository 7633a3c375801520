"""Measure a PSF from an image of beads that are smaller than the resolution."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Array, Shape
from ..measure.background import background_of, pixel_noise
from ..measure.point_sources import find_peaks, projection
from ..measure.widths import brightest_voxel
from .checks import shape_for
from .measured import checked_recording, core, prepare, resampled, smoothed_noise, spot_centre

_SIGNIFICANT = 8.0
_MOST_BEADS = 1000
_SEARCH_RADIUS = 24
# A bead's window reaches this many of its smoothed half-maximum widths each way.
_REACH = 3.0
_FAINTEST_NEIGHBOUR = 0.15
_CLUMP = 1.6


@dataclass(frozen=True)
class Beads:
    """The averaged `psf`, and the `centres` of the beads that went into it, one row each, in pixels."""

    psf: Array
    centres: Array


@dataclass(frozen=True)
class _Bead:
    centre: Array
    widths: Array
    height: float
    saturated: bool


def from_beads(image: ArrayLike, *, size: int | Sequence[int] | None = None) -> Beads:
    """Find the isolated beads in a plane or a volume, align them to a fraction of a pixel, and average them.

    Hot pixels are ignored, as are beads that are saturated, clumped, near another or near the edge.
    `size` is the shape of the window around each bead, and of the PSF; by default the window is about seven
    times a bead's width, and the PSF is cropped to its support.
    """
    from scipy import ndimage

    recording = checked_recording(image, "image")
    light = recording - background_of(recording)[0]
    smooth, ceiling = ndimage.gaussian_filter(light, 1.0), float(light.max())
    projected, noise = projection(smooth), smoothed_noise(pixel_noise(light), light.ndim)
    peaks = find_peaks(projected, max(_SIGNIFICANT * noise, 0.01 * projected.max()))
    heights = projected[tuple(peaks.T)]
    spots = [spot for peak in peaks[:_MOST_BEADS] if (spot := _measured_bead(light, smooth, peak, ceiling))]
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
            "the image; give a smaller size, or record fewer beads with a shorter exposure"
        )
    # Beads that touch look like one that is brighter or wider than the rest.
    height = np.median([spot.height for spot in usable])
    widths = np.median([spot.widths for spot in usable], axis=0)
    singles = [
        spot for spot in usable if spot.height < _CLUMP * height and (spot.widths < 1.25 * widths).all()
    ]
    chosen = singles or usable
    centres = np.array([spot.centre for spot in chosen])
    # Smoothing moves a lopsided bead's centre. Averaging again spares the PSF a second interpolation.
    average = _average(light, centres, shape)
    centres += spot_centre(average, brightest_voxel(average)) - np.array(shape) // 2
    average = _average(light, centres, shape)
    # Away from focus the beads' haze adds to the background.
    background = background_of(light[round(np.median(centres[:, 0]))])[0] if light.ndim == 3 else 0.0
    return Beads(prepare(average, background=background, size=size), centres)


def _measured_bead(light: Array, smooth: Array, place: Array, ceiling: float) -> _Bead | None:
    """The bead at a peak, or None if that is a hot pixel or a ripple on a brighter bead."""
    start = np.maximum(place - _SEARCH_RADIUS, 0)
    near = (slice(None),) * (light.ndim - 2) + tuple(map(slice, start, place + _SEARCH_RADIUS + 1))
    raw, patch = light[near], smooth[near]
    row, column = map(int, place - start)
    peak = (int(patch[:, row, column].argmax()), row, column) if light.ndim == 3 else (row, column)
    inside = core(patch, peak)
    if brightest_voxel(np.where(inside, patch, 0)) != peak:
        return None
    block = raw[peak[:-2]][max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2]
    if block.sum() < 1.8 * block.max():
        return None
    centre = spot_centre(patch, peak)
    centre[-2:] += start
    # The cap above half maximum is nearly a paraboloid, whose variance is its width² / (4 ndim + 16).
    cap = np.cov(np.nonzero(inside), aweights=patch[inside] - patch[peak] / 2, bias=True)
    widths = np.sqrt((cap.diagonal() + 1 / 12) * (4 * light.ndim + 16))
    saturated = np.count_nonzero(raw[inside] == ceiling) > 2 ** (light.ndim - 1)
    return _Bead(centre, widths, float(patch[peak]), bool(saturated))


def _window(spots: Sequence[_Bead], extent: Shape, size: int | Sequence[int] | None) -> Shape:
    """The window's shape. By default it is no larger than the best placed half of the beads allow."""
    widths = np.median([spot.widths for spot in spots], axis=0)
    room = np.median([np.minimum(spot.centre, np.array(extent) - 1 - spot.centre) for spot in spots], axis=0)
    return shape_for(np.maximum(np.minimum(_REACH * widths, np.floor(room) - 1), 1).tolist(), size)


def _isolated(spot: _Bead, peaks: Array, heights: Array, extent: Shape, shape: Shape) -> bool:
    """Whether the bead's window lies inside the image and holds no other bright peak."""
    half = np.array(shape) // 2
    if (spot.centre < half - 0.5).any() or (spot.centre > np.array(extent) - 0.5 - half).any():
        return False
    # Noise can raise several maxima on one bead's top.
    distance = np.abs(peaks - spot.centre[-2:])
    apart = np.hypot(*(distance / spot.widths[-2:]).T) > 0.6
    near = (distance <= half[-2:] + spot.widths[-2:]).all(axis=1)
    return not (near & apart & (heights > _FAINTEST_NEIGHBOUR * spot.height)).any()


def _average(light: Array, centres: Array, shape: Shape) -> Array:
    return sum((_aligned(light, centre, shape) for centre in centres), np.zeros(shape)) / len(centres)


def _aligned(light: Array, centre: Array, shape: Shape) -> Array:
    """The window of that `shape` around `centre`, shifted to it by a fraction of a pixel."""
    margin = np.array(shape) // 2 + 4
    start = np.maximum(centre.astype(int) - margin, 0)
    patch = light[tuple(map(slice, start, centre.astype(int) + margin + 1))]
    return resampled(patch, centre - start, shape, [1.0] * light.ndim)
