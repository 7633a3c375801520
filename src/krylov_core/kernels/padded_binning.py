"""The linear step of split Bregman where each pixel of the data is the mean of several of the solution.

Binning folds each frequency onto its aliases. By Woodbury's identity the step is then a division on the
data's own grid, between two on the fine one (Zhao, Wei, Basarab, Dobigeon, Kouamé and Tourneret, 2016).
It is exact and takes no inner products, so tiles agree with the whole image as they do for a blur.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from ..base.arrays import Array, Shape
from ..base.parallel import useful_threads
from ..operators.binning import finer_shape, repeated, with_pixel
from ..operators.blur import Blur, transfer_function
from .buffers import aligned_zeros
from .data_step import middle
from .gram import Gram
from .linear_step import fast_grid
from .padded_blur import PaddedBlur, padded_shape

_TINY = 1e-6


class PaddedBinning(PaddedBlur):
    """A `blur` on the fine grid, and then the mean over blocks that give data of `shape`."""

    def __init__(self, blur: Blur, shape: Shape, dtype: DTypeLike, colours: int = 0) -> None:
        self._factors = factors = tuple(n // size for n, size in zip(blur.range_shape, shape, strict=True))
        widths = tuple(
            2 * math.ceil(width // 2 / k) + 1 for width, k in zip(blur.psf.shape, factors, strict=True)
        )
        whole = tuple(size + width + 1 for size, width in zip(shape, widths, strict=True))
        self._coarse = fast_grid(padded_shape(shape, widths) if blur.boundary == "unknown" else whole)
        leading, grid = (colours,) * bool(colours), finer_shape(self._coarse, factors)
        self._data_grid = leading + self._coarse
        data_frame = middle(self._data_grid, leading + shape)
        parts = zip(data_frame, (1,) * len(leading) + factors, strict=True)
        self._lay_out(blur, dtype, leading + grid, tuple(slice(s.start * k, s.stop * k) for s, k in parts))
        self.data_frame, self.density = data_frame, 1 / math.prod(factors)
        kernel = with_pixel(blur.psf, factors)
        self._transfer = transfer_function(kernel.astype(dtype), grid)
        # The priors are told of the pixel's own blur too.
        self.psf = kernel[
            tuple(slice(None, size - k + 1) for size, k in zip(kernel.shape, factors, strict=True))
        ]
        self._gram: Gram | None = None

    def framed(self, data: Array) -> Array:
        grid = aligned_zeros(self._data_grid, self.dtype)
        grid[self.data_frame] = data
        return grid

    def as_image(self, data: Array) -> Array:
        return repeated(data, self._factors)

    def on_grid(self, z: Array, u: Array) -> Array:
        return self.as_image(z)

    def begin(self, u: Array) -> Array:
        middles: Any = (..., *(slice(k // 2, None, k) for k in self._factors))
        return u[middles].copy()

    def apply(self, u: Array) -> Array:
        return self._binned(self._spectrum(u))

    def solve(self, z: Array, v: Array, ratio: float, gram: Gram) -> None:
        if gram != self._gram:
            self._prepare(gram)
        spectrum = self._spectrum(v) * self._free
        misfit = fft.fftn(z - self._binned(spectrum), axes=self._axes)
        misfit /= self._folded + self.density / ratio
        pull = np.tile(misfit, (*self._factors[:-1], self._factors[-1] // 2 + 1))
        spectrum += pull[..., : spectrum.shape[-1]] * self._spread
        v[...] = self._image(spectrum)
        z -= fft.ifftn(misfit, axes=self._axes).real * (self.density / ratio)

    def _prepare(self, gram: Gram) -> None:
        """(KᵀK)⁻¹, its product with Cᵀ, and C (KᵀK)⁻¹ Cᵀ on the data's grid."""
        spike = np.zeros(self.grid[-len(self._axes) :], self.dtype)
        spike.flat[0] = 1
        stiffness = self._spectrum(gram(spike)).real
        # A prior that leaves the mean free does not pull on it either.
        self._gram, self._free = gram, (stiffness > _TINY) / stiffness.clip(_TINY)
        self._spread = self._transfer.conj() / stiffness.clip(_TINY)
        lags = fft.irfftn((self._transfer * self._spread).astype(complex), spike.shape)
        self._folded = fft.fftn(lags[self._first_parts]).real.clip(0).astype(self.dtype)

    @property
    def _axes(self) -> Shape:
        return tuple(range(-len(self._factors), 0))

    @property
    def _first_parts(self) -> Any:
        return (..., *(slice(None, None, k) for k in self._factors))

    def _spectrum(self, u: Array) -> Array:
        return fft.rfftn(u, axes=self._axes, workers=useful_threads(u.size))

    def _image(self, spectrum: Array) -> Array:
        sides = self.grid[-len(self._axes) :]
        return fft.irfftn(spectrum, sides, self._axes, workers=useful_threads(spectrum.size))

    def _binned(self, spectrum: Array) -> Array:
        return self._image(spectrum * self._transfer)[self._first_parts].copy()
