"""One way to open and to write any image: a module for each format, one lazy image, one metadata record."""

from .atomic import PathLike, atomic, base_name, check_target, file_identity, folded
from .axes import AxisHints
from .file_names import matching
from .finer import covering, factors_by_axis, finer, finer_metadata
from .folders import image_files
from .formats import SUFFIXES, WRITABLE, read_provenance, suffix_of
from .image import Image, Source, UnreadableInput
from .metadata import Metadata
from .opening import loaded, named, open_source, read_image
from .provenance import KEY as PROVENANCE
from .units import micrometres
from .writing import (
    check_output,
    convert,
    left_out,
    output_format,
    output_suffix,
    picture_gain,
    write_image,
    write_images,
)

__all__ = [
    "PROVENANCE",
    "SUFFIXES",
    "WRITABLE",
    "AxisHints",
    "Image",
    "Metadata",
    "PathLike",
    "Source",
    "UnreadableInput",
    "atomic",
    "base_name",
    "check_output",
    "check_target",
    "convert",
    "covering",
    "factors_by_axis",
    "file_identity",
    "finer",
    "finer_metadata",
    "folded",
    "image_files",
    "left_out",
    "loaded",
    "matching",
    "micrometres",
    "named",
    "open_source",
    "output_format",
    "output_suffix",
    "picture_gain",
    "read_image",
    "read_provenance",
    "suffix_of",
    "write_image",
    "write_images",
]
