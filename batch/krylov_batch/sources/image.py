"""An input as the runner sees it: images that are read a window at a time, and their metadata."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol, Self

import numpy as np

from krylov_core.host import Array, Shape

from ..files import Metadata, micrometres
from ..tiles.grid import Region, extent, wrapped
from .axes import ORDER

Attributes = dict[str, Any]


class Pixels(Protocol):
    """An array that is read by slicing, and that can be sent to a worker."""

    @property
    def shape(self) -> Shape: ...

    @property
    def dtype(self) -> Any: ...

    def __getitem__(self, region: Any, /) -> Any: ...


def unmasked(block: Any) -> Array:
    """A plain array, with NaN for the pixels that a masked array hides."""
    return np.where(block.mask, np.nan, block.data) if np.ma.is_masked(block) else np.asarray(block)


class UnreadableInput(OSError):
    """Part of the input is corrupt or out of reach."""


@dataclass(frozen=True)
class Image:
    """One image. Its axes are stored in the order `stored`, and are seen in the order t, c, z, y, x.

    Attributes
    ----------
    named
        Those letters of `stored` that the metadata gives.
    path
        Its group in the output.
    axis_attributes, scale, translation
        OME-Zarr's description of each axis, and the placing of its pixels, by the axis's letter.
    title, outer_placing, omero
        OME-Zarr's name, its scale and translation for all levels, and its channels, to carry over.
    optics
        What the file says of the microscope, for each channel.
    """

    pixels: Pixels
    stored: str
    named: str
    path: str = ""
    axis_attributes: dict[str, Attributes] = field(default_factory=dict)
    scale: dict[str, float] = field(default_factory=dict)
    translation: dict[str, float] = field(default_factory=dict)
    title: str | None = None
    outer_placing: dict[str, dict[str, float]] = field(default_factory=dict)
    omero: Attributes = field(default_factory=dict)
    levels: int = 1
    alpha: bool = False
    optics: Sequence[Mapping[str, float]] = ()

    def __post_init__(self) -> None:
        if np.dtype(self.pixels.dtype).kind not in "biuf":
            raise TypeError(f"the input holds {self.pixels.dtype} values; give an image of real numbers")
        if 0 in self.pixels.shape:
            raise ValueError(f"the input is empty (shape {self.pixels.shape}); give at least one pixel")

    @property
    def axes(self) -> str:
        return "".join(sorted(self.stored, key=ORDER.index))

    @property
    def shape(self) -> Shape:
        return tuple(self.pixels.shape[self.stored.index(letter)] for letter in self.axes)

    @property
    def channel_axis(self) -> int | None:
        return self.axes.index("c") if "c" in self.axes else None

    @property
    def channels(self) -> int:
        """The channels to restore, which leaves out alpha."""
        return 1 if self.channel_axis is None else self.shape[self.channel_axis] - self.alpha

    @property
    def channel_names(self) -> tuple[str, ...]:
        names = [str(channel.get("label") or "") for channel in self.omero.get("channels", ())]
        return tuple((names + [""] * self.channels)[: self.channels])

    @property
    def chunk_bytes(self) -> int:
        """The most that must be decoded to read one pixel."""
        chunks = getattr(self.pixels, "chunksize", None) or getattr(self.pixels, "chunks", None) or (1,)
        return math.prod(chunks) * np.dtype(self.pixels.dtype).itemsize

    def channel_of(self, plane: Shape) -> int:
        return 0 if self.channel_axis is None else plane[self.channel_axis]

    def spacing(self, ndim: int) -> list[float] | None:
        """The pixel's size along the last `ndim` axes, in any one unit, if all are known."""
        letters = self.axes[-ndim:]
        sizes = [self._size(letter) for letter in letters]
        if len({self._unit(letter) for letter in letters}) > 1:
            sizes = [
                size * (micrometres(self._unit(at)) or 0) for at, size in zip(letters, sizes, strict=True)
            ]
        return sizes if all(0 < size < math.inf for size in sizes) else None

    @property
    def metadata(self) -> Metadata:
        """What a PSF is made from, or checked against."""
        lengths = {at.upper(): self._size(at) * (micrometres(self._unit(at)) or 0) for at in "zyx"}
        scale = {letter: size for letter, size in lengths.items() if size}
        return Metadata(self.axes.upper(), scale, "µm", self.alpha, self.optics, "ome")

    def with_pixel_size(self, sizes: Sequence[float]) -> Self:
        """The same with this (z,) y, x pixel size in micrometres."""
        Metadata("ZYX").with_spacing(sizes)
        given = dict(zip("zyx"[-len(sizes) :], map(float, sizes), strict=True))
        units = {at: {**self.axis_attributes.get(at, {}), "unit": "micrometer"} for at in given}
        outer = {
            kind: {at: each[at] for at in each if at not in given}
            for kind, each in self.outer_placing.items()
        }
        return replace(
            self, scale=self.scale | given, axis_attributes=self.axis_attributes | units, outer_placing=outer
        )

    def _size(self, letter: str) -> float:
        return abs(self.scale.get(letter, 0.0) * self.outer_placing.get("scale", {}).get(letter, 1.0))

    def _unit(self, letter: str) -> str | None:
        return self.axis_attributes.get(letter, {}).get("unit")

    def read(self, plane: Shape, window: Region) -> Array:
        """A window of the plane or volume at the leading indices `plane`; past an edge, it wraps around."""
        runs = [wrapped(span, size) for span, size in zip(window, self.shape[len(plane) :], strict=True)]
        if all(len(each) == 1 for each in runs):
            return self._read(plane, tuple(each[0] for each in runs))
        blocks = np.empty([len(each) for each in runs], object)
        for index, region in zip(np.ndindex(blocks.shape), itertools.product(*runs), strict=True):
            blocks[index] = self._read(plane, region)
        return np.block(blocks.tolist())

    def _read(self, plane: Shape, region: Region) -> Array:
        spans = dict(zip(self.axes, (*(slice(at, at + 1) for at in plane), *region), strict=True))
        try:
            block = self.pixels[tuple(spans[letter] for letter in self.stored)]
            if hasattr(block, "compute"):
                block = block.compute(scheduler="synchronous")
            block = unmasked(block).transpose([self.stored.index(letter) for letter in self.axes])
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
    """

    name: str
    images: tuple[Image, ...]
    version: str = "0.5"
    groups: dict[str, Attributes] = field(default_factory=dict)
    ome_xml: bytes | None = None
    places: tuple[Path, ...] = ()
    pixel_files: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()
