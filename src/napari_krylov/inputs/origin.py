"""The file that a layer came from.

The plugin's reader leaves an `Origin` in each layer's metadata, which napari copies when it splits or
duplicates the layer. Other readers drop a file's metadata, so for their layers the file is asked again.
"""

import os
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

from napari.layers import Image

from krylov_batch import io as images
from krylov_core.host import Shape

ORIGIN = "krylov origin"


@dataclass(frozen=True)
class Origin:
    """An image in a file, and the way in which a layer shows it.

    Attributes
    ----------
    shown
        The file's axes that the layer has, by position and in the layer's order.
    channel
        The one channel that the layer holds, if the reader split them.
    opening
        The same for the layers that one opening made of one image; empty if another reader made them.
    alone
        Whether the file holds no other image.
    """

    path: str
    metadata: images.Metadata
    shape: Shape
    shown: tuple[int, ...]
    channel: int | None = None
    opening: str = ""
    alone: bool = True

    @classmethod
    def whole(cls, path: str, source: images.Source) -> Self:
        """The first image of a file, with its axes as they are stored."""
        image = source.images[0]
        return cls(
            path, image.metadata, image.shape, tuple(range(len(image.shape))), alone=len(source.images) == 1
        )


def full_resolution(layer: Image) -> Any:
    """The layer's array, not loaded. Converting multiscale data itself gives the coarsest level."""
    return layer.data[0] if layer.multiscale else layer.data


def is_colour(metadata: images.Metadata, dtype: Any) -> bool:
    """Whether an image's channels are a picture's colours. Microscopy software also packs dyes that way."""
    return "S" in metadata.axes and (dtype == "uint8" or metadata.flavour in ("plain", "array"))


def stem_of(path: str) -> str:
    """A file's or folder's name without the suffixes that say its format."""
    name = os.path.basename(path.rstrip("/\\"))
    suffixes = "|".join(map(re.escape, (*images.SUFFIXES, ".zarr", ".ozx")))
    return re.sub(rf"(\.ome)?({suffixes})$", "", name, flags=re.IGNORECASE) or name


def origin(layer: Image) -> Origin | None:
    """Where the layer came from, if that is known."""
    stamped = layer.metadata.get(ORIGIN)
    return stamped if isinstance(stamped, Origin) else file_origin(layer.source.path)


def file_origin(path: str | None) -> Origin | None:
    """What a local file or Zarr folder says of itself."""
    if not path or not (os.path.isfile(path) or (".zarr" in path.lower() and os.path.isdir(path))):
        return None
    return _opened(os.path.abspath(path), os.path.getmtime(path))


@lru_cache(32)
def _opened(path: str, modified: float) -> Origin | None:
    try:
        return Origin.whole(path, images.open_source(path))
    except Exception:  # Metadata that cannot be read is no reason to refuse pixels that could.
        return None


def file_axes(layer: Image) -> tuple[int, ...] | None:
    """The position in its file of each axis of the layer's array, if their sizes bear that out."""
    if (stated := origin(layer)) is None:
        return None
    letters, shape = stated.metadata.axes, tuple(full_resolution(layer).shape)
    without_channels = tuple(axis for axis in stated.shown if axis != stated.metadata.channel_axis)
    # Splitting takes away the channels or the first axis, and some readers drop axes of one pixel.
    for axes in (stated.shown, without_channels, stated.shown[1:]):
        for kept in (axes, tuple(axis for axis in axes if stated.shape[axis] > 1)):
            sizes = tuple(stated.shape[axis] for axis in kept)
            same = sizes[:-1] == shape[:-1] and letters[kept[-1]] == "S" if layer.rgb and kept else False
            if sizes == shape or same:
                return kept
    return None


def file_of(layer: Image) -> str | None:
    """The file for a command to read in place of the layer, if it holds that image and no other."""
    stated = origin(layer)
    return (
        stated.path if stated and stated.alone and file_axes(layer) and os.path.isfile(stated.path) else None
    )
