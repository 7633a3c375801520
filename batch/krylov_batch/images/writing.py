"""Write an image in the format that its name calls for."""

import math
import warnings
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from krylov_core.host import Array

from .atomic import PathLike, atomic, check_target
from .formats import SUFFIXES
from .model.image import Image
from .model.metadata import Metadata

# An 8-bit picture held in a wider type overshoots 255 a little.
_SURELY_16_BIT = 511


def check_output(
    path: PathLike, source: Image, dtype: DTypeLike | None = None, overwrite: bool = False
) -> np.dtype:
    """Check that an image like `source` can be written to `path`, and return the type that it would get.

    That is `dtype` if given; else float32, or for PNG and JPEG the depth that suits `source`.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        batch = "; `krylov batch` writes Zarr" if suffix == ".zarr" else ""
        raise ValueError(
            f"cannot tell a format from the name {path}; end it with {', '.join(SUFFIXES)}{batch}"
        )
    check_target(path, overwrite)
    kind, data, axes = SUFFIXES[suffix], source.data, source.metadata.axes
    if not kind.types:
        return np.dtype(dtype or np.float32).newbyteorder("=")
    # A picture's second or fourth channel is opacity.
    colours = (2, 4) if kind.name == "PNG" and source.metadata.alpha else (1, 3)
    others = [size for size, axis in zip(data.shape, axes, strict=True) if axis not in "YX"]
    count = source.channels + source.metadata.alpha
    if count not in colours or math.prod(others) != count:
        raise ValueError(
            f"a {kind.name} file cannot hold an image of shape {data.shape} and axes {axes}; "
            "write a .tif file"
        )
    if dtype is None:
        deep = data.dtype.name == "uint16" or np.any(data > _SURELY_16_BIT)
        return np.dtype("uint16" if deep and kind.name == "PNG" else "uint8")
    if np.dtype(dtype).name not in kind.types:
        raise ValueError(
            f"a {kind.name} file holds {' or '.join(kind.types)}, not {np.dtype(dtype).name}; "
            "write a .tif file, or choose that type"
        )
    return np.dtype(np.dtype(dtype).name)


def write_image(
    path: PathLike,
    data: Array,
    metadata: Metadata | None = None,
    *,
    dtype: DTypeLike | None = None,
    overwrite: bool = False,
) -> int:
    """Write `data` atomically, and return how many values the file's type clipped. Nothing is rescaled."""
    metadata = metadata or Metadata.guess(data.shape)
    stored, clipped = convert(data, check_output(path, Image(data, metadata), dtype, overwrite))
    if data.dtype.kind == "f" and stored.dtype.kind != "f" and 0 < np.ptp(data) < 4:
        warnings.warn(
            f"the values span only {data.min():.3g} to {data.max():.3g}, so rounding them to "
            f"{stored.dtype} for "
            f"{path} loses the picture; write float32 to a .tif or .npy file",
            stacklevel=2,
        )
    name = Path(path).name.lower()
    kind = SUFFIXES[Path(name).suffix]
    with atomic(path, overwrite) as file:
        kind.load(kind.writer or kind.module).write(file, Image(stored, metadata), name)
    return clipped


def convert(data: Array, dtype: DTypeLike) -> tuple[Array, int]:
    """`data` in `dtype`, rounded and clipped if that is an integer type, and the number of values clipped."""
    dtype = np.dtype(dtype)
    if dtype.kind == "f" or np.can_cast(data.dtype, dtype):
        return data.astype(dtype, copy=False), 0
    limits = np.iinfo(dtype.name)
    # float32 cannot hold the limits of the wider types.
    rounded = np.rint(data, dtype=np.float64 if dtype.itemsize > 2 or data.itemsize > 4 else np.float32)
    high = limits.max if dtype.itemsize < 8 else np.nextafter(float(limits.max), 0)
    clipped = rounded.size - np.count_nonzero((rounded >= limits.min) & (rounded <= high))
    return np.nan_to_num(rounded.clip(limits.min, high, out=rounded), copy=False).astype(dtype), int(clipped)
