"""WebP, which is sRGB unless a profile says otherwise."""

from pathlib import Path

from PIL.WebPImagePlugin import WebPImageFile

from ..image import Source
from .pillow import read_with


def read(path: Path) -> Source:
    return read_with(path, WebPImageFile, "srgb")
