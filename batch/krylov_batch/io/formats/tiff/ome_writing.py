"""Write the OME-XML of a TIFF file: what the input's own said, under what `Metadata` says."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from ...image import Image
from ...units import micrometres, seconds, symbol
from .ome import ENCODING, WAVELENGTHS, Kept

_NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_TYPES = {"float32": "float", "float64": "double"}
_MODES = {
    "widefield": "WideField",
    "confocal": "LaserScanningConfocalMicroscopy",
    "Airyscan": "LaserScanningConfocalMicroscopy",
    "spinning disc": "SpinningDiskConfocal",
    "two-photon": "MultiPhotonMicroscopy",
    "STED": "STED",
    "light sheet": "SPIM",
}
_MEDIA = {1.0: "Air", 1.33: "Water", 1.47: "Glycerol", 1.52: "Oil"}
# These refer to parts of the input's document that are not kept.
_DANGLING = r"(Annotation|ROI|Experiment(er(Group)?)?|MicrobeamManipulation)Ref"


def ome_xml(images: Sequence[Image], in_tiff: bool = True) -> bytes:
    """The document for `images`, whose axes are all named. In a TIFF file their planes follow each other."""
    root = Element("OME", xmlns=_NAMESPACE, Creator="napari-krylov")
    instruments: dict[str | None, Element] = {}
    entries, first, notes = [], 0, Element("StructuredAnnotations")
    for index, image in enumerate(images):
        kept: Kept | None = image.metadata.extras.get("ome")
        entry = _cleaned(kept.image) if kept else Element("Image")
        if kept and not kept.placed:
            for parent in (entry, *entry.findall("Pixels")):
                parent[:] = [child for child in parent if child.tag not in ("Plane", "StageLabel")]
        for instrument in map(_cleaned, kept.instruments if kept else ()):
            instruments.setdefault(instrument.get("ID"), instrument)
        if not (kept and kept.instruments) and image.metadata.optics and "na" in image.metadata.optics[0]:
            instrument = _instrument(entry, image.metadata.optics[0], f"krylov:{index}")
            instruments[instrument.get("ID")] = instrument
        entry.attrib.update(_text({"ID": f"Image:{index}", "Name": image.metadata.title}))
        if (pixels := entry.find("Pixels")) is None:
            pixels = SubElement(entry, "Pixels")
        count = math.prod(size for size, axis in zip(image.shape, image.axes, strict=True) if axis in "TZC")
        place = Element("TiffData", _text({"IFD": first, "PlaneCount": count}))
        _describe(pixels, image, index, place if in_tiff else Element("MetadataOnly"))
        if image.metadata.encoding != "linear":
            reference = SubElement(entry, "AnnotationRef", ID=f"Annotation:{index}")
            note = SubElement(notes, "CommentAnnotation", reference.attrib, Namespace=ENCODING)
            SubElement(note, "Value").text = str(image.metadata.encoding)
        entries.append(entry)
        first += count
    root.extend([*instruments.values(), *entries, *([notes] if len(notes) else [])])
    return b'<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root, "utf-8")


def updated_xml(xml: bytes, images: Mapping[int, Image]) -> bytes:
    """A whole document, such as a plate's, with the type and calibration that some of its images now have."""
    root = ElementTree.fromstring(xml)
    for index, pixels in enumerate(root.iterfind("{*}Image/{*}Pixels")):
        if index in images:
            pixels.attrib.pop("SignificantBits", None)
            sides = zip(images[index].axes, images[index].shape, strict=True)
            sizes = {f"Size{axis}": size for axis, size in sides if axis in "ZYX"}
            pixels.attrib.update(_text(_calibration(images[index]) | sizes))
    # ElementTree would give OME's elements a prefix, and many readers look for their bare names.
    namespace, brace, _ = root.tag.rpartition("}")
    for element in root.iter():
        element.tag = element.tag.removeprefix(namespace + brace)
    root.set("xmlns", namespace[1:] or _NAMESPACE)
    return ElementTree.tostring(root, "utf-8", xml_declaration=True)


def _calibration(image: Image) -> dict[str, object]:
    metadata = image.metadata
    stated: dict[str, object] = {"Type": _TYPES.get(image.dtype.name, image.dtype.name)}
    for axis, size in metadata.scale.items() if micrometres(metadata.unit) else ():
        stated |= {f"PhysicalSize{axis}": size, f"PhysicalSize{axis}Unit": symbol(metadata.unit)}
    if metadata.interval and seconds(metadata.time_unit):
        stated |= {"TimeIncrement": metadata.interval, "TimeIncrementUnit": symbol(metadata.time_unit)}
    return stated


