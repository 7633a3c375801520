"""Translate between `Metadata` and what ImageJ records in a TIFF file."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from krylov_core.host import Array, Shape

from ...image import Image
from ...metadata import Metadata
from ...pixels import recoloured
from ...units import in_unit, known_places, micrometres, size_or_none
from ..colours import colour_of

_KEPT = ("fps", "mode", "min", "max", "Info", "Labels", "Ranges", "vunit")
# Micro-Manager states micrometres and counts pixels per centimetre, which would make pixels finer than this.
_FINEST = 5e-3
# ImageJ leaves out a step of 1. Scripts, which write this version, leave out a step that they do not know.
_TIFFFILE = "1.11a"


def parsed(description: str) -> dict[str, str]:
    """The calibration in a description whose other fields no longer apply."""
    pairs = (line.partition("=") for line in description.splitlines())
    return {key: value for key, _, value in pairs if key.endswith("unit") or key == "spacing"}


def with_imagej(metadata: Metadata, stated: Mapping[str, Any], shape: Shape) -> Metadata:
    """`metadata` with the calibration and the channels that ImageJ's fields give."""

    def unit_of(key: str) -> str | None:
        text = str(stated.get(key, ""))
        return re.sub(r"\\u([0-9A-Fa-f]{4})", lambda escape: chr(int(escape[1], 16)), text) or None

    unit = unit_of("unit") or metadata.unit
    sizes = {axis: (size, unit_of(f"{axis.lower()}unit")) for axis, size in metadata.scale.items()}
    if metadata.unit == "cm" and micrometres(unit) == 1 and metadata.scale.get("X", 1) < _FINEST:
        sizes = {axis: (size, "cm") for axis, size in metadata.scale.items()}
    tables = list(np.reshape(stated.get("LUTs", ()), (-1, 3, 256)))
    kept = {"imagej": {key: stated[key] for key in _KEPT if key in stated}}
    step = stated.get("spacing")
    if step is None and "Z" in metadata.axes and micrometres(unit) and stated.get("ImageJ") != _TIFFFILE:
        step, own = 1, unit_of("zunit") or unit
        text = f"its planes are taken to be 1 {own} apart, as in ImageJ; if they are not, give --spacing."
        metadata = metadata.noting("z-spacing-assumed", text)
    scale = in_unit(unit, {**sizes, "Z": (step, unit_of("zunit"))})
    origin = known_places({axis: stated.get(f"{axis.lower()}origin") for axis in scale})
    return replace(
        metadata,
        scale=scale,
        position=known_places({axis: -at * scale[axis] for axis, at in origin.items()}, micrometres(unit)),
        unit=unit,
        flavour="imagej",
        extras={**metadata.extras, **kept, **({"tables": tables} if tables else {})},
        names=_names(stated.get("Labels"), metadata.axes, shape),
        colours=tuple(map(colour_of, tables)) or metadata.colours,
        interval=size_or_none(stated.get("finterval")),
        time_unit=unit_of("tunit") or "s",
    )


def calibrated(image: Image, stated: Mapping[str, Any]) -> Image:
    """`image` with the values that ImageJ shows, if its calibration function is a straight line."""
    if "cf" not in stated or "S" in image.axes or image.dtype.kind != "u":
        return image
    line = known_places({"offset": stated.get("c0"), "slope": stated.get("c1")})
    if stated["cf"] != 0 or len(line) < 2:
        # Blur acts on the stored values, which such a curve turns into optical density and the like.
        kept = {key: value for key, value in image.metadata.extras["imagej"].items() if key != "vunit"}
        text = "ImageJ's curved calibration function is neither applied nor kept; the values are as stored."
        metadata = replace(image.metadata, extras={**image.metadata.extras, "imagej": kept})
        return replace(image, metadata=metadata.noting("metadata-lost", text))
    # That is how ImageJ stores signed 16-bit values.
    dtype = np.int16 if image.dtype.itemsize == 2 and line == {"offset": -32768, "slope": 1} else np.float32
    # Its display ranges are in stored values too.
    kept = dict(image.metadata.extras["imagej"])
    for key in kept.keys() & {"min", "max", "Ranges"}:
        kept[key] = _along_line(line, np.float64, np.asarray(kept[key], float)).tolist()
    metadata = replace(image.metadata, extras={**image.metadata.extras, "imagej": kept})
    return Image(recoloured(image.pixels, False, partial(_along_line, line, dtype)), metadata)


def _along_line(line: Mapping[str, float], dtype: type, block: Array) -> Array:
    return (block * line["slope"] + line["offset"]).astype(dtype)


def _names(labels: Any, axes: str, shape: Shape) -> tuple[str, ...]:
    """ImageJ labels planes. They name the channels if each channel's planes agree."""
    if "C" not in axes or not isinstance(labels, list):
        return ()
    count = shape[axes.index("C")]
    names = labels[:count]
    return tuple(names) if len(names) == count and labels == names * (len(labels) // count) else ()


def tables_of(image: Image) -> list[Array]:
    """A lookup table for each channel: the file's own, or a ramp up to the channel's colour."""
    tables, colours = image.metadata.extras.get("tables", ()), image.metadata.colours
    if "S" in image.axes or len(tables) == image.channels:
        return [] if "S" in image.axes else list(tables)
    if len(colours) != image.channels or not any(colours):
        return []
    ends = (list(bytes.fromhex(colour or "FFFFFF")) for colour in colours)
    return [np.linspace(0, end, 256, axis=1).round().astype(np.uint8) for end in ends]


def fields(image: Image) -> dict[str, Any]:
    """The ImageJ fields that record `image`'s metadata, apart from its axes."""
    metadata = image.metadata
    stated = dict(metadata.extras.get("imagej", {}))
    planes = math.prod(size for size, axis in zip(image.shape, image.axes, strict=True) if axis not in "YXS")
    labels = stated.pop("Labels", None)
    if labels is not None and np.size(labels) == planes:
        stated["Labels"] = labels
    elif any(metadata.names) and len(metadata.names) == image.channels and "S" not in image.axes:
        stated["Labels"] = list(metadata.names) * (planes // image.channels)
    if "C" in image.axes and (tables := tables_of(image)):
        stated = {"mode": "composite", **stated, "LUTs": tables}
    if metadata.encoding != "linear":
        stated["encoding"] = metadata.encoding
    if metadata.unit:
        stated["unit"] = _escaped("um" if metadata.unit in ("µm", "μm") else metadata.unit)
    if "Z" in metadata.scale:
        stated["spacing"] = metadata.scale["Z"]
    for axis, place in metadata.position.items():
        if size := metadata.spacing(axis):
            stated[f"{axis.lower()}origin"] = -place / size[0]
    if metadata.interval:
        stated["finterval"] = metadata.interval
        if metadata.time_unit not in (None, "s"):
            stated["tunit"] = _escaped(metadata.time_unit or "")
    return stated


def _escaped(text: str) -> str:
    return "".join(each if each.isascii() else f"\\u{ord(each):04X}" for each in text)
