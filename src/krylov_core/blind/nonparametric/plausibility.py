"""Tell a real kernel from one that only mimics the scene's own spectrum."""

import numpy as np

from ...base.arrays import Array

# Chosen on the cases of benchmarks/blind.py. A cost is raised by this power of a PSF's number of pixels.
SUPPORT_EXPONENT = 0.15
# A halo's core is so many times brighter than the rest, and this share of the rest has a mirror image.
CORE_CONTRAST, MIRRORED = 3.0, 0.45
_CORE, _LEAST_HALO = 3, 0.1


def support_penalty(psf: Array) -> float:
    """A factor on the cost of a PSF: the more pixels it covers, the more of a scene it can mimic."""
    return float(np.count_nonzero(psf) ** SUPPORT_EXPONENT)


def is_symmetric_halo(psf: Array) -> bool:
    """Whether the kernel is a bright point in a halo that is symmetric about it.

    Long lines and repeats in a sharp scene give such a kernel. A hand that rests leaves a trail on one
    side.
    """
    from scipy import ndimage

    reach = max(*psf.shape, _CORE)
    padded = np.pad(psf, reach)
    near = ndimage.uniform_filter(padded, 3)
    row, column = np.unravel_index(near.argmax(), near.shape)
    halo = padded[row - reach : row + reach + 1, column - reach : column + reach + 1]
    halo[(slice(reach - _CORE, reach + _CORE + 1),) * 2] = 0
    if halo.sum() < _LEAST_HALO or near.max() < CORE_CONTRAST * ndimage.uniform_filter(halo, 3).max():
        return False
    halo = ndimage.gaussian_filter(halo, 1.5)
    return bool(np.minimum(halo, halo[::-1, ::-1]).sum() > MIRRORED * halo.sum())


def is_near_delta(psf: Array, share: float = 0.9) -> bool:
    """Whether 3 × 3 pixels hold that share of its light."""
    from scipy import ndimage

    return bool(9 * ndimage.uniform_filter(np.pad(psf, 1), 3, mode="constant").max() > share)
