"""What a camera says of a picture: EXIF and XMP, and which way is up."""

import re
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from ..image import Image
from ..metadata import Metadata
from ..pixels import flipped, transposed
from .colours import profile_encoding

if TYPE_CHECKING:
    from PIL.Image import Exif

ORIENTATION, CAMERA, GPS = 0x0112, 0x8769, 0x8825
# Make, model, date, artist and copyright.
WORDS = (0x010F, 0x0110, 0x0132, 0x013B, 0x8298)

_COLOUR_SPACE, _WIDTH, _HEIGHT, _INTEROPERABILITY = 0xA001, 0xA002, 0xA003, 0xA005
# For each orientation: whether rows and columns change places, and the axes that then run backwards.
_TURNS = {
    2: (False, "X"),
    3: (False, "YX"),
    4: (False, "Y"),
    5: (True, ""),
    6: (True, "X"),
    7: (True, "YX"),
    8: (True, "Y"),
}
_XMP_ORIENTATION = rb"""(tiff:Orientation(?:=["']|>))\d"""


def upright(image: Image, orientation: object) -> Image:
    """`image` turned as an orientation of TIFF or EXIF says."""
    if not isinstance(orientation, int) or orientation not in _TURNS:
        return image
    (swap, backwards), pixels, metadata = _TURNS[orientation], image.pixels, image.metadata
    if swap:
        other = str.maketrans("XY", "YX")
        order, rows, columns = list(range(len(image.axes))), image.axes.index("Y"), image.axes.index("X")
        order[rows], order[columns] = columns, rows
        pixels = transposed(pixels, order)
        scale = {axis.translate(other): size for axis, size in metadata.scale.items()}
        metadata = replace(metadata, scale=scale, dpi=metadata.dpi and metadata.dpi[::-1])
    return Image(flipped(pixels, [image.axes.index(axis) for axis in backwards]), metadata)


def with_tags(metadata: Metadata, exif: "Exif | None", xmp: bytes | None, profile: bytes | None) -> Metadata:
    """`metadata` with the tags of the picture once it is upright, and the encoding that they state."""
    extras, encoding = dict(metadata.extras), metadata.encoding
    # A picture is still of use when its tags are damaged, as editors often leave them.
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        if exif:
            camera = exif.get_ifd(CAMERA)
            encoding = "srgb" if camera.get(_COLOUR_SPACE) == 1 and encoding == "linear" else encoding
            if exif.get(ORIENTATION) in (5, 6, 7, 8) and {_WIDTH, _HEIGHT} <= set(camera):
                camera[_WIDTH], camera[_HEIGHT] = camera[_HEIGHT], camera[_WIDTH]
            if ORIENTATION in exif:
                exif[ORIENTATION] = 1
            extras["exif"] = exif.tobytes()
    if xmp:
        extras["xmp"] = re.sub(_XMP_ORIENTATION, rb"\g<1>1", xmp)
    if profile:
        extras["icc_profile"], encoding = profile, profile_encoding(profile) or encoding
    return replace(metadata, extras=extras, encoding=encoding)


def parsed(block: bytes) -> "Exif":
    from PIL.Image import Exif

    exif = Exif()
    exif.load(block)
    return exif


def directories(exif: "Exif") -> dict[int, dict[int, object]]:
    """The camera's settings and its position, without what points elsewhere in their file."""
    found = {code: dict(exif.get_ifd(code)) for code in (CAMERA, GPS) if code in exif}
    found.get(CAMERA, {}).pop(_INTEROPERABILITY, None)
    return {code: entries for code, entries in found.items() if entries}
