"""Write a plain, an ImageJ or an OME-TIFF file: the input's kind, if that can hold the image."""

import math
import re
import struct
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import tifffile

from krylov_core.host import Flag

from ...image import Image
from ...metadata import Metadata
from ...pixels import fetch, transposed, whole
from ...provenance import TIFF_TAG, document_of
from .. import picture_tags as tags
from ..colours import profile_for
from . import imagej
from .ome_writing import ome_xml

_IMAGEJ_TYPES = ("uint8", "uint16", "int16", "float32")
_CLASSIC_TIFF_BYTES = 2**32 - 2**25
_BLOCK_BYTES = 2**26
_XMP = 700


def write(file: BinaryIO, images: Sequence[Image], name: str) -> None:
    flavour = _flavour(images, name)
    if flavour != "plain":
        images = [_ordered(image, flavour) for image in images]
    size = sum(math.prod(image.shape) * image.dtype.itemsize for image in images)
    large = size > _CLASSIC_TIFF_BYTES and flavour != "imagej"
    block = images[0].metadata.extras.get("exif") if size <= _CLASSIC_TIFF_BYTES else None
    exif = tags.parsed(block) if block else None
    with tifffile.TiffWriter(
        file, imagej=flavour == "imagej", ome=False, bigtiff=large, byteorder="<"
    ) as tiff:
        for index, image in enumerate(images):
            described: dict[str, Any] = {"metadata": None}
            if index == 0:
                made = [(TIFF_TAG, "s", 0, text, True)] if (text := document_of(images)) else []
                described = _description(images, flavour) | {"extratags": _extra_tags(image, exif) + made}
            pixels = image.pixels if isinstance(image.pixels, np.ndarray) else _blocks(image)
            tiff.write(
                pixels,
                shape=image.shape,
                dtype=image.dtype,
                iccprofile=profile_for(image, always=True),
                **described,
                **_samples(image),
                **_resolution(image.metadata),
            )
    if exif:
        if tags.has_fixed_maker_note(exif):
            warnings.warn(
                Flag("metadata-lost", f"{tags.MAKER_NOTE_LOST}; JPEG and PNG keep it"), stacklevel=2
            )
        _append_directories(file, tags.directories(exif))


def provenance(path: Path) -> bytes:
    with tifffile.TiffFile(path) as tiff:
        return str(tiff.pages.first.tags.valueof(TIFF_TAG, "")).encode()


def _flavour(images: Sequence[Image], name: str) -> str:
    image, metadata = images[0], images[0].metadata
    axes = _named(metadata.axes)
    if not all(re.fullmatch("[TZCYXS]*", _named(each.axes)) for each in images):
        if len(images) > 1:
            raise ValueError(
                "these images have too many axes for one OME-TIFF file; choose one with --series"
            )
        return "plain"
    if ".ome.tif" in name or metadata.flavour == "ome" or len(images) > 1:
        return "ome" if re.fullmatch("[TZC]*(YX|YXS|SYX)", axes) or len(images) > 1 else "plain"
    if metadata.flavour != "imagej" and not imagej.tables_of(image) and not any(metadata.names):
        return "plain"
    if axes.endswith("S"):
        fits = image.dtype == np.uint8 and image.shape[-1] == 3
    else:
        fits = image.dtype.name in _IMAGEJ_TYPES
    if fits and re.fullmatch("T?Z?C?YXS?", axes):
        return "imagej"
    return "ome" if re.fullmatch("[TZC]*(YX|YXS|SYX)", axes) else "plain"


def _named(axes: str) -> str:
    """ImageJ and OME have no unknown axes: the innermost becomes depth, as ImageJ would show it."""
    for free in (axis for axis in "ZTC" if axis not in axes):
        axes = free.join(axes.rsplit("Q", 1))
    return axes


def _ordered(image: Image, flavour: str) -> Image:
    """The image with every axis named, and with its planes last."""
    axes = _named(image.axes)
    order = sorted(range(len(axes)), key=lambda at: ("SYX" if axes.endswith("SYX") else "YXS").find(axes[at]))
    return Image(
        transposed(image.pixels, order), replace(image.metadata, axes="".join(axes[at] for at in order))
    )


