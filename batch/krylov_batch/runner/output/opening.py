"""Open a run's output lazily."""

import os
import warnings
from dataclasses import dataclass, field
from typing import Any

import dask.array as da
import zarr

from krylov_core import RestorationWarning
from krylov_core.host import Flag, Psf

from ...io import AxisHints, Image
from ...io.formats.ome_zarr.description import described
from ...io.formats.ome_zarr.reading import read_ome
from ..places import Target, target_at
from .record import Record
from .store import FILTERED, IMPULSES, stored_psf


@dataclass(frozen=True)
class RestoredImage:
    """One image of an output.

    Attributes
    ----------
    path
        Its group: empty for a lone image, or such as ``B/03/0`` in a plate.
    levels, filtered, impulses
        Each product's pyramid as Dask arrays, finest first; empty for a product that was not written.
    axes
        A letter for each axis, in the order t, c, z, y, x.
    scale, translation, units
        For each axis of the finest level. A unit that is not known is None.
    channel_names, channel_colors
        One for each channel, the colours as RRGGBB; empty if the input had none.
    settings
        The keywords of `krylov_core.restore` that were applied.
    """

    path: str
    levels: list[da.Array] = field(repr=False)
    filtered: list[da.Array] = field(repr=False)
    impulses: list[da.Array] = field(repr=False)
    axes: str
    scale: tuple[float, ...]
    translation: tuple[float, ...]
    units: tuple[str | None, ...]
    channel_names: tuple[str, ...]
    channel_colors: tuple[str, ...]
    settings: dict[str, Any]


def open_restored(target: str | os.PathLike[str]) -> list[RestoredImage]:
    """The images that `restore_store` wrote to `target`. No pixels are read. An unfinished output warns."""
    place = target_at(target)
    if (record := Record.read(place)) is None:
        raise FileNotFoundError(f"{place.name} is not an output of the batch runner; check the name")
    if not record.complete:
        flag = Flag("unfinished", f"{place.name} is unfinished; run it again to resume")
        warnings.warn(flag, RestorationWarning, stacklevel=2)
    root = _root(place)
    others = {path: other["settings"] for other in record.other_calibrations for path in other["images"]}
    images = stored_images(place)
    return [_opened(root, image, others.get(image.path, record.settings)) for image in images]


def stored_psfs(
    target: str | os.PathLike[str],
) -> tuple[list[Psf], tuple[float, ...] | None, tuple[str, ...]]:
    """The PSFs of the channels of an output's first image, its voxel size in micrometres, and their names."""
    place = target_at(target)
    psfs, first = psfs_of(place, record) if (record := Record.read(place)) else [], stored_images(place)[0]
    return psfs, first.metadata.spacing("ZYX"[-psfs[0].ndim :]), first.channel_names


def psfs_of(target: Target, record: Record) -> list[Psf]:
    root = _root(target)
    return [stored_psf(root[path]) for path in record.psf]


def stored_images(target: Target) -> tuple[Image, ...]:
    """The finest level of each restored image."""
    return read_ome(_root(target), target.name, AxisHints()).images


def _root(target: Target) -> zarr.Group:
    return zarr.open_group(target.zarr_store(), mode="r", use_consolidated=False)


def _opened(root: zarr.Group, image: Image, settings: dict[str, Any]) -> RestoredImage:
    stated, axes = described(image), image.axes.lower()

    def pyramid(product: str) -> list[da.Array]:
        found = (root.get(f"{image.path}/{product}/{level}") for level in range(stated.levels))
        # Unnamed, so that a viewer's cache never mistakes a new result for the one that it replaced.
        return [da.from_array(at, at.chunks, name=False) for at in found if isinstance(at, zarr.Array)]

    return RestoredImage(
        path=image.path,
        levels=pyramid(""),
        filtered=pyramid(FILTERED),
        impulses=pyramid(IMPULSES),
        axes=axes,
        scale=tuple(map(stated.size, axes)),
        translation=tuple(map(stated.offset, axes)),
        units=tuple(map(stated.unit, axes)),
        channel_names=tuple(image.metadata.names),
        channel_colors=tuple(image.metadata.colours),
        settings=settings,
    )
