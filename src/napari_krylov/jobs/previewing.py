"""Restore a small part of a layer quickly, reusing the settings found for the last part."""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Shapes

import krylov_core as kc
from krylov_core.host import Array

from ..inputs.selection import Selection, position, to_pixels
from .restoration import Restoration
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


def previewed(
    viewer: ViewerModel, layer: Image, whole: Selection, corners: Array, shown: list[int]
) -> Selection:
    """The part of `whole`, at the sliders, that the corners span on the axes `shown`, or its middle."""
    point = position(viewer, layer)
    ranges = {}
    for axis in whole.spatial:
        full = whole.region[axis]
        if axis not in shown:
            ranges[axis] = _resized(range(point[axis], point[axis] + 1), _DEPTH, full)
            continue
        # Pixel i covers i - 0.5 to i + 0.5.
        low, high = np.floor(corners[:, axis].min() + 0.5), np.ceil(corners[:, axis].max() + 0.5)
        span = range(max(int(low), 0), min(int(high), full.stop))
        if not span:
            raise ValueError("the preview's region lies outside the image; move it back")
        ranges[axis] = _resized(span, min(len(span), _LONGEST[len(whole.spatial)]), full)
    return whole.at(point).cropped(ranges)


def _resized(span: range, length: int, full: range) -> range:
    """A range of that length about the same middle, moved or cut to lie within `full`."""
    start = max(min((span.start + span.stop - length) // 2, full.stop - length), 0)
    return range(start, min(start + length, full.stop))


def _grown(selection: Selection, lengths: list[int]) -> Selection:
    ranges = {
        axis: _resized(selection.region[axis], length, range(selection.data.shape[axis]))
        for axis, length in zip(selection.spatial, lengths, strict=True)
    }
    return selection.cropped(ranges)


@dataclass(frozen=True)
class Calibration:
    """The settings that a search found in `window`, given the PSF and the user's own settings."""

    window: Selection
    psf: Array
    asked: dict[str, Any]
    found: dict[str, Any]


@dataclass(frozen=True)
class Picture:
    """A preview. It is `provisional` while its settings are those found for another PSF or place."""

    selection: Selection
    image: Array
    calibration: Calibration
    provisional: bool


def preview(restoration: Restoration, last: Calibration | None, task: Task) -> Picture | None:
    """Restore the selection. Where a new search is due, a provisional picture goes first."""
    psf, selection, asked = restoration.load_psf(), restoration.selection, restoration.keywords
    smoothness = {"smoothness": asked.pop("smoothness")} if "smoothness" in asked else {}
    margins = [min(width // 2, _WIDEST_MARGIN[psf.ndim]) for width in psf.shape]
    padded = _grown(
        selection, [size + 2 * margin for size, margin in zip(selection.plane_shape, margins, strict=True)]
    )

    def picture(calibration: Calibration, provisional: bool) -> Picture:
        result = kc.restore(padded.load(), psf, callback=task.follow, **calibration.found | smoothness)
        inner = [
            slice(part.start - box.start, part.stop - box.start)
            for part, box in zip(selection.region, padded.region, strict=True)
        ]
        return Picture(selection, padded.unload(result.image)[tuple(inner)], calibration, provisional)

    if last is not None and last.asked == asked and last.window.data is selection.data:
        if last.window.contains(selection) and np.array_equal(last.psf, psf):
            return picture(last, provisional=False)
        if last.window.spatial == selection.spatial:
            task.interim = picture(last, provisional=True)
            if task.pause():
                return None
    sides = [
        size if size <= _DEPTH and psf.ndim == 3 else _CALIBRATED[psf.ndim] for size in selection.plane_shape
    ]
    window = _grown(selection, [max(pair) for pair in zip(sides, padded.plane_shape, strict=True)])
    replace(restoration, selection=window).require_room(psf.shape)
    found = kc.calibrate(window.load(), psf, callback=task.follow, **asked)
    return None if task.cancelled else picture(Calibration(window, psf, asked, found), provisional=False)