def _blocks(image: Image) -> Iterator[bytes]:
    """Lazy pixels in the file's order, a plane or a band of its rows at a time."""
    shape = image.shape
    rows = max(image.axes.find("Y"), 0)
    band = max(_BLOCK_BYTES // (math.prod(shape[rows + 1 :]) * image.dtype.itemsize), 1)
    for plane in np.ndindex(shape[:rows]):
        for top in range(0, shape[rows], band):
            leading = (*(slice(at, at + 1) for at in plane), slice(top, min(top + band, shape[rows])))
            block = fetch(image.pixels, (*leading, *whole(shape[rows + 1 :])))
            yield block.astype(image.dtype.newbyteorder("<"), copy=False).tobytes()


def _description(images: Sequence[Image], flavour: str) -> dict[str, Any]:
    image, metadata = images[0], images[0].metadata
    if flavour == "ome":
        return {"metadata": None, "description": ome_xml(images)}
    if flavour == "imagej":
        tables = [] if "C" in image.axes or image.dtype == np.int16 else imagej.tables_of(image)
        colormap = tables[0].astype(np.uint16) * 257 if tables else None
        return {"metadata": {"axes": image.axes, **imagej.fields(image)}, "colormap": colormap}
    stated = {"axes": metadata.axes, "scale": dict(metadata.scale), "unit": metadata.unit}
    return {"metadata": stated | {"encoding": metadata.encoding}}


def _samples(image: Image) -> dict[str, Any]:
    axes = image.axes
    count = image.shape[axes.index("S")] if axes.endswith(("YXS", "SYX")) else 1
    if count == 1:
        return {"photometric": "minisblack"}
    colours = 3 if image.channels == 3 else 1
    extra = ["unspecified"] * (image.channels - colours) + ["unassalpha"] * image.alpha
    return {
        "photometric": "rgb" if colours == 3 else "minisblack",
        "planarconfig": "contig" if axes.endswith("S") else "separate",
        "extrasamples": extra or None,
    }


def _resolution(metadata: Metadata) -> dict[str, Any]:
    if metadata.dpi:
        return {"resolution": metadata.dpi, "resolutionunit": "INCH"}
    sizes = metadata.sizes("XY")
    if sizes is None or not all(1e-9 < size < 1e9 for size in sizes):
        return {}
    unit = {"inch": "INCH", "cm": "CENTIMETER"}.get(metadata.unit or "", "NONE")
    return {"resolution": tuple(1 / size for size in sizes), "resolutionunit": unit}


def _extra_tags(image: Image, exif: Any) -> list[tuple[Any, ...]]:
    extra: list[tuple[Any, ...]] = []
    if xmp := image.metadata.extras.get("xmp"):
        extra.append((_XMP, "B", len(xmp), xmp, True))
    if exif:
        words = {code: exif[code] for code in tags.WORDS if isinstance(exif.get(code), str)}
        extra += [(code, "s", 0, text.encode("latin-1", "replace"), True) for code, text in words.items()]
        # tifffile writes no tag that points to a directory, so the code before each one holds its place.
        extra += [(code - 1, "I", 1, 0, True) for code in tags.directories(exif)]
    return extra


def _append_directories(file: BinaryIO, directories: dict[int, dict[int, object]]) -> None:
    from PIL.TiffImagePlugin import ImageFileDirectory_v2

    file.seek(0)
    with tifffile.TiffFile(file, name="output.tif") as tiff:
        places = {code: tiff.pages.first.tags[code - 1].offset for code in directories}
    for code, entries in directories.items():
        directory = ImageFileDirectory_v2(prefix=b"II", group=code)
        directory.update(entries)
        end = file.seek(0, 2)
        file.write(bytes(end % 2) + directory.tobytes(end + end % 2))
        file.seek(places[code])
        file.write(struct.pack("<HHII", code, 4, 1, end + end % 2))
