"""Tell a path from what only mimics the scene's own spectrum."""

import numpy as np

from ...base.arrays import Array

# Chosen on the cases of benchmarks/blind.py. A cost is raised by this power of a PSF's number of pixels.
SPRAWL = 0.15
# An echo's core outshines all else so many times, and this share of the rest has a mirror image.
OUTSHINING, MIRRORED = 3.0, 0.45
_CORE, _LEAST_HAZE = 3, 0.1


def sprawl(psf: Array) -> float:
    """A factor on the cost of a PSF: the more pixels it covers, the more of a scene it can mimic."""
    return float(np.count_nonzero(psf) ** SPRAWL)


def is_echo(psf: Array) -> bool:
    """Whether it is a point in a haze that is alike on both sides.

    That is how long lines and repeats in a sharp scene look. A hand that rests leaves a trail on one side.
    """
    from scipy import ndimage

    reach = max(*psf.shape, _CORE)
    padded = np.pad(psf, reach)
    near = ndimage.uniform_filter(padded, 3)
    row, column = np.unravel_index(near.argmax(), near.shape)
    haze = padded[row - reach : row + reach + 1, column - reach : column + reach + 1]
    haze[(slice(reach - _CORE, reach + _CORE + 1),) * 2] = 0
    if haze.sum() < _LEAST_HAZE or near.max() < OUTSHINING * ndimage.uniform_filter(haze, 3).max():
        return False
    haze = ndimage.gaussian_filter(haze, 1.5)
    return bool(np.minimum(haze, haze[::-1, ::-1]).sum() > MIRRORED * haze.sum())


def is_slight(psf: Array, share: float = 0.9) -> bool:
    """Whether 3 × 3 pixels hold that share of its light."""
    from scipy import ndimage

    return bool(9 * ndimage.uniform_filter(np.pad(psf, 1), 3, mode="constant").max() > share)
