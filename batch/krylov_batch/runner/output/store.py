"""Lay out the output's groups and arrays, and write to them."""

import posixpath
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import zarr
from numcodecs import Blosc
from zarr.codecs import BloscCodec

import krylov_core as kc
from krylov_core.host import Psf

from ...io.cached import Cached
from ...io.formats.ome_zarr.pixels import ZarrPixels
from ...io.formats.ome_zarr.reading import OME_XML
from ...io.image import SERIES_LAYOUT, Attributes, Image, Source
from ...psfs.fields import described, description
from ..places import Target
from . import metadata
from .pyramid import Level

# Where each product lies within an image's group.
RESTORED, FILTERED, IMPULSES = "", "filtered", "labels/impulses"

_ARRAYS_KEPT_OPEN = 64


def _open_array(target: Target, path: str, zarr_format: Literal[2, 3]) -> zarr.Array:
    return zarr.open_array(target.zarr_store(), path=path, mode="r+", zarr_format=zarr_format)


def stored_psf(array: Any) -> Psf:
    """The PSF or the field in one of an output's arrays."""
    return described(np.asarray(array[...]), array.attrs)


@dataclass(frozen=True)
class Store:
    """An output store, which holds each of `products` for every image."""

    target: Target
    version: str
    dtype: np.dtype
    products: tuple[str, ...]
    _opened: Cached = field(default_factory=lambda: Cached(_open_array, _ARRAYS_KEPT_OPEN), repr=False)

    @property
    def _format(self) -> Literal[2, 3]:
        return 2 if self.version == "0.4" else 3

    @property
    def sharded(self) -> bool:
        """Whether large arrays are sharded, which Zarr 2 cannot do."""
        return not self.target.local and self._format == 3

    def dtype_of(self, product: str) -> np.dtype:
        return np.dtype(np.uint8) if product == IMPULSES else self.dtype

    def array(self, image: Image, product: str, level: int) -> zarr.Array:
        return self._opened(self.target, posixpath.join(image.path, product, str(level)), self._format)

    def holes(self, image: Image, index: Any) -> int:
        """How many of these restored pixels lie in no chunk."""
        return int(np.isneginf(ZarrPixels(self.array(image, RESTORED, 0), marking=True)[index]).sum())

    def create_root(self, source: Source, record: Attributes) -> None:
        """The root, marked as unfinished before anything else exists, and the groups above the images."""
        self._group("").update_attributes(record)
        for path, attributes in source.groups.items():
            self.describe(path, attributes)
        if SERIES_LAYOUT in source.groups.get("", {}) and (
            source.ome_xml or "plate" not in source.groups[""]
        ):
            self.target.write(OME_XML, metadata.series_xml(source.ome_xml, source.images, self.dtype))

    def create_image(self, image: Image, levels: Sequence[Level], ranges: Sequence[Any]) -> None:
        """An image's products, empty. `ranges` holds each channel's ``data_range``."""
        for product in self.products:
            path = posixpath.join(image.path, product).rstrip("/")
            title = posixpath.basename(product) or image.metadata.title
            attributes = {"multiscales": metadata.multiscales(image, len(levels), title, product != IMPULSES)}
            if product == IMPULSES:
                self.describe(posixpath.dirname(path), {"labels": [title]})
                colours = [{"label-value": 1, "rgba": [255, 64, 64, 255]}]
                self.describe(
                    path, attributes | {"image-label": {"colors": colours, "source": {"image": "../../"}}}
                )
            else:
                self.describe(path, attributes | metadata.omero(image, ranges))
            names = [axis["name"] for axis in metadata.axes(image)]
            for index, level in enumerate(levels):
                self.create_array(posixpath.join(path, str(index)), level, self.dtype_of(product), names)

    def save_psf(self, path: str, psf: Psf) -> None:
        if isinstance(psf, kc.psf.PsfField):
            array = self.create_array(path, Level(psf.psfs.shape, psf.psfs.shape), psf.psfs.dtype, None)
            array.update_attributes(description(psf))[...] = psf.psfs
        else:
            self.create_array(path, Level(psf.shape, psf.shape), psf.dtype, list("zyx"[-psf.ndim :]))[...] = (
                psf
            )

    def load_psf(self, path: str) -> Psf:
        return stored_psf(_open_array(self.target, path, self._format))

    def _group(self, path: str) -> zarr.Group:
        return zarr.open_group(self.target.zarr_store(), path=path, mode="a", zarr_format=self._format)

    def describe(self, path: str, attributes: Attributes, others: Attributes | None = None) -> None:
        """Give a group its OME attributes, and any `others`."""
        self._group(path).update_attributes(
            {**(others or {}), **metadata.versioned(attributes, self.version)}
        )

    def create_array(
        self, path: str, level: Level, dtype: np.dtype, names: list[str] | None, fill: Any = 0
    ) -> zarr.Array:
        """An empty array, in place of any that is there."""
        # The lightest zstd setting: noise fills the low bits, and harder work gains nothing on it.
        layout: dict[str, Any]
        if self._format == 2:
            layout = {"compressors": Blosc("zstd", 1), "chunk_key_encoding": {"name": "v2", "separator": "/"}}
        else:
            layout = {
                "compressors": BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"),
                "dimension_names": names,
                "shards": level.shards,
            }
        return zarr.create_array(
            self.target.zarr_store(),
            name=path,
            shape=level.shape,
            chunks=level.chunks,
            dtype=dtype,
            fill_value=fill,
            zarr_format=self._format,
            overwrite=True,
            **layout,
        )
