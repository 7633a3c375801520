"""Write a plain, an ImageJ or an OME-TIFF file: the input's kind, if that can hold the image."""

import re
from typing import Any, BinaryIO

import numpy as np
import tifffile

from ...model.image import Image
from ...model.metadata import Metadata
from . import imagej, ome

_IMAGEJ_TYPES = ("uint8", "uint16", "int16", "float32")
_CLASSIC_TIFF_BYTES = 2**32 - 2**25


def write(file: BinaryIO, image: Image, name: str) -> None:
    data, metadata = image.data, image.metadata
    flavour = "ome" if ".ome.tif" in name else metadata.flavour.replace("array", "plain")
    axes = metadata.axes if flavour == "plain" else _named(metadata.axes)
    if flavour == "imagej" and not _fits_imagej(image, axes):
        flavour = "ome"
    if flavour == "ome" and not re.fullmatch("[TZC]*(YX|YXS|SYX)", axes):
        flavour = "plain"
    if flavour == "plain":
        description = {"axes": axes, "scale": dict(metadata.scale), "unit": metadata.unit}
    else:
        description = {"axes": axes, **(ome if flavour == "ome" else imagej).fields(image)}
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
    if metadata.dpi:
        return {"resolution": metadata.dpi, "resolutionunit": "INCH"}
    sizes = metadata.sizes("XY")
    if sizes is None or not all(1e-9 < size < 1e9 for size in sizes):
        return {}
    unit = {"inch": "INCH", "cm": "CENTIMETER"}.get(metadata.unit or "", "NONE")
    return {"resolution": tuple(1 / size for size in sizes), "resolutionunit": unit}
