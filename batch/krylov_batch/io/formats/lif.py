"""Leica LIF, through liffile. A sweep of wavelengths is read as channels, and an xzy scan as a volume."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import liffile
import numpy as np

from krylov_core.host import Array, Flag, Shape

from ..cached import Cached
from ..calibration import lens, light
from ..image import Image, Source
from ..metadata import Metadata
from ..pixels import Pixels, Region, by_plane, transposed
from ..series import separated
from ..units import known_places, known_sizes

_EMISSION, _EXCITATION = "λ", "Λ"
_WORDS = {
    "M": "tile",
    "A": "angle",
    "L": "loop",
    "N": "slice",
    "Q": "slice",
    _EMISSION: "band",
    _EXCITATION: "line",
}
_COLOURS = {
    "Red": "FF0000",
    "Green": "00FF00",
    "Blue": "0000FF",
    "Cyan": "00FFFF",
    "Magenta": "FF00FF",
    "Yellow": "FFFF00",
    "Gray": "FFFFFF",
}


def read(path: Path) -> Source:
    # Sideways scans come last, volumes first, so that the other series keep the numbers that they once had.
    found: tuple[list[Image], ...] = ([], [], [])
    left, opened = [], Cached(partial(liffile.LifFile, path))
    with liffile.LifFile(path) as file:
        for index, image in enumerate(file.images):
            if image.is_flim or len({"X", "Y", "Z"} & set(image.frames.frame_dims)) < 2:
                left.append(image.name)
                continue
            block = image.memory_block
            if not 0 <= block.offset <= path.stat().st_size - block.size or block.size < image.nbytes:
                raise ValueError(f"the pixels of {image.name} stop short")
            sideways = "Z" in image.frames.frame_dims
            found[sideways + (not {"X", "Y"} <= set(image.sizes))].extend(_images(opened, index, image))
    note = f"{path.name} also holds {', '.join(left)}, which are not images of planes and are left out."
    images = tuple(image for each in found for image in each)
    return Source(images, notes=(Flag("parts-left-out", note),) if left else ())


def _images(opened: Cached, index: int, image: Any) -> list[Image]:
    frame = image.frames.frame_sizes
    outer = {name: size for name, size in image.sizes.items() if name not in frame}
    sizes = outer | frame
    window = partial(_window, opened, index, tuple(outer))
    pixels: Pixels = by_plane(tuple(sizes.values()), image.dtype, tuple(frame.values()), window)
    channels = next((name for name in ("C", _EMISSION, _EXCITATION) if name in sizes), "C")
    axes = ["C" if name == channels else _WORDS.get(name, name) for name in sizes]
    metadata = _metadata(image, channels)
    if "Z" in frame and {"X", "Y"} <= set(sizes):
        order = sorted(range(len(axes)), key=lambda at: {"Z": 1, "Y": 2, "X": 3, "S": 4}.get(axes[at], 0))
        pixels, axes = transposed(pixels, order), [axes[at] for at in order]
    elif "Z" in frame:
        # A section through the depth is restored as a plane. The optics would give it a lateral PSF.
        plane = dict(zip((name for name in frame if name in "ZYX"), "YX", strict=True))
        axes = [plane.get(name, name) for name in axes]
        scale = {plane[name]: size for name, size in metadata.scale.items() if name in plane}
        text = f"{image.name} is a section through the depth, read as a plane and without its optics."
        metadata = replace(metadata, scale=scale, optics=(), position={}).noting("sideways-scan", text)
    images = separated(pixels, axes, metadata)
    tiles = image.xml_element.findall("./Data/Image/Attachment[@Name='TileScanInfo']/Tile")
    apart = {name: size for name, size in outer.items() if size > 1 and name in _WORDS and name != channels}
    if len(tiles) == apart.get("M"):
        for at, place in enumerate(np.ndindex(*apart.values())):
            tile = tiles[place[list(apart).index("M")]]
            position = known_places({axis: tile.get(f"Pos{axis}") for axis in "ZYX"}, 1e6)
            images[at] = images[at].having(position=position)
    return images


def _window(opened: Cached, index: int, outer: tuple[str, ...], plane: Shape, window: Region) -> Array:
    # A file has one position to read from.
    with opened.lock:
        return opened().images[index].frame(**dict(zip(outer, plane, strict=True)))[window]


def _metadata(image: Any, channels: str) -> Metadata:
    root, count = image.xml_element, image.sizes.get(channels, 1)
    steps = {name: abs(float(at[1] - at[0])) for name, at in image.coords.items() if len(at) > 1}
    scale = known_sizes({axis: steps.get(axis) for axis in "ZYX"}, 1e6)
    confocal = root.find(".//ATLConfocalSettingDefinition")
    camera = root.find(".//ATLCameraSettingDefinition")
    # LAS AF, before LAS X, lists its settings as records.
    stated = {each.get("Attribute"): each.get("Variant") for each in root.iter("FilterSettingRecord")}
    stated |= next((each.attrib for each in (confocal, camera) if each is not None), {})
    name, index = stated.get("ObjectiveName") or stated.get("Objective"), stated.get("RefractionIndex")
    objective = lens(name, stated.get("NumericalAperture"), stated.get("Immersion"), index)
    objective |= known_sizes({"pinhole": stated.get("PinholeAiry")})
    found = _bands(root, confocal)
    if channels in image.coords and channels != "C":
        swept = np.round(image.coords[channels] * 1e9, 3).tolist()
        seen = found[0][1].get("wavelength") if found else None
        found = [(f"{nm:g} nm", light(nm) if channels == _EMISSION else light(seen, nm)) for nm in swept]
    found = found if len(found) == count else [("", {})] * count
    optics = [objective | own for _, own in found]
    # Leica states Airy units at one wavelength of its own, and the models take them at the emission's.
    reference = light(stated.get("EmissionWavelengthForPinholeAiryCalculation")).get("wavelength")
    for own in optics:
        if reference and {"pinhole", "wavelength"} <= set(own):
            own["pinhole"] *= reference / own["wavelength"]
    tables = [
        each.get("LUTName", "") for each in root.iterfind("./Data/Image/ImageDescription//ChannelDescription")
    ]
    scanned = (
        confocal is not None or root.find(".//ScannerSettingRecord[@Identifier='dblPinhole']") is not None
    )
    return Metadata(
        "",
        scale,
        "µm" if scale else None,
        optics=tuple(optics),
        flavour="ome",
        names=tuple(name for name, _ in found),
        colours=tuple(_COLOURS.get(name, "") for name in tables) if len(tables) == count else (),
        interval=steps.get("T"),
        title=image.path,
        position=known_places({axis: stated.get(f"StagePos{axis}") for axis in "YX"}, 1e6),
        microscope="STED"
        if stated.get("IsSTEDActive") == "1"
        else "confocal"
        if scanned
        else None
        if camera is None
        else "widefield",
    )


def _bands(root: Element, confocal: Element | None) -> list[tuple[str, dict[str, float]]]:
    """The name and the wavelengths of each channel, in the order in which they were recorded."""
    if confocal is None:
        filters = root.findall(".//ATLCameraSettingDefinition//WideFieldChannelInfo")
        named = {each.get("Channel") or id(each): each for each in filters}.values()
        return [
            (each.get("UserDefName") or each.get("FluoCubeName", ""), light(each.get("EmissionWavelength")))
            for each in named
        ]
    found = []
    for scan in root.findall(".//LDM_Block_Sequential_List/ATLConfocalSettingDefinition") or [confocal]:
        bands = {each.get("Channel"): each for each in scan.iterfind("./Spectro/MultiBand")}
        lit = (each for each in scan.iter("LaserLineSetting") if known_sizes({"": each.get("IntensityDev")}))
        lasers = [float(each.get("LaserLine", 0)) for each in lit]
        for detector in scan.iterfind("./DetectorList/Detector[@IsActive='1']"):
            band = bands.get(detector.get("Channel"), Element("none"))
            low, high = (float(band.get(side, 0)) for side in ("LeftWorld", "RightWorld"))
            excitation = max((line for line in lasers if line < low), default=None)
            name = band.get("DyeName", "").rpartition("/")[2] or detector.get("Name", "")
            found.append((name, light((low + high) / 2, excitation)))
    return found
