"""What the formats that Pillow decodes have in common."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image
from PIL.ImageFile import ImageFile

from krylov_core.host import Array, Flag

from ..calibration import with_resolution
from ..image import Image, Source, require_room
from ..metadata import Metadata
from ..pixels import Pixels, decoded
from ..units import known_sizes
from .colours import with_inks, with_palette
from .picture_tags import ORIENTATION, upright, with_tags

# Pictures are opened by class, since `PIL.Image.open` refuses large ones that the machine can hold.
Opener = Callable[[Path], ImageFile]


def read_with(path: Path, opener: Opener, encoding: str = "linear") -> Source:
    with opener(path) as picture:
        return shown(picture, stored(path, opener, picture), Metadata("", encoding=encoding), path)


def stored(path: Path, opener: Opener, picture: ImageFile) -> Pixels:
    """The values that a picture stores, to be decoded when they are needed."""
    count, dtype = len(picture.getbands()), np.uint16 if picture.mode.startswith("I") else np.uint8
    shape = (picture.height, picture.width, *([count] if count > 1 else []))
    require_room(picture.width * picture.height * count, 2)
    return decoded(shape, dtype, partial(_decode, path, opener, dtype))


def _decode(path: Path, opener: Opener, dtype: type) -> Array:
    with opener(path) as picture:
        return np.array(picture.convert("L") if picture.mode == "1" else picture, dtype)


def shown(picture: ImageFile, pixels: Pixels, base: Metadata, path: Path) -> Source:
    """The picture that stored `pixels` stand for. `base` has the format's own encoding and extras."""
    info = picture.info
    # The method of PNG's own class would decode the pixels.
    with warnings.catch_warnings(action="ignore"):
        try:
            exif = PIL.Image.Image.getexif(picture)
        except (SyntaxError, ValueError):
            exif = PIL.Image.Exif()
    orientation = exif.get(ORIENTATION)
    alpha = pixels.shape[2:] in ((2,), (4,)) and picture.mode != "CMYK"
    metadata = replace(base, axes="YXS"[: len(pixels.shape)], alpha=alpha)
    metadata = with_tags(
        metadata, _exif_block(info), info.get("xmp"), info.get("icc_profile"), pixels.dtype != "uint8"
    )
    if len(dots := known_sizes(dict(zip("YX", info.get("dpi", ())[::-1], strict=False)))) == 2:
        metadata = with_resolution(metadata, {axis: 1 / each for axis, each in dots.items()}, "inch")
    image = Image(pixels, metadata)
    if picture.mode == "CMYK":
        image = with_inks(image)
    elif picture.mode == "P" and picture.palette:
        image = with_palette(image, *_palette(picture))
    frames = getattr(picture, "n_frames", 1)
    note = f"{path.name} is an animation of {frames} frames, and only the first is read."
    return Source(
        (upright(image, orientation),), notes=(Flag("frames-left-out", note),) if frames > 1 else ()
    )


def _exif_block(info: Mapping[Any, Any]) -> bytes | None:
    """ImageMagick once stored it in a PNG file as hexadecimal text, below three lines of heading."""
    with suppress(ValueError):
        return info.get("exif") or bytes.fromhex(
            "".join(info.get("Raw profile type exif", "").split("\n")[3:])
        )
    return None


def _palette(picture: ImageFile) -> tuple[Array, Array | None]:
    """The colours and their opacities, which a strip of every index shows without decoding the picture."""
    assert picture.palette
    mode, data = picture.palette.getdata()
    strip = PIL.Image.new("P", (1, 1))
    strip.putpalette(data, mode)
    colours = np.reshape(strip.getpalette("RGB") or [0, 0, 0], (-1, 3)).astype(np.uint8)
    opacity, clear = np.full(len(colours), 255, np.uint8), picture.info.get("transparency")
    if isinstance(clear, int):
        opacity[clear : clear + 1] = 0
    elif isinstance(clear, bytes):
        opacity[: len(clear)] = list(clear[: len(colours)])
    return colours, None if clear is None else opacity


def as_picture(image: Image) -> Array:
    """The pixels as rows, columns and perhaps colours."""
    data = np.moveaxis(image.data, [image.axes.index(axis) for axis in "YX"], [0, 1])
    # FITS counts its rows from the bottom, and a picture from the top.
    data = data[::-1] if image.metadata.extras.get("bottom-up") else data
    shape = (*data.shape[:2], -1) if data[0, 0].size > 1 else data.shape[:2]
    return np.ascontiguousarray(data.reshape(shape))
