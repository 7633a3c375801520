"""The table of file formats. A format is one module, imported on demand, and its row here.

The module has ``read(path) -> Source``, which reads no pixels yet, and if the format can be written,
``write(file, images, name)`` and ``provenance(path) -> bytes``. Zarr is a folder or a URL and not a file,
so it stands apart in `ome_zarr`.
"""

import errno
import importlib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType
from typing import Any

from ..image import RAW, Refusal, Source
from ..provenance import checked


@dataclass(frozen=True)
class Format:
    """A row of the table.

    Attributes
    ----------
    signature
        Matches a file's start. A format with `lax` rules is also told by its suffix alone.
    writer, series, types
        The module that writes it, if any; whether a file can take several images; and the types that
        a picture's format is limited to.
    successor
        The suffix for a result, if the format cannot be written.
    keeps
        What it has a place for, among all that `writing.left_out` names.
    """

    name: str
    reader: str
    suffixes: str
    signature: bytes
    writer: str | None = None
    series: bool = False
    types: tuple[str, ...] = ()
    lax: bool = False
    successor: str = ".ome.tif"
    keeps: tuple[str, ...] = ()

    def load(self, module: str | None) -> ModuleType:
        try:
            return importlib.import_module(f".{module}", __package__)
        except ModuleNotFoundError as error:
            raise ValueError(
                f"{self.name} files need the package {error.name}; install it and the other readers with "
                'pip install "napari-krylov[formats]"'
            ) from error


_BYTE, _WORD = ("uint8",), ("uint8", "uint16")
_PHOTO, _SKY = ("EXIF", "colour space"), ("sky coordinates", "FITS tables")
_PLACED, _BODY = ("position", *_PHOTO), ("NIfTI orientation",)
# The first signature that matches decides, so the short and the displaced ones come last.
FORMATS = (
    Format("TIFF", "tiff.reading", ".tif .tiff", rb"II[*+]\0|MM\0[*+]", "tiff.writing", True, keeps=_PLACED),
    Format("PNG", "png", ".png", rb"\x89PNG", "png", types=_WORD, keeps=_PHOTO),
    Format("JPEG", "jpeg", ".jpg .jpeg", rb"\xff\xd8\xff", "jpeg", types=_BYTE, keeps=_PHOTO),
    Format("NPY", "npy", ".npy", rb"\x93NUMPY", "npy"),
    Format("FITS", "fits", ".fits .fit .fts", rb"SIMPLE  =", "fits", series=True, keeps=_SKY),
    Format("FITS", "fits", ".fits.gz .fits.fz", rb"SIMPLE  =", lax=True, successor=".fits"),
    Format("TIFF", "tiff.reading", ".lsm .stk .btf .tf8 .svs", rb"II[*+]\0"),
    Format("OME", "tiff.companion", ".companion.ome", rb"(\xef\xbb\xbf)?\s*<.*<OME\b"),
    Format("CZI", "czi", ".czi", rb"ZISRAWFILE"),
    Format("ND2", "nd2", ".nd2", rb"\xda\xce\xbe\x0a", lax=True),
    Format("LIF", "lif", ".lif", rb"\x70\0\0\0....\x2a"),
    Format("IMS", "ims", ".ims", rb"\x89HDF"),
    Format("OIB", "oib", ".oib", rb"\xd0\xcf\x11\xe0"),
    Format("WebP", "webp", ".webp", rb"RIFF....WEBP", successor=".png"),
    Format("BMP", "bmp", ".bmp", rb"BM.{12}[\x0c-\x7c]\0\0\0", successor=".png"),
    Format("PGM", "pnm", ".pgm .ppm .pnm", rb"P[2356]\s", successor=".png"),
    Format("ICS", "ics", ".ics", rb"(.)\r?\n?.?ics_version\1"),
    Format("DICOM", "dicom", ".dcm .dicom .ima", rb".{128}DICM"),
    Format("NIfTI", "nifti", ".nii .nii.gz", rb".{344}n\+1\0|.{4}n\+2\0", "nifti", lax=True, keeps=_BODY),
    Format("DV", "dv", ".dv .r3d", rb".{96}(\xa0\xc0|\xc0\xa0)"),
    Format("MRC", "mrc", ".mrc .mrcs .map .ccp4 .rec .st .ali", rb".{208}MAP[ \0]", lax=True),
    Format("MRC", "mrc", ".mrc.gz .map.gz", rb".{208}MAP[ \0]", lax=True),
)
SUFFIXES = {suffix: each for each in FORMATS for suffix in each.suffixes.split()}
WRITABLE = {suffix: each for suffix, each in SUFFIXES.items() if each.writer}

