"""The settings that an image's file suggests, where the user leaves them open."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from krylov_core.host import Array, are_colours, colour_regions, colours_are_open, find_method

from .io import Image, Metadata
from .io.image import UnreadableInput

_RGB = ("red", "green", "blue")
_FLUORESCENCE = ("widefield", "confocal", "spinning disc", "two-photon", "STED", "Airyscan", "light sheet")


def prior_default(metadata: Metadata, settings: Mapping[str, Any]) -> dict[str, str]:
    """``prior`` for what the file shows, unless the settings give it, or a ``mu`` that implies it."""
    specs = find_method(settings.get("method", "auto")).option_specs
    given = (own.get(name) for own in (settings, *_own(settings)) for name in ("prior", "mu"))
    if "prior" not in (spec.name for spec in specs) or any(value is not None for value in given):
        return {}
    dyed, count = _dyed(metadata), max(*map(len, (metadata.names, metadata.modes, metadata.optics)), 1)
    if any(lamps := [metadata.microscope_of(at) == "transmitted" for at in range(count)]):
        return {"prior": "edges"} if all(lamps) else {}
    # Among fluorescent channels, one with no wavelength is often transmitted light. The data decide then.
    fluorescent = all(dyed) if any(dyed) else metadata.microscope in _FLUORESCENCE
    if fluorescent or "fits" in metadata.extras:
        return {"prior": "emission"}
    return {"prior": "edges"} if metadata.encoding != "linear" or "exif" in metadata.extras else {}


def names_stains(metadata: Metadata) -> bool:
    """Whether the file gives its channels wavelengths, or names of their own other than the colours'."""
    names = {name.casefold() for name in metadata.names[:3]}
    return any(_dyed(metadata)) or (len(names) > 1 and names != set(_RGB))


def is_rgb(metadata: Metadata) -> bool:
    """Whether the channels are stored or named as a picture's colours are."""
    named = tuple(name.casefold() for name in metadata.names[:3]) == _RGB
    return metadata.axes.endswith("C") or "S" in metadata.axes or named


def colours_default(image: Image, settings: Mapping[str, Any], *, stains: bool, rgb: bool) -> dict[str, bool]:
    """``colours`` for three `rgb` channels, as a few windows show. Named `stains` are never colours."""
    if not rgb or image.channel_axis is None or image.channels != 3 or not colours_are_open(settings):
        return {}
    return {"colours": not stains and are_colours(_windows(image, image.channel_axis), image.channel_axis)}


def _windows(image: Image, channel_axis: int) -> Iterator[Array]:
    for region in colour_regions(image.shape, channel_axis, *map(image.axes.index, "YX")):
        # What cannot be read is reported when it is to be restored.
        with suppress(UnreadableInput):
            yield image.read((), region)


def _own(settings: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    each = settings.get("channels")
    each = [*each.values()] if isinstance(each, Mapping) else each
    return [own for own in each if isinstance(own, Mapping)] if isinstance(each, list | tuple) else []


def _dyed(metadata: Metadata) -> list[bool]:
    return ["wavelength" in own or "excitation" in own for own in metadata.optics]
