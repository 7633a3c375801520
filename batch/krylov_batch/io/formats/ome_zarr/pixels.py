"""Read a Zarr array, distinguishing chunks that were never written from those that cannot be seen."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import zarr

from krylov_core.host import Array, Mask

from ...image import Image
from ...pixels import Lazy, Region, dask_leaves
from .stores import confirm_visible, reopened

_BLANK = "blank"


class ZarrPixels(Lazy):
    """The pixels of an array in a guarded store. With `marking`, those of absent chunks read as −∞."""

    def __init__(self, array: zarr.Array, marking: bool = False) -> None:
        super().__init__(array.shape, array.dtype, array.chunks, partial(_read, array, marking))
        self.array = array


def marking_gaps(image: Image) -> Image:
    """The same image, in which what was never written reads as −∞, and so counts as missing."""
    pixels: Any = image.pixels
    if not isinstance(pixels, ZarrPixels):
        return image
    marked = replace(image, pixels=ZarrPixels(pixels.array, marking=True))
    return marked.having(extras={**image.metadata.extras, _BLANK: _fill(pixels.array)})


def gaps(image: Image, data: Array) -> Mask | None:
    """Those pixels read from an image of `marking_gaps` that were never written; None if there are none."""
    if _BLANK not in image.metadata.extras or data.dtype.kind != "f":
        return None
    return absent if (absent := np.isneginf(data)).any() else None


def blank_of(image: Image) -> Any:
    """What other programs see in those pixels."""
    return image.metadata.extras[_BLANK]


def restored_blank(image: Image) -> float:
    """What a result holds in those pixels: the same, if that is finite."""
    return float(np.nan_to_num(blank_of(image), posinf=0, neginf=0))


def guarded_pixels(array: Any) -> Any:
    """Any array, made to fail rather than read blank where a Zarr store behind it cannot be seen."""
    if isinstance(array, zarr.Array):
        return ZarrPixels(reopened(array))  # type: ignore[arg-type]
    if not (leaves := [leaf for leaf in dask_leaves(array) if isinstance(leaf, zarr.Array)]):
        return array
    if len(array.dask.layers) == 2 and array.name.startswith(("from-zarr", "array-")):
        return guarded_pixels(leaves[0])
    return Lazy(array.shape, array.dtype, array.chunksize, partial(_compute, array, leaves))


def _compute(array: Any, leaves: list[zarr.Array], region: Region) -> Array:
    block = array[region].compute(scheduler="synchronous")
    for leaf in leaves:
        confirm_visible(leaf)
    return block


def _read(array: zarr.Array, marking: bool, region: Region) -> Array:
    block = np.asarray(array[region])
    fill = _fill(array)
    filled = np.isnan(block) if fill != fill else block == fill
    if not _spans_a_chunk(filled, region, array.chunks):
        return block
    absent = None
    if marking:
        # Only the pixels of an absent chunk follow the fill value, in a shard as well as outside one.
        other = array.dtype.type(fill != 1)
        again = np.asarray(_refilled(array, other)[region])
        absent = filled & (again == other)
        if not np.array_equal(again[~absent], block[~absent], equal_nan=block.dtype.kind == "f"):
            raise OSError("it changed while it was being read")
    confirm_visible(array)
    return block if absent is None or not absent.any() else np.where(absent, -np.inf, block)


def _fill(array: zarr.Array) -> Any:
    return array.dtype.type(array.fill_value or 0)


def _spans_a_chunk(filled: Mask, region: Region, chunks: tuple[int, ...]) -> bool:
    """Whether `filled` is true for all that the region holds of some chunk."""
    if not filled.any():
        return False
    for axis in reversed(range(filled.ndim)):
        edges = np.arange(-(region[axis].start % chunks[axis]), filled.shape[axis], chunks[axis])
        filled = np.logical_and.reduceat(filled, edges.clip(0), axis)
    return bool(filled.any())


def _refilled(array: zarr.Array, fill: Any) -> zarr.Array:
    return zarr.Array.from_dict(array.store_path, array.metadata.to_dict() | {"fill_value": fill.item()})
