"""Translate between `Metadata` and what ImageJ records in a TIFF file."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from krylov_core.host import Shape

from ...model.image import Image
from ...model.metadata import Metadata
from ...model.units import in_unit, size_or_none

_KEPT = ("fps", "mode", "min", "max", "Info", "Labels", "LUTs", "Ranges")


def with_imagej(metadata: Metadata, stated: Mapping[str, Any], shape: Shape) -> Metadata:
    """`metadata` with the calibration and the channels that ImageJ's fields give."""

    def unit_of(key: str) -> str | None:
        text = str(stated.get(key, ""))
        return re.sub(r"\\u([0-9A-Fa-f]{4})", lambda escape: chr(int(escape[1], 16)), text) or None

    unit = unit_of("unit") or metadata.unit
    sizes = {**metadata.scale, "Z": stated.get("spacing")}
    tables = np.reshape(stated.get("LUTs", ()), (-1, 3, 256))
    labels, count = stated.get("Labels"), shape[metadata.axes.index("C")] if "C" in metadata.axes else 1
    return replace(
        metadata,
        scale=in_unit(unit, {axis: (size, unit_of(f"{axis.lower()}unit")) for axis, size in sizes.items()}),
        unit=unit,
        flavour="imagej",
        extras={"imagej": {key: stated[key] for key in _KEPT if key in stated}},
        names=tuple(labels) if isinstance(labels, list) and len(labels) == count > 1 else (),
        colours=tuple(bytes(table[:, -1].tolist()).hex().upper() for table in tables),
        interval=size_or_none(stated.get("finterval")),
        time_unit=unit_of("tunit") or "s",
    )


def fields(image: Image) -> dict[str, Any]:
    """The ImageJ fields that record `image`'s metadata, apart from its axes."""
    metadata = image.metadata
    stated = dict(metadata.extras.get("imagej", {}))
    if metadata.unit:
        stated["unit"] = _escaped("um" if metadata.unit in ("µm", "μm") else metadata.unit)
    if "Z" in metadata.scale:
        stated["spacing"] = metadata.scale["Z"]
    if metadata.interval:
        stated["finterval"] = metadata.interval
        if metadata.time_unit not in (None, "s"):
            stated["tunit"] = _escaped(metadata.time_unit or "")
    return stated


def _escaped(text: str) -> str:
    return "".join(each if each.isascii() else f"\\u{ord(each):04X}" for each in text)
