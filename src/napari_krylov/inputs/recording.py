"""How a layer was recorded: its axes, voxel size, encoding and optics.

What the user typed has the first word, the layer the second, and its file the third.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Image, Layer

from krylov_batch.io import Metadata
from krylov_batch.io.axes import letters_of
from krylov_batch.io.formats.tiff.ome import with_ome

from ..notes import notes
from .origin import file_axes, origin

_TYPED = "krylov voxel size"
_OPTICS = ("na", "wavelength", "excitation", "immersion", "sample")


def axis_letters(layer: Image) -> str:
    """C, Z or T for each axis that is known to be channels, depth or time; some other letter if not."""
    letters = re.sub("[YX]", "Q", letters_of([label.strip() for label in layer.axis_labels]))
    return (set(letters) == {"Q"} and _file_letters(layer)) or letters


def voxel_size(layer: Image, axes: Sequence[int]) -> tuple[float, ...] | None:
    """The size of a voxel along `axes` in micrometres, if it is known."""
    if recorded := notes(layer).get("voxel_size"):
        return tuple(recorded[-len(axes) :])
    scale, typed = layer.metadata.get(_TYPED, (None, {}))
    if np.array_equal(scale, layer.scale) and set(axes) <= set(typed):
        return tuple(typed[axis] for axis in axes)
    return _scale_in(layer, axes, "micrometer") or _stated_voxel_size(layer, axes)


def set_voxel_size(layers: Sequence[Image], axes: Sequence[int], sizes: Sequence[float]) -> None:
    """Record a typed voxel size, which holds until the layer's scale changes.

    The scale itself is left alone, or the image would slide from under the labels that are drawn on it.
    """
    for layer in layers:
        known = voxel_size(layer, axes)
        # A box shows four decimals.
        if known is None or not np.allclose(known, sizes, rtol=0, atol=1e-4):
            typed = (tuple(layer.scale), dict(zip(axes, sizes, strict=True)))
            layer.metadata = {**layer.metadata, _TYPED: typed}


def proportions(layer: Image, axes: Sequence[int]) -> tuple[float, ...] | None:
    """The size of a voxel along `axes` in any one unit, unless the axes' units do not convert."""
    return voxel_size(layer, axes) or _scale_in(layer, axes, layer.units[axes[-1]])


def encoding(layer: Image) -> str | float:
    """How the layer's values stand for light: as its file says, or as in the image that it was made from."""
    stated = origin(layer)
    return stated.metadata.encoding if stated else notes(layer).get("settings", {}).get("encoding", "linear")


def is_depth(layer: Image, axis: int) -> bool:
    """Whether an axis is known to run through the sample: by its name, or by having a step of its own."""
    letter = axis_letters(layer)[axis]
    is_measured = voxel_size(layer, [axis]) is not None or layer.scale[axis] != 1 or len(set(layer.scale)) > 1
    return letter == "Z" or (letter == "Q" and is_measured and not layer.units[axis].is_compatible_with("s"))


def optics(layer: Image, channel: int = 0) -> dict[str, Any]:
    """The arguments of the optical PSF models, spacing aside, that the layer's metadata or file supply.

    ``microscope`` is its kind as files name it, if that is known.
    """
    found: dict[str, Any] = {}
    for stated in _records(layer):
        found |= stated.optics_of(channel)
        found |= {"microscope": kind} if (kind := stated.microscope_of(channel)) else {}
    own = {str(key).lower(): value for key, value in layer.metadata.items()}
    return found | {name: own[name] for name in _OPTICS if isinstance(own.get(name), int | float)}


def channel_names(layer: Image) -> Sequence[str]:
    """The names of the channels of the layer's image; blank or missing where they are not known."""
    return next((stated.names for stated in _records(layer) if any(stated.names)), ())


def file_metadata(layer: Image) -> Metadata:
    """The record of the layer's image that has its optics, if any has."""
    return max([*_records(layer), Metadata("YX")], key=lambda stated: any(stated.optics))


def _records(layer: Image) -> list[Metadata]:
    """What the layer's file says, and any OME metadata that its reader kept as XML or from ome-types."""
    records = [stated.metadata] if (stated := origin(layer)) else []
    for value in layer.metadata.values():
        text = value.to_xml() if type(value).__name__ == "OME" else value
        if isinstance(text, str) and "<OME" in text:
            try:
                records.append(with_ome(Metadata("TCZYX"), text, 0))
            except (SyntaxError, LookupError, ValueError):
                continue
    return records


def _file_letters(layer: Image) -> str | None:
    stated, axes = origin(layer), file_axes(layer)
    return "".join(stated.metadata.axes[axis] for axis in axes[: layer.ndim]) if stated and axes else None


def _stated_voxel_size(layer: Image, axes: Sequence[int]) -> tuple[float, ...] | None:
    """The file's, unless the user has scaled the layer otherwise. Splitting loses a scale's unit."""
    letters = _file_letters(layer) or axis_letters(layer)[:-2] + "YX"
    wanted = "".join(letters[axis] for axis in axes).replace("Q", "Z")
    scale = layer.scale[list(axes)]
    for stated in _records(layer):
        sizes = stated.spacing(wanted)
        if sizes and (np.all(scale == 1) or np.allclose(scale, sizes)):
            return sizes
    return None


def _scale_in(layer: Layer, axes: Sequence[int], unit: Any) -> tuple[float, ...] | None:
    if not all(layer.units[axis].is_compatible_with(unit) for axis in axes):
        return None
    return tuple(float((abs(layer.scale[axis]) * layer.units[axis]).m_as(unit)) for axis in axes)
