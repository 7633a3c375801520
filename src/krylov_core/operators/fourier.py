"""Undersampled Fourier measurements, as in MRI."""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from ..base.arrays import Array, Mask, Shape, real_array
from ..base.parallel import useful_threads
from .base import Operator, operand


class SampledFourier(Operator):
    """The unitary Fourier transform of a real image, kept where `sampled` is True.

    `sampled` and the data are in the unshifted order of ``numpy.fft.fftn``; pass a centred mask or
    centred data through ``numpy.fft.ifftshift``. The data are complex, of the image's shape, and
    zero where not sampled. The adjoint is that for the inner product Re⟨y, z⟩, so it is real.

    Examples
    --------
    >>> scanner = SampledFourier(radial_mask((64, 64), 12))
    >>> data = scanner.forward(np.ones((64, 64)))
    >>> float(data[0, 0].real)
    64.0
    """

    spectral_norm = 1.0

    def __init__(self, sampled: ArrayLike) -> None:
        values = real_array(sampled, "sampled")
        if values.ndim == 0 or not np.isin(values, (0, 1)).all() or not values.any():
            raise ValueError("sampled must be a boolean array of the image's shape, True at some frequencies")
        self.sampled = values.astype(bool)
        self.domain_shape = self.range_shape = values.shape

    def forward(self, x: Array) -> Array:
        image = operand(real_array(x, "the image"), self.domain_shape)
        spectrum = fft.fftn(image, norm="ortho", workers=useful_threads(image.size))
        spectrum *= self.sampled
        return spectrum

    def adjoint(self, y: Array) -> Array:
        if np.shape(y) != self.range_shape:
            raise ValueError(f"the operator expects an array of shape {self.range_shape}, not {np.shape(y)}")
        kept = np.where(self.sampled, y, 0)
        return fft.ifftn(kept, norm="ortho", workers=useful_threads(kept.size), overwrite_x=True).real.copy()

    def first_guess(self, y: Array) -> Array:
        """The image with zeros for the frequencies not sampled."""
        return self.adjoint(y)


def radial_mask(shape: Shape, lines: int) -> Mask:
    """The frequencies on `lines` evenly turned lines through zero, in `SampledFourier`'s order."""
    if np.shape(shape) != (2,) or not all(isinstance(size, Integral) and size > 0 for size in shape):
        raise ValueError(f"shape must be the image's (rows, columns), not {shape!r}")
    if not isinstance(lines, Integral) or not 1 <= lines <= 100_000:
        raise ValueError(f"lines must be a whole number from 1 to 100000, not {lines!r}")
    sampled = np.zeros(shape, bool)
    reach = (np.array(shape) - 1) // 2
    for angle in np.arange(lines) * np.pi / lines:
        direction = np.array([np.sin(angle), np.cos(angle)]) * shape
        # One sample for each frequency along the axis that the line follows most closely.
        lead = np.argmax(np.abs(direction))
        steps = np.arange(-reach[lead], reach[lead] + 1)
        points = np.round(np.outer(steps, direction / direction[lead])).astype(int)
        sampled[tuple(points[(np.abs(points) <= reach).all(axis=1)].T)] = True
    return sampled
