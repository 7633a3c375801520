"""The channels of one image, whether they lie along an axis of a layer or are split into layers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

import numpy as np
from napari.layers import Image, Layer

from ..notes import notes
from .origin import full_resolution, origin
from .recording import channel_names, optics
from .roles import is_psf


@dataclass(frozen=True)
class Channel:
    """A channel that has a blur of its own. A picture's colours count as one.

    `index` is its place along the layer's channel axis, if there is one. `number` is its place in its file.
    """

    layer: Image
    index: int | None
    number: int
    name: str

    @property
    def optics(self) -> dict[str, Any]:
        return optics(self.layer, self.number)


def siblings(layer: Image, layers: Sequence[Layer]) -> list[Image]:
    """The layers that hold the channels of the same image as `layer`, which is among them."""
    if layer.rgb or notes(layer):
        return [layer]
    alike = [other for other in layers if other is layer or _could_pair(layer, other)]
    stated = origin(layer)
    if stated is None or _number(layer) is None:
        return _composite(layer, alike)
    by_number: dict[int, Image] = {}
    # The layer itself, and then originals, win over duplicates.
    for other in sorted(alike, key=lambda each: (each is not layer, each.source.parent is not None)):
        if (
            (its := origin(other))
            and its.opening == stated.opening
            and (number := _number(other)) is not None
        ):
            by_number.setdefault(number, other)
    return [by_number[number] for number in sorted(by_number)]


def split_channels(group: Sequence[Image]) -> list[Channel]:
    """A channel for each of these siblings."""
    # The words that the names begin with alike are the image's name.
    columns = zip(*(layer.name.split(" ")[:-1] for layer in group), strict=False)
    shared = " ".join(words[0] for words in takewhile(lambda words: len(set(words)) == 1, columns)) * (
        len(group) > 1
    )
    colours = [layer.colormap.name for layer in group]
    stems = {re.sub(r" \[\d+\]$", "", layer.name) for layer in group}
    channels = []
    for place, layer in enumerate(group):
        number = place if (known := _number(layer)) is None else known
        own = layer.name.removeprefix(shared).strip()
        # napari tells layers of one name apart by a number, which says less than their colours.
        is_bare = own.strip("[]").isdigit() or (len(group) > 1 and len(stems) == 1)
        name = colours[place] if is_bare and colours[place].isalpha() else own
        channels.append(Channel(layer, None, number, name))
    return channels


def axis_channels(layer: Image, count: int) -> list[Channel]:
    """The channels along an axis of one layer."""
    names = (*channel_names(layer), *[""] * count)
    return [Channel(layer, index, index, names[index] or f"channel {index}") for index in range(count)]


def _number(layer: Image) -> int | None:
    """Which of its file's channels a layer holds, if the reader or napari's Split Stack has parted them."""
    stated = origin(layer)
    if stated is None or stated.channel is not None:
        return None if stated is None else stated.channel
    axis, split = stated.metadata.channel_axis, re.search(r" layer (\d+)$", layer.name)
    return int(split[1]) if split and stated.shown[0] == axis and layer.ndim < len(stated.shown) else None


def _could_pair(layer: Image, other: Layer) -> bool:
    return (
        isinstance(other, Image)
        and not notes(other)
        and not other.rgb
        and full_resolution(other).shape == full_resolution(layer).shape
        and np.array_equal(other.scale, layer.scale)
        and np.array_equal(other.translate, layer.translate)
        and is_psf(other) == is_psf(layer)
    )


def _composite(layer: Image, alike: Sequence[Image]) -> list[Image]:
    """Neighbours that napari shows as one picture: each in a colour of its own, added to those below."""
    runs: list[list[Image]] = []
    for other in alike:
        if _number(other) is not None:
            continue
        below = runs[-1] if runs else []
        new_colour = all(other.colormap.name != each.colormap.name for each in below)
        if (
            below
            and other.blending == "additive"
            and new_colour
            and other.source.path == below[0].source.path
        ):
            below.append(other)
        else:
            runs.append([other])
    return next(run for run in runs if layer in run)
