"""OME-Zarr metadata for the output, valid even where the input's was not quite."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from krylov_core.host import WHITE, Levels

from ...io.formats.ome_zarr.description import SERIES_INDEX, described
from ...io.formats.tiff.ome_writing import ome_xml, updated_xml
from ...io.image import Attributes, Image

_AXIS_TYPES = {"t": "time", "c": "channel", "z": "space", "y": "space", "x": "space"}


def versioned(attributes: Attributes, version: str) -> Attributes:
    """A group's OME attributes where that version keeps them."""
    if version != "0.4":
        ome = {"version": version, **attributes}
        if "plate" in ome:
            ome["plate"] = {**ome["plate"], "version": version}
        return {"ome": ome}
    stamped = dict(attributes)
    for name in {"plate", "well", "image-label"} & set(attributes):
        stamped[name] = {**attributes[name], "version": version}
    if "multiscales" in attributes:
        stamped["multiscales"] = [{**each, "version": version} for each in attributes["multiscales"]]
    return stamped


def axes(image: Image) -> list[Attributes]:
    letters, stated = image.axes.lower(), described(image).axis_attributes
    named = [{"name": letter, **stated.get(letter, {})} for letter in letters]
    return [
        {**axis, "type": axis.get("type") or _AXIS_TYPES[letter]}
        for letter, axis in zip(letters, named, strict=True)
    ]


def multiscales(image: Image, levels: int, title: str | None, averaged: bool) -> list[Attributes]:
    datasets, stated = [], described(image)
    for level in range(levels):
        scale = {letter: stated.scale.get(letter, 1.0) for letter in image.axes.lower()}
        translation = dict(stated.translation)
        for letter in "yx" if level else "":
            # A coarse pixel's centre lies midway between those of the pixels that it covers.
            translation[letter] = translation.get(letter, 0.0) + (2**level - 1) / 2 * scale[letter]
            scale[letter] *= 2**level
        datasets.append({"path": str(level), "coordinateTransformations": _placed(image, scale, translation)})
    multiscale = {"axes": axes(image), "datasets": datasets, "type": "mean" if averaged else "max"}
    if title:
        multiscale["name"] = str(title)
    if outer := stated.outer_placing:
        multiscale["coordinateTransformations"] = _placed(
            image, outer.get("scale", {}), outer.get("translation", {})
        )
    return [multiscale]


def omero(image: Image, ranges: Sequence[Any]) -> Attributes:
    """The channels' names and colours. A channel with no display window takes its calibrated range."""
    channels, stated = [], described(image).omero
    for index, channel in enumerate(stated.get("channels", ())):
        levels = Levels.parse(ranges[min(index, len(ranges) - 1)] or WHITE)
        window = {"min": levels.low, "max": levels.high, "start": levels.low, "end": levels.high}
        window |= {
            name: float(value)
            for name, value in (channel.get("window") or {}).items()
            if name in window and value is not None
        }
        colour = re.match("#?([0-9a-fA-F]{6})", str(channel.get("color")))
        channels.append({**channel, "color": colour[1] if colour else "FFFFFF", "window": window})
    return {"omero": {**stated, "channels": channels}} if channels else {}


def series_xml(original: bytes | None, images: Sequence[Image], dtype: np.dtype) -> bytes:
    """The OME-XML that lists the series: the input's with their type and calibration now, or a new one."""
    typed = [replace(image, pixels=np.broadcast_to(dtype.type(0), image.shape)) for image in images]
    if original is not None and all(SERIES_INDEX in image.metadata.extras for image in typed):
        return updated_xml(original, {image.metadata.extras[SERIES_INDEX]: image for image in typed})
    return ome_xml(
        [at.having(title=at.metadata.title or str(index)) for index, at in enumerate(typed)], False
    )


def _placed(image: Image, scale: dict[str, float], translation: dict[str, float]) -> list[Attributes]:
    letters = image.axes.lower()
    placing = [{"type": "scale", "scale": [scale.get(letter, 1.0) for letter in letters]}]
    if translation:
        placing.append({"type": "translation", "translation": [translation.get(at, 0.0) for at in letters]})
    return placing
