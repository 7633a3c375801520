"""Tell what kind of input the caller means, and open it."""

import glob
import math
import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from krylov_core.host import Flag, real_array

from .atomic import PathLike
from .axes import FILES, UNKNOWN, AxisHints
from .calibration import plausible
from .file_names import as_glob, is_pattern, matched, matching, split_existing
from .folders import image_files, open_files
from .formats import explaining_damage, open_file
from .formats.ome_zarr.places import enclosing_zip, is_url, is_zarr_folder, plain_name
from .image import Image, Source, require_room
from .metadata import Metadata
from .mosaic import with_mosaic_warning
from .pixels import dask_leaves, fetch, whole

# A picture of floats overshoots its white, with noise or once it has been restored.
_WHITES, _OVERSHOOT = (1.0, 255.0, 65535.0), 2.0


def read_image(path: PathLike, axes: str | None = None) -> Image:
    """An input's first image, in memory. `axes` overrides the file's."""
    source = open_source(path)
    others = Flag(
        "series-left-out",
        f"{path} holds {len(source.images)} separate images and only the first is used; "
        "save another as a file of its own to use it",
    )
    for note in (*source.notes, *[others] * (len(source.images) > 1)):
        warnings.warn(note, stacklevel=2)
    return loaded(named(source.images[0], axes), path)


def named(image: Image, axes: str | None = None) -> Image:
    """`image` with the user's `axes`, or else with Y and X where a bare array has them."""
    metadata = replace(image.metadata, axes=image.axes.replace(FILES, UNKNOWN))
    if len(image.shape) < 2:
        raise ValueError(f"the input has shape {image.shape}; give an image with at least 2 dimensions")
    if not {"Y", "X"} <= set(metadata.axes):
        guess = Metadata.guess(image.shape)
        metadata = replace(metadata, axes=guess.axes, alpha=guess.alpha)
    return replace(image, metadata=metadata if axes is None else metadata.with_axes(axes))


def loaded(image: Image, name: object) -> Image:
    """`image` in memory, unless it is too large to restore there. A picture's values then tell its white."""
    with explaining_damage(name):
        require_room(math.prod(image.shape), image.dtype.itemsize)
        data = fetch(image.pixels, whole(image.shape))
    white, encoded = image.metadata.white, image.metadata.encoding != "linear"
    if data.dtype.kind in "bf":
        top, usual = np.fmax.reduce(data, None), _WHITES if encoded else _WHITES[:1]
        white = next((each for each in usual if 0 < top <= _OVERSHOOT * each), white)
    elif encoded and data.dtype.name in ("uint8", "uint16"):
        white = white or float(np.iinfo(data.dtype.name).max)
    return replace(image, pixels=data).having(white=white)


def open_source(source: Any, hints: AxisHints | None = None) -> Source:
    """The images of an input, with no pixels read yet and their axes as they are stored.

    That is a path, a glob, a pattern such as ``scan/{well}_w{c}.tif``, a URL, a Zarr store, group or array,
    or any other array that can be sliced.
    """
    hints = hints or AxisHints()
    if isinstance(source, str | os.PathLike):
        return _with_plausible_sizes(_at_location(plain_name(source), hints))
    import zarr
    from zarr.abc.store import Store

    from .formats.ome_zarr.reading import read_node

    if isinstance(source, Store):
        source = zarr.open(source, mode="r")
    if isinstance(source, zarr.Array | zarr.Group):
        return _with_plausible_sizes(read_node(source, str(source.store_path), hints))
    if not (hasattr(source, "shape") and hasattr(source, "dtype")):
        source = real_array(source, "source")
    if not np.isfinite(source.shape).all():
        raise ValueError("the array's shape is unknown; call its compute_chunk_sizes() first")
    image = Image(source, Metadata.bare(len(source.shape), getattr(source, "dims", None)))
    return Source((image,), "the array", places=_backing_files(source))


def _with_plausible_sizes(source: Source) -> Source:
    records, flags = zip(*(plausible(image.metadata) for image in source.images), strict=True)
    images = tuple(replace(image, metadata=own) for image, own in zip(source.images, records, strict=True))
    notes = dict.fromkeys(flag.about(source.name) for flag in flags if flag)
    return replace(source, images=images, notes=(*source.notes, *notes))


def _by_pattern(name: str) -> Source:
    folder, pattern = split_existing(name)
    files = image_files(folder / each for each in glob.glob(as_glob(pattern), root_dir=folder))
    found = {at: fields for at in files if (fields := matched(pattern, at.relative_to(folder).as_posix()))}
    if not found:
        raise FileNotFoundError(
            f"no image file matches the pattern {name}; check it against the files' names"
        )
    return replace(open_files(list(found), list(found.values())), name=name)


def _at_location(name: str, hints: AxisHints) -> Source:
    path = Path(name).expanduser().absolute()
    if is_url(name) or is_zarr_folder(path) or enclosing_zip(path):
        from .formats.ome_zarr.reading import read_node
        from .formats.ome_zarr.stores import open_node

        return read_node(open_node(name if is_url(name) else path), name, hints)
    if os.path.isfile(path):
        return with_mosaic_warning(open_file(Path(name).expanduser()))
    if not os.path.exists(path) and is_pattern(split_existing(name)[1]):
        return with_mosaic_warning(_by_pattern(name))
    if files := image_files(matching(name)):
        source = with_mosaic_warning(replace(open_files(files), name=name))
        return replace(source, places=(path, *source.places)) if path.is_dir() else source
    if path.is_dir() or glob.has_magic(name):
        raise FileNotFoundError(f"{name} is not a Zarr store and holds no image files; check the name")
    raise FileNotFoundError(f"there is no file or folder {name}; check the name")


def _backing_files(array: Any) -> tuple[Path, ...]:
    """The local files that an array is seen to read: its own, or those at the roots of its Dask graph."""
    import zarr

    from .formats.ome_zarr.stores import local_path

    found = (
        local_path(leaf) if isinstance(leaf, zarr.Array) else getattr(leaf, "filename", None)
        for leaf in dask_leaves(array) or [array]
    )
    return tuple(Path(path) for path in found if path)
