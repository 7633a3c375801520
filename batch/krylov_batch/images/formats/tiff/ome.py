"""Translate between `Metadata` and OME-XML."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

from ...model.image import Image
from ...model.metadata import Metadata
from ...model.units import in_unit, micrometres, size_or_none, symbol

_IMMERSION_INDICES = {"Oil": 1.515, "Glycerol": 1.47, "Water": 1.333, "WaterDipping": 1.333, "Air": 1.0}
_WAVELENGTHS = {"wavelength": "EmissionWavelength", "excitation": "ExcitationWavelength"}
_KEPT_BY_CHANNELS = (
    "Name",
    "Color",
    "Fluor",
    *_WAVELENGTHS.values(),
    *(f"{key}Unit" for key in _WAVELENGTHS.values()),
)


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
    kept: dict[str, Any] = {}
    if "S" not in metadata.axes and len(channels) == int(pixels.get("SizeC", 1)):
        kept["Channel"] = [{key: each[key] for key in _KEPT_BY_CHANNELS if key in each} for each in channels]
    return replace(
        metadata,
        scale=in_unit(unit, sizes),
        unit=unit,
        optics=tuple(lens | _wavelengths(channel) for channel in channels) or (lens,),
        flavour="ome",
        extras={"ome": kept},
        names=tuple(each.get("Name", "") for each in kept.get("Channel", ())),
        colours=tuple(_colour(each.get("Color", "")) for each in kept.get("Channel", ())),
        interval=size_or_none(pixels.get("TimeIncrement")),
        time_unit=pixels.get("TimeIncrementUnit", "s"),
    )


def _colour(packed: str) -> str:
    """OME packs red, green, blue and alpha into one signed integer."""
    return f"{int(packed) & 0xFFFFFFFF:08X}"[:6] if packed.removeprefix("-").isdigit() else ""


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
    return in_unit("nm", stated)


def fields(image: Image) -> dict[str, Any]:
    """The OME fields that record `image`'s metadata, apart from its axes."""
    metadata = image.metadata
    stated = dict(metadata.extras.get("ome", {}))
    if metadata.interval:
        stated |= {"TimeIncrement": metadata.interval, "TimeIncrementUnit": symbol(metadata.time_unit) or "s"}
    if micrometres(metadata.unit):
        for axis, size in metadata.scale.items():
            stated |= {f"PhysicalSize{axis}": size, f"PhysicalSize{axis}Unit": symbol(metadata.unit)}
    return stated
