"""JPEG, which is sRGB unless a profile says otherwise."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO

import PIL.Image
from PIL.JpegImagePlugin import JpegImageFile

from krylov_core.host import Flag

from ..calibration import INCH
from ..image import Image, Source
from ..provenance import JPEG_SEGMENT, document_of
from .colours import profile_for
from .pillow import as_picture, read_with

# The most that one segment holds, and the largest resolution.
_SEGMENT, _MOST_DOTS = 65504, 65535
_OWNER = b"napari-krylov\0"


def read(path: Path) -> Source:
    return read_with(path, _opened, "srgb")


def _opened(path: Path) -> JpegImageFile:
    # Pillow warns of damaged EXIF while it looks for the resolution.
    with warnings.catch_warnings(action="ignore"):
        return JpegImageFile(path)


def provenance(path: Path) -> bytes:
    with _opened(path) as picture:
        return b"".join(data.removeprefix(_OWNER) for _, data in picture.applist if data.startswith(_OWNER))


def write(file: BinaryIO, images: Sequence[Image], name: str) -> None:
    (image,) = images
    metadata = image.metadata
    options: dict[str, Any] = {"icc_profile": profile_for(image)}
    for kind in ("exif", "xmp"):
        if len(block := metadata.extras.get(kind, b"")) > _SEGMENT:
            text = f"the {kind.upper()} data are too long for a JPEG file; write PNG to keep them"
            warnings.warn(Flag("metadata-lost", text), stacklevel=2)
        elif block:
            options[kind] = block
    made, marker = document_of(images), bytes([0xFF, 0xE0 + JPEG_SEGMENT])
    parts = (_OWNER + made[at : at + _SEGMENT] for at in range(0, len(made), _SEGMENT))
    options["extra"] = b"".join(marker + (2 + len(part)).to_bytes(2) + part for part in parts)
    dots = metadata.dpi or tuple(INCH / size for size in metadata.spacing("XY") or ())
    if dots and min(dots) >= 1 and max(dots) <= _MOST_DOTS:
        options["dpi"] = dots
    PIL.Image.fromarray(as_picture(image)).save(file, "JPEG", quality=95, subsampling=0, **options)
