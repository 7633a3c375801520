"""Zeiss CZI."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from ..calibration import lens
from ..image import Source
from ..metadata import Metadata
from ..units import known_sizes
from .readout import branch, leaf, read_with, with_lens


def read(path: Path) -> Source:
    return read_with(path, "czi", _amended)


def _amended(metadata: Metadata, tree: Any) -> Metadata:
    information = leaf(tree, "ImageDocument/Metadata/Information")
    # A light sheet lists its illuminating objective too. The image's settings name the one that detects.
    settings = leaf(information, "Image/ObjectiveSettings")
    for objective in branch(information, "Instrument/Objectives/Objective"):
        if leaf(objective, "@Id") == leaf(settings, "ObjectiveRef/@Id"):
            name, na, medium, index = (
                leaf(objective, key) for key in ("@Name", "LensNA", "Immersion", "ImmersionRefractiveIndex")
            )
            metadata = with_lens(metadata, lens(name, na, medium, index or leaf(settings, "RefractiveIndex")))
    shown = branch(tree, "ImageDocument/Metadata/DisplaySetting/Channels/Channel")
    if len(shown) == len(metadata.names):
        others = (leaf(each, "@Name") or leaf(each, "ShortName") or leaf(each, "DyeName") for each in shown)
        names = (own or str(other or "") for own, other in zip(metadata.names, others, strict=True))
        metadata = replace(metadata, names=tuple(names))
    channels = branch(information, "Image/Dimensions/Channels/Channel")
    if len(channels) != len(metadata.optics):
        return metadata
    pinholes = (known_sizes({"pinhole": leaf(each, "PinholeSizeAiry")}) for each in channels)
    return replace(metadata, optics=tuple({**a, **b} for a, b in zip(metadata.optics, pinholes, strict=True)))
