"""TIFF files: plain, ImageJ and OME."""

import logging
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from .formats import Refusal, require_room
from .metadata import Image, Metadata
from .tiff_metadata import imagej_description, ome_description, tiff_metadata

# tifffile logs these faults and carries on, with pixels missing or zeroed.
_LOSS = re.compile(
    r"invalid (page |value )?offset|corrupted (file|tag list)|zeroed|missing data|segments|failed to reshape"
)
_COLOUR_SPACES = (PHOTOMETRIC.SEPARATED, PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB, PHOTOMETRIC.ITULAB)
_IMAGEJ_TYPES = ("uint8", "uint16", "int16", "float32")
_CLASSIC_TIFF_BYTES = 2**32 - 2**25


@contextmanager
def refusing_damage() -> Iterator[None]:
    """Keep tifffile's log quiet on this thread, and raise ValueError if it reports lost pixels."""
    thread, losses = threading.get_ident(), []

    def note(record: logging.LogRecord) -> bool:
        if record.thread == thread and (loss := _LOSS.search(record.getMessage())):
            losses.append(loss.group())
        return record.thread != thread

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        yield
    finally:
        logger.removeFilter(note)
    if losses:
        raise ValueError(f"the decoder reports: {losses[0]}")


def read(path: Path) -> Image:
    with refusing_damage(), tifffile.TiffFile(path) as tiff:
        if not tiff.series:
            raise ValueError("it holds no image")
        first = tiff.series[0]
        page, metadata = first.keyframe, tiff_metadata(tiff)
        if first.dtype.kind == "c" or page.photometric in _COLOUR_SPACES:
            raise Refusal("it is complex, CMYK or Lab; convert it to greyscale or RGB")
        if first.ndim < 2:
            raise Refusal("it holds a single line of values; save an image with at least 2 dimensions")
        # A stack that was saved one plane at a time is a series for each.
        appended = not tiff.is_ome and all(
            (s.shape, s.dtype) == (first.shape, first.dtype) for s in tiff.series
        )
        parts = tiff.series if appended else [first]
        require_room(first.size * len(parts), first.dtype.itemsize)
        for part in parts:
            _check_extent(part)
        data = first.asarray() if len(parts) == 1 else np.stack([part.asarray() for part in parts])
        if len(parts) > 1:
            metadata = replace(metadata, axes="Q" + metadata.axes)
        elif len(tiff.series) > 1:
            warnings.warn(
                f"{path} holds {len(tiff.series)} separate images and only the first is used; "
                "save another as a file of its own to use it",
                stacklevel=3,
            )
        # For ImageJ and OME a palette or an inverted scale is only a way to display the measured values.
        return _as_displayed(data, metadata, page) if metadata.flavour == "plain" else Image(data, metadata)


def _check_extent(series: tifffile.TiffPageSeries) -> None:
    """Some decoders return a partial image from data that stop short."""
    last = series.pages[-1] if series.dataoffset is None else None
    if last is not None:
        end = max(offset + count for offset, count in zip(last.dataoffsets, last.databytecounts, strict=True))
        if end > last.parent.filehandle.size:
            raise ValueError("its pixels stop short")


def _as_displayed(data: Any, metadata: Metadata, page: tifffile.TiffPage) -> Image:
    if page.photometric == PHOTOMETRIC.PALETTE and page.colormap is not None:
        from .pictures import without_false_colour

        palette = page.colormap.T >> (8 if page.colormap.max() > 255 else 0)
        colours = without_false_colour(palette.astype(np.uint8)[data.astype(np.intp)])
        return Image(colours, replace(metadata, axes=metadata.axes + "S" * (colours.ndim - data.ndim)))
    if page.photometric == PHOTOMETRIC.MINISWHITE and data.dtype.kind in "bu":
        data = ~data if data.dtype.kind == "b" else 2**page.bitspersample - 1 - data
    return Image(data, metadata)


def write(file: BinaryIO, image: Image, name: str) -> None:
    data, metadata = image.data, image.metadata
    flavour = "ome" if ".ome.tif" in name else metadata.flavour
    axes = metadata.axes if flavour == "plain" else _named(metadata.axes)
    if flavour == "imagej" and not _fits_imagej(image, axes):
        flavour = "ome"
    if flavour == "ome" and not re.fullmatch("[TZC]*(YX|YXS|SYX)", axes):
        flavour = "plain"
    if flavour == "plain":
        description = {"axes": axes, "scale": dict(metadata.scale), "unit": metadata.unit}
    else:
        description = {"axes": axes, **(ome_description if flavour == "ome" else imagej_description)(image)}
    large = data.nbytes > _CLASSIC_TIFF_BYTES
    kind: dict[str, Any] = {
        "imagej": flavour == "imagej",
        "ome": flavour == "ome",
        "bigtiff": large and flavour != "imagej",
    }
    with tifffile.TiffWriter(file, **kind) as tiff:
        tiff.write(
            data,
            metadata=description,
            iccprofile=metadata.extras.get("icc_profile"),
            **_samples(image),
            **_resolution(metadata),
        )


def _named(axes: str) -> str:
    """ImageJ and OME have no unknown axes: the innermost becomes depth, as ImageJ would show it."""
    for free in (axis for axis in "ZTC" if axis not in axes):
        axes = free.join(axes.rsplit("Q", 1))
    return axes


def _fits_imagej(image: Image, axes: str) -> bool:
    if axes.endswith("S"):
        fits = image.data.dtype == np.uint8 and image.data.shape[-1] == 3
    else:
        fits = image.data.dtype.name in _IMAGEJ_TYPES
    return fits and re.fullmatch("T?Z?C?YXS?", axes) is not None


def _samples(image: Image) -> dict[str, Any]:
    axes = image.metadata.axes
    count = image.data.shape[axes.index("S")] if axes.endswith(("YXS", "SYX")) else 1
    if count == 1:
        return {"photometric": "minisblack"}
    colours = 3 if image.channels == 3 else 1
    extra = ["unspecified"] * (image.channels - colours) + ["unassalpha"] * image.metadata.alpha
    return {
        "photometric": "rgb" if colours == 3 else "minisblack",
        "planarconfig": "contig" if axes.endswith("S") else "separate",
        "extrasamples": extra or None,
    }


def _resolution(metadata: Metadata) -> dict[str, Any]:
    sizes = metadata.sizes("XY")
    if sizes is None or not all(1e-9 < size < 1e9 for size in sizes):
        return {}
    unit = {"inch": "INCH", "cm": "CENTIMETER"}.get(metadata.unit or "", "NONE")
    return {"resolution": tuple(1 / size for size in sizes), "resolutionunit": unit}
