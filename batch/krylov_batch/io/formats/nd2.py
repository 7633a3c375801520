"""Nikon ND2."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..image import Source
from ..metadata import Metadata
from ..units import size_or_none
from .readout import read_with


def read(path: Path) -> Source:
    return read_with(path, "nd2", _amended)


def _amended(metadata: Metadata, tree: Any) -> Metadata:
    """A time loop that runs as fast as it can has a period of 0, and one that lags misses its period."""
    measured = [*filter(None, map(size_or_none, _values(tree, "dAvgPeriodDiff")))]
    return replace(metadata, interval=measured[0] / 1000) if len(measured) == 1 else metadata


def _values(tree: Any, key: str) -> Iterator[Any]:
    """Loops nest in any order."""
    for name, below in tree.items() if isinstance(tree, Mapping) else enumerate(tree):
        if name == key:
            yield below
        elif isinstance(below, Mapping | list):
            yield from _values(below, key)
