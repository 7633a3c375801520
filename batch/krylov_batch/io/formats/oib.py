"""Olympus OIB, which FluoView's confocal microscopes write."""

from dataclasses import replace
from pathlib import Path

from ..image import Source
from .readout import read_with


def read(path: Path) -> Source:
    # Checking would decode every plane, and a file that stops short already fails to open.
    return read_with(path, "oib", lambda metadata, _: replace(metadata, microscope="confocal"), check=False)
