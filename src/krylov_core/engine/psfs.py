"""A call's PSF, or its channels' PSFs along a first axis."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Array
from ..measure.registration import shifted
from ..measure.widths import fwhm, variances
from ..operators.psf_field import Psf, PsfField, unit_psf, varying
from ..optics.measured import resampled


def checked_psf(psf: ArrayLike | PsfField) -> Psf:
    """A field as it is, or an array that sums to 1."""
    return psf if isinstance(psf, PsfField) else unit_psf(psf)


def psf_part(psf: Psf, window: Sequence[slice]) -> Psf:
    """The PSF of ``image[window]``. Slices before those of the PSF's own axes are ignored."""
    return psf.part(window[-psf.ndim :]) if isinstance(psf, PsfField) else psf


def of_one_kind(psfs: Sequence[Psf]) -> list[Psf]:
    """Beside a 3-D PSF, a 2-D one becomes a volume of one plane."""
    if len({psf.ndim for psf in psfs}) == 1:
        return list(psfs)
    if any(isinstance(psf, PsfField) and psf.ndim == 2 for psf in psfs):
        raise ValueError("a 2-D field of PSFs cannot go with 3-D PSFs; restore its channel apart")
    return [np.asarray(psf)[np.newaxis] if psf.ndim == 2 else psf for psf in psfs]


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
    if not each or {psf.ndim for psf in each} - {2, 3}:
        raise ValueError("with psf_per_channel, psf must list one 2-D or 3-D PSF for each channel")
    return [psf if isinstance(psf, PsfField) else _trimmed(unit_psf(psf)) for psf in of_one_kind(each)]


def _trimmed(psf: Array) -> Array:
    middle = np.array(psf.shape) // 2
    reach = np.abs(np.argwhere(psf) - middle).max(axis=0)
    return psf[tuple(map(slice, middle - reach, middle + reach + 1))].copy()


def moved(psf: Psf, shift: Sequence[float]) -> Psf:
    """The PSF off its centre. Restoring under it moves the result back, and interpolates no data."""
    if not any(shift):
        return psf
    kernels = psf.psfs if isinstance(psf, PsfField) else psf
    for axis, distance in enumerate(shift, -len(shift)):
        margins = [(0, 0)] * kernels.ndim
        margins[axis] = (math.ceil(abs(distance)),) * 2
        kernels, whole = np.pad(kernels, margins), math.floor(distance)
        if psf.shape[axis] > 1:
            kernels = np.maximum(shifted(kernels, [distance, *[0] * (-1 - axis)]), 0)
        else:
            near, far = (np.roll(kernels, whole + step, axis) for step in (0, 1))
            kernels = near + (distance - whole) * (far - near)
    return varying(kernels, psf.centres, psf.image_shape) if isinstance(psf, PsfField) else unit_psf(kernels)


def narrowed(psf: Array, variance: float) -> Array:
    """The PSF shrunk, in an array of its own shape, so that it loses that lateral variance."""
    # A halo adds to the second moment and little to the blur, so the core's width counts if it is less.
    own = float(min(np.mean(variances(psf)[-2:]), np.mean(np.square(fwhm(psf)[-2:] / 2.355))))
    # Resampling adds a pixel's own variance. A found width may be 5% too large, which is a tenth of the
    # variance, and all of that error would stay in the difference.
    scale = math.sqrt(max(0.9 - (variance + 1 / 12) / own, 1e-4))
    light = np.maximum(resampled(psf, np.array(psf.shape) // 2, psf.shape, [1 / scale] * psf.ndim), 0)
    return np.asarray(light / light.sum())
