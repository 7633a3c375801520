"""Nikon ND2."""

from pathlib import Path

from ..image import Source
from .readout import read_with


def read(path: Path) -> Source:
    return read_with(path, "nd2")
