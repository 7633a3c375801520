"""Read windows of image files, opening each only when it is needed and loading as little as it allows."""

import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
import zarr

from krylov_core.host import Array, Shape

from ..files import read_image
from ..files.tiff import refusing_damage
from ..tiles.grid import Region
from .cached import Cached
from .image import Pixels

_FILES_KEPT_OPEN = 2


@dataclass(frozen=True)
class FilePixels:
    """A file's array. `open` returns something that can be sliced; `chunks` is what one slice decodes."""

    shape: Shape
    dtype: np.dtype
    chunks: Shape
    open: Callable[[], Any]

    def __getitem__(self, region: Region) -> Array:
        return np.array(self.open()[region])


def mapped(path: Path, shape: Shape, dtype: np.dtype, offset: int, order: Any = "C") -> FilePixels:
    """Uncompressed pixels. They are mapped anew for each window, so they never add up in memory."""
    if offset + dtype.itemsize * np.prod(shape, dtype=object) > path.stat().st_size:
        raise ValueError("its pixels stop short")
    return FilePixels(shape, dtype, (1,), partial(_map, path, dtype, offset, shape, order))


def _map(path: Path, dtype: np.dtype, offset: int, shape: Shape, order: Any) -> Any:
    return np.memmap(path, dtype, "r", offset, shape, order)


def decoded(path: Path, data: Array) -> FilePixels:
    """A file that can only be decoded whole, as `data`."""
    return FilePixels(data.shape, data.dtype, data.shape, Cached(partial(_decode, path)))


class TiffSeries:
    """The series of one TIFF file, read strip by strip or tile by tile through one handle."""

    def __init__(self, path: Path) -> None:
        self._opened = Cached(partial(_OpenTiff, path))

    def pixels(self, series: tifffile.TiffPageSeries, index: int) -> FilePixels:
        page = series.keyframe
        if series.dataoffset is not None and page.is_memmappable:
            dtype = series.dtype.newbyteorder(page.parent.byteorder)
            return mapped(Path(page.parent.filehandle.path), series.shape, dtype, series.dataoffset)
        return FilePixels(series.shape, series.dtype, page.chunks, partial(self._array, index))

    def _array(self, index: int) -> zarr.Array:
        return self._opened().array(index)


class _OpenTiff:
    def __init__(self, path: Path) -> None:
        with refusing_damage():
            tiff = tifffile.TiffFile(path)
            weakref.finalize(self, tiff.close)
            self.array = Cached(partial(_series_array, tiff.series))


class Stacked:
    """Arrays of one shape along a new first axis. `opener` turns each of `members` into its pixels."""

    def __init__(
        self,
        first: "FilePixels | Stacked",
        members: Sequence[Any],
        opener: Callable[[Any], Pixels] | None = None,
    ) -> None:
        self.shape: Shape = (len(members), *first.shape)
        self.dtype: np.dtype = first.dtype
        self.chunks: Shape = (1, *first.chunks)
        self._members = members
        self._opener = None if opener is None else Cached(opener, _FILES_KEPT_OPEN)

    def __getitem__(self, region: Region) -> Array:
        return np.stack([self._read(member, region[1:]) for member in self._members[region[0]]])

    def _read(self, member: Any, region: Region) -> Array:
        if self._opener is None:
            return member[region]
        try:
            pixels = self._opener(member)
            if (pixels.shape, pixels.dtype.name) != (self.shape[1:], self.dtype.name):
                raise ValueError(f"it holds {pixels.dtype} of shape {pixels.shape}, unlike the first file")
            return pixels[region]
        except Exception as error:  # Each decoder has errors of its own.
            raise OSError(f"{member.name}: {error}") from error


def _decode(path: Path) -> Array:
    return read_image(path).data


def _series_array(series: Sequence[tifffile.TiffPageSeries], index: int) -> zarr.Array:
    return zarr.open_array(series[index].aszarr(level=0, maxworkers=1), mode="r")
