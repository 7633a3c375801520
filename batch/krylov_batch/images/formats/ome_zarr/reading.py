"""Read Zarr arrays, and OME-Zarr: images, wells, plates and the multi-series layout of bioformats2raw."""

import itertools
import posixpath
from collections.abc import Iterator
from typing import Any

import zarr

from ...model.axes import ORDER, UNKNOWN, AxisHints, letters_of
from ...model.image import SERIES_LAYOUT, Attributes, Image, Source
from ...model.metadata import Metadata
from .description import Description
from .stores import Node, local_path, read_file

OME_XML = "OME/METADATA.ome.xml"

_KINDS = ("multiscales", "plate", "well", SERIES_LAYOUT)


def ome_attributes(group: zarr.Group) -> Attributes:
    attributes: Any = group.attrs.asdict()
    return attributes["ome"] if isinstance(attributes.get("ome"), dict) else attributes


def is_ome(group: zarr.Group) -> bool:
    return any(kind in ome_attributes(group) for kind in _KINDS)


def read_node(node: Node, name: str, hints: AxisHints) -> Source:
    """What an array or a group holds."""
    if isinstance(node, zarr.Group) and is_ome(node):
        return read_ome(node, name, hints)
    array = node if isinstance(node, zarr.Array) else _only_array(node, name)
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    place, files = local_path(node), local_path(array)
    places, pixel_files = ((place,), (files,)) if place and files else ((), ())
    return Source(
        (Image(array, Metadata.bare(array.ndim, names)),), name, places=places, pixel_files=pixel_files
    )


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


def read_ome(root: zarr.Group, name: str, hints: AxisHints) -> Source:
    """The full-resolution images under `root`, and the groups that arrange them."""
    attributes = ome_attributes(root)
    if (
        not str(version := attributes.get("version", "0.5")).startswith(("0.4", "0.5"))
        and "ome" in root.attrs
    ):
        raise ValueError(f"{name} is OME-Zarr {version}, which is too new; convert it to version 0.4 or 0.5")
    walk = _Walk(root, hints)
    try:
        walk.visit_root(attributes)
    except (KeyError, IndexError, AttributeError) as error:
        raise ValueError(
            f"the OME-Zarr metadata of {name} is damaged, or names a part that is missing ({error!r}); "
            "mend it, or give the path of one array inside the store"
        ) from error
    if not walk.images:
        raise ValueError(f"{name} holds no images; check that it was copied whole")
    place = local_path(root)
    files = [local_path(image.pixels) for image in walk.images if isinstance(image.pixels, zarr.Array)]
    return Source(
        name=name,
        images=tuple(walk.images),
        version="0.4" if root.metadata.zarr_format == 2 else "0.5",
        groups=walk.groups,
        ome_xml=read_file(root, OME_XML) if SERIES_LAYOUT in attributes else None,
        places=(place,) if place else (),
        pixel_files=tuple(dict.fromkeys(filter(None, files))),
        notes=tuple(walk.notes),
    )


class _Walk:
    """Follows the paths in the metadata, since a web server cannot list its folders."""

    def __init__(self, root: zarr.Group, hints: AxisHints) -> None:
        self.root, self.hints = root, hints
        self.images: list[Image] = []
        self.groups: dict[str, Attributes] = {}
        self.notes: list[str] = []

    def visit_root(self, attributes: Attributes) -> None:
        if "multiscales" in attributes:
            return self._image("")
        self.groups[""] = {kind: attributes[kind] for kind in _KINDS if kind in attributes}
        if "plate" in attributes:
            for well in attributes["plate"]["wells"]:
                self._well(str(well["path"]))
        elif "well" in attributes:
            self._well("")
        else:
            described = self._group("OME")
            listed = None if described is None else ome_attributes(described).get("series")
            for path in listed or self._numbered(""):
                self._image(str(path))
        if SERIES_LAYOUT in attributes:
            self.groups["OME"] = {"series": [image.path for image in self.images]}
        return None

    def _group(self, path: str) -> zarr.Group | None:
        node = self.root.get(path) if path else self.root
        return node if isinstance(node, zarr.Group) else None

    def _numbered(self, parent: str) -> Iterator[str]:
        names = map(str, itertools.count())
        return itertools.takewhile(lambda name: self._group(posixpath.join(parent, name)) is not None, names)

    def _well(self, path: str) -> None:
        if (group := self._group(path)) is None:
            self.notes.append(f"Well {path} is listed in the plate but is not in the store.")
            return
        well = ome_attributes(group).get("well") or {"images": [{"path": at} for at in self._numbered(path)]}
        fields = [{**field, "path": str(field["path"])} for field in well["images"]]
        self.groups[path] = {"well": {**well, "images": fields}}
        for field in fields:
            self._image(posixpath.join(path, field["path"]))

    def _image(self, path: str) -> None:
        if (group := self._group(path)) is None:
            raise KeyError(path)
        attributes = ome_attributes(group)
        multiscale = attributes["multiscales"][0]
        finest = multiscale["datasets"][0]
        if not isinstance(pixels := group[str(finest["path"])], zarr.Array):
            raise KeyError(finest["path"])
        # Before version 0.4 an axis is only a name, and before 0.3 there are always five.
        axes = [
            {"name": axis} if isinstance(axis, str) else axis
            for axis in multiscale.get("axes", ORDER.lower())
        ]
        named = _letters(axes) if len(axes) == pixels.ndim else UNKNOWN * pixels.ndim
        stored = self.hints.resolve(pixels.shape, named)
        if UNKNOWN not in named and stored != named:
            raise ValueError(
                f"the input's metadata says that its axes are {named.lower()}; "
                f"leave out --axes {stored.lower()}"
            )
        letters = stored.lower()
        placing = _placing(finest.get("coordinateTransformations", ()), letters)
        description = Description(
            axis_attributes=dict(zip(letters, axes, strict=True)) if len(axes) == pixels.ndim else {},
            scale=placing.get("scale", {}),
            translation=placing.get("translation", {}),
            outer_placing=_placing(multiscale.get("coordinateTransformations", ()), letters),
            omero=attributes.get("omero") or {},
            levels=len(multiscale["datasets"]),
        )
        self.images.append(Image(pixels, description.metadata(named, multiscale.get("name")), path))


def _letters(axes: list[Attributes]) -> str:
    """An axis's type outranks its name. One of a custom type is, like a channel, never blurred across."""
    letters = list(letters_of([axis["name"] for axis in axes]))
    spatial = [index for index, axis in enumerate(axes) if axis.get("type") == "space"]
    if len(spatial) <= 3 and any(letters[index] not in "ZYX" for index in spatial):
        for index, letter in zip(reversed(spatial), "XYZ", strict=False):
            letters[index] = letter
    for index, axis in enumerate(axes):
        if axis.get("type") not in (None, "space"):
            letters[index] = "T" if axis["type"] == "time" else "C"
    return letters_of(letters)


def _placing(transformations: Any, stored: str) -> dict[str, dict[str, float]]:
    """The scale and the translation, each by axis."""
    return {
        kind: dict(zip(stored, map(float, each[kind]), strict=False))
        for each in transformations
        if (kind := each["type"]) in ("scale", "translation") and kind in each
    }
