"""Translate between `Metadata` and what plain, ImageJ and OME-TIFF files record."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from .metadata import AXES, Image, Metadata, micrometres, size_or_none

_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "µm"}
_OME_UNITS = ("pm", "Å", "nm", "µm", "mm", "cm", "m", "in")
_IMMERSION_INDICES = {"Oil": 1.515, "Glycerol": 1.47, "Water": 1.333, "WaterDipping": 1.333, "Air": 1.0}
_WAVELENGTHS = {"wavelength": "EmissionWavelength", "excitation": "ExcitationWavelength"}
_KEPT_BY_IMAGEJ = ("finterval", "fps", "tunit", "mode", "min", "max", "Info", "Labels", "LUTs", "Ranges")
_KEPT_BY_OME = ("TimeIncrement", "TimeIncrementUnit")
_KEPT_BY_OME_CHANNELS = (
    "Name",
    "Color",
    "Fluor",
    *_WAVELENGTHS.values(),
    *(f"{key}Unit" for key in _WAVELENGTHS.values()),
)


def tiff_metadata(tiff: tifffile.TiffFile, series: int = 0) -> Metadata:
    """The metadata of one of a file's series, without reading its pixels."""
    image = tiff.series[series]
    page = image.keyframe
    axes = "".join(axis if axis in AXES else "Q" for axis in image.axes)
    alpha = axes.endswith("S") and any(page.extrasamples[-1:])
    metadata = Metadata(axes, alpha=alpha)
    if image.kind == "ome" and tiff.ome_metadata:
        return with_ome(metadata, tiff.ome_metadata, series)
    metadata = _with_tags(metadata, page)
    if tiff.imagej_metadata:
        return _with_imagej(metadata, tiff.imagej_metadata)
    if image.kind == "shaped" and tiff.shaped_metadata:
        return _with_shaped(metadata, tiff.shaped_metadata[series], image)
    return metadata


def _with_tags(metadata: Metadata, page: tifffile.TiffPage) -> Metadata:
    ratios = {axis: page.tags.valueof(f"{axis}Resolution") for axis in "YX"}
    scale = {
        axis: ratio[1] / ratio[0] for axis, ratio in ratios.items() if np.size(ratio) == 2 and all(ratio)
    }
    extras = {"icc_profile": page.iccprofile} if page.iccprofile else {}
    unit = _RESOLUTION_UNITS.get(page.resolutionunit) if scale else None
    return replace(metadata, scale=scale, unit=unit, extras=extras)


def _with_shaped(metadata: Metadata, stated: Mapping[str, Any], image: tifffile.TiffPageSeries) -> Metadata:
    """Files that tifffile wrote, this module's among them."""
    # Unless told otherwise, tifffile labels any three or four planes, or columns, as colours.
    stack = metadata.axes.endswith("SYX") and image.dtype != np.uint8
    if "axes" not in stated and (
        stack or (metadata.axes.endswith("YXS") and image.shape[-2] == image.shape[-1])
    ):
        metadata = replace(metadata, axes="YX".rjust(image.ndim, "Q"), alpha=False)
    if isinstance(scale := stated.get("scale"), dict) and isinstance(unit := stated.get("unit"), str | None):
        sizes = {axis: size for axis in "ZYX" if (size := size_or_none(scale.get(axis)))}
        metadata = replace(metadata, scale=sizes, unit=unit)
    return metadata


def _with_imagej(metadata: Metadata, stated: Mapping[str, Any]) -> Metadata:
    def unit_of(key: str) -> str | None:
        text = str(stated.get(key, ""))
        return re.sub(r"\\u([0-9A-Fa-f]{4})", lambda escape: chr(int(escape[1], 16)), text) or None

    unit = unit_of("unit") or metadata.unit
    sizes = {**metadata.scale, "Z": stated.get("spacing")}
    scale = _in_unit(unit, {axis: (size, unit_of(f"{axis.lower()}unit")) for axis, size in sizes.items()})
    extras = {key: stated[key] for key in _KEPT_BY_IMAGEJ if key in stated}
    return replace(metadata, scale=scale, unit=unit, flavour="imagej", extras={"imagej": extras})


