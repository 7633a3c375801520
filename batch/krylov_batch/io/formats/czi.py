"""Zeiss CZI."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from ..calibration import ZEISS_RELAY, engraved_magnification, lens, microscope, microscopes, pinhole
from ..image import Source
from ..metadata import Metadata
from ..units import known_sizes
from .readout import branch, leaf, read_with, with_lens

_MODES = ("AcquisitionMode", "IlluminationType", "ContrastMethod", "DetectorSettings/Detector/@Id")


def read(path: Path) -> Source:
    return read_with(path, "czi", _amended)


def _amended(metadata: Metadata, tree: Any) -> Metadata:
    information = leaf(tree, "ImageDocument/Metadata/Information")
    # A light sheet lists its illuminating objective too. The image's settings name the one that detects.
    settings = leaf(information, "Image/ObjectiveSettings")
    magnification = 0.0
    for objective in branch(information, "Instrument/Objectives/Objective"):
        if leaf(objective, "@Id") == leaf(settings, "ObjectiveRef/@Id"):
            name, na, medium, index = (
                leaf(objective, key) for key in ("@Name", "LensNA", "Immersion", "ImmersionRefractiveIndex")
            )
            magnification = engraved_magnification(name)
            metadata = with_lens(metadata, lens(name, na, medium, index or leaf(settings, "RefractiveIndex")))
    shown = branch(tree, "ImageDocument/Metadata/DisplaySetting/Channels/Channel")
    if len(shown) == len(metadata.names):
        others = (leaf(each, "@Name") or leaf(each, "ShortName") or leaf(each, "DyeName") for each in shown)
        names = (own or str(other or "") for own, other in zip(metadata.names, others, strict=True))
        metadata = replace(metadata, names=tuple(names))
    if leaf(information, "Image/Dimensions/Z/ZAxisShear") not in (None, "", "None"):
        text = "its planes are skewed, so they are restored one by one; deskew it for a 3-D restoration."
        metadata = replace(metadata, extras={**metadata.extras, "skewed": True}).noting("skewed-stack", text)
    channels = branch(information, "Image/Dimensions/Channels/Channel")
    if len(channels) != len(metadata.optics):
        return metadata
    kinds, optics = [], []
    for at, (channel, own) in enumerate(zip(channels, metadata.optics, strict=True)):
        kinds.append(microscope(*(leaf(channel, key) for key in _MODES)) or metadata.microscope_of(at))
        relay = {"confocal": ZEISS_RELAY, "spinning disc": 1}.get(kinds[-1] or "", 0)
        stated = known_sizes({"pinhole": leaf(channel, "PinholeSizeAiry")})
        optics.append(
            {**own, **(stated or pinhole(leaf(channel, "PinholeSize"), relay * magnification, own))}
        )
    return replace(metadata, optics=tuple(optics), **microscopes(kinds))
