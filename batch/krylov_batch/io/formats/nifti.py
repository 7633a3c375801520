"""NIfTI, through NiBabel. Voxels stay in the file's order, so the header's orientation stays true."""

import gzip
import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import nibabel
import numpy as np

from krylov_core.host import Array

from ..image import Image, Refusal, Source, require_room
from ..metadata import Metadata
from ..pixels import Lazy, Region, decoded
from ..provenance import MARK, document_of
from ..series import separated
from ..units import known_sizes, micrometres, seconds, size_or_none

# From the fastest axis to the slowest.
_AXES = "XYZTC"


def read(path: Path) -> Source:
    file: Any = nibabel.load(path, mmap=False)
    if not isinstance(file, nibabel.Nifti1Image):
        raise Refusal("it is CIFTI, which holds a matrix; give an image")
    header, shape = file.header, file.shape[::-1]
    voxels: Any = file.dataobj
    if voxels.dtype.kind not in "iuf" or not 2 <= len(shape) <= len(_AXES):
        raise Refusal(f"it holds {voxels.dtype} of shape {file.shape}; save real numbers on 2 to 5 axes")
    dtype = np.dtype(voxels.dtype.name if (voxels.slope, voxels.inter) == (1, 0) else np.float32)
    if path.suffix.lower() == ".gz":
        require_room(math.prod(shape), dtype.itemsize)
        pixels = decoded(shape, dtype, partial(_window, voxels, dtype, (slice(None),) * len(shape)))
    else:
        pixels = Lazy(shape, dtype, (), partial(_window, voxels, dtype))
    steps = {axis: float(f"{step:.7g}") for axis, step in zip(_AXES, header.get_zooms(), strict=False)}
    length, time = header.get_xyzt_units()
    metadata = Metadata(
        "",
        known_sizes({axis: steps.get(axis) for axis in "ZYX"}),
        length if micrometres(length) else None,
        flavour="ome",
        extras={"nifti": header},
        interval=size_or_none(steps.get("T")) if seconds(time) else None,
        time_unit=time if seconds(time) else "s",
    )
    return Source(tuple(separated(pixels, _AXES[: len(shape)][::-1], metadata)))


def _window(voxels: Any, dtype: np.dtype, region: Region) -> Array:
    return np.asarray(voxels[region[::-1]].T, dtype)


def write(file: BinaryIO, images: Sequence[Image], name: str) -> None:
    (image,) = images
    metadata, axes = image.metadata, image.axes.replace("S", "C")
    for free in (axis for axis in "ZTC" if axis not in axes):
        axes = free.join(axes.rsplit("Q", 1))
    if len(set(axes) & set(_AXES)) < len(axes):
        raise ValueError(f"a NIfTI file cannot hold an image with the axes {image.axes}; write a .tif file")
    stored = _AXES[: max(map(_AXES.index, axes)) + 1]
    data = image.data.transpose([axes.index(axis) for axis in stored if axis in axes])
    data = np.expand_dims(data, [at for at, axis in enumerate(stored) if axis not in axes])
    header = metadata.extras.get("nifti") or nibabel.Nifti1Header()
    wide = isinstance(header, nibabel.Nifti2Header) or max(data.shape) >= 2**15
    result = (nibabel.Nifti2Image if wide else nibabel.Nifti1Image)(data, None, header, dtype=data.dtype)
    _calibrate(result.header, metadata, stored)
    notes = result.header.extensions
    notes[:] = [note for note in notes if not note.content.startswith(MARK)]
    if text := document_of(images):
        notes.append(nibabel.nifti1.Nifti1Extension("comment", text))
    content = result.to_bytes()
    file.write(gzip.compress(content, 1, mtime=0) if name.endswith(".gz") else content)


def finer_header(header: Any, factors: Sequence[int]) -> Any:
    """A header for voxels that are so many times finer along X, Y and Z, and cover the same space."""
    header, steps = header.copy(), np.eye(4)
    steps[:3, :3], steps[:3, 3] = np.diag(1 / np.array(factors)), 0.5 / np.array(factors) - 0.5
    sform, qform = header.get_sform() @ steps, header.get_qform() @ steps
    header.set_sform(sform, int(header["sform_code"]))
    header.set_qform(qform, int(header["qform_code"]))
    return header


def provenance(path: Path) -> bytes:
    file: Any = nibabel.load(path)
    return next((note.content for note in file.header.extensions if note.content.startswith(MARK)), b"")


def _calibrate(header: Any, metadata: Metadata, axes: str) -> None:
    """Give the header the voxel size, which the user may have changed, and the frame interval."""
    length, time = header.get_xyzt_units()
    length = length if micrometres(length) or not metadata.spacing("X") else "micron"
    steps = dict(zip(axes, header.get_zooms(), strict=True))
    for column, axis in enumerate(axes[:3]):
        if size := metadata.spacing(axis):
            stretch = size[0] / (micrometres(length) or 1) / (steps[axis] or 1)
            steps[axis] = stretch * (steps[axis] or 1)
            for row in ("srow_x", "srow_y", "srow_z"):
                header[row][column] *= stretch
    if "T" in steps and metadata.interval and not seconds(time) and (unit := seconds(metadata.time_unit)):
        steps["T"], time = metadata.interval * unit, "sec"
    header.set_zooms(list(steps.values()))
    header.set_xyzt_units(length, time)