def with_ome(metadata: Metadata, xml: str, series: int) -> Metadata:
    """`metadata` with the pixel size and optics that OME-XML gives for a series."""
    root = ElementTree.fromstring(xml)
    image = root.findall("{*}Image")[series]
    pixels = _attributes(image, "{*}Pixels")
    sizes = {
        axis: (pixels.get(f"PhysicalSize{axis}"), pixels.get(f"PhysicalSize{axis}Unit", "µm"))
        for axis in "ZYX"
    }
    unit = sizes["X"][1]
    channels = [channel.attrib for channel in image.findall("{*}Pixels/{*}Channel")]
    lens = _lens(root, image)
    kept: dict[str, Any] = {key: pixels[key] for key in _KEPT_BY_OME if key in pixels}
    if "S" not in metadata.axes and len(channels) == int(pixels.get("SizeC", 1)):
        kept["Channel"] = [
            {key: each[key] for key in _KEPT_BY_OME_CHANNELS if key in each} for each in channels
        ]
    return replace(
        metadata,
        scale=_in_unit(unit, sizes),
        unit=unit,
        optics=tuple(lens | _wavelengths(channel) for channel in channels) or (lens,),
        flavour="ome",
        extras={"ome": kept},
    )


def _attributes(parent: ElementTree.Element, path: str) -> dict[str, str]:
    element = parent.find(path)
    return {} if element is None else element.attrib


def _lens(root: ElementTree.Element, image: ElementTree.Element) -> dict[str, float]:
    settings = _attributes(image, "{*}ObjectiveSettings")
    objectives = [objective.attrib for objective in root.findall("{*}Instrument/{*}Objective")]
    used = [each for each in objectives if each.get("ID") == settings.get("ID")] or objectives
    objective = used[0] if len(used) == 1 else {}
    index = size_or_none(settings.get("RefractiveIndex")) or _IMMERSION_INDICES.get(
        objective.get("Immersion", "")
    )
    found = {"na": size_or_none(objective.get("LensNA")), "immersion": index}
    return {key: value for key, value in found.items() if value}


def _wavelengths(channel: Mapping[str, str]) -> dict[str, float]:
    stated = {name: (channel.get(key), channel.get(f"{key}Unit")) for name, key in _WAVELENGTHS.items()}
    return _in_unit("nm", stated)


def _in_unit(unit: str | None, lengths: Mapping[str, tuple[Any, str | None]]) -> dict[str, float]:
    """The known `lengths`, each a value and its own unit if it has one, converted to `unit`."""
    converted = {}
    for key, (value, own) in lengths.items():
        size, source, target = size_or_none(value), micrometres(own), micrometres(unit)
        if size and own in (None, unit):
            converted[key] = size
        elif size and source and target:
            converted[key] = size * source / target
    return converted


def imagej_description(image: Image) -> dict[str, Any]:
    """The ImageJ fields that record `image`'s metadata, apart from its axes."""
    metadata = image.metadata
    fields = dict(metadata.extras.get("imagej", {}))
    if metadata.unit:
        unit = "um" if metadata.unit in ("µm", "μm") else metadata.unit
        fields["unit"] = "".join(each if each.isascii() else f"\\u{ord(each):04X}" for each in unit)
    if "Z" in metadata.scale:
        fields["spacing"] = metadata.scale["Z"]
    return fields


def ome_description(image: Image) -> dict[str, Any]:
    """The OME fields that record `image`'s metadata, apart from its axes."""
    metadata = image.metadata
    fields = dict(metadata.extras.get("ome", {}))
    imagej = metadata.extras.get("imagej", {})
    if "finterval" in imagej:
        unit = {"min": "min", "ms": "ms", "msec": "ms", "h": "h", "hr": "h", "hour": "h"}.get(
            imagej.get("tunit"), "s"
        )
        fields |= {"TimeIncrement": imagej["finterval"], "TimeIncrementUnit": unit}
    if length := micrometres(metadata.unit):
        unit = next(each for each in _OME_UNITS if micrometres(each) == length)
        for axis, size in metadata.scale.items():
            fields |= {f"PhysicalSize{axis}": size, f"PhysicalSize{axis}Unit": unit}
    return fields
