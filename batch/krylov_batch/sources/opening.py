"""Tell what kind of input the caller means, and open it without reading its pixels."""

import glob
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.abc.store import Store

from krylov_core.host import Layout, real_array

from ..files import SUFFIXES
from .axes import UNKNOWN, AxisHints, letters_of
from .image import Image, Source
from .image_files import image_files, read_file, read_files
from .ome import is_ome, read_ome
from .stores import Node, enclosing_zip, is_url, is_zarr_folder, local_path, open_node


def open_source(source: Any, hints: AxisHints) -> Source:
    """A path, a glob, a URL, a Zarr store, group or array, or any other array that can be sliced."""
    if isinstance(source, str | os.PathLike):
        return _at_location(os.fspath(source).removeprefix("file://"), hints)
    if isinstance(source, Store):
        source = zarr.open(source, mode="r")
    if isinstance(source, Node):
        return _in_zarr(source, str(source.store_path), hints)
    if not (hasattr(source, "shape") and hasattr(source, "dtype")):
        source = real_array(source, "source")
    if not np.isfinite(source.shape).all():
        raise ValueError("the array's shape is unknown; call its compute_chunk_sizes() first")
    image = _bare_image(source, getattr(source, "dims", None), hints)
    return Source("the array", (image,), places=_backing_files(source))


def _at_location(name: str, hints: AxisHints) -> Source:
    if is_url(name):
        return _in_zarr(open_node(name), name, hints)
    path = Path(name).expanduser().absolute()
    if is_zarr_folder(path) or enclosing_zip(path):
        return _in_zarr(open_node(path), name, hints)
    if path.is_file():
        return read_file(path, name, hints)
    matches = (
        path.iterdir() if path.is_dir() else map(Path, glob.glob(os.path.expanduser(name), recursive=True))
    )
    if files := image_files(map(Path.absolute, matches)):
        source = read_files(files, name, hints)
        return replace(source, places=(path, *source.places)) if path.is_dir() else source
    if path.is_dir() or glob.has_magic(name):
        raise FileNotFoundError(
            f"{name} is not a Zarr store and holds no {', '.join(SUFFIXES)} files; check the name"
        )
    raise FileNotFoundError(f"there is no file or folder {name}; check the name")


def _in_zarr(node: Node, name: str, hints: AxisHints) -> Source:
    if isinstance(node, zarr.Group) and is_ome(node):
        return read_ome(node, name, hints)
    array = node if isinstance(node, zarr.Array) else _only_array(node, name)
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    place, files = local_path(node), local_path(array)
    places, pixel_files = ((place,), (files,)) if place and files else ((), ())
    return Source(name, (_bare_image(array, names, hints),), places=places, pixel_files=pixel_files)


def _only_array(group: zarr.Group, name: str) -> zarr.Array:
    members = group.members(max_depth=None)
    arrays = {path: node for path, node in members if isinstance(node, zarr.Array) and node.ndim >= 2}
    if len(arrays) != 1:
        example = f", such as {name.rstrip('/')}/{min(arrays)}" if arrays else ""
        raise ValueError(
            f"{name} is a Zarr group with no OME-Zarr metadata, in which {len(arrays)} images can be seen; "
            f"give the path of one array{example}"
        )
    return arrays.popitem()[1]


def _bare_image(pixels: Any, names: Any, hints: AxisHints) -> Image:
    shape = tuple(pixels.shape)
    named = letters_of(names) if names and len(names) == len(shape) else UNKNOWN * len(shape)
    stored = hints.resolve(shape, named)
    alpha = stored.endswith("c") and Layout.of(shape, 2, -1, None).alpha
    return Image(pixels, stored, named, alpha=alpha)


def _backing_files(array: Any) -> tuple[Path, ...]:
    """The local files that an array is seen to read: its own, or those at the roots of its Dask graph."""
    leaves = [array]
    graph: Any = getattr(array, "dask", None)
    if hasattr(graph, "layers"):
        roots = [
            layer for name, layer in graph.layers.items() if not graph.dependencies[name] and len(layer) == 1
        ]
        leaves = [getattr(value, "value", value) for layer in roots for value in layer.values()]
    found = (
        local_path(leaf) if isinstance(leaf, zarr.Array) else getattr(leaf, "filename", None)
        for leaf in leaves
    )
    return tuple(Path(path) for path in found if path)
