"""NumPy's array files. They are mapped, never unpickled."""

from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy

from ..image import Image, Refusal, Source
from ..metadata import Metadata
from ..pixels import mapped, transposed


def read(path: Path) -> Source:
    with path.open("rb") as file:
        header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, fortran, dtype = header(file)
        offset = file.tell()
    if dtype.hasobject:
        raise Refusal("it is not an array of numbers but pickled Python objects, which are never loaded")
    if dtype.kind not in "biuf" or len(shape) < 2 or 0 in shape:
        raise Refusal(
            f"it holds {dtype} of shape {shape}; save an array of real numbers with at least 2 dimensions"
        )
    order = -1 if fortran else 1
    pixels = transposed(mapped(path, shape[::order], dtype, offset), range(len(shape))[::order])
    return Source((Image(pixels, Metadata.guess(shape)),))


def write(file: BinaryIO, images: Sequence[Image], name: str) -> None:
    np.save(file, images[0].data, allow_pickle=False)


def provenance(path: Path) -> bytes:
    """The format has no place for it."""
    return b""
