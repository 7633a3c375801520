"""The parts of a large image on which its settings are chosen."""

import math

import numpy as np

from ..base.arrays import Array, Mask, Shape
from ..measure.regions import crops_by_contrast

_PLANE_SIDE = 224
_VOLUME_SIDES = (40, 76, 76)


def informative_crops(data: Array, valid: Mask | None, psf_shape: Shape) -> list[tuple[slice, ...]]:
    """The whole of a small image; otherwise a few crops, spread over the half that has most contrast."""
    flat = data.ndim == 2
    count = 4 if flat else 2
    wanted = [max(_PLANE_SIDE, min(4 * width, 512)) for width in psf_shape] if flat else _VOLUME_SIDES
    if data.size <= (2 if flat else 1.5) * math.prod(wanted):
        return [(slice(None),) * data.ndim]
    crops = crops_by_contrast(data, valid, tuple(wanted))
    ranks = np.linspace(0, max(count, len(crops) // 2) - 1, count).astype(int)
    return [crops[rank] for rank in ranks if rank < len(crops)]
