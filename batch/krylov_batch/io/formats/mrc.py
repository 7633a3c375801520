"""MRC, the format of electron microscopy, through mrcfile."""

import gzip
import math
import warnings
from functools import partial
from pathlib import Path

import mrcfile
import numpy as np
from mrcfile import utils
from mrcfile.gzipmrcfile import GzipMrcFile

from krylov_core.host import Array, Shape

from ..image import Refusal, Source, require_room
from ..metadata import Metadata
from ..pixels import decoded, mapped
from ..series import separated
from ..units import known_sizes

# IMOD's stamp and its flags lie at these bytes. Its bytes are unsigned unless the first flag is set.
_IMOD_STAMP, _IMOD_FIELDS = 1146047817, slice(152, 160)
_ANGSTROM = 1e-4


def read(path: Path) -> Source:
    # Many programs leave out the format's own marks, and the library warns of each.
    with (
        warnings.catch_warnings(action="ignore"),
        mrcfile.open(path, permissive=True, header_only=True) as file,
    ):
        header = file.header
    dtype, shape = utils.data_dtype_from_header(header), utils.data_shape_from_header(header)
    if dtype.kind == "c":
        raise Refusal("it holds a Fourier transform; give an image")
    if min(shape) < 1:
        raise ValueError(f"its header gives the shape {shape}")
    stamp, flags = np.frombuffer(header.tobytes()[_IMOD_FIELDS], header.mode.dtype)
    if dtype == np.int8 and stamp == _IMOD_STAMP and not flags & 1:
        dtype = np.dtype(np.uint8)
    cell, samples = header.cella.item(), (int(header.mx), int(header.my), int(header.mz))
    order = [int(header.mapc) - 1, int(header.mapr) - 1, int(header.maps) - 1]
    order = order if sorted(order) == [0, 1, 2] else [0, 1, 2]
    voxel = {axis: cell[at] / samples[at] for axis, at in zip("XYZ", order, strict=True) if samples[at]}
    # A voxel of exactly 1 Å is what programs write when they know none.
    scale = known_sizes(voxel, _ANGSTROM) if set(voxel.values()) != {1.0} else {}
    scale = {axis: float(f"{scale[axis]:.7g}") for axis in "ZYX" if axis in scale}
    # Space group 0 is a stack of pictures, though many volumes have it too.
    axes = ("TZYX" if header.ispg else "QQYX")[-len(shape) :]
    metadata = Metadata("", scale, "µm" if scale else None, flavour="ome", microscope="electron")
    offset = header.nbytes + int(header.nsymbt)
    if isinstance(file, GzipMrcFile):
        require_room(math.prod(shape), dtype.itemsize)
        pixels = decoded(shape, dtype, partial(_unzipped, path, shape, dtype, offset))
    else:
        pixels = mapped(path, shape, dtype, offset)
    return Source(tuple(separated(pixels, axes, metadata)))


def _unzipped(path: Path, shape: Shape, dtype: np.dtype, offset: int) -> Array:
    """The public archives hand out their maps gzipped."""
    with gzip.open(path) as file:
        return np.frombuffer(file.read(), dtype, math.prod(shape), offset).reshape(shape)
