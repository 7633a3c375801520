"""PSFs in image files."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from krylov_core.host import Array, Psf

from ..io import Image, Metadata, PathLike, output_format, write_image
from .fields import SUFFIXES, write_fields


def psf_channels(image: Image, path: PathLike) -> list[Array]:
    """The planes or volumes in a PSF file: one, or one for each channel that differs."""
    axes, axis = image.metadata.axes, image.metadata.channel_axis
    if "T" in axes and image.data.shape[axes.index("T")] > 1:
        raise ValueError(
            f"the PSF file {path} is a time series; save its frames as Z slices, or save one frame"
        )
    parts = [image.data] if axis is None else list(np.moveaxis(image.data, axis, 0)[: image.channels])
    if all(np.array_equal(part, parts[0]) for part in parts[1:]):
        del parts[1:]
    leading = tuple(index for index, size in enumerate(parts[0].shape[:-2]) if size == 1)
    return [part.squeeze(leading) for part in parts]


def same_psf(first: Psf, second: Psf) -> bool:
    arrays = isinstance(first, np.ndarray) and isinstance(second, np.ndarray)
    return bool(np.array_equal(first, second) if arrays else type(first) is type(second) and first == second)


def check_psf_target(path: PathLike, count: int = 1, ndim: int = 2, varying: bool = False) -> None:
    """Refuse a name whose format cannot hold so many different PSFs of `ndim` dimensions, or fields."""
    suffix = Path(path).suffix.lower()
    if varying and suffix not in SUFFIXES:
        raise ValueError(f"{path} cannot hold a PSF that varies; write a .tif or .npz file")
    if varying or suffix == ".npz":
        return
    kind = output_format(path).name
    if kind == "JPEG":
        raise ValueError("JPEG's compression would spoil a PSF; write a .tif, .npy or .png file")
    if (count > 1 and kind != "TIFF") or (ndim > 2 and kind == "PNG"):
        held = "a PSF for each channel" if count > 1 else "a 3-D PSF"
        raise ValueError(f"{path} cannot hold {held}; write a .tif file")


def write_psfs(
    path: PathLike,
    psfs: Sequence[Psf],
    voxel_size: Sequence[float] | None = None,
    names: Sequence[str] = (),
    *,
    exact: bool = False,
    overwrite: bool = False,
) -> None:
    """Write the channels' PSFs to one file, with their voxel size in micrometres if that is known.

    Those that differ become channels of one shape, under the channels' `names`. An `exact` file has double
    precision, as a field has.
    """
    ndim, shared = psfs[0].ndim, all(same_psf(psf, psfs[0]) for psf in psfs[1:])
    psfs = psfs[:1] if shared else psfs
    arrays = [psf for psf in psfs if isinstance(psf, np.ndarray)]
    check_psf_target(path, len(psfs), ndim, len(arrays) < len(psfs))
    if len(arrays) < len(psfs) or Path(path).suffix.lower() == ".npz":
        write_fields(path, psfs, voxel_size, overwrite)
        return
    data = arrays[0] if shared else _stacked(arrays)
    metadata = Metadata("C" * (not shared) + "ZYX"[-ndim:], flavour="plain" if shared else "ome")
    metadata = metadata if shared else replace(metadata, names=tuple(names))
    if Path(path).suffix.lower() == ".png":
        data = data * (65535 / data.max())
    metadata = metadata.with_spacing(voxel_size) if voxel_size else metadata
    write_image(path, data, metadata, dtype="float64" if exact else None, overwrite=overwrite)


def _stacked(psfs: Sequence[Array]) -> Array:
    shape = np.max([psf.shape for psf in psfs], axis=0)
    before = [shape // 2 - np.array(psf.shape) // 2 for psf in psfs]
    return np.stack(
        [
            np.pad(psf, np.transpose([at, shape - at - psf.shape]))
            for psf, at in zip(psfs, before, strict=True)
        ]
    )
