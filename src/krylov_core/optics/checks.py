"""Checks of the numbers that describe a PSF."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from ..base.arrays import Shape
from ..operators.psf_field import Psf, PsfField

MOST_VOXELS = 2**24
WIDEST = 4095


def positive(value: Any, name: str) -> float:
    """`value` as a finite float above zero."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be a finite number above 0, not {value}")
    return float(value)


def per_axis(value: Any, name: str, ndim: int | None = None) -> tuple[float, ...]:
    """One positive number for each of `ndim` axes. If `ndim` is open, a single number means two axes."""
    values = list(value) if np.ndim(value) else [value] * (ndim or 2)
    if len(values) not in ((ndim,) if ndim else (2, 3)):
        raise ValueError(
            f"{name} must be one number, or one for each of {ndim or '2 or 3'} axes, not {value}"
        )
    return tuple(positive(each, name) for each in values)


def checked_shape(
    widths: Sequence[float], remedy: str = "sizes are in pixels, so give a smaller one"
) -> Shape:
    """The widths as a shape, unless an array of that shape would be absurd."""
    if max(widths) > WIDEST or math.prod(widths) > MOST_VOXELS:
        raise ValueError(
            f"this PSF would be {' x '.join(f'{width:g}' for width in widths)} pixels, and the limit is "
            f"{WIDEST} across and {MOST_VOXELS:,} in all; {remedy}"
        )
    if any(width != int(width) for width in widths):
        raise ValueError(f"size must be a whole number of pixels, not {', '.join(f'{w:g}' for w in widths)}")
    return tuple(int(width) for width in widths)


def shape_for(radii: Sequence[float], size: int | Sequence[int] | None = None) -> Shape:
    """The shape that the user asked for, or else the odd one that reaches `radii` from its centre."""
    if size is not None:
        return checked_shape(per_axis(size, "size", len(radii)))
    return checked_shape([2 * float(np.ceil(radius)) + 1 for radius in radii])


def require_narrower(psf: Psf, plane_shape: Shape) -> None:
    """Refuse a blur that is wider at half its height than the whole image, and so leaves nothing of it.

    A large array is no fault in itself: a widefield PSF's faint cone may well reach past a small crop.
    """
    if isinstance(psf, PsfField):
        psf = psf.mean
    side = max(plane_shape[-2:])
    if max(psf.shape[-2:]) <= side:
        return
    bright = psf.reshape(-1, *psf.shape[-2:]).max(axis=0) >= psf.max() / 2
    width = max(np.count_nonzero(bright.any(axis)) for axis in (0, 1))
    if width > side:
        raise ValueError(
            f"the PSF is {width:,} pixels wide at half its height, and the whole image is only "
            f"{' x '.join(map(str, plane_shape[-2:]))}; a spec's sizes are in pixels unless they have a "
            "unit, as in gaussian:680nm"
        )
