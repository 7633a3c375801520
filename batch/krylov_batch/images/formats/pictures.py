"""PNG and JPEG, read as they are displayed: palettes are looked up and a camera's rotation is applied."""

from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import PIL.Image
from PIL import ImageOps, JpegImagePlugin, PngImagePlugin

from krylov_core.host import Array

from ..model.image import Image, Source, require_room
from ..model.metadata import Metadata
from ..model.pixels import decoded
from ..model.units import size_or_none

# Where a PNG's header holds its bits per sample and its colour type.
_DEPTH, _COLOUR_TYPE = 24, 25
_ORIENTATION = 0x0112


def read(path: Path) -> Source:
    with path.open("rb") as file:
        picture, _ = _opened(file)
        require_room(picture.width * picture.height * len(picture.getbands()), 2)
        dpi = [size_or_none(each) for each in picture.info.get("dpi", (0, 0))]
        profile = picture.info.get("icc_profile") if picture.mode != "CMYK" else None
        if picture.getexif().get(_ORIENTATION) in (5, 6, 7, 8):
            dpi.reverse()
    data = _decode(path)
    metadata = Metadata(
        "YXS"[: data.ndim],
        alpha=data.shape[2:] in ((2,), (4,)),
        extras={"icc_profile": profile} if profile else {},
        dpi=(dpi[0], dpi[1]) if dpi[0] and dpi[1] else None,
    )
    return Source((Image(decoded(data.shape, data.dtype, partial(_decode, path)), metadata),))


def _opened(file: BinaryIO) -> tuple[PIL.Image.Image, bool]:
    """The picture, and whether it has 16-bit colour."""
    header = file.read(_COLOUR_TYPE + 1)
    file.seek(0)
    # Opened by class, since `PIL.Image.open` refuses large pictures that the machine can hold.
    if header.startswith(b"\x89PNG"):
        return PngImagePlugin.PngImageFile(file), header[_DEPTH] == 16 and header[_COLOUR_TYPE] > 0
    return JpegImagePlugin.JpegImageFile(file), False


def _decode(path: Path) -> Array:
    with path.open("rb") as file:
        picture, deep = _opened(file)
        if deep:
            # Pillow keeps only the upper 8 bits of 16-bit colour.
            import imagecodecs

            return imagecodecs.png_decode(path.read_bytes())
        ImageOps.exif_transpose(picture, in_place=True)
        if picture.mode == "P":
            colours = picture.convert("RGBA" if picture.has_transparency_data else "RGB")
            return without_false_colour(np.array(colours))
        if picture.mode in ("1", "CMYK"):
            picture = picture.convert("L" if picture.mode == "1" else "RGB")
        return np.array(picture)


def without_false_colour(colours: Array) -> Array:
    """A palette's colours as one grey plane, if grey is all that they are."""
    grey = colours.shape[-1] == 3 and (colours == colours[..., :1]).all()
    return colours[..., 0].copy() if grey else colours


def write(file: BinaryIO, image: Image, name: str) -> None:
    data, metadata = image.data, image.metadata
    data = np.moveaxis(data, [metadata.axes.index(axis) for axis in "YX"], [0, 1])
    data = np.ascontiguousarray(
        data.reshape(*data.shape[:2], -1) if data[0, 0].size > 1 else data.reshape(data.shape[:2])
    )
    if data.dtype == np.uint16 and data.ndim == 3:
        import imagecodecs

        file.write(imagecodecs.png_encode(data))
        return
    options: dict[str, Any] = {"icc_profile": metadata.extras.get("icc_profile")}
    if metadata.dpi:
        options["dpi"] = metadata.dpi
    if name.endswith(".png"):
        PIL.Image.fromarray(data).save(file, "PNG", **options)
    else:
        PIL.Image.fromarray(data).save(file, "JPEG", quality=95, subsampling=0, **options)
