"""Where a result's layer sits, and how it looks."""

import weakref
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image, Layer
from napari.utils.transforms import CompositeAffine
from pint import get_application_registry

from krylov_core.host import Array

_INHERITED = (
    *("rgb", "colormap", "contrast_limits", "gamma", "blending", "opacity"),
    *("interpolation2d", "interpolation3d", "rendering"),
)
_NAMED_COLOURS = {
    "FF0000": "red",
    "00FF00": "green",
    "0000FF": "blue",
    "FF00FF": "magenta",
    "00FFFF": "cyan",
    "FFFF00": "yellow",
    "FFFFFF": "gray",
}
# From the shortest wavelength to the longest.
_BY_WAVELENGTH = {
    2: ("green", "magenta"),
    3: ("blue", "green", "red"),
    4: ("blue", "green", "red", "magenta"),
}
_SAMPLE_SIZE = 2**18
# A few pixels may saturate, so that one bright point does not darken the rest.
_SATURATED = 5e-4
# Limits that would move by less than this share stay, and before and after then look alike.
_SLACK = 0.15
_THUMBNAIL_SIDE = 32


def geometry(source: Layer, offset: Any = 0, finer: Any = 1) -> dict[str, Any]:
    """The arguments that lay a new layer over `source`, from the pixel at the index `offset`.

    The new layer divides each of those pixels into `finer` parts.
    """
    offset = np.add(offset, (1 / np.asarray(finer) - 1) / 2)
    linear = {name: np.copy(getattr(source, name)) for name in ("scale", "rotate", "shear")}
    to_physical = CompositeAffine(translate=source.translate, ndim=source.ndim, **linear)
    return linear | {
        "scale": source.scale / finer,
        "translate": to_physical(np.broadcast_to(offset, source.ndim)),
        "affine": source.affine.affine_matrix.copy(),
        "units": source.units,
        "axis_labels": source.axis_labels,
    }


def appearance(source: Image) -> dict[str, Any]:
    """The arguments that show equal values in a new layer as `source` shows them."""
    return {name: getattr(source, name) for name in _INHERITED}


def channel_colour(stated: Sequence[str], index: int, count: int, wavelengths: Sequence[float] = ()) -> str:
    """The colormap of one of `count` channels: the RRGGBB that its file states, or one by its light."""
    colour = stated[index].upper() if index < len(stated) else ""
    if colour and (count == 1 or len(set(stated)) > 1) and colour != "000000":
        return _NAMED_COLOURS.get(colour, f"#{colour}")
    if count in _BY_WAVELENGTH and len(set(wavelengths)) == len(wavelengths) == count:
        return _BY_WAVELENGTH[count][sorted(wavelengths).index(wavelengths[index])]
    palette = (
        ("gray",) if count == 1 else ("magenta", "green") if count == 2 else tuple(_NAMED_COLOURS.values())
    )
    return palette[index % len(palette)]


def known_unit(name: str | None) -> str:
    """A unit that napari knows. A file may hold any word."""
    return name if name and name.isalpha() and name in get_application_registry() else "pixel"


def sample(image: Array) -> Array:
    """Some of an image's finite values, from all over it."""
    if image.size > _SAMPLE_SIZE:
        places = np.random.default_rng(0).integers(0, image.size, _SAMPLE_SIZE)
        image = image[np.unravel_index(places, image.shape)]
    return image[np.isfinite(image)].astype(float)


def full_limits(image: Array) -> tuple[float, float] | None:
    """Contrast limits that show nearly all of an image, unless it is even."""
    values = sample(image)
    low, high = np.quantile(values, [_SATURATED, 1 - _SATURATED]) if values.size else (0, 0)
    return (float(low), float(high)) if high > low else None


def widened_limits(source: Image, before: Array, after: Array) -> list[float]:
    """The source's contrast limits, raised until no more of the result saturates than did of its input.

    Deblurring gathers light into brighter peaks.
    """
    low, high = source.contrast_limits
    inputs, results = sample(before), sample(after)
    if source.rgb or not inputs.size or not results.size:
        return [low, high]
    needed = float(np.quantile(results, 1 - max(np.mean(inputs >= high), _SATURATED)))
    return [low, needed if needed > high + _SLACK * (high - low) else high]


def mend_thumbnail(layer: Image) -> None:
    """napari draws the thumbnail of floating-point colours as if they ran from 0 to 1, which is all white."""
    if layer.rgb and np.dtype(layer.dtype).kind == "f":
        layer.events.thumbnail.connect(partial(_draw_thumbnail, weakref.ref(layer), {}), position="first")
        layer.events.thumbnail()


def _draw_thumbnail(reference: weakref.ref[Image], kept: dict[str, Any], event: Any) -> None:
    if (layer := reference()) is None:
        return
    data = layer.data[-1] if layer.multiscale else layer.data
    if kept.get("data") is not data:
        step = -(-max(data.shape[-3:-1]) // _THUMBNAIL_SIDE)
        middle = tuple(size // 2 for size in data.shape[:-3])
        kept.update(
            data=data, small=np.asarray(data[(*middle, slice(None, None, step), slice(None, None, step))])
        )
    low, high = layer.contrast_limits
    colours = np.nan_to_num((kept["small"][..., :3] - low) / (high - low)).clip(0, 1)
    opacity = np.full((*colours.shape[:2], 1), layer.opacity)
    with layer.events.thumbnail.blocker():
        layer.thumbnail = (255 * np.concatenate([colours, opacity], -1)).astype(np.uint8)
