"""Restore a small part of a layer quickly, reusing the settings found for the last part."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Shapes

from krylov_batch.psfs import same_psf
from krylov_core.host import Array, FoundPsf

from ..inputs.selection import Selection, centred, position, to_pixels
from .restoration import Restoration, reach, within
from .worker import Task

# The longest sides of a preview, and the sides on which its settings are chosen, by the PSF's axes.
_LONGEST = {2: 768, 3: 128}
_CALIBRATED = {2: 768, 3: 128}
_DEPTH = 16
_WIDEST_MARGIN = {2: 32, 3: 8}


def visible_corners(viewer: ViewerModel, layer: Image) -> Array:
    """The corners of the canvas, as indices of the layer."""
    camera = viewer.scene.camera
    half = np.divide(viewer.canvas.viewbox_size(viewer.layers), 2 * camera.zoom)
    points = np.tile(np.asarray(viewer.dims.point, float), (4, 1))
    signs = np.array(list(itertools.product((-1, 1), repeat=2)))
    points[:, list(viewer.dims.displayed[-2:])] = camera.center[-2:] + signs * half
    return np.array([to_pixels(viewer, layer, point) for point in points])


def drawn_corners(viewer: ViewerModel, layer: Image, shapes: Shapes) -> Array:
    """The corners of the selected or else the newest shape, as indices of the layer."""
    if not shapes.data:
        raise ValueError("drag a rectangle over the image")
    vertices = shapes.data[max(shapes.selected_data, default=-1)]
    points = np.tile(np.asarray(viewer.dims.point, float), (len(vertices), 1))
    points[:, -shapes.ndim :] = [shapes.data_to_world(vertex) for vertex in vertices]
    units = (*(viewer.dims.units or layer.units)[: -shapes.ndim], *shapes.units)
    return np.array([to_pixels(viewer, layer, point, units) for point in points])


def spanned(whole: Selection, corners: Array, shown: Sequence[int]) -> Selection:
    """The part of `whole` that the corners span on the axes `shown`."""
    ranges = {}
    for axis in shown:
        # Pixel i covers i - 0.5 to i + 0.5.
        low, high = np.floor(corners[:, axis].min() + 0.5), np.ceil(corners[:, axis].max() + 0.5)
        ranges[axis] = range(max(int(low), 0), min(int(high), whole.region[axis].stop))
        if not ranges[axis]:
            raise ValueError("the region lies outside the image; move it back")
    return whole.cropped(ranges)


def previewed(
    viewer: ViewerModel, layer: Image, whole: Selection, corners: Array, shown: list[int]
) -> Selection:
    """The `spanned` part at the sliders, or its middle."""
    point, spans = position(viewer, layer), spanned(whole, corners, shown).region
    ranges = {}
    for axis in whole.spatial:
        full = whole.region[axis]
        if axis not in shown:
            ranges[axis] = centred(range(point[axis], point[axis] + 1), _DEPTH, full.stop)
        else:
            ranges[axis] = centred(
                spans[axis], min(len(spans[axis]), _LONGEST[len(whole.spatial)]), full.stop
            )
    return whole.at(point).cropped(ranges)


@dataclass(frozen=True)
class Calibration:
    """The settings that a search found in `window`, given the PSFs and the user's own settings."""

    window: Selection
    kernels: list[FoundPsf]
    asked: dict[str, Any]
    found: dict[str, Any]


@dataclass(frozen=True)
class Picture:
    """A preview. It is `provisional` while its settings are those found for another PSF or place."""

    selection: Selection
    before: Array
    image: Array
    calibration: Calibration
    provisional: bool


def preview(
    restoration: Restoration, part: Selection, last: Calibration | None, task: Task
) -> Picture | None:
    """Restore a part of the selection. Where a new search is due, a provisional picture goes first."""
    kernels, asked, ndim = restoration.kernels(task, near=part), restoration.keywords, len(part.spatial)
    if max(restoration.finer) > 1 or restoration.frames:
        raise ValueError("there is no preview of finer pixels or of combined frames; press Restore")
    asked.pop("time_axis", None)
    sliders = {name: asked.pop(name) for name in ("smoothness", "amount") if name in asked}
    margins = [min(width // 2, _WIDEST_MARGIN[ndim]) for width in reach(kernels, ndim)]
    padded = part.resized([size + 2 * margin for size, margin in zip(part.plane_shape, margins, strict=True)])

    def picture(calibration: Calibration, provisional: bool) -> Picture:
        settings = calibration.found | sliders
        noisy = padded.load()
        result = restoration.restore(noisy, within(padded, kernels), callback=task.follow, **settings)
        pairs = zip(part.region, padded.region, strict=True)
        inner = tuple(slice(span.start - box.start, span.stop - box.start) for span, box in pairs)
        return Picture(
            part, padded.unload(noisy)[inner], padded.unload(result.image)[inner], calibration, provisional
        )

    if last is not None and last.asked == asked and last.window.shares_data(part):
        if last.window.contains(part) and _same(last.kernels, kernels):
            return picture(last, provisional=False)
        if last.window.spatial == part.spatial:
            task.interim = picture(last, provisional=True)
            if task.pause():
                return None
    sides = [size if size <= _DEPTH and ndim == 3 else _CALIBRATED[ndim] for size in part.plane_shape]
    window = part.resized([max(pair) for pair in zip(sides, padded.plane_shape, strict=True)])
    replace(restoration, selection=window).require_room(kernels)
    found = restoration.calibrate(window.load(), within(window, kernels), callback=task.follow, **asked)
    return None if task.cancelled else picture(Calibration(window, kernels, asked, found), provisional=False)


def _same(first: list[FoundPsf], second: list[FoundPsf]) -> bool:
    pairs = zip(first, second, strict=False)
    return len(first) == len(second) and all(a is b or same_psf(a.psf, b.psf) for a, b in pairs)
