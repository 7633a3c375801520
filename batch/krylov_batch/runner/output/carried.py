"""Carry an OME-Zarr input's labels and tables over to the output."""

import posixpath
from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import zarr
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import collect_aiterator, sync

from krylov_core.host import Array, Flag

from ...io import Image, UnreadableInput
from ...io.formats.ome_zarr.pixels import ZarrPixels
from ...io.formats.ome_zarr.reading import axis_letters, multiscale_of, ome_attributes, stored_group
from ...io.formats.ome_zarr.stores import members
from ...io.image import Attributes, Source
from ...io.pixels import Lazy, Region
from ..tiles.grid import cover
from .picking import Picks, is_even, picked_pixels, placed
from .pyramid import Level, layout
from .store import IMPULSES, Store


@dataclass
class Carrier:
    """`watch` is called between blocks, and may raise. `notes` gathers what could not be carried."""

    store: Store
    watch: Callable[[], None]
    notes: list[Flag] = field(default_factory=list)

    def carry(self, source: Source, picks: Sequence[Picks], levels: Sequence[int]) -> None:
        """Each image has its `picks` and `levels`. What an interrupted run carried is written again."""
        for image, own, count in zip(source.images, picks, levels, strict=True):
            if (group := stored_group(image)) is not None:
                self._labels(group, image, own, count)
                self._tables(group, image.path)
        if (root := stored_group(source.images[0], root=True)) is not None:
            for path in source.groups:
                if isinstance(above := root.get(path) if path else root, zarr.Group):
                    self._tables(above, path)

    def _labels(self, group: zarr.Group, image: Image, picks: Picks, levels: int) -> None:
        if not isinstance(labels := group.get("labels"), zarr.Group):
            return
        folder = posixpath.join(image.path, "labels")
        names = [posixpath.basename(IMPULSES)] * (IMPULSES in self.store.products)
        for name in map(str, ome_attributes(labels).get("labels") or _listed(labels)):
            label, new = labels.get(name), f"{name}-of-input" if name in names else name
            try:
                self._label(label, f"{folder}/{new}", picks, levels)
            except (KeyError, IndexError, AttributeError):
                text = f"The labels {folder}/{name} are missing or damaged, and were left out."
                self.notes.append(Flag("parts-left-out", text))
            else:
                names.append(new)
        if names:
            self.store.describe(folder, {"labels": names})

    def _label(self, label: Any, path: str, picks: Picks, levels: int) -> None:
        """OME-Zarr wants as many levels as the image has, so any that it lacks are added."""
        attributes = deepcopy(ome_attributes(label))
        attributes.pop("version", None)
        multiscale = deepcopy(multiscale_of(label))
        attributes["multiscales"] = [multiscale]
        datasets = multiscale["datasets"] = multiscale["datasets"][:levels]
        arrays = [label[str(dataset["path"])] for dataset in datasets]
        letters = axis_letters(multiscale, arrays[0].ndim)
        names = [axis["name"] if isinstance(axis, dict) else axis for axis in multiscale.get("axes", "")]
        if "T" in letters and not is_even(picks.indices.get("T")) and "axes" in multiscale:
            multiscale["axes"][letters.index("T")] = {"name": names[letters.index("T")], "type": "time"}
        self.store.describe(path, {})
        for index in range(levels):
            if index < len(arrays):
                array = arrays[index]
                own = picks.resized(dict(zip(letters, array.shape, strict=True)))
                pixels = picked_pixels(ZarrPixels(array), [own.get(letter) for letter in letters])
            else:
                own = dict.fromkeys("YX", (0, 2))
                pixels = _thinned(array, [2 if letter in own else 1 for letter in letters])
                datasets.append({**deepcopy(datasets[-1]), "path": f"coarse-{index}"})
            _move(datasets[index], [own.get(letter) for letter in letters])
            level = layout(pixels.shape, array.chunks, self.store.sharded)
            array = self.store.create_array(
                f"{path}/{datasets[index]['path']}", level, array.dtype, names or None, array.fill_value or 0
            )
            self._copy(pixels, array, level)
        others = {} if label.metadata.zarr_format == 2 else label.attrs.asdict()
        self.store.describe(path, attributes, {name: others[name] for name in others if name != "ome"})

    def _copy(self, pixels: Any, copy: zarr.Array, level: Level) -> None:
        for region in map(level.block, np.ndindex(level.counts)):
            self.watch()
            try:
                block = pixels[region]
            except Exception as error:  # Each codec and file system has errors of its own.
                raise UnreadableInput(
                    f"cannot read the labels {copy.path} ({error}); mend them, and repeat the command"
                ) from error
            copy[region] = block

    def _tables(self, group: zarr.Group, path: str) -> None:
        """Byte for byte, since a table may be AnnData, Parquet or anything else."""
        if not isinstance(tables := group.get("tables"), zarr.Group):
            return
        folder, keys = posixpath.join(path, "tables"), _keys(tables)
        if not keys:
            text = f"The server does not list {folder}, so its tables were left out."
            self.notes.append(Flag("parts-left-out", text))
        for key in keys:
            self.watch()
            if (content := sync((tables.store_path / key).get(default_buffer_prototype()))) is not None:
                self.store.target.write(f"{folder}/{key}", content.to_bytes())


def _thinned(array: zarr.Array, steps: Sequence[int]) -> Lazy:
    """Every so many pixels along each axis, since labels cannot be averaged."""

    def read(region: Region) -> Array:
        spans = zip(region, steps, strict=True)
        return np.asarray(array[tuple(slice(at.start * step, at.stop * step, step) for at, step in spans)])

    return Lazy(cover(array.shape, tuple(steps)), array.dtype, array.chunks, read)


def _listed(group: zarr.Group) -> list[str]:
    return sorted(name for name in members(group) if "/" not in name)


def _keys(group: zarr.Group) -> list[str]:
    """The files below a group: from a listing, or else from consolidated metadata."""
    try:
        keys = collect_aiterator(group.store.list_prefix(f"{group.path}/"))
    except ConnectionError:
        raise
    except Exception:  # Each file system refuses a listing in its own way.
        keys = ()
    if keys:
        return [key.lstrip("/").removeprefix(f"{group.path}/") for key in keys]
    below = members(group)
    return (
        [key for name, node in {"": group, **below}.items() for key in _own_keys(name, node)] if below else []
    )


def _own_keys(name: str, node: Any) -> Iterator[str]:
    names = ["zarr.json"] if node.metadata.zarr_format == 3 else [".zgroup", ".zarray", ".zattrs"]
    if isinstance(node, zarr.Array):
        counts = cover(node.shape, node.shards or node.chunks)
        names += map(node.metadata.encode_chunk_key, np.ndindex(counts))
    return (posixpath.join(name, key) for key in names)


def _move(dataset: Attributes, indices: Sequence[Sequence[int] | None]) -> None:
    """Place a level of which only these indices are kept."""
    if not any(indices):
        return
    stated = {each["type"]: each.get(each["type"]) for each in dataset.get("coordinateTransformations", ())}
    scale, shift = (
        stated.get("scale") or [1.0] * len(indices),
        stated.get("translation") or [0.0] * len(indices),
    )
    scale, shift = zip(*map(placed, scale, shift, indices), strict=True)
    dataset["coordinateTransformations"] = [
        {"type": "scale", "scale": list(scale)},
        {"type": "translation", "translation": list(shift)},
    ]
