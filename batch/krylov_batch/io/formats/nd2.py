"""Nikon ND2."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..calibration import pinhole
from ..image import Source
from ..metadata import Metadata
from ..units import size_or_none
from .readout import leaf, read_with


def read(path: Path) -> Source:
    return read_with(path, "nd2", _amended)


def _amended(metadata: Metadata, tree: Any) -> Metadata:
    """A time loop that runs as fast as it can has a period of 0, and one that lags misses its period."""
    metadata = _with_pinholes(metadata, tree)
    measured = [*filter(None, map(size_or_none, _values(tree, "dAvgPeriodDiff")))]
    return replace(metadata, interval=measured[0] / 1000) if len(measured) == 1 else metadata


def _with_pinholes(metadata: Metadata, tree: Any) -> Metadata:
    planes, optics = next(_values(tree, "sPicturePlanes"), None), []
    for at, own in enumerate(metadata.optics):
        plane = leaf(planes, f"sPlaneNew/a{at}")
        setting = leaf(planes, f"sSampleSetting/a{leaf(plane, 'uiSampleIndex')}")
        zoom = size_or_none(leaf(setting, "dObjectiveToPinholeZoom")) or 1
        magnification = zoom * (size_or_none(leaf(setting, "pObjectiveSetting/dObjectiveMag")) or 0)
        has_one = metadata.microscope_of(at) != "widefield"
        optics.append({**own, **pinhole(leaf(plane, "dPinholeDiameter"), magnification * has_one, own)})
    return replace(metadata, optics=tuple(optics))


def _values(tree: Any, key: str) -> Iterator[Any]:
    """Loops nest in any order."""
    for name, below in tree.items() if isinstance(tree, Mapping) else enumerate(tree):
        if name == key:
            yield below
        elif isinstance(below, Mapping | list):
            yield from _values(below, key)
