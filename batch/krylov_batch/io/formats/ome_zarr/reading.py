"""Read Zarr arrays, and OME-Zarr: images, wells, plates and the multi-series layout of bioformats2raw."""

import itertools
import posixpath
from collections.abc import Iterator
from typing import Any

import numpy as np
import zarr

from krylov_core.host import Flag

from ...axes import ORDER, UNKNOWN, AxisHints, letters_of
from ...image import SERIES_LAYOUT, Attributes, Image, Source
from ...metadata import Metadata
from ..tiff import ome
from .description import Description, with_series_xml
from .pixels import ZarrPixels
from .stores import Node, local_path, members, read_file, reopened

OME_XML = "OME/METADATA.ome.xml"

_KINDS = ("multiscales", "plate", "well", SERIES_LAYOUT)
_GROUPS = "zarr-groups"


def ome_attributes(group: zarr.Group) -> Attributes:
    attributes: Any = group.attrs.asdict()
    return attributes["ome"] if isinstance(attributes.get("ome"), dict) else attributes


def multiscale_of(group: zarr.Group) -> Attributes:
    """The description of an image's pyramid, in the terms of versions up to 0.5."""
    multiscale = ome_attributes(group)["multiscales"][0]
    if "coordinateSystems" not in multiscale:
        return multiscale
    # Version 0.6 names its axes in the coordinate system that all levels lead to.
    output = multiscale["datasets"][0]["coordinateTransformations"][0].get("output")
    systems = {each["name"]: each["axes"] for each in multiscale["coordinateSystems"]}
    axes = systems.get(output.get("name") if isinstance(output, dict) else output) or [*systems.values()][-1]
    kept = ("name", "type", "unit")
    return {key: multiscale[key] for key in ("name", "type") if key in multiscale} | {
        "axes": [{key: at[key] for key in kept if at.get(key) not in (None, "array")} for at in axes],
        "datasets": [
            {
                "path": at["path"],
                "coordinateTransformations": _composed(at["coordinateTransformations"], len(axes)),
            }
            for at in multiscale["datasets"]
        ],
    }


def _composed(steps: list[Attributes], ndim: int) -> list[Attributes]:
    """One scale and one translation that do what a level's transformations do."""
    scale, shift = np.ones(ndim), np.zeros(ndim)
    for step in (each for outer in steps for each in outer.get("transformations", [outer])):
        if step["type"] not in ("identity", "scale", "translation"):
            raise KeyError(step["type"])
        scale, shift = scale * step.get("scale", 1), shift * step.get("scale", 1) + step.get("translation", 0)
    return [
        {"type": "scale", "scale": scale.tolist()},
        {"type": "translation", "translation": shift.tolist()},
    ]


def is_ome(group: zarr.Group) -> bool:
    return any(kind in ome_attributes(group) for kind in _KINDS)


def stored_group(image: Image, root: bool = False) -> zarr.Group | None:
    """The OME-Zarr group that an image was read from, or the `root` of its plate or series."""
    if _GROUPS not in image.metadata.extras:
        return None
    store, version, *paths = image.metadata.extras[_GROUPS]
    return zarr.open_group(store, path=paths[root], mode="r", zarr_format=version, use_consolidated=False)


def axis_letters(multiscale: Attributes, ndim: int) -> str:
    """A letter for each axis of a multiscale image."""
    return _letters(axes) if len(axes := _axes(multiscale)) == ndim else UNKNOWN * ndim


def read_node(node: Node, name: str, hints: AxisHints) -> Source:
    """What an array or a group holds."""
    node = reopened(node)
    if isinstance(node, zarr.Group) and is_ome(node):
        return read_ome(node, name, hints)
    array = node if isinstance(node, zarr.Array) else _only_array(node, name)
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    place, files = local_path(node), local_path(array)
    places, pixel_files = ((place,), (files,)) if place and files else ((), ())
    image = Image(ZarrPixels(array), Metadata.bare(array.ndim, names))
    return Source((image,), name, places=places, pixel_files=pixel_files)


