"""A call's PSF, or its channels' PSFs along a first axis."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Array
from ..measure.widths import fwhm, variances
from ..operators.psf_field import Psf, PsfField, unit_psf
from ..optics.measured import resampled


def checked_psf(psf: ArrayLike | PsfField) -> Psf:
    """A field as it is, or an array that sums to 1."""
    return psf if isinstance(psf, PsfField) else unit_psf(psf)


def psf_part(psf: Psf, window: Sequence[slice]) -> Psf:
    """The PSF of ``image[window]``. Slices before those of the PSF's own axes are ignored."""
    return psf.part(window[-psf.ndim :]) if isinstance(psf, PsfField) else psf


def stacked(psfs: Sequence[Psf]) -> Array | list[Psf]:
    """One array, in which zeros pad the smaller PSFs; but a list if any is a field."""
    if any(isinstance(psf, PsfField) for psf in psfs):
        return list(psfs)
    shape = np.max([psf.shape for psf in psfs], axis=0)
    stack = np.zeros((len(psfs), *shape))
    for slot, psf in zip(stack, psfs, strict=True):
        starts = shape // 2 - np.array(psf.shape) // 2
        slot[tuple(map(slice, starts, starts + psf.shape))] = psf
    return stack


def unstacked(psfs: Any) -> list[Psf]:
    """The PSFs of a stack or a list, without their padding."""
    each = (
        [psf if isinstance(psf, PsfField) else np.asarray(psf) for psf in psfs] if np.iterable(psfs) else []
    )
    if {psf.ndim for psf in each} not in ({2}, {3}):
        raise ValueError("with psf_per_channel, psf must list one PSF for each channel, all 2-D or all 3-D")
    return [psf if isinstance(psf, PsfField) else _trimmed(unit_psf(psf)) for psf in each]


def _trimmed(psf: Array) -> Array:
    middle = np.array(psf.shape) // 2
    reach = np.abs(np.argwhere(psf) - middle).max(axis=0)
    return psf[tuple(map(slice, middle - reach, middle + reach + 1))].copy()


def narrowed(psf: Array, variance: float) -> Array:
    """The PSF shrunk, in an array of its own shape, so that it loses that lateral variance."""
    # A halo adds to the second moment and little to the blur, so the core's width counts if it is less.
    own = float(min(np.mean(variances(psf)[-2:]), np.mean(np.square(fwhm(psf)[-2:] / 2.355))))
    # Resampling adds a pixel's own variance. A found width may be 5% too large, which is a tenth of the
    # variance, and all of that error would stay in the difference.
    scale = math.sqrt(max(0.9 - (variance + 1 / 12) / own, 1e-4))
    light = np.maximum(resampled(psf, np.array(psf.shape) // 2, psf.shape, [1 / scale] * psf.ndim), 0)
    return np.asarray(light / light.sum())
