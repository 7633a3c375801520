"""One way to open and to write any image: a module for each format, one lazy image, one metadata record."""

from .atomic import PathLike, atomic, check_target
from .formats import SUFFIXES
from .model.axes import AxisHints
from .model.image import Image, Source, UnreadableInput
from .model.metadata import Metadata
from .model.units import micrometres
from .opening import open_source, read_image
from .writing import check_output, convert, write_image

__all__ = [
    "SUFFIXES",
    "AxisHints",
    "Image",
    "Metadata",
    "PathLike",
    "Source",
    "UnreadableInput",
    "atomic",
    "check_output",
    "check_target",
    "convert",
    "micrometres",
    "open_source",
    "read_image",
    "write_image",
]