_HEAD_BYTES = 1024
_RAW_SIGNATURE = (
    rb"II\*\0.{4}CR|II\x1a\0\0\0HEAP|IIR[OS]|MMOR|IIU\0|FUJIFILM|.{4}ftypcrx|FOVb|\0MRM|.{8}IIII.waR"
)
# Every decoder of HEIC is under the LGPL or the GPL.
_HEIF_SIGNATURE = rb".{4}ftyp(hei[cxms]|hev[cx]|m[is]f1|avi[fs])"
_RAW_SUFFIXES = r"\.(3fr|arw|cr[23w]|dcr|dng|erf|fff|iiq|kdc|mef|mos|nef|nrw|orf|pef|raf|rw[2l]|sr[2fw])"


def suffix_of(path: str | os.PathLike[str]) -> str | None:
    """The known suffix that a name ends with."""
    return next(filter(os.fspath(path).lower().endswith, SUFFIXES), None)


def format_of(path: Path) -> Format:
    """The format that a file's content shows."""
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}; check the name and the folder")
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if re.match(_RAW_SIGNATURE, head, re.DOTALL) or re.fullmatch(_RAW_SUFFIXES, path.suffix.lower()):
        raise ValueError(f"cannot read {path}: {RAW}")
    if re.match(_HEIF_SIGNATURE, head, re.DOTALL):
        raise ValueError(f"cannot read {path}: it is HEIF or AVIF; export it as TIFF or PNG")
    named = SUFFIXES.get(suffix_of(path) or "")
    for each in filter(None, (named, *FORMATS)):
        if re.match(each.signature, head, re.DOTALL):
            return each
    if named and named.lax and head:
        return named
    *others, last = dict.fromkeys(each.name for each in FORMATS if each.name != "OME")
    cause = f"it is not a {', '.join(others)} or {last} file" if head else "it is empty"
    remedy = (
        "it may be truncated or damaged, so copy it again" if named else "export it in one of those formats"
    )
    raise ValueError(f"cannot read {path}: {cause}; {remedy}")


def open_file(path: Path) -> Source:
    """The images in one file, and in any other files that it names as its parts."""
    if path.suffix.lower() == ".ids":  # The pixels of ICS 1, beside their header.
        path = path.with_suffix(path.suffix.translate(str.maketrans("dD", "cC")))
    kind = format_of(path)
    reader = kind.load(kind.reader)
    with explaining_damage(path, f"{kind.name} file"):
        source: Source = reader.read(path.absolute())
        if not source.images:
            raise Refusal("it holds no image with at least 2 dimensions")
    files = tuple(dict.fromkeys((path.absolute(), *source.pixel_files)))
    own = dict.fromkeys(note.about(path.name) for image in source.images for note in image.metadata.notes)
    notes = (*source.notes, *own)
    return replace(source, name=str(path), places=files, pixel_files=files, notes=notes).as_series()


def read_provenance(path: str | os.PathLike[str]) -> dict[str, Any]:
    """How an output was made: the ``software``'s version, and a part for each of its ``images``."""
    kind = format_of(Path(path))
    reader = kind.writer and kind.load(kind.writer)
    with explaining_damage(path, f"{kind.name} file"):
        text = reader.provenance(Path(path)) if reader else b""
    return checked(text, path)


@contextmanager
def explaining_damage(name: object, kind: str = "file") -> Iterator[None]:
    """Turn the errors of many types that decoders raise into one message."""
    try:
        yield
    except Refusal as error:
        raise ValueError(f"cannot read {name}: {error}") from error
    except (MemoryError, PermissionError, Warning):
        raise
    except Exception as error:
        if getattr(error, "errno", None) == errno.ENOMEM:
            raise MemoryError from error
        raise ValueError(
            f"cannot read {name}: this {kind} is truncated or damaged ({error}); copy or export it again"
        ) from error
