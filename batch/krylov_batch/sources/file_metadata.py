"""Say what an image file's metadata says, in the terms of OME-Zarr."""

from typing import Any

import numpy as np

from ..files import Metadata, micrometres
from ..files.metadata import size_or_none
from .axes import UNKNOWN, AxisHints, letters_of
from .image import Attributes, Image, Pixels

_LENGTHS = ("picometer", "angstrom", "nanometer", "micrometer", "millimeter", "centimeter", "inch", "meter")
_TIMES = {
    unit: name
    for name, units in {
        "microsecond": "µs us",
        "millisecond": "ms msec",
        "second": "s sec second seconds",
        "minute": "min minute minutes",
        "hour": "h hr hour hours",
    }.items()
    for unit in units.split()
}
_COLOURS = {"red": "FF0000", "green": "00FF00", "blue": "0000FF", "alpha": "FFFFFF"}


def file_image(
    pixels: Pixels, metadata: Metadata, hints: AxisHints, leading: str = "", **fields: Any
) -> Image:
    """The image that a file holds, or that files hold along a `leading` axis."""
    if {"C", "S"} <= set(metadata.axes) and hints.axes is None:
        raise ValueError(
            f"the input has both channels and colours (axes {metadata.axes}); name its axes with --axes, "
            "calling one of the two t"
        )
    named = leading + letters_of(metadata.axes)
    stored = hints.resolve(pixels.shape, named)
    scale, units = _scale(metadata)
    # Where the caller has renamed the channels' axis, the file's channels are no longer meant.
    has_channels = "c" in stored and named[stored.index("c")] in ("c", UNKNOWN)
    return Image(
        pixels,
        stored,
        named,
        axis_attributes={letter: {"unit": unit} for letter, unit in units.items()},
        scale=scale,
        omero=_omero(metadata, pixels.shape[stored.index("c")]) if has_channels else _omero(metadata, 1),
        alpha=metadata.alpha and has_channels,
        optics=metadata.optics,
        **fields,
    )


def _scale(metadata: Metadata) -> tuple[dict[str, float], dict[str, str]]:
    scale, units = {}, {}
    if metadata.flavour != "plain" or metadata.spacing("YX"):
        scale = {letter.lower(): size for letter, size in metadata.scale.items()}
        length = next((name for name in _LENGTHS if micrometres(name) == micrometres(metadata.unit)), None)
        units = dict.fromkeys(scale, length) if length else {}
    ome, imagej = metadata.extras.get("ome", {}), metadata.extras.get("imagej", {})
    if interval := size_or_none(ome.get("TimeIncrement") or imagej.get("finterval")):
        scale["t"] = interval
        if unit := _TIMES.get(ome.get("TimeIncrementUnit") or imagej.get("tunit") or "s"):
            units["t"] = unit
    return scale, units


def _omero(metadata: Metadata, count: int) -> Attributes:
    imagej = metadata.extras.get("imagej", {})
    channels: list[Attributes]
    if "S" in metadata.axes and count - metadata.alpha == 3:
        channels = [{"label": name, "color": colour} for name, colour in _COLOURS.items()][:count]
    elif "LUTs" in imagej:
        tables = np.reshape(imagej["LUTs"], (-1, 3, 256))
        channels = [{"color": bytes(table[:, -1].tolist()).hex().upper()} for table in tables]
    else:
        channels = [_ome_channel(each) for each in metadata.extras.get("ome", {}).get("Channel", ())]
    if isinstance(labels := imagej.get("Labels"), list) and len(labels) == count > 1:
        channels = [
            {**own, "label": label} for own, label in zip(channels or [{}] * count, labels, strict=False)
        ]
    return {"channels": channels} if len(channels) == count and any(channels) else {}


def _ome_channel(channel: dict[str, str]) -> Attributes:
    described = {"label": channel["Name"]} if channel.get("Name") else {}
    if channel.get("Color", "").removeprefix("-").isdigit():
        # OME packs red, green, blue and alpha into one signed integer.
        described["color"] = f"{int(channel['Color']) & 0xFFFFFFFF:08X}"[:6]
    return described
