"""Windows bitmaps."""

from pathlib import Path

from PIL.BmpImagePlugin import BmpImageFile

from ..image import Source
from .pillow import read_with


def read(path: Path) -> Source:
    return read_with(path, BmpImageFile)
