"""PGM and PPM. Pillow would rescale a camera's counts to fill 8 or 16 bits, so the header is read here."""

import math
import re
from functools import partial
from pathlib import Path

import numpy as np

from krylov_core.host import Array, Shape

from ..image import Image, Source
from ..metadata import Metadata
from ..pixels import decoded, mapped

_HEADER = re.compile(rb"P([2356])" + rb"(?:\s|#[^\r\n]*[\r\n])+(\d+)" * 3 + rb"\s")
_LONGEST_HEADER = 2**16


def read(path: Path) -> Source:
    with path.open("rb") as file:
        header = _HEADER.match(file.read(_LONGEST_HEADER))
    if header is None:
        raise ValueError("its header is incomplete")
    kind, width, height, white = map(int, header.groups())
    shape = (height, width, 3) if kind in (3, 6) else (height, width)
    dtype = np.dtype(">u2" if white > 255 else "u1")
    if kind in (5, 6):
        pixels = mapped(path, shape, dtype, header.end())
    else:
        pixels = decoded(shape, dtype, partial(_from_text, path, header.end(), shape, dtype))
    return Source((Image(pixels, Metadata("YXS"[: len(shape)], white=white if white < 255 else None)),))


def _from_text(path: Path, start: int, shape: Shape, dtype: np.dtype) -> Array:
    words = re.sub(rb"#.*", b"", path.read_bytes()[start:]).split()
    return np.array(words[: math.prod(shape)]).astype(dtype).reshape(shape)
