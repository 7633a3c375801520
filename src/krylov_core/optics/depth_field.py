"""A microscope's PSF through a thick stack, whose spherical aberration grows with depth."""

import math
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..operators.psf_field import PsfField
from . import diffraction as optics
from .microscopes import MICROSCOPES

# Between nodes this many waves apart, interpolation errs by less than a hundredth of the peak.
_WAVES_APART = 0.05
_MOST_NODES = 16


def field_from_optics(
    model: str,
    planes: int,
    na: float,
    wavelength: float,
    spacing: Sequence[float],
    *,
    sample: float | None = None,
    depth: float = 0.0,
    **arguments: Any,
) -> PsfField:
    """The PSFs of a microscope, such as ``confocal``, in a stack of that many `planes`.

    The arguments are those of the model; for ``two_photon``, `wavelength` is the laser's. The first plane
    is at `depth`, which grows from plane to plane, or with ``reverse=True`` falls as far as the coverslip.

    Examples
    --------
    >>> field_from_optics("confocal", 40, 1.3, 520, (0.25, 0.1, 0.1), sample=1.35, size=(21, 15, 15))
    <PsfField: 6 x 1 x 1 PSFs of 21 x 15 x 15 pixels>
    """
    if model not in MICROSCOPES:
        raise ValueError(
            f"only a microscope's PSF changes with depth ({', '.join(MICROSCOPES)}), not {model!r}"
        )
    if not isinstance(planes, Integral) or planes < 1:
        raise ValueError(f"planes is the number of planes in the stack, not {planes!r}")
    voxel = optics.voxel_size(spacing)
    if len(voxel) != 3:
        raise ValueError("a PSF that changes with depth needs the planes' distance; give spacing=(z, y, x)")
    if sample is None:
        raise ValueError(
            "the PSF changes with depth only in a sample that does not match the immersion; give its "
            "refractive index, such as sample=1.36 for living cells"
        )
    optics.microscope(na, wavelength, arguments.get("immersion"), sample, depth)
    scope = optics.microscope(na, wavelength, arguments.get("immersion"), sample, 1.0)
    step = voxel[0] * scope.depth_per_focus * (-1 if arguments.get("reverse") else 1)
    last = min(planes - 1, depth / -step) if step < 0 else planes - 1
    count = min(math.ceil(abs(step) * last * scope.aberration / _WAVES_APART) + 1, _MOST_NODES, int(planes))
    centres = np.linspace(0, last, count)
    depths = np.maximum(depth + step * centres, 0).tolist()

    def at(depth: float, **changes: Any) -> Array:
        return MICROSCOPES[model](na, wavelength, voxel, sample=sample, depth=depth, **arguments | changes)

    size = at(max(depths)).shape
    psfs = np.array([at(each, size=size) for each in depths])
    return PsfField(psfs[:, np.newaxis, np.newaxis], [centres, [0], [0]], (planes, None, None))
