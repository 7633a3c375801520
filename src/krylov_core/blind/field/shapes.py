"""Each family's PSFs as vectors that change smoothly across an image, and so can be averaged."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...base.arrays import Array, Shape
from ...measure.widths import covariance, ellipse_axes, matrix_function
from ...operators.psf_field import PsfField
from ...optics import models

_NARROWEST = 0.25


@dataclass(frozen=True)
class Shapes:
    """The `values` of each PSF, the way back from any such values, and the family's `name`."""

    values: Array
    psf: Callable[[Array], Array]
    name: str


def in_words(name: str, field: PsfField) -> str:
    # Four standard deviations are a disk's diameter, and hold most of any other blur.
    lengths = [4 * math.sqrt(np.linalg.eigvalsh(covariance(psf))[-1]) for row in field.psfs for psf in row]
    return f"{name} that changes across the image, {min(lengths):.0f} to {max(lengths):.0f} px"


def shapes_of(model: str, psfs: Sequence[Array]) -> Shapes:
    """Non-parametric PSFs must be of one shape, and aligned."""
    if model == "free":
        return Shapes(
            np.array([psf.ravel() for psf in psfs], float), partial(_free, psfs[0].shape), "Camera shake"
        )
    covariances = np.array([covariance(psf) for psf in psfs])
    if model == "motion":
        # A roll's streak is linear in the place, and so its covariance is smooth where the angle is not.
        return Shapes(covariances, _motion, "Motion")
    roots = matrix_function(covariances, lambda each: np.sqrt(each.clip(0)))
    return Shapes(roots, _disk, "Defocus") if model == "disk" else Shapes(roots, oval, "Lens blur")


def oval(value: Array) -> Array:
    """The Gaussian whose covariance is the square of that matrix."""
    long, short, angle = ellipse_axes(value)
    return models.gaussian((max(short, _NARROWEST), max(long, _NARROWEST)), angle=math.degrees(angle))


def _disk(value: Array) -> Array:
    long, short, _ = ellipse_axes(value)
    # The soft rim adds a sixth to the square of the radius.
    return models.disk(math.sqrt(max(max(short + long, 0) ** 2 - 1 / 6, _NARROWEST)), soft=True)


def _motion(value: Array) -> Array:
    long, short, angle = ellipse_axes(value)
    return models.motion(math.sqrt(12 * max(long - max(short, 0), 0) + 1), math.degrees(angle))


def _free(shape: Shape, value: Array) -> Array:
    psf = np.maximum(value, 0).reshape(shape)
    return psf / psf.sum()
