"""Open the series of a TIFF file."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from krylov_core.host import Array

from ...model.image import Image, Refusal, Source
from ...model.metadata import AXES, Metadata
from ...model.pixels import Lazy, decoded, objects, stacked
from ...model.units import known_sizes, micrometres
from . import imagej, ome
from .pixels import SeriesReader, refusing_damage

_COLOUR_SPACES = (PHOTOMETRIC.SEPARATED, PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB, PHOTOMETRIC.ITULAB)
_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "µm"}
# Coarser pixels than this, in micrometres, are a printing resolution unless a microscope wrote them.
_FINEST_PRINT = 10.0


def read(path: Path) -> Source:
    with refusing_damage(), tifffile.TiffFile(path) as tiff:
        if not tiff.series:
            raise ValueError("it holds no image")
        first, reader = tiff.series[0], SeriesReader(path)
        if first.dtype.kind == "c" or first.keyframe.photometric in _COLOUR_SPACES:
            raise Refusal("it is complex, CMYK or Lab; convert it to greyscale or RGB")
        if first.ndim < 2:
            raise Refusal("it holds a single line of values; save an image with at least 2 dimensions")
        each = [reader.pixels(series, index) for index, series in enumerate(tiff.series)]
        if tiff.is_ome:
            spread = (series for series in tiff.series if series.is_multifile)
            files = {Path(page.parent.filehandle.path) for series in spread for page in series if page}
            images = tuple(Image(pixels, _metadata(tiff, index)) for index, pixels in enumerate(each))
            return Source(images, pixel_files=tuple(sorted(files)))
        pixels, metadata, notes = each[0], _metadata(tiff, 0), []
        if any((other.shape, other.dtype) != (pixels.shape, pixels.dtype) for other in each):
            notes.append(f"{path.name} holds {len(each)} separate images, and only the first is restored.")
        elif len(each) > 1:
            # A stack that was saved one plane at a time is a series for each.
            pixels, metadata = stacked(pixels, objects(each)), replace(metadata, axes="Q" + metadata.axes)
        # For ImageJ and OME a palette or an inverted scale is only a way to display the measured values.
        plain = metadata.flavour == "plain"
        image = _as_displayed(pixels, metadata, first.keyframe) if plain else Image(pixels, metadata)
        return Source((image,), notes=tuple(notes))


def _metadata(tiff: tifffile.TiffFile, index: int) -> Metadata:
    series = tiff.series[index]
    page = series.keyframe
    axes = "".join(axis if axis in AXES else "Q" for axis in series.axes)
    metadata = Metadata(axes, alpha=axes.endswith("S") and any(page.extrasamples[-1:]))
    if series.kind == "ome" and tiff.ome_metadata:
        return ome.with_ome(metadata, tiff.ome_metadata, index)
    metadata = _with_tags(metadata, page)
    if tiff.imagej_metadata:
        return imagej.with_imagej(metadata, tiff.imagej_metadata, series.shape)
    if series.kind == "shaped" and tiff.shaped_metadata:
        metadata = _with_shaped(metadata, tiff.shaped_metadata[index], series)
    return _without_print_size(metadata)


def _with_tags(metadata: Metadata, page: tifffile.TiffPage) -> Metadata:
    ratios = {axis: page.tags.valueof(f"{axis}Resolution") for axis in "YX"}
    scale = {
        axis: ratio[1] / ratio[0] for axis, ratio in ratios.items() if np.size(ratio) == 2 and all(ratio)
    }
    extras = {"icc_profile": page.iccprofile} if page.iccprofile else {}
    unit = _RESOLUTION_UNITS.get(page.resolutionunit) if scale else None
    return replace(metadata, scale=scale, unit=unit, extras=extras)


def _with_shaped(metadata: Metadata, stated: Mapping[str, Any], series: tifffile.TiffPageSeries) -> Metadata:
    """Files that tifffile wrote, this package's among them."""
    # Unless told otherwise, tifffile labels any three or four planes, or columns, as colours.
    stack = metadata.axes.endswith("SYX") and series.dtype != np.uint8
    if "axes" not in stated and (
        stack or (metadata.axes.endswith("YXS") and series.shape[-2] == series.shape[-1])
    ):
        metadata = replace(metadata, axes="YX".rjust(series.ndim, "Q"), alpha=False)
    scale, unit = stated.get("scale"), stated.get("unit")
    if scale and isinstance(scale, dict) and isinstance(unit, str | None):
        metadata = replace(metadata, scale=known_sizes({axis: scale.get(axis) for axis in "ZYX"}), unit=unit)
    return metadata


def _without_print_size(metadata: Metadata) -> Metadata:
    if (sizes := metadata.spacing("XY")) and sizes[0] >= _FINEST_PRINT:
        inch = micrometres("inch") or 0
        return replace(metadata, scale={}, unit=None, dpi=(inch / sizes[0], inch / sizes[1]))
    square = metadata.unit is None and len(set(metadata.scale.values())) < 2
    return replace(metadata, scale={}) if square else metadata


def _as_displayed(pixels: Lazy, metadata: Metadata, page: tifffile.TiffPage) -> Image:
    if page.photometric == PHOTOMETRIC.PALETTE and page.colormap is not None:
        palette = page.colormap.T >> (8 if page.colormap.max() > 255 else 0)
        show = partial(_looked_up, pixels, palette.astype(np.uint8))
        shape = show().shape
        axes = metadata.axes + "S" * (len(shape) - pixels.ndim)
        return Image(decoded(shape, np.uint8, show), replace(metadata, axes=axes))
    if page.photometric == PHOTOMETRIC.MINISWHITE and pixels.dtype.kind in "bu":
        pixels = decoded(pixels.shape, pixels.dtype, partial(_inverted, pixels, page.bitspersample))
    return Image(pixels, metadata)


def _looked_up(pixels: Lazy, palette: Array) -> Array:
    from ..pictures import without_false_colour

    return without_false_colour(palette[pixels[...].astype(np.intp)])


def _inverted(pixels: Lazy, bits: int) -> Array:
    return ~pixels[...] if pixels.dtype.kind == "b" else 2**bits - 1 - pixels[...]
