"""Read OME-XML into `Metadata`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from ...calibration import engraved_magnification, lens, microscope, microscopes, pinhole
from ...metadata import Metadata
from ...units import frame_interval, in_unit, known_places, micrometres, size_or_none

WAVELENGTHS = {"wavelength": "EmissionWavelength", "excitation": "ExcitationWavelength"}
# The namespace of the annotation that holds an image's encoding, for which OME has no field.
ENCODING = "napari-krylov/encoding"
# In micrometres. Nobody makes a smaller one, so such a size is that of its image in the sample.
_SMALLEST_PINHOLE = 5.0


@dataclass(frozen=True)
class Kept:
    """The XML of an image's description and of the instruments, for an output to keep.

    Unless it is `placed`, its planes and its stage label are those of another stage position.
    """

    image: bytes
    instruments: tuple[bytes, ...]
    placed: bool = True


@lru_cache(1)
def parsed(xml: str | bytes) -> Element:
    """The tree, which nobody changes. A plate's file describes thousands of series in one."""
    return ElementTree.fromstring(xml)


def image_index(xml: str, series: int) -> int:
    """The place among all images of the one that is this series, since some have no pixels."""
    images = parsed(xml).findall("{*}Image")
    return [at for at, image in enumerate(images) if image.find("{*}Pixels/{*}TiffData") is not None][series]


def with_ome(metadata: Metadata, xml: str | bytes, series: int) -> Metadata:
    """`metadata` with the pixel size, channels and optics that OME-XML gives for an image."""
    root = parsed(xml)
    image = root.findall("{*}Image")[series]
    pixels = _attributes(image, "{*}Pixels")
    sizes = {
        axis: (pixels.get(f"PhysicalSize{axis}"), pixels.get(f"PhysicalSize{axis}Unit", "µm"))
        for axis in "ZYX"
    }
    unit = sizes["X"][1]
    channels = [channel.attrib for channel in image.findall("{*}Pixels/{*}Channel")]
    named = channels if "S" not in metadata.axes and len(channels) == int(pixels.get("SizeC", 1)) else []
    reference = _attributes(image, "{*}InstrumentRef").get("ID")
    instruments = root.findall("{*}Instrument")
    instruments = [each for each in instruments if each.get("ID") == reference] or instruments
    objective, magnification = _lens(instruments, image)
    referred = {each.get("ID") for each in image.iterfind("{*}AnnotationRef")}
    notes = root.iterfind(f"{{*}}StructuredAnnotations/*[@Namespace='{ENCODING}']")
    encoding = next((each.findtext("{*}Value") for each in notes if each.get("ID") in referred), None)
    planes = [each.attrib for each in image.iterfind("{*}Pixels/{*}Plane")]
    interval, time_unit = size_or_none(pixels.get("TimeIncrement")), pixels.get("TimeIncrementUnit", "s")
    first = [each for each in planes if each.get("TheZ") == each.get("TheC") == "0"]
    first.sort(key=lambda each: int(each.get("TheT", 0)))
    if not interval and 1 < len(first) == int(pixels.get("SizeT", 1)):
        interval, time_unit = (
            frame_interval([at.get("DeltaT") for at in first]),
            first[0].get("DeltaTUnit", "s"),
        )
    return replace(
        metadata,
        position=_position(_attributes(image, "{*}StageLabel"), "")
        | _position((first or [{}])[0], "Position"),
        scale=in_unit(unit, sizes),
        unit=unit,
        optics=tuple(_optics(channel, objective, magnification) for channel in channels) or (objective,),
        flavour="ome",
        extras={
            **metadata.extras,
            "ome": Kept(_without_pixels(image), tuple(map(ElementTree.tostring, instruments))),
        },
        names=tuple(each.get("Name", "") for each in named),
        colours=tuple(_colour(each.get("Color", "")) for each in named),
        interval=interval,
        time_unit=time_unit,
        title=image.get("Name"),
        encoding=metadata.encoding if "S" in metadata.axes else "linear",
        **microscopes(map(_kind, channels)),
    ).with_stated_encoding(encoding)


def _position(stated: Mapping[str, str], prefix: str) -> dict[str, float]:
    """A place whose unit is left out is in the stage's own, which programs take for micrometres."""
    found: dict[str, float] = {}
    for axis in "ZYX":
        factor = micrometres(stated.get(f"{prefix}{axis}Unit", "µm").replace("reference frame", "µm"))
        found |= known_places({axis: stated.get(prefix + axis)}, factor)
    return found


def _without_pixels(image: Element) -> bytes:
    copy = Element(image.tag, image.attrib)
    for child in image:
        if child.tag.endswith("Pixels"):
            kept = (each for each in child if each.tag.endswith(("Channel", "Plane")))
            ElementTree.SubElement(copy, child.tag, child.attrib).extend(list(kept))
        else:
            copy.append(child)
    return ElementTree.tostring(copy)


def _colour(packed: str) -> str:
    """OME packs red, green, blue and alpha into one signed integer."""
    return f"{int(packed) & 0xFFFFFFFF:08X}"[:6] if packed.removeprefix("-").isdigit() else ""


def _attributes(parent: Element, path: str) -> dict[str, str]:
    element = parent.find(path)
    return {} if element is None else element.attrib


def _lens(instruments: list[Element], image: Element) -> tuple[dict[str, float], Any]:
    """The objective's optics, and its magnification."""
    settings = _attributes(image, "{*}ObjectiveSettings")
    objectives = [objective.attrib for each in instruments for objective in each.iterfind("{*}Objective")]
    used = [each for each in objectives if each.get("ID") == settings.get("ID")] or objectives
    objective = used[0] if len(used) == 1 else {}
    medium = f"{objective.get('Immersion')} {settings.get('Medium')}"
    own = lens(objective.get("Model"), objective.get("LensNA"), medium, settings.get("RefractiveIndex"))
    return own, objective.get("NominalMagnification") or engraved_magnification(objective.get("Model"))


def _kind(channel: Mapping[str, str]) -> str | None:
    return microscope(*map(channel.get, ("AcquisitionMode", "IlluminationType", "ContrastMethod")))


def _optics(channel: Mapping[str, str], objective: dict[str, float], magnification: Any) -> dict[str, float]:
    stated = {name: (channel.get(key), channel.get(f"{key}Unit")) for name, key in WAVELENGTHS.items()}
    own = objective | in_unit("nm", stated)
    size = in_unit("µm", {"": (channel.get("PinholeSize"), channel.get("PinholeSizeUnit"))}).get("", 0)
    if _kind(channel) in ("widefield", "transmitted"):
        return own
    return own | pinhole(size, magnification if size > _SMALLEST_PINHOLE else 1, own)
