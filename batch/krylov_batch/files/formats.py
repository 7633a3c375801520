"""Read and write an image in the format that its content or its name calls for."""

import importlib
import math
import warnings
from pathlib import Path
from types import ModuleType

import numpy as np
from numpy.typing import DTypeLike

from krylov_core.host import Array, require_memory

from .atomic import PathLike, atomic, check_target
from .metadata import Image, Metadata

SUFFIXES = {".tif": "tiff", ".tiff": "tiff", ".png": "png", ".jpg": "jpeg", ".jpeg": "jpeg", ".npy": "npy"}

_SIGNATURES = {b"II": "tiff", b"MM": "tiff", b"\x89PNG": "png", b"\xff\xd8\xff": "jpeg", b"\x93NUMPY": "npy"}
_PICTURE_TYPES = {"png": ("uint8", "uint16"), "jpeg": ("uint8",)}
# An 8-bit picture held in a wider type overshoots 255 a little.
_SURELY_16_BIT = 511


class Refusal(ValueError):
    """A file that is sound but cannot be used. The message continues "cannot read FILE: "."""


def read_image(path: PathLike, axes: str | None = None) -> Image:
    """The pixels and metadata of a file, whose format is told by its content. `axes` overrides the file's."""
    path = Path(path)
    kind = _sniff(path)
    try:
        image: Image = _module(kind).read(path)
    except Refusal as error:
        raise ValueError(f"cannot read {path}: {error}") from error
    except (MemoryError, Warning):
        raise
    except Exception as error:
        # Decoders raise errors of many types on damaged data.
        raise ValueError(
            f"cannot read {path}: this {kind.upper()} file is truncated or damaged ({error}); "
            "copy or export it again"
        ) from error
    return image if axes is None else Image(image.data, image.metadata.with_axes(axes))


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
    if kind not in _PICTURE_TYPES:
        return np.dtype(dtype or np.float32).newbyteorder("=")
    # A picture's second or fourth channel is opacity.
    colours = (2, 4) if kind == "png" and source.metadata.alpha else (1, 3)
    others = [size for size, axis in zip(data.shape, axes, strict=True) if axis not in "YX"]
    count = source.channels + source.metadata.alpha
    if count not in colours or math.prod(others) != count:
        raise ValueError(
            f"a {kind.upper()} file cannot hold an image of shape {data.shape} and axes {axes}; "
            "write a .tif file"
        )
    if dtype is None:
        deep = data.dtype.name == "uint16" or np.any(data > _SURELY_16_BIT)
        return np.dtype("uint16" if deep and kind == "png" else "uint8")
    if np.dtype(dtype).name not in _PICTURE_TYPES[kind]:
        raise ValueError(
            f"a {kind.upper()} file holds {' or '.join(_PICTURE_TYPES[kind])}, not {np.dtype(dtype).name}; "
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
    with atomic(path, overwrite) as file:
        _module(SUFFIXES[Path(name).suffix]).write(file, Image(stored, metadata), name)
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


def require_room(values: int, itemsize: int) -> None:
    """Refuse a file of so many values, before it is decoded, if they and a result cannot fit in memory."""
    try:
        require_memory(
            float(values) * (itemsize + 12), "restoring it", "restore it in tiles with `krylov batch`"
        )
    except ValueError as error:
        raise Refusal(str(error)) from error


def _sniff(path: Path) -> str:
    if path.is_dir():
        raise IsADirectoryError(
            f"{path} is a folder; give one image file, or use `krylov batch` for folders and Zarr"
        )
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}; check the name and the folder")
    with path.open("rb") as file:
        head = file.read(8)
    for signature, kind in _SIGNATURES.items():
        if head.startswith(signature):
            return kind
    cause = "it is not a TIFF, PNG, JPEG or NPY file" if head else "it is empty"
    raise ValueError(
        f"cannot read {path}: {cause}; export the image in one of the formats {', '.join(SUFFIXES)}"
    )


def _module(kind: str) -> ModuleType:
    """A format's `read` and `write`, imported on demand to keep the command quick."""
    return importlib.import_module(f".{'pictures' if kind in _PICTURE_TYPES else kind}", __package__)
