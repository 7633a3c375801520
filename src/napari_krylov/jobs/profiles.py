"""The values of a layer along a line, and the width of what the line crosses."""

import numpy as np
from napari.layers import Image
from scipy import ndimage

from krylov_core.host import Array

from ..inputs.origin import full_resolution


def along(layer: Image, ends: Array, count: int) -> Array:
    """Values, by linear interpolation, between two points in the world. They are NaN outside the layer."""
    data = full_resolution(layer)
    start, stop = (np.round(layer.world_to_data(end), 6) for end in ends)
    points = np.linspace(start, stop, count).T
    last = np.subtract(data.shape[: layer.ndim], 1)
    low, high = (
        np.floor(points.min(1)).clip(0, last).astype(int),
        np.ceil(points.max(1)).clip(0, last).astype(int),
    )
    box = np.asarray(data[tuple(map(slice, low, high + 1))], np.float32)
    values = ndimage.map_coordinates(
        box[..., :3].mean(-1) if layer.rgb else box, points - low[:, None], order=1, mode="nearest"
    )
    return np.where(((points >= -0.5) & (points <= last[:, None] + 0.5)).all(0), values, np.nan)


def width(values: Array) -> tuple[str, float] | None:
    """In samples: the FWHM of a peak or a dip, above the line's ends; or else an edge's 10–90% distance."""
    values = values[np.isfinite(values)]
    if len(values) < 3 or not np.ptp(values):
        return None
    end = max(len(values) // 10, 1)
    first, last = values[:end].mean(), values[-end:].mean()
    if abs(last - first) > np.ptp(values) / 2:
        rise = (values - first) / (last - first)
        middle = int(np.argmax(rise >= 0.5))
        return "10–90%", _reach(1 - rise[middle - 1 :], 0.1) + _reach(rise[middle::-1], 0.1) - 1
    height = values - (first + last) / 2
    peak = int(np.abs(height).argmax())
    height /= height[peak]
    return "FWHM", _reach(height[peak:], 0.5) + _reach(height[peak::-1], 0.5)


def _reach(values: Array, level: float) -> float:
    """How far the values run before they fall below a level."""
    below = np.flatnonzero(values < level)
    if not below.size or below[0] == 0:
        return 0.0 if below.size else len(values) - 1.0
    at = below[0]
    return float(at - (level - values[at]) / (values[at - 1] - values[at]))
