"""NumPy's array files. They are mapped, never unpickled."""

from pathlib import Path
from typing import BinaryIO

import numpy as np

from .formats import Refusal, require_room
from .metadata import Image, Metadata

_LARGE = 2**28


def read(path: Path) -> Image:
    try:
        mapped = np.load(path, mmap_mode="r", allow_pickle=False)
    except ValueError as error:
        if "Python objects" in str(error):
            raise Refusal(
                "it holds pickled Python objects, which are never loaded; save an array of numbers"
            ) from error
        raise
    if mapped.dtype.kind not in "biuf" or mapped.ndim < 2 or mapped.size == 0:
        raise Refusal(
            f"it holds {mapped.dtype} of shape {mapped.shape}; "
            "save an array of real numbers with at least 2 dimensions"
        )
    require_room(mapped.size, mapped.itemsize)
    # A large array stays on the disk until it is used, so that a job too large for it is refused at once.
    return Image(np.array(mapped, copy=mapped.nbytes < _LARGE), Metadata.guess(mapped.shape))


def write(file: BinaryIO, image: Image, name: str) -> None:
    np.save(file, image.data, allow_pickle=False)
