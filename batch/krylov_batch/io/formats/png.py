"""PNG. Pillow keeps only 8 bits of 16-bit colour, so imagecodecs codes that, and the chunks are ours."""

import io
import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np
import PIL.Image
from PIL.PngImagePlugin import PngImageFile

from krylov_core.host import Array

from ..calibration import INCH
from ..image import Image, Source
from ..metadata import Metadata
from ..pixels import decoded
from ..provenance import PNG_CHUNK, document_of
from .colours import CODED_PRIMARIES, gamma_encoding, profile_for
from .pillow import as_picture, shown, stored

# The signature and the header chunk, which every other chunk follows.
_START = 33
_XMP = b"XML:com.adobe.xmp\0"
_COPIED = (b"cICP", b"mDCV", b"cHRM", b"gAMA", b"sRGB", b"tEXt", b"zTXt", b"iTXt")
_PALETTE, _METRE = 3, 1e6
# The transfer characteristics of ITU-T H.273. Video is shown with a gamma of 2.4 (BT.1886).
_CURVES: dict[int, str | float] = {4: 2.2, 5: 2.8, 8: "linear", 13: "srgb"}
_CURVES |= dict.fromkeys((1, 6, 14, 15), 2.4)


def read(path: Path) -> Source:
    chunks = list(_chunks(path))
    depth, colour_type = chunks[0][1][8:10]
    with PngImageFile(path) as picture:
        info, pixels = picture.info, stored(path, PngImageFile, picture)
        keyed = colour_type != _PALETTE and "transparency" in info
        if keyed or (depth == 16 and colour_type):
            count = {0: 1, 2: 3, 4: 2, 6: 4}[colour_type] + keyed
            shape = (picture.height, picture.width, count)
            pixels = decoded(shape, np.uint16 if depth == 16 else np.uint8, partial(_decode, path))
        kept = []
        # Pillow has not yet seen the chunks that follow the pixels.
        for name, data in chunks:
            if name == b"eXIf":
                info["exif"] = data
            elif name == b"iTXt" and data.startswith(_XMP):
                text = data[len(_XMP) + 2 :].split(b"\0", 2)[-1]
                info["xmp"] = zlib.decompress(text) if data[len(_XMP)] else text
            elif name in _COPIED and not data.startswith(b"Raw profile type"):
                kept.append((name, data))
        encoding = "srgb" if "srgb" in info else gamma_encoding(1 / (info.get("gamma") or 1))
        base = Metadata("", encoding=encoding)
        primaries = info.get("chromaticity") if "gamma" in info and "srgb" not in info else None
        if coded := dict(kept).get(b"cICP"):
            # It outranks every other statement of the colour space.
            info.pop("icc_profile", None)
            primaries, base = (
                CODED_PRIMARIES.get(coded[0]),
                Metadata("", encoding=_CURVES.get(coded[1], "linear")),
            )
            if coded[1] not in _CURVES:
                said = "its HDR curve is not undone, so the blur is removed from the encoded values."
                primaries, base = None, base.noting("unknown-encoding", said)
        extras = {"png": (base.encoding, kept)} if kept else {}
        return shown(
            picture,
            pixels,
            replace(base, extras=extras | ({"primaries": primaries} if primaries else {})),
            path,
        )


def provenance(path: Path) -> bytes:
    return dict(_chunks(path)).get(PNG_CHUNK, b"")


def _chunks(path: Path) -> Iterator[tuple[bytes, bytes]]:
    """Every chunk but those of pixels."""
    with path.open("rb") as file:
        file.seek(8)
        while len(head := file.read(8)) == 8:
            length, name = struct.unpack(">I4s", head)
            if name == b"IEND":
                return
            end = file.tell() + length + 4
            if name not in (b"IDAT", b"fdAT"):
                yield name, file.read(length)
            file.seek(end)
        if file.tell() != path.stat().st_size or head:
            raise ValueError("it stops short")


def _decode(path: Path) -> Array:
    import imagecodecs

    return imagecodecs.png_decode(path.read_bytes())


def write(file: BinaryIO, images: Sequence[Image], name: str) -> None:
    (image,) = images
    data, buffer = as_picture(image), io.BytesIO()
    if data.dtype == np.uint16 and data.ndim == 3:
        import imagecodecs

        buffer.write(imagecodecs.png_encode(data))
    else:
        picture = PIL.Image.fromarray(data)
        if picture.mode == "L" and (tables := image.metadata.extras.get("tables")):
            picture.putpalette(tables[0].T.tobytes())
        picture.save(buffer, "PNG")
    file.write(buffer.getbuffer()[:_START])
    for kind, content in _described(image):
        file.write(
            struct.pack(">I", len(content)) + kind + content + struct.pack(">I", zlib.crc32(kind + content))
        )
    file.write(buffer.getbuffer()[_START:])


def _described(image: Image) -> Iterator[tuple[bytes, bytes]]:
    metadata = image.metadata
    encoding, kept = metadata.extras.get("png", ("linear", []))
    if metadata.encoding != encoding:
        kept = [chunk for chunk in kept if chunk[0] != b"cICP"]
    # A cHRM chunk says all that a profile made from it would.
    profile = profile_for(image) if "icc_profile" in metadata.extras or b"cHRM" not in dict(kept) else None
    if profile:
        kept = [chunk for chunk in kept if chunk[0] != b"sRGB"]
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(profile)
    elif metadata.encoding != encoding:
        kept = [chunk for chunk in kept if chunk[0] not in (b"gAMA", b"sRGB")]
        if metadata.encoding == "srgb":
            yield b"sRGB", b"\0"
        elif not isinstance(metadata.encoding, str):
            yield b"gAMA", struct.pack(">I", round(1e5 / metadata.encoding))
    yield from kept
    sizes = metadata.spacing("XY") or [INCH / dots for dots in metadata.dpi or ()]
    if sizes and all(1 <= _METRE / size < 2**31 for size in sizes):
        yield b"pHYs", struct.pack(">IIB", *(round(_METRE / size) for size in sizes), 1)
    if exif := metadata.extras.get("exif"):
        yield b"eXIf", exif.removeprefix(b"Exif\0\0")
    if xmp := metadata.extras.get("xmp"):
        yield b"iTXt", _XMP + b"\0\0\0\0" + xmp
    if text := document_of([image]):
        yield PNG_CHUNK, text
