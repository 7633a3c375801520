"""FITS, through Astropy. Rows stay in the file's order, so the header's sky coordinates stay true."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from krylov_core.host import Array, Flag

from ..image import RAW, Image, Refusal, Source
from ..metadata import Metadata
from ..pixels import Lazy, Region
from ..provenance import FITS_NAME, document_of
from ..units import in_unit, micrometres

# Extensions that describe the image's errors or flags, and are no pictures of the sky.
_AUXILIARY = (
    r"ERR(OR)?S?|UNCERT.*|SIGMA|I?VAR.*|STAT|W(EIG)?HT|DQ|QUAL.*|FLAGS?|.*MASK|BPM|CO?N|CTX|SAMP|TIME|AREA"
)
# Arrays that describe where the pixels lie or how they were blurred, and so hold for the result too.
_DESCRIPTIVE = r"WCSDVARR|D2IMARR|WCS.*|D[XY]|NPOL.*|.*DISTORT.*|.*PSF|KERNEL|WAVE(LENGTH)?|LAMBDA|FREQ"
# Cards about the values as they were stored.
_STALE = ("BSCALE", "BZERO", "BLANK", "DATAMIN", "DATAMAX", "CHECKSUM", "DATASUM")
_PIXEL_CARDS = (
    r"CRPIX(?P<origin>\d)[A-Z]?|(CDELT|CD\d_)(?P<step>\d)[A-Z]?|PC(?P<row>\d)_(?P<column>\d)[A-Z]?"
    r"|(?P<sip>[AB])P?_(?P<p>\d)_(?P<q>\d)|[XY]PIXSZ|PIXSCALE"
)
_TOP_DOWN = "TOP-DOWN"


def read(path: Path) -> Source:
    with _opened(path) as hdus:
        found = [
            (at, hdu) for at, hdu in enumerate(hdus) if hdu.is_image and len(hdu.shape) > 1 and all(hdu.shape)
        ]
        described = [(at, hdu) for at, hdu in found if not (at and re.fullmatch(_DESCRIPTIVE, hdu.name))]
        found = described or found
        chosen = [(at, hdu) for at, hdu in found if not re.fullmatch(_AUXILIARY, hdu.name)] or found
        if any(hdu.header.get("BAYERPAT") and len(hdu.shape) == 2 for _, hdu in chosen):
            raise Refusal(RAW)
        extras: dict[str, Any] = {"fits-primary": _cards(hdus[0].header)} if chosen and chosen[0][0] else {}
        rest = (at for at in range(1, len(hdus)) if hdus[at].size and hdus[at].name != FITS_NAME)
        if others := [at for at in rest if at not in dict(found)]:
            extras["fits-others"] = (path, others)
        order = hdus[0].header.get("ROWORDER")
        images = tuple(
            _image(path, at, hdu, extras | {"bottom-up": hdu.header.get("ROWORDER", order) != _TOP_DOWN})
            for at, hdu in chosen
        )
        left = ", ".join(dict.fromkeys(hdu.name for at, hdu in found if at not in dict(chosen)))
    note = f"{path.name} also holds {left}, which are neither restored nor copied."
    return Source(images, notes=(Flag("parts-left-out", note),) if left else ())


@contextmanager
def _opened(path: Path) -> Iterator[fits.HDUList]:
    """Astropy only warns of a file that stops short, and also of cards that bend the standard."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AstropyWarning)
        with fits.open(path, memmap=False, lazy_load_hdus=False) as hdus:
            yield hdus
    if any("Error validating header" in str(each.message) for each in caught):
        raise ValueError("an extension's header stops short")


def _image(path: Path, index: int, hdu: Any, extras: dict[str, Any]) -> Image:
    header, shape = hdu.header.copy(), hdu.shape
    # Reading the last pixel shows its type after scaling, and that the file is whole.
    dtype = hdu.section[tuple(slice(size - 1, size) for size in shape)].dtype.newbyteorder("=")
    axes = "SYX" if shape[:-2] == (3,) and not header.get("CTYPE3") else "YX".rjust(len(shape), "Q")
    steps = {
        axis: (header.get(f"CDELT{number}"), unit)
        for number, axis in enumerate("XYZ"[: len(shape)], 1)
        if micrometres(unit := str(header.get(f"CUNIT{number}"))) and header.get(f"CTYPE{number}") == axis
    }
    scale = in_unit("µm", steps)
    metadata = Metadata(
        axes[:-3] + "ZYX" if "Z" in scale else axes,
        scale,
        "µm" if scale else None,
        extras={"fits": _cards(header), **extras},
        title=hdu.name if index else None,
    )
    chunks = getattr(hdu, "tile_shape", shape[-1:])
    return Image(Lazy(shape, dtype, chunks, partial(_window, path, index, dtype)), metadata)


