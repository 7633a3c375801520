"""Translate between `Metadata` and OME-Zarr's description of an image."""

import itertools
import re
from dataclasses import dataclass, field, replace
from typing import Any

from ...image import Attributes, Image
from ...metadata import Metadata
from ...units import full_name, in_unit, micrometres, size_or_none
from ..tiff.ome import with_ome

_KEY = "ome-zarr"
# Among an image's extras: its place in the store's OME-XML.
SERIES_INDEX = "ome-series"


@dataclass(frozen=True)
class Description:
    """An image in OME-Zarr's terms. Each axis goes by its letter in lower case.

    Attributes
    ----------
    axis_attributes, scale, translation
        The description of each axis, and the placing of the finest level's pixels.
    outer_placing
        The scale and translation of all levels.
    omero
        The channels.
    """

    axis_attributes: dict[str, Attributes] = field(default_factory=dict)
    scale: dict[str, float] = field(default_factory=dict)
    translation: dict[str, float] = field(default_factory=dict)
    outer_placing: dict[str, dict[str, float]] = field(default_factory=dict)
    omero: Attributes = field(default_factory=dict)
    levels: int = 1

    def size(self, letter: str) -> float:
        """The pixel's size along an axis in that axis's unit, or 0."""
        return self.scale.get(letter, 0.0) * self.outer_placing.get("scale", {}).get(letter, 1.0)

    def offset(self, letter: str) -> float:
        """The position of the first pixel along an axis."""
        scale, shift = (self.outer_placing.get(kind, {}) for kind in ("scale", "translation"))
        return self.translation.get(letter, 0.0) * scale.get(letter, 1.0) + shift.get(letter, 0.0)

    def unit(self, letter: str) -> str | None:
        return self.axis_attributes.get(letter, {}).get("unit")

    def metadata(self, axes: str, title: str | None = None) -> Metadata:
        """The record, which keeps this description for an output of the same kind."""
        lengths = {at.upper(): (abs(self.size(at)), self.unit(at) or "") for at in "zyx" if at in self.scale}
        unit = self.unit("x") or ""
        if micrometres(unit) and len({own for _, own in lengths.values()}) > 1:
            unit = "µm"
        channels = self.omero.get("channels", ())
        colours = (re.match("#?([0-9a-fA-F]{6})", str(channel.get("color"))) for channel in channels)
        return Metadata(
            axes,
            in_unit(unit, lengths),
            unit or None,
            flavour="ome",
            extras={_KEY: self},
            names=tuple(str(channel.get("label") or "") for channel in channels),
            colours=tuple(colour[1] if colour else "" for colour in colours),
            interval=size_or_none(self.size("t")),
            time_unit=self.unit("t"),
            title=title,
            position={
                at.upper(): self.offset(at) * factor
                for at in "zyx"
                if (factor := micrometres(self.unit(at))) and self.offset(at)
            },
        )


def described(image: Image) -> Description:
    """What the image's own store said of it, with any new pixel size; or else what its metadata says."""
    metadata = image.metadata
    kept: Description = metadata.extras.get(_KEY) or _without_space(metadata)
    before, unit = kept.metadata(metadata.axes), full_name(metadata.unit)
    sizes = {
        axis.lower(): size
        for axis, size in metadata.scale.items()
        if (size, unit) != (before.scale.get(axis), full_name(before.unit))
    }
    units = {at: {**kept.axis_attributes.get(at, {}), "unit": unit} for at in sizes if unit}
    translation = kept.translation
    if _KEY not in metadata.extras and (factor := micrometres(unit)):
        translation = {
            at.lower(): own / factor for at, own in metadata.position.items() if at in metadata.scale
        }
    return replace(
        kept,
        translation=translation,
        axis_attributes=kept.axis_attributes | units,
        scale=kept.scale | sizes if _KEY in metadata.extras else sizes | kept.scale,
        outer_placing={
            kind: {at: each[at] for at in each if at not in sizes}
            for kind, each in kept.outer_placing.items()
        },
    )


def with_series_xml(image: Image, xml: bytes, index: int) -> Image:
    """`image` with what OME-XML says of it, wherever its own group says nothing."""
    own, stated = image.metadata, with_ome(Metadata(image.axes), xml, index)
    fields: dict[str, Any] = {"extras": {**own.extras, **stated.extras, SERIES_INDEX: index}}
    for name in ("optics", "microscope", "position", "title"):
        fields[name] = getattr(own, name) or getattr(stated, name)
    if not any(own.names):
        fields |= {"names": stated.names, "colours": stated.colours}
    if not own.spacing("YX") and stated.spacing("YX"):
        fields |= {"scale": stated.scale, "unit": stated.unit}
    if not own.time_unit and stated.interval:
        fields |= {"interval": stated.interval, "time_unit": stated.time_unit}
    return image.having(**fields)


def with_description(metadata: Metadata, description: Description) -> Metadata:
    """The record, with what `described` is to give for it."""
    return replace(metadata, extras={**metadata.extras, _KEY: description})


def _without_space(metadata: Metadata) -> Description:
    pairs = itertools.zip_longest(metadata.names, metadata.colours)
    channels = [
        {key: text for key, text in zip(("label", "color"), pair, strict=True) if text} for pair in pairs
    ]
    unit = full_name(metadata.time_unit) if metadata.interval else None
    return Description(
        axis_attributes={"t": {"unit": unit}} if unit else {},
        scale={"t": metadata.interval} if metadata.interval else {},
        omero={"channels": channels} if any(channels) else {},
    )
