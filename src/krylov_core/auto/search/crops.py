"""The parts of a large image on which its settings are chosen."""

import itertools
import math

import numpy as np

from ...base.arrays import Array, Mask, Shape, block_contrast

_PLANE_SIDE = 224
_VOLUME_SIDES = (40, 76, 76)
_CANDIDATES_ALONG = 8


def informative_crops(data: Array, valid: Mask | None, psf_shape: Shape) -> list[tuple[slice, ...]]:
    """The whole of a small image; otherwise a few crops, spread over the half that has most contrast."""
    flat = data.ndim == 2
    count = 4 if flat else 2
    wanted = [max(_PLANE_SIDE, min(4 * width, 512)) for width in psf_shape] if flat else _VOLUME_SIDES
    if data.size <= (2 if flat else 1.5) * math.prod(wanted):
        return [(slice(None),) * data.ndim]
    sides = [min(size, side) for size, side in zip(data.shape, wanted, strict=True)]
    spans = [
        [
            slice(start, start + side)
            for start in np.linspace(0, size - side, min(_CANDIDATES_ALONG, math.ceil(size / side))).astype(
                int
            )
        ]
        for size, side in zip(data.shape, sides, strict=True)
    ]
    crops = sorted(itertools.product(*spans), key=lambda crop: -_interest(data, valid, crop))
    ranks = np.linspace(0, max(count, len(crops) // 2) - 1, count).astype(int)
    return [crops[rank] for rank in ranks if rank < len(crops)]


def _interest(data: Array, valid: Mask | None, crop: tuple[slice, ...]) -> float:
    return block_contrast(data[crop], None if valid is None else valid[crop])