def _cleaned(xml: bytes) -> Element:
    root = ElementTree.fromstring(xml)
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
        element[:] = [child for child in element if not re.fullmatch(f".*?{_DANGLING}", child.tag)]
        # Micro-Manager's identifiers do not have the form that the schema asks for.
        kind = re.fullmatch("(Instrument|Detector|Objective)(Ref|Settings)?", element.tag)
        if kind and not re.fullmatch(rf"(\S+:)?{kind[1]}:\S+", own := element.get("ID", "")):
            element.set("ID", f"{kind[1]}:" + re.sub(r"\W", "", f"_{own}"))
    return root


def _text(attributes: Mapping[str, object]) -> dict[str, str]:
    """Those that are known, without the control characters that XML cannot hold."""
    known = {key: str(value) for key, value in attributes.items() if value is not None and value != ""}
    return {key: re.sub("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff]", "", text) for key, text in known.items()}


def _instrument(entry: Element, optics: Mapping[str, float], name: str) -> Element:
    instrument, index = Element("Instrument", ID=f"Instrument:{name}"), optics.get("immersion")
    medium = index and next((word for own, word in _MEDIA.items() if abs(own - index) < 0.015), "Other")
    objective = {"ID": f"Objective:{name}"}
    SubElement(instrument, "Objective", _text({**objective, "LensNA": optics["na"], "Immersion": medium}))
    earlier = [child for child in entry if child.tag in ("AcquisitionDate", "Description")]
    later = [child for child in entry if child.tag in ("ImagingEnvironment", "StageLabel", "Pixels")]
    settings = Element("ObjectiveSettings", _text({**objective, "RefractiveIndex": index}))
    entry[:] = [*earlier, Element("InstrumentRef", instrument.attrib), settings, *later]
    return instrument


def _describe(pixels: Element, image: Image, index: int, place: Element) -> None:
    metadata, lengths = image.metadata, dict(zip(image.axes, image.shape, strict=True))
    samples, count = lengths.get("S", 1), lengths.get("C", 1)
    sizes = _text({f"Size{axis}": lengths.get(axis, 1) * (samples if axis == "C" else 1) for axis in "XYZCT"})
    unmoved = all(pixels.get(f"Size{axis}") == sizes[f"Size{axis}"] for axis in "ZCT")
    planes, channels = pixels.findall("Plane") if unmoved else [], pixels.findall("Channel")
    channels = channels if len(channels) == count else [Element("Channel") for _ in range(count)]
    order = "".join(dict.fromkeys(axis for axis in f"XY{image.axes[::-1]}ZCT" if axis != "S"))
    stated: dict[str, object] = {"ID": f"Pixels:{index}", "DimensionOrder": order, **sizes}
    stated |= _calibration(image)
    if samples > 1:
        stated["Interleaved"] = str(image.axes.endswith("S")).lower()
    if metadata.position and not any("PositionX" in plane.attrib for plane in planes):
        planes = planes or [Element("Plane", TheZ="0", TheT="0", TheC="0")]
        for plane, (axis, at) in itertools.product(planes, metadata.position.items()):
            deeper = int(plane.get("TheZ", 0)) * (metadata.spacing("Z") or [0])[0] * (axis == "Z")
            plane.attrib.update({f"Position{axis}": str(at + deeper), f"Position{axis}Unit": "µm"})
    for at, channel in enumerate(channels):
        channel.attrib.update(_text({"ID": f"Channel:{index}:{at}", "SamplesPerPixel": samples}))
        channel.attrib.update(_text(_channel(image, at, count, channel) if samples == 1 else {}))
    pixels.attrib = _text(stated)
    pixels[:] = [*channels, place, *planes]


def _channel(image: Image, at: int, count: int, own: Element) -> dict[str, object]:
    metadata, kind = image.metadata, image.metadata.microscope_of(at)
    stated: dict[str, object] = {
        "AcquisitionMode": own.get("AcquisitionMode", _MODES.get(kind or "")),
        "IlluminationType": own.get("IlluminationType", "Transmitted" if kind == "transmitted" else None),
    }
    if len(metadata.names) == count:
        stated["Name"] = metadata.names[at]
    if len(metadata.colours) == count and metadata.colours[at]:
        stated["Color"] = own.get(
            "Color", int.from_bytes(bytes.fromhex(metadata.colours[at] + "FF"), signed=True)
        )
    for name, key in WAVELENGTHS.items() if len(metadata.optics) == count else ():
        if name in metadata.optics[at]:
            stated |= {key: metadata.optics[at][name], f"{key}Unit": "nm"}
    return stated
