"""What a camera says of a picture: EXIF and XMP, and which way is up."""

import re
import struct
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from ..image import Image
from ..metadata import Metadata
from ..pixels import flipped, transposed
from .colours import ADOBE_RGB, profile_encoding

if TYPE_CHECKING:
    from PIL.Image import Exif

ORIENTATION, CAMERA, GPS, INTEROPERABILITY = 0x0112, 0x8769, 0x8825, 0xA005
# Make, model, date, artist and copyright.
WORDS = (0x010F, 0x0110, 0x0132, 0x013B, 0x8298)

MAKER_NOTE_LOST = "the camera's maker note points into its own file, and is left out"

_COLOUR_SPACE, _WIDTH, _HEIGHT, _MAKER_NOTE = 0xA001, 0xA002, 0xA003, 0x927C
_EXIF = b"Exif\0\0"
_MOVABLE_NOTES = (b"Nikon\0\x02", b"OLYMPUS\0", b"OM SYSTEM", b"FUJIFILM", b"Apple iOS", b"PENTAX \0")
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
# The elements, attributes and namespaces by which XMP announces files that are appended to the picture's.
_APPENDED = rb"(?:hdrgm|HDRGainMap|G?Container):\w+|G?Camera:(?:MotionPhoto|MicroVideo)\w*"
_XMP_APPENDED = rb"""<(%b)\b(?:[^>]*/>|.*?</\1>)|\s(?:%b|xmlns:hdrgm)=(["']).*?\2""" % (_APPENDED, _APPENDED)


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


def with_tags(
    metadata: Metadata, block: bytes | None, xmp: bytes | None, profile: bytes | None, deep: bool = False
) -> Metadata:
    """`metadata` with the tags of the picture once it is upright, and the colour space that they state.

    `block` is its EXIF, and a `deep` picture has more than 8 bits.
    """
    extras, encoding = dict(metadata.extras), metadata.encoding
    # A picture is still of use when its tags are damaged, as editors often leave them.
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        if block and (exif := parsed(block)):
            camera = exif.get_ifd(CAMERA)
            # Instruments fill in the colour space of their grey counts too, since EXIF requires the tag.
            if camera.get(_COLOUR_SPACE) == 1 and encoding == "linear" and ("S" in metadata.axes or not deep):
                encoding = "srgb"
            elif (
                camera.get(_COLOUR_SPACE) != 1
                and "S" in metadata.axes
                and _is_adobe_rgb(exif)
                and not profile
            ):
                extras["primaries"], encoding = ADOBE_RGB, 2.2
            extras["exif"] = _upright_exif(block, exif.get(ORIENTATION) in (5, 6, 7, 8))
    if xmp:
        extras["xmp"] = re.sub(_XMP_APPENDED, b"", re.sub(_XMP_ORIENTATION, rb"\g<1>1", xmp), flags=re.DOTALL)
        if len(extras["xmp"]) < len(xmp):
            text = "the HDR gain map, depth map or clip that follows the picture is left out of the result."
            metadata = metadata.noting("parts-left-out", text)
    if profile:
        extras["icc_profile"], encoding = profile, profile_encoding(profile) or encoding
    return replace(metadata, extras=extras, encoding=encoding)


def _is_adobe_rgb(exif: "Exif") -> bool:
    """Cameras say so by the DCF option R03, and some by a colour space of 2."""
    camera = exif.get_ifd(CAMERA)
    option = exif.get_ifd(INTEROPERABILITY).get(1) if INTEROPERABILITY in camera else None
    return option == "R03" or camera.get(_COLOUR_SPACE) == 2


def _upright_exif(block: bytes, swapped: bool) -> bytes:
    """EXIF for the upright picture, without its thumbnail. No value moves, since maker notes hold offsets."""
    data = bytearray(block.removeprefix(_EXIF))
    order = "<" if data.startswith(b"II") else ">"

    def entries(pointer: int) -> dict[int, int]:
        """Where each tag's entry lies. Under 0 is the link to the next directory."""
        (start,) = struct.unpack_from(f"{order}I", data, pointer)
        end = start + 2 + 12 * struct.unpack_from(f"{order}H", data, start)[0]
        return {struct.unpack_from(f"{order}H", data, at)[0]: at for at in range(start + 2, end, 12)} | {
            0: end
        }

    first = entries(4)
    data[first[0] : first[0] + 4] = bytes(4)
    if ORIENTATION in first:
        struct.pack_into(f"{order}HHIHH", data, first[ORIENTATION], ORIENTATION, 3, 1, 1, 0)
    if swapped and CAMERA in first and {_WIDTH, _HEIGHT} <= set(camera := entries(first[CAMERA] + 8)):
        width, height = (slice(camera[tag] + 2, camera[tag] + 12) for tag in (_WIDTH, _HEIGHT))
        data[width], data[height] = data[height], data[width]
    return _EXIF + data


def has_fixed_maker_note(exif: "Exif") -> bool:
    """Whether it has a maker note whose offsets may count from outside it, and which so cannot be moved."""
    note = exif.get_ifd(CAMERA).get(_MAKER_NOTE)
    return note is not None and not (isinstance(note, bytes) and note.startswith(_MOVABLE_NOTES))


def parsed(block: bytes) -> "Exif":
    from PIL.Image import Exif

    exif = Exif()
    exif.load(block)
    return exif


def directories(exif: "Exif") -> dict[int, dict[int, object]]:
    """The camera's settings and its position, without what points elsewhere in their file."""
    found = {code: dict(exif.get_ifd(code)) for code in (CAMERA, GPS) if code in exif}
    found.get(CAMERA, {}).pop(INTEROPERABILITY, None)
    if has_fixed_maker_note(exif):
        del found[CAMERA][_MAKER_NOTE]
    return {code: entries for code, entries in found.items() if entries}
