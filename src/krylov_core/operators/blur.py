"""Convolution with a point spread function, under four boundary conditions."""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from ..base.arrays import Array, Shape, real_array
from ..base.lazy import lazy_property
from ..base.options import suggestion
from ..base.parallel import useful_threads
from . import taps
from .base import Operator, operand

BOUNDARIES = ("unknown", "reflexive", "periodic", "zero")

_PAD_MODES: dict[str, Any] = {"reflexive": "symmetric", "periodic": "wrap", "zero": "constant"}


def checked_boundary(boundary: str) -> str:
    """`boundary`, or an error that lists the choices."""
    if boundary not in BOUNDARIES:
        raise ValueError(f"unknown boundary {boundary!r}. {suggestion(str(boundary), BOUNDARIES)}")
    return boundary


def normalised_psf(psf: ArrayLike) -> Array:
    """The PSF in double precision with sum 1, or an error that says what is wrong with it."""
    if isinstance(psf, str):
        raise TypeError(f"psf must be an array, not the text {psf!r}; try krylov_core.psf.gaussian(1.6)")
    kernel = real_array(psf, "psf").astype(float)
    if kernel.ndim not in (2, 3):
        raise ValueError(
            f"psf must have 2 or 3 dimensions, not shape {kernel.shape}; "
            "give one plane or volume, or shape (1, n) for a blur along rows"
        )
    if not np.isfinite(kernel).all():
        raise ValueError("psf holds NaN or infinite values; replace them, usually with 0")
    total = kernel.sum()
    if not total > 1e-6 * np.abs(kernel).sum():
        raise ValueError(
            f"psf sums to {'zero' if total >= 0 else 'less than zero'}, so it is not a blur; give a PSF with "
            "a positive sum, and check that too much background was not subtracted"
        )
    return kernel / total


def transfer_function(psf: Array, grid: Shape) -> Array:
    """The real FFT of circular convolution on `grid`, with the PSF's centre at index ``size // 2``."""
    wrapped = np.zeros(grid, psf.dtype)
    offsets = [(np.arange(width) - width // 2) % size for width, size in zip(psf.shape, grid, strict=True)]
    np.add.at(wrapped, np.ix_(*offsets), psf)
    return fft.rfftn(wrapped, workers=useful_threads(wrapped.size))


def power_gain(psf: Array) -> Array:
    """The OTF power |H|² of a 2-D PSF, on a square of frequencies fine enough for `dct_variances`."""
    folded = psf if max(psf.shape) <= 64 else fft.irfft2(transfer_function(psf, (64, 64)))
    return np.square(np.abs(fft.fft2(folded, (64, 64))))


def dct_variances(power: Array, side: int) -> Array:
    """The variance of each DCT coefficient of a patch of that `side`, in noise with the spectrum `power`."""
    leaks = _dct_leaks(side, len(power))
    return leaks @ power @ leaks.T / power.size


@cache
def _dct_leaks(side: int, frequencies: int) -> Array:
    return np.square(np.abs(fft.fft(fft.dct(np.eye(side), norm="ortho", axis=0), frequencies)))


class Blur(Operator):
    """Convolution as in ``scipy.ndimage.convolve``, giving an image of `shape`.

    The PSF is scaled to sum 1. With the ``unknown`` boundary x also holds the margin that blurs
    into the frame, so it is larger than the image; `visible` crops it.
    """

    def __init__(self, psf: ArrayLike, shape: Shape, boundary: str = "reflexive") -> None:
        self.psf = normalised_psf(psf)
        self.boundary = checked_boundary(boundary)
        self.range_shape = tuple(int(size) for size in shape)
        if len(self.range_shape) != self.psf.ndim:
            raise ValueError(f"shape {shape} must have as many axes as the PSF, of shape {self.psf.shape}")
        self.margins = tuple(((width - 1) // 2, width // 2) for width in self.psf.shape)
        sides = list(zip(self.range_shape, self.margins, strict=True))
        self.extended_shape = tuple(before + size + after for size, (before, after) in sides)
        self.frame = tuple(slice(before, before + size) for size, (before, _) in sides)
        self.domain_shape = self.extended_shape if boundary == "unknown" else self.range_shape
        self._grid = tuple(fft.next_fast_len(size, real=True) for size in self.extended_shape)
        self._transfers: dict[np.dtype, Array] = {}

    @property
    def sharpest(self) -> Array:
        """The narrowest PSF in the image, which bounds how sharp real detail can be."""
        return self.psf

    def forward(self, x: Array) -> Array:
        extended = self.extend(operand(x, self.domain_shape))
        return self._convolve(extended, adjoint=False)[self.frame].copy()

    def adjoint(self, y: Array) -> Array:
        y = operand(y, self.range_shape)
        padded = np.zeros(self.extended_shape, y.dtype)
        padded[self.frame] = y
        spread = self._convolve(padded, adjoint=True)
        return self.fold(spread[tuple(map(slice, self.extended_shape))])

    def visible(self, x: Array) -> Array:
        return x if x.shape[-self.psf.ndim :] == self.range_shape else x[self.frame]

    def first_guess(self, y: Array) -> Array:
        """The blurred image itself, its edges continued into an unknown margin."""
        y = operand(y, self.range_shape)
        return np.pad(y, self.margins, "edge") if self.boundary == "unknown" else y.copy()

    def within(self, window: tuple[slice, ...]) -> "Blur":
        """The blur of a crop of the image, around which the scene is unknown."""
        sides = zip(window, self.range_shape, strict=True)
        return Blur(self.psf, tuple(len(range(size)[span]) for span, size in sides), "unknown")

    def extend(self, x: Array) -> Array:
        """x with the margin that the boundary condition gives it."""
        return x if self.boundary == "unknown" else np.pad(x, self.margins, _PAD_MODES[self.boundary])

    def fold(self, extended: Array) -> Array:
        """The adjoint of `extend`: each margin pixel is added to the pixel that it was copied from."""
        if self.boundary in ("unknown", "zero"):
            return np.array(extended[self.frame] if self.boundary == "zero" else extended)
        for axis, (size, (before, after)) in enumerate(zip(self.range_shape, self.margins, strict=True)):
            sources = np.pad(np.arange(size), (before, after), _PAD_MODES[self.boundary])
            lines = np.moveaxis(extended, axis, 0)
            folded = lines[before : before + size].copy(order="K")
            for index in (*range(before), *range(before + size, len(sources))):
                folded[sources[index]] += lines[index]
            extended = np.moveaxis(folded, 0, axis)
        return np.ascontiguousarray(extended)

    @lazy_property
    def _passes(self) -> list[taps.Taps] | None:
        return taps.cheap_passes(self.psf, self.extended_shape)

    def _transfer(self, dtype: np.dtype) -> Array:
        if dtype not in self._transfers:
            self._transfers[dtype] = transfer_function(self.psf.astype(dtype), self._grid)
        return self._transfers[dtype]

    def _convolve(self, array: Array, adjoint: bool) -> Array:
        """Either way wraps around, but only from the margin's zeros or into pixels that are cropped."""
        if self._passes is not None:
            return taps.convolve(array, self._passes, adjoint)
        workers, transfer = useful_threads(math.prod(self._grid)), self._transfer(array.dtype)
        spectrum = fft.rfftn(array, self._grid, workers=workers)
        spectrum *= transfer.conj() if adjoint else transfer
        return fft.irfftn(spectrum, self._grid, workers=workers, overwrite_x=True)
