"""Imaris IMS."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from ..calibration import lens, microscope
from ..image import Source
from ..metadata import Metadata
from .readout import leaf, read_with, with_lens


def read(path: Path) -> Source:
    return read_with(path, "ims", _amended)


def _amended(metadata: Metadata, tree: Any) -> Metadata:
    image, channel = leaf(tree, "DataSetInfo/Image"), leaf(tree, "DataSetInfo/Channel 0")
    na = leaf(image, "NumericalAperture") or leaf(channel, "NumericalAperture")
    stated = lens(na=na, index=leaf(channel, "RefractionIndexImmersion"))
    # Imaris fills in one wavelength for both the light that excites and the light that is seen.
    optics = tuple(
        {name: each[name] for name in each if name in ("na", "immersion")}
        if each.get("wavelength") == each.get("excitation")
        else each
        for each in metadata.optics
    )
    mode = microscope(leaf(image, "MicroscopeMode")) or metadata.microscope
    return with_lens(replace(metadata, optics=optics, microscope=mode), stated if "na" in stated else {})
