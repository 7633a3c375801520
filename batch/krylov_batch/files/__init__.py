"""Image files that fit in memory: TIFF, PNG, JPEG and NPY, with their axes and pixel size."""

from .atomic import atomic, check_target
from .formats import SUFFIXES, check_output, read_image, write_image
from .metadata import Image, Metadata, micrometres

__all__ = [
    "SUFFIXES",
    "Image",
    "Metadata",
    "atomic",
    "check_output",
    "check_target",
    "micrometres",
    "read_image",
    "write_image",
]
