"""Make a PSF from part of a layer, at the voxel size of the image that it is for."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import krylov_core as kc
from krylov_core.host import Array, Psf, Shape

from ..inputs.selection import Selection
from .worker import Task

Sizes = tuple[float, ...] | None


@dataclass(frozen=True)
class MadePsf:
    """`centres` are the beads that were used, as indices of their layer."""

    psf: Psf
    voxel_size: Sizes
    account: str
    centres: Array | None = None


def from_spot(
    background: float | None, part: Selection, own: Sizes, wanted: Sizes, size: Shape | None, task: Task
) -> MadePsf:
    """From one point source, recorded at the voxel size `own`."""
    psf = kc.psf.prepare(part.load(), background=background, size=size, **_resampling(own, wanted))
    return _measured(psf, own, wanted, "Removed the background, and centred and cropped the spot.")


def from_beads(part: Selection, own: Sizes, wanted: Sizes, size: Shape | None, task: Task) -> MadePsf:
    """From the isolated beads in a field, recorded at the voxel size `own`."""
    beads = kc.psf.from_beads(part.load(), size=size)
    resampling = _resampling(own, wanted)
    psf = kc.psf.prepare(beads.psf, background=0.0, **resampling) if resampling else beads.psf
    centres = np.tile([float(span.start) for span in part.region], (len(beads.centres), 1))
    centres[:, part.spatial] = beads.centres
    account = f"Averaged {len(centres)} bead{'s' * (len(centres) > 1)}."
    return replace(_measured(psf, own, wanted, account), centres=centres)


def field_from_beads(part: Selection, own: Sizes, wanted: Sizes, size: Shape | None, task: Task) -> MadePsf:
    """A PSF for each part of the field."""
    if own and wanted and not np.allclose(own, wanted, rtol=0.02):
        raise ValueError("a varying PSF is not resampled; record the beads at the image's voxel size")
    field = kc.psf.field_from_beads(part.load(), size=size)
    return MadePsf(field, own, f"Measured {' × '.join(map(str, field.grid[-2:]))} PSFs across the field.")


def _resampling(own: Sizes, wanted: Sizes) -> dict[str, Any]:
    return {"spacing": own, "image_spacing": wanted} if own and wanted and own != wanted else {}


def _measured(psf: Array, own: Sizes, wanted: Sizes, account: str) -> MadePsf:
    if _resampling(own, wanted):
        return MadePsf(psf, wanted, f"{account} Resampled it to the image's voxel size.")
    unknown = "" if own and wanted else " A voxel size is unknown, so it was not resampled."
    return MadePsf(psf, own, account + unknown)
