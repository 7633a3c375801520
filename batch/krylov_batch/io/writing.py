"""Write images in the format that a name calls for."""

import math
import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from krylov_core.host import Array, Flag

from .atomic import PathLike, atomic, check_target
from .formats import SUFFIXES, WRITABLE, Format, suffix_of
from .image import Image
from .metadata import Metadata
from .pixels import Lazy, Region, chunks_of, fetch

# An 8-bit picture held in a wider type overshoots 255 a little.
_SURELY_16_BIT = 511
# Whole numbers cannot show a picture whose values span less than this.
_FEWEST_LEVELS = 4
_BRIGHTEST_SHOWN = 0.999
_EXTRAS = {
    "exif": "EXIF",
    "fits-others": "FITS tables",
    "nifti": "NIfTI orientation",
    "dicom": "DICOM header",
}


def output_suffix(source: PathLike) -> str:
    """The suffix for a result in the format of the input `source`, or in the nearest that can be written."""
    suffix = suffix_of(source)
    if suffix is None or ".ome.tif" in Path(source).name.lower():
        return ".ome.tif"
    return suffix if suffix in WRITABLE else SUFFIXES[suffix].successor


def output_format(path: PathLike) -> Format:
    """The format that a name calls for."""
    if (suffix := suffix_of(path) or "") not in WRITABLE:
        batch = "; `krylov batch` writes Zarr" if os.fspath(path).lower().endswith(".zarr") else ""
        cause = f"cannot tell a format from the name {path}"
        if suffix:
            cause = f"{SUFFIXES[suffix].name} files such as {path} can only be read"
        raise ValueError(f"{cause}; end it with {', '.join(WRITABLE)}{batch}")
    return WRITABLE[suffix]


def check_output(
    path: PathLike, source: Image, dtype: DTypeLike | None = None, overwrite: bool = False
) -> np.dtype:
    """Check that an image like `source` can be written to `path`, and return the type that it would get.

    That is `dtype` if given; else for PNG and JPEG the depth that suits `source`; else float32, except that
    a photograph keeps its integers in a TIFF file, where viewers take floats to run from 0 to 1.
    """
    kind = output_format(path)
    check_target(path, overwrite)
    if not kind.types:
        photograph = source.metadata.encoding != "linear" and source.dtype.name in ("uint8", "uint16")
        usual = source.dtype if photograph and kind.name == "TIFF" else np.float32
        return np.dtype(dtype or usual).newbyteorder("=")
    # A picture's second or fourth channel is opacity.
    colours = (2, 4) if kind.name == "PNG" and source.alpha else (1, 3)
    others = [size for size, axis in zip(source.shape, source.axes, strict=True) if axis not in "YX"]
    count = source.channels + source.alpha
    if count not in colours or math.prod(others) != count:
        raise ValueError(
            f"a {kind.name} file cannot hold an image of shape {source.shape} and axes {source.axes}; "
            "write a .tif file"
        )
    if dtype is None:
        deep = source.dtype.name == "uint16" or np.any(source.data > _SURELY_16_BIT)
        return np.dtype("uint16" if deep and "uint16" in kind.types else "uint8")
    if np.dtype(dtype).name not in kind.types:
        raise ValueError(
            f"a {kind.name} file holds {' or '.join(kind.types)}, not {np.dtype(dtype).name}; "
            "write a .tif file, or choose that type"
        )
    return np.dtype(np.dtype(dtype).name)


def picture_gain(path: PathLike, image: Image, dtype: DTypeLike) -> float:
    """The factor by which values are scaled: 1, unless a PNG or a JPEG file has another white.

    Values with no known white are scaled only if the format could not show them at all.
    """
    if not (types := output_format(path).types):
        return 1.0
    white, limit = image.metadata.white, np.iinfo(np.dtype(dtype).name).max
    gain, top = limit / white if white else 1.0, float(np.fmax.reduce(image.data, None))
    # A FITS file's values are in physical units, where a picture's overshoot their white a little.
    physical = "fits" in image.metadata.extras
    too_high = not white and top > np.iinfo(types[-1]).max * (1 if physical else 2)
    if too_high or (physical and 0 < top * gain < limit / 256):
        # Eight bits would leave all but the brightest stars black.
        finite = image.data[np.isfinite(image.data)]
        return limit / float(max(np.quantile(finite, _BRIGHTEST_SHOWN if limit == 255 else 1), 0) or top)
    return gain


def left_out(images: Sequence[Image], keeps: Sequence[str], name: object) -> list[Flag]:
    """A warning that names what the input holds, and an output which `keeps` only some of it does not."""
    held: dict[str, None] = {}
    for metadata in (image.metadata for image in images):
        found = {word: key in metadata.extras for key, word in _EXTRAS.items()}
        found["position"] = any(metadata.position.values())
        found["sky coordinates"] = "CRVAL1" in metadata.extras.get("fits", "")
        found["colour space"] = bool({"icc_profile", "primaries"} & set(metadata.extras))
        held |= dict.fromkeys(word for word in found if found[word] and word not in keeps)
    return [Flag("metadata-lost", f"{name} has no place for the input's {', '.join(held)}")] * bool(held)


def write_image(
    path: PathLike,
    data: Array,
    metadata: Metadata | None = None,
    *,
    dtype: DTypeLike | None = None,
    overwrite: bool = False,
) -> int:
    """Write `data` atomically, and return how many values the file's type clipped."""
    image = Image(data, metadata or Metadata.guess(data.shape))
    return write_images(path, [image], dtype=dtype, overwrite=overwrite)


def write_images(
    path: PathLike, images: Sequence[Image], *, dtype: DTypeLike | None = None, overwrite: bool = False
) -> int:
    """`write_image` for the series of one file. Lazy pixels go to a TIFF file a plane at a time."""
    kind, clipped = output_format(path), 0
    if len(images) > 1 and not kind.series:
        raise ValueError(f"a {kind.name} file cannot hold {len(images)} images; write an .ome.tif file")

    def stored(image: Image) -> Image:
        own = check_output(path, image, dtype, overwrite)
        gain = picture_gain(path, image, own)

        def converted(block: Array) -> Array:
            nonlocal clipped
            block, count = convert(block if gain == 1 else block * np.float32(gain), own)
            clipped += count
            return block

        def window(region: Region) -> Array:
            return converted(fetch(image.pixels, region))

        if not isinstance(data := image.pixels, np.ndarray):
            return replace(image, pixels=Lazy(image.shape, own, chunks_of(data), window))
        if data.dtype.kind == "f" and own.kind != "f" and 0 < np.ptp(data) * gain < _FEWEST_LEVELS:
            text = (
                f"the values span only {data.min():.3g} to {data.max():.3g}, so rounding them to {own} for "
                f"{path} loses the picture; write float32 to a .tif or .npy file"
            )
            warnings.warn(Flag("too-few-levels", text), stacklevel=2)
        return replace(image, pixels=converted(data))

    ready, writer = [stored(image) for image in images], kind.load(kind.writer)
    with atomic(path, overwrite) as file:
        writer.write(file, ready, Path(path).name.lower())
    for flag in left_out(images, kind.keeps, path):
        warnings.warn(flag, stacklevel=2)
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
