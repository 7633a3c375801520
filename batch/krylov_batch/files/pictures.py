"""PNG and JPEG, read as they are displayed: palettes are looked up and a camera's rotation is applied."""

from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import PIL.Image
from PIL import ImageOps, JpegImagePlugin, PngImagePlugin

from krylov_core.host import Array

from .formats import require_room
from .metadata import Image, Metadata, size_or_none

# Where a PNG's header holds its bits per sample and its colour type.
_DEPTH, _COLOUR_TYPE = 24, 25
_ORIENTATION = 0x0112


def read(path: Path) -> Image:
    with path.open("rb") as file:
        header = file.read(_COLOUR_TYPE + 1)
        file.seek(0)
        png = header.startswith(b"\x89PNG")
        # Opened by class, since `PIL.Image.open` refuses large pictures that the machine can hold.
        picture = PngImagePlugin.PngImageFile(file) if png else JpegImagePlugin.JpegImageFile(file)
        require_room(picture.width * picture.height * len(picture.getbands()), 2)
        dpi = [size_or_none(each) for each in picture.info.get("dpi", (0, 0))]
        profile = picture.info.get("icc_profile") if picture.mode != "CMYK" else None
        if png and header[_DEPTH] == 16 and header[_COLOUR_TYPE]:
            # Pillow keeps only the upper 8 bits of 16-bit colour.
            import imagecodecs

            data = imagecodecs.png_decode(path.read_bytes())
        else:
            if picture.getexif().get(_ORIENTATION) in (5, 6, 7, 8):
                dpi.reverse()
            ImageOps.exif_transpose(picture, in_place=True)
            data = _pixels(picture)
    scale = {axis: 1 / dots for axis, dots in zip("XY", dpi, strict=True) if dots}
    metadata = Metadata(
        "YXS"[: data.ndim],
        scale,
        "inch" if scale else None,
        alpha=data.shape[2:] in ((2,), (4,)),
        extras={"icc_profile": profile} if profile else {},
    )
    return Image(data, metadata)


def _pixels(picture: PIL.Image.Image) -> Array:
    if picture.mode == "P":
        return without_false_colour(
            np.array(picture.convert("RGBA" if picture.has_transparency_data else "RGB"))
        )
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
    if metadata.unit == "inch" and (sizes := metadata.sizes("XY")):
        options["dpi"] = tuple(1 / size for size in sizes)
    if name.endswith(".png"):
        PIL.Image.fromarray(data).save(file, "PNG", **options)
    else:
        PIL.Image.fromarray(data).save(file, "JPEG", quality=95, subsampling=0, **options)
