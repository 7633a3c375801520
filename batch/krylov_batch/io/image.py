"""An image, which is read whole or a window at a time, and an input, which holds one image or many."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from krylov_core.host import Array, Flag, Layout, Shape, lazy_property, require_memory

from .axes import ORDER, AxisHints
from .metadata import Metadata
from .pixels import Pixels, Region, chunks_of, extent, fetch, joined, transposed, whole, wrapped

Attributes = dict[str, Any]

SERIES_LAYOUT = "bioformats2raw.layout"
RAW = (
    "it is a camera's raw file, whose pixels are a mosaic of colours; develop it to a 16-bit TIFF, with "
    "sharpening and noise reduction off, and restore that"
)

_COLOURS = {"red": "FF0000", "green": "00FF00", "blue": "0000FF", "alpha": "FFFFFF"}


class Refusal(ValueError):
    """A file that is sound but cannot be used. The message continues "cannot read FILE: "."""


def require_room(values: int, itemsize: int) -> None:
    """Refuse a file of so many values, before it is decoded, if they and a result cannot fit in memory."""
    try:
        require_memory(
            float(values) * (itemsize + 12), "restoring it", "restore it in tiles with `krylov batch`"
        )
    except ValueError as error:
        raise Refusal(str(error)) from error


class UnreadableInput(OSError):
    """Part of the input is corrupt or out of reach."""


@dataclass(frozen=True)
class Image:
    """Pixels, in memory or not, and their metadata. `path` is its group in an OME-Zarr output."""

    pixels: Pixels
    metadata: Metadata
    path: str = ""

    def __post_init__(self) -> None:
        if self.dtype.kind not in "biuf":
            raise TypeError(f"the input holds {self.dtype} values; give an image of real numbers")
        if 0 in self.shape:
            raise ValueError(f"the input is empty (shape {self.shape}); give at least one pixel")

    @lazy_property
    def data(self) -> Array:
        """All the pixels, in memory."""
        return self.pixels if type(self.pixels) is np.ndarray else fetch(self.pixels, whole(self.shape))

    @property
    def shape(self) -> Shape:
        return tuple(self.pixels.shape)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.pixels.dtype)

    @property
    def axes(self) -> str:
        return self.metadata.axes

    @property
    def channel_axis(self) -> int | None:
        return self.metadata.channel_axis

    @property
    def alpha(self) -> bool:
        return self.metadata.alpha

    @property
    def channels(self) -> int:
        """The channels or colours to restore, which leaves out alpha."""
        return 1 if self.channel_axis is None else self.shape[self.channel_axis] - self.alpha

    @property
    def channel_names(self) -> tuple[str, ...]:
        return (*self.metadata.names, *[""] * self.channels)[: self.channels]

    @property
    def chunk_bytes(self) -> int:
        """The most that must be decoded to read one pixel."""
        return math.prod(chunks_of(self.pixels)) * self.dtype.itemsize

    def channel_of(self, plane: Shape) -> int:
        return 0 if self.channel_axis is None else plane[self.channel_axis]

    def having(self, **changes: Any) -> Self:
        """The same pixels, with changes to the metadata."""
        return replace(self, metadata=replace(self.metadata, **changes))

    def with_spacing(self, spacing: Sequence[float]) -> Self:
        """The same with this (z,) y, x pixel size in micrometres."""
        return replace(self, metadata=self.metadata.with_spacing(spacing))

    def arranged(self, hints: AxisHints) -> Self:
        """The same with every axis named, and seen in the order T, C, Z, Y, X. Colours become channels."""
        metadata, letters = self.metadata, hints.resolve(self.shape, self.axes)
        # Where the caller has renamed the channels' axis, the file's channels are no longer meant.
        meant = "C" in letters and self.axes[letters.index("C")] in "CSQ"
        count = self.shape[letters.index("C")] if meant else 1
        alpha = meant and metadata.alpha
        if metadata.flavour == "array":
            alpha = letters.endswith("C") and Layout.of(self.shape, 2, -1, None).alpha
        names, colours = (own if len(own) == count else () for own in (metadata.names, metadata.colours))
        if "S" in self.axes and count - alpha == 3:
            names, colours = tuple(_COLOURS)[:count], tuple(_COLOURS.values())[:count]
        axes = "".join(sorted(letters, key=ORDER.index))
        return replace(
            self,
            pixels=transposed(self.pixels, [letters.index(letter) for letter in axes]),
            metadata=replace(metadata, axes=axes, alpha=alpha, names=names, colours=colours),
        )

    def read(self, plane: Shape, window: Region) -> Array:
        """A window of the plane or volume at the leading indices `plane`; past an edge, it wraps around."""
        runs = [wrapped(span, size) for span, size in zip(window, self.shape[len(plane) :], strict=True)]
        return joined(runs, lambda region: self._read(plane, region))

    def _read(self, plane: Shape, region: Region) -> Array:
        try:
            block = fetch(self.pixels, (*(slice(at, at + 1) for at in plane), *region))
            return np.ascontiguousarray(block).reshape(extent(region))
        except MemoryError:
            raise
        except Exception as error:  # Each codec and file system has errors of its own.
            raise UnreadableInput(f"cannot read the input ({type(error).__name__}: {error})") from error


@dataclass(frozen=True)
class Source:
    """A whole input: one image, a plate or a set of series.

    Attributes
    ----------
    version
        The OME-Zarr version to write.
    groups
        The OME attributes of the groups above the images, by path.
    places
        The local files and folders that are the input, and must never be written to.
    pixel_files
        The local files and folders that hold the pixels; empty if they lie elsewhere.
    notes
        Warnings about the input.
    understood
        What its files' names were taken to mean.
    """

    images: tuple[Image, ...]
    name: str = ""
    version: str = "0.5"
    groups: dict[str, Attributes] = field(default_factory=dict)
    ome_xml: bytes | None = None
    places: tuple[Path, ...] = ()
    pixel_files: tuple[Path, ...] = ()
    notes: tuple[Flag, ...] = ()
    understood: str = ""

    def as_series(self) -> Self:
        """Several images, numbered as in the layout of bioformats2raw."""
        if len(self.images) == 1:
            return replace(self, images=(replace(self.images[0], path=""),), groups={})
        images = tuple(replace(image, path=str(index)) for index, image in enumerate(self.images))
        groups: dict[str, Attributes] = {
            "": {SERIES_LAYOUT: 3},
            "OME": {"series": [at.path for at in images]},
        }
        return replace(self, images=images, groups=groups)
