"""Open the series of a TIFF file."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from ...calibration import with_resolution
from ...image import RAW, Image, Refusal, Source
from ...metadata import AXES, Metadata
from ...pixels import Pixels, objects, stacked
from ...series import separated
from ...units import known_sizes
from .. import picture_tags as tags
from . import imagej, instruments, ome
from .parts import open_tiff
from .pixels import SeriesReader, refusing_damage
from .samples import as_displayed, looks_like_alpha

_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "µm"}
# Along these of tifffile's axes lie separate images.
_APART = {"R": "position", "M": "tile", "A": "angle"}
_PREVIEWS = ("thumbnail", "label", "macro", "overview")
_XMP = 700


def read(path: Path) -> Source:
    with refusing_damage():
        tiff, companion, note = open_tiff(path)
        with tiff:
            if not tiff.series:
                raise ValueError("it holds no image")
            _check_usable(tiff)
            reader, images = SeriesReader(path), []
            for indices in _groups(tiff):
                each = [reader.pixels(tiff.series[index], index) for index in indices]
                images += _images(
                    tiff, indices[0], each[0] if len(each) == 1 else stacked(each[0], objects(each))
                )
            spread = (series for series in tiff.series if series.is_multifile)
            files = {Path(page.parent.filehandle.path) for series in spread for page in series if page}
    parts = (*sorted(files), *filter(None, [companion]))
    return Source(tuple(images), pixel_files=parts, notes=(note,) if note else ())


def _check_usable(tiff: tifffile.TiffFile) -> None:
    spaces = {series.keyframe.photometric for series in tiff.series}
    if tiff.is_dng or spaces & {PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW}:
        raise Refusal(RAW)
    if tiff.series[0].dtype.kind == "c" or spaces & {
        PHOTOMETRIC.CIELAB,
        PHOTOMETRIC.ICCLAB,
        PHOTOMETRIC.ITULAB,
    }:
        raise Refusal("it is complex or Lab; convert it to greyscale or RGB")
    if tiff.series[0].ndim < 2:
        raise Refusal("it holds a single line of values; save an image with at least 2 dimensions")


def _groups(tiff: tifffile.TiffFile) -> list[list[int]]:
    """The series of each image, without previews. A stack that was saved plane by plane is many series."""
    groups: dict[object, list[int]] = {}
    for index, series in enumerate(tiff.series):
        preview = series.keyframe.is_reduced or series.keyframe.is_mask or series.name.lower() in _PREVIEWS
        if series.kind == "ome" or (series.ndim > 1 and not preview):
            groups.setdefault(index if series.kind == "ome" else (series.shape, series.dtype), []).append(
                index
            )
    return list(groups.values()) or [[0]]


def _images(tiff: tifffile.TiffFile, index: int, pixels: Pixels) -> list[Image]:
    series = tiff.series[index]
    page, letters = series.keyframe, series.axes.rjust(len(pixels.shape), "Q")
    if "C" not in letters:
        letters = letters.replace("E", "C", 1)
    apart = _APART | ({"P": "position"} if tiff.is_lsm else {})
    axes = [apart.get(letter) or (letter if letter in AXES else "Q") for letter in letters]
    plain = Metadata("".join(axis if axis in set(AXES) else "Q" for axis in axes))
    plain = replace(plain, alpha="S" in axes and any(page.extrasamples[-1:]))
    described = _described(tiff, index, Image(pixels, _with_tags(plain, page)))
    image = Image(pixels, described)
    if "imagej" in described.extras:
        image = imagej.calibrated(image, tiff.imagej_metadata or {})
    images = [image] if set(axes) <= set(AXES) else separated(image.pixels, axes, image.metadata)
    if len(images) > 1:
        # What the file says of its first plane's place holds for the first image alone.
        images[1:] = [each.having(position={}, extras=_unplaced(each.metadata)) for each in images[1:]]
    if len(images) == len(places := instruments.stage_positions(tiff)):
        images = [image.having(**place) for image, place in zip(images, places, strict=True)]
    # The readers of OME files take no notice of the orientation, nor do the programs that write them.
    orientation = None if tiff.is_ome else page.tags.valueof(tags.ORIENTATION)
    return [tags.upright(as_displayed(image, page), orientation) for image in images]


def _unplaced(metadata: Metadata) -> dict[str, Any]:
    return {
        key: replace(each, placed=False) if key == "ome" else each for key, each in metadata.extras.items()
    }


def _described(tiff: tifffile.TiffFile, index: int, image: Image) -> Metadata:
    series, metadata = tiff.series[index], image.metadata
    page, first = series.keyframe, tiff.pages.first
    # A frame that was cut from a stack still has the stack's calibration.
    xml = tiff.ome_metadata or (first.description if first.is_ome else "")
    with suppress(SyntaxError, LookupError):
        if series.kind != "shaped" and xml:
            place = ome.image_index(xml, index) if series.kind == "ome" else 0
            return instruments.with_instrument(ome.with_ome(metadata, xml, place), tiff, image.shape)
    if first.is_imagej:
        stated = tiff.imagej_metadata or imagej.parsed(first.imagej_description or "")
        metadata = imagej.with_imagej(metadata, stated, image.shape)
    else:
        if series.kind == "shaped" and tiff.shaped_metadata:
            metadata = _with_shaped(image, tiff.shaped_metadata[index], page)
        metadata = with_resolution(metadata, dict(metadata.scale), metadata.unit)
    metadata = instruments.with_instrument(metadata, tiff, image.shape)
    # What ImageJ or a microscope measured is linear, whatever profile came along with it.
    measured = metadata.flavour != "plain" and "S" not in metadata.axes
    metadata = replace(metadata, encoding="linear") if measured else metadata
    return metadata.with_stated_encoding((tiff.imagej_metadata or {}).get("encoding"))


def _with_tags(metadata: Metadata, page: tifffile.TiffPage) -> Metadata:
    ratios = {axis: page.tags.valueof(f"{axis}Resolution") for axis in "YX"}
    scale = {
        axis: ratio[1] / ratio[0] for axis, ratio in ratios.items() if np.size(ratio) == 2 and all(ratio)
    }
    metadata = replace(
        metadata, scale=scale, unit=_RESOLUTION_UNITS.get(page.resolutionunit) if scale else None
    )
    xmp = page.tags.valueof(_XMP)
    xmp, deep = xmp.encode() if isinstance(xmp, str) else xmp, page.bitspersample > 8
    exif, whole = _exif(page)
    if not whole:
        metadata = metadata.noting("metadata-lost", f"{tags.MAKER_NOTE_LOST}.")
    return tags.with_tags(metadata, exif, xmp, page.iccprofile, deep)


def _exif(page: tifffile.TiffPage) -> tuple[bytes | None, bool]:
    """The tags that speak of the photograph and not of the file, and whether all of those could be kept."""
    if not any(code in page.tags for code in (tags.CAMERA, tags.GPS, *tags.WORDS)):
        return None, True
    from PIL.Image import Exif

    stored, kept = Exif(), Exif()
    with (
        suppress(Exception),
        warnings.catch_warnings(action="ignore"),
        open(page.parent.filehandle.path, "rb") as file,
    ):
        stored.bigtiff, stored.endian = page.parent.is_bigtiff, page.parent.byteorder
        stored.load_from_fp(file, page.offset)
        kept.update({code: stored[code] for code in (tags.ORIENTATION, *tags.WORDS) if code in stored})
        kept.update(tags.directories(stored))
        if tags.INTEROPERABILITY in stored.get_ifd(tags.CAMERA):
            kept[tags.CAMERA][tags.INTEROPERABILITY] = stored.get_ifd(tags.INTEROPERABILITY)
        return kept.tobytes(), not tags.has_fixed_maker_note(stored)
    return None, True


def _with_shaped(image: Image, stated: Mapping[str, Any], page: tifffile.TiffPage) -> Metadata:
    """Files that tifffile wrote, this package's among them."""
    metadata, shape = image.metadata, image.shape
    # Unless told otherwise, tifffile labels any three or four planes, or columns, as colours.
    if "axes" not in stated and not _is_colour(image, page.extrasamples):
        stack = image.dtype != np.uint8 if metadata.axes.endswith("SYX") else shape[-2] == shape[-1]
        metadata = replace(metadata, axes="YX".rjust(len(shape), "Q")) if stack else metadata
        metadata = replace(metadata, alpha=metadata.alpha and metadata.axes.endswith("S"))
    scale, unit, encoding = (stated.get(key) for key in ("scale", "unit", "encoding"))
    if scale and isinstance(scale, dict) and isinstance(unit, str | None):
        metadata = replace(metadata, scale=known_sizes({axis: scale.get(axis) for axis in "ZYX"}), unit=unit)
    return metadata.with_stated_encoding(encoding)


def _is_colour(image: Image, extra: Sequence[int]) -> bool:
    """Whether there is more than tifffile's default to say so."""
    if "S" not in image.axes or "icc_profile" in image.metadata.extras:
        return True
    return image.alpha and (extra[-1] == tifffile.EXTRASAMPLE.ASSOCALPHA or looks_like_alpha(image))