def _only_array(group: zarr.Group, name: str) -> zarr.Array:
    below = members(group).items()
    arrays = {path: node for path, node in below if isinstance(node, zarr.Array) and node.ndim >= 2}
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
        not str(version := attributes.get("version", "0.5")).startswith(("0.4", "0.5", "0.6"))
        and "ome" in root.attrs
    ):
        raise ValueError(
            f"{name} is OME-Zarr {version}, which is too new; convert it to a version from 0.4 to 0.6"
        )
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
    place, xml = local_path(root), read_file(root, OME_XML) if SERIES_LAYOUT in attributes else None
    if xml:
        walk.add_xml(xml)
    files = [local_path(image.pixels.array) for image in walk.images if isinstance(image.pixels, ZarrPixels)]
    return Source(
        name=name,
        images=tuple(walk.images),
        version="0.4" if root.metadata.zarr_format == 2 else "0.5",
        groups=walk.groups,
        ome_xml=xml,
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
        self.notes: list[Flag] = []

    def visit_root(self, attributes: Attributes) -> None:
        if "multiscales" in attributes:
            if not self._image(""):
                raise KeyError(attributes["multiscales"][0]["datasets"][0]["path"])
            return
        self.groups[""] = {kind: attributes[kind] for kind in _KINDS if kind in attributes}
        if plate := attributes.get("plate"):
            for well in plate["wells"]:
                self._well(str(well["path"]))
            self.groups[""]["plate"] = {
                **plate,
                "wells": [well for well in plate["wells"] if str(well["path"]) in self.groups],
            }
        elif "well" in attributes:
            self._well("")
        else:
            for path in self._series() or self._numbered(""):
                self._listed(path, "Series")
        if SERIES_LAYOUT in attributes:
            self.groups["OME"] = {"series": [image.path for image in self.images]}

    def add_xml(self, xml: bytes) -> None:
        """bioformats2raw keeps the optics, and more, in OME-XML that lists the series in their order."""
        paths = self._series() or [image.path for image in self.images]
        places = {path: index for index, path in enumerate(paths)}
        try:
            if len(ome.parsed(xml).findall("{*}Image")) != len(paths):
                raise LookupError
            self.images = [with_series_xml(image, xml, places[image.path]) for image in self.images]
        except (SyntaxError, LookupError, ValueError):
            text = f"{OME_XML} is damaged or lists other images, so its optics are not used."
            self.notes.append(Flag("damaged-metadata", text))

    def _series(self) -> list[str]:
        listing = self._group("OME")
        return [] if listing is None else [str(path) for path in ome_attributes(listing).get("series") or ()]

    def _group(self, path: str) -> zarr.Group | None:
        node = self.root.get(path) if path else self.root
        return node if isinstance(node, zarr.Group) else None

    def _numbered(self, parent: str) -> Iterator[str]:
        names = map(str, itertools.count())
        return itertools.takewhile(lambda name: self._group(posixpath.join(parent, name)) is not None, names)

    def _well(self, path: str) -> None:
        if (group := self._group(path)) is None:
            self.notes.append(
                Flag("parts-missing", f"Well {path} is listed in the plate but is not in the store.")
            )
            return
        well = ome_attributes(group).get("well") or {"images": [{"path": at} for at in self._numbered(path)]}
        fields = [{**field, "path": str(field["path"])} for field in well["images"]]
        found = [field for field in fields if self._listed(posixpath.join(path, field["path"]), "Field")]
        if found:
            self.groups[path] = {"well": {**well, "images": found}}

    def _listed(self, path: str, word: str) -> bool:
        if not (found := self._image(path)):
            text = f"{word} {path} is listed but is not in the store, so it is left out."
            self.notes.append(Flag("parts-missing", text))
        return found

    def _image(self, path: str) -> bool:
        """Add the image at `path`, if it and its pixels are there."""
        if (group := self._group(path)) is None or "multiscales" not in (attributes := ome_attributes(group)):
            return False
        multiscale = multiscale_of(group)
        finest, stated = multiscale["datasets"][0], attributes["multiscales"][0]
        if "coordinateSystems" in stated and stated.get("coordinateTransformations"):
            text = f"The transformations of {path or 'the image'} to other coordinate systems are left out."
            self.notes.append(Flag("metadata-lost", text))
        if not isinstance(pixels := group.get(str(finest["path"])), zarr.Array):
            return False
        axes, named = _axes(multiscale), axis_letters(multiscale, pixels.ndim)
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
        metadata = description.metadata(named, multiscale.get("name"))
        groups = (group.store, group.metadata.zarr_format, group.path, self.root.path)
        image = Image(ZarrPixels(pixels), metadata, path)
        self.images.append(image.having(extras={**metadata.extras, _GROUPS: groups}))
        return True


def _axes(multiscale: Attributes) -> list[Attributes]:
    """Before version 0.4 an axis is only a name, and before 0.3 there are always five."""
    return [{"name": at} if isinstance(at, str) else at for at in multiscale.get("axes", ORDER.lower())]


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