def _window(path: Path, index: int, dtype: np.dtype, region: Region) -> Array:
    with fits.open(path, memmap=False) as hdus:
        # Whole rows are read in one go.
        return np.array(hdus[index].section[region[:-1]][..., region[-1]], dtype)


def _cards(header: fits.Header) -> str:
    return header.copy(strip=True).tostring()


def write(file: BinaryIO, images: Sequence[Image], name: str) -> None:
    hdus = fits.HDUList()
    with warnings.catch_warnings(action="ignore", category=AstropyWarning), ExitStack() as stack:
        if primary := images[0].metadata.extras.get("fits-primary"):
            hdus.append(fits.PrimaryHDU(header=_header(primary)))
        for image in map(_planes_last, images):
            kept = image.metadata.extras.get("fits")
            header = _header(kept) if kept else _calibration(image.metadata)
            header.add_history("Written by napari-krylov")
            hdus.append((fits.ImageHDU if hdus else fits.PrimaryHDU)(image.data, header))
        if others := images[0].metadata.extras.get("fits-others"):
            original = stack.enter_context(fits.open(others[0], do_not_scale_image_data=True))
            hdus.extend(original[at] for at in others[1])
        if text := document_of(images):
            hdus.append(fits.ImageHDU(np.frombuffer(text, np.uint8), name=FITS_NAME))
        hdus.writeto(_Stream(file), output_verify="silentfix+ignore")


def provenance(path: Path) -> bytes:
    with _opened(path) as hdus:
        return hdus[FITS_NAME].data.tobytes() if FITS_NAME in hdus else b""


class _Stream:
    """Astropy refuses a real file that was opened in a mode that it does not know."""

    def __init__(self, file: BinaryIO) -> None:
        self.write, self.tell, self.seek, self.flush = file.write, file.tell, file.seek, file.flush


def _planes_last(image: Image) -> Image:
    if not image.axes.endswith("YXS"):
        return image
    return Image(np.moveaxis(image.data, -1, -3), replace(image.metadata, axes=image.axes[:-3] + "SYX"))


def _header(cards: str) -> fits.Header:
    header = fits.Header.fromstring(cards)
    for key in _STALE:
        header.remove(key, ignore_missing=True, remove_all=True)
    return header


def finer_cards(cards: str, factors: Sequence[int]) -> str:
    """A header for pixels that are so many times finer along its first axes, and cover the same sky."""
    header, k = fits.Header.fromstring(cards), dict(enumerate(factors, 1))
    for key in list(header):
        value, parts = header[key], re.fullmatch(_PIXEL_CARDS, key)
        if not parts or isinstance(value, bool) or not isinstance(value, int | float):
            continue
        if parts["origin"]:
            header[key] = (value - 0.5) * k.get(int(parts["origin"]), 1) + 0.5
        elif parts["sip"]:
            own = k[1 + (parts["sip"] == "B")]
            header[key] = value * own / k[1] ** int(parts["p"]) / k[2] ** int(parts["q"])
        elif parts["row"]:
            # With CDELT, which follows the row's axis.
            header[key] = value * k.get(int(parts["row"]), 1) / k.get(int(parts["column"]), 1)
        else:
            header[key] = value / k.get(int(parts["step"] or 1 + key.startswith("Y")), 1)
    return header.tostring()


def _calibration(metadata: Metadata) -> fits.Header:
    header = fits.Header({"ROWORDER": _TOP_DOWN})
    for number, axis in enumerate(reversed(metadata.axes), 1):
        if size := metadata.spacing(axis):
            header.update({f"CTYPE{number}": axis, f"CDELT{number}": size[0], f"CUNIT{number}": "um"})
    return header
