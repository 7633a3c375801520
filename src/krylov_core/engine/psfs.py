"""A call's PSF, or its channels' PSFs along a first axis."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Array
from ..operators.blur import normalised_psf


def unit_psf(psf: ArrayLike) -> Array:
    """As `normalised_psf`, but a PSF that sums to 1 keeps its last bits, so that it repeats its result."""
    scaled, given = normalised_psf(psf), np.array(psf, float)
    return given if abs(given.sum() - 1) < 1e-12 else scaled


def stacked(psfs: Sequence[Array]) -> Array:
    """One array, in which zeros pad the smaller PSFs."""
    shape = np.max([psf.shape for psf in psfs], axis=0)
    stack = np.zeros((len(psfs), *shape))
    for slot, psf in zip(stack, psfs, strict=True):
        starts = shape // 2 - np.array(psf.shape) // 2
        slot[tuple(map(slice, starts, starts + psf.shape))] = psf
    return stack


def unstacked(psfs: Any) -> list[Array]:
    """The PSFs of a stack or a list, without their padding."""
    each = [np.asarray(psf) for psf in psfs] if np.iterable(psfs) else []
    if {psf.ndim for psf in each} not in ({2}, {3}):
        raise ValueError("with psf_per_channel, psf must list one PSF for each channel, all 2-D or all 3-D")
    return [_trimmed(unit_psf(psf)) for psf in each]


def _trimmed(psf: Array) -> Array:
    middle = np.array(psf.shape) // 2
    reach = np.abs(np.argwhere(psf) - middle).max(axis=0)
    return psf[tuple(map(slice, middle - reach, middle + reach + 1))].copy()
