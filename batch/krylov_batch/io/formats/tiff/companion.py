"""The companion file of an OME-TIFF data set, which describes pixels that lie in other files."""

from pathlib import Path

from ...image import Refusal, Source
from . import reading
from .parts import parts_of


def read(path: Path) -> Source:
    parts = (path.parent / name for name in parts_of(path.read_text("utf-8-sig").strip()))
    if (first := next(filter(Path.is_file, parts), None)) is None:
        raise Refusal("none of the TIFF files that it describes is there; put them beside it")
    return reading.read(first)
