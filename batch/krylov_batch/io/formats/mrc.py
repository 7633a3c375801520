"""MRC, the format of electron microscopy, through mrcfile."""

import math
import warnings
from pathlib import Path

import mrcfile
import numpy as np
from mrcfile import utils
from mrcfile.gzipmrcfile import GzipMrcFile

from ..image import Refusal, Source, require_room
from ..metadata import Metadata
from ..pixels import gzipped, mapped
from ..series import separated
from ..units import known_sizes

# IMOD's stamp and its flags lie at these bytes. Its bytes are unsigned unless the first flag is set.
_IMOD_STAMP, _IMOD_FIELDS = 1146047817, slice(152, 160)
_ANGSTROM = 1e-4
_STACKS, _VOLUMES = (".mrcs", ".st", ".ali"), (".rec", ".map", ".ccp4")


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
    # Space group 0 is a stack of separate images, but IMOD's tomograms have it too. Names outrank it.
    name = path.name.lower().removesuffix(".gz")
    volume = not name.endswith(_STACKS) and (header.ispg or (name.endswith(_VOLUMES) and header.mz != 1))
    scale = {axis: float(f"{scale[axis]:.7g}") for axis in ("ZYX" if volume else "YX") if axis in scale}
    axes = ("TZYX" if volume else "QQYX")[-len(shape) :]
    metadata = Metadata("", scale, "µm" if scale else None, flavour="ome", microscope="electron")
    offset = header.nbytes + int(header.nsymbt)
    if isinstance(file, GzipMrcFile):
        require_room(math.prod(shape), dtype.itemsize)
        pixels = gzipped(path, shape, dtype, offset)
    else:
        pixels = mapped(path, shape, dtype, offset)
    return Source(tuple(separated(pixels, axes, metadata)))
