"""The FFT of a real plane in single precision, for loops that take thousands of small ones."""

from functools import lru_cache

import numpy as np
from scipy import fft

from ..base.arrays import Array, Shape
from .buffers import filled
from .fft import ELEMENT, transform_real_columns, transform_rows
from .linear_step import fft_plan
from .simd import LANES


class RealFft:
    """``rfftn(image, axes=(1, 0))`` and its inverse, on a grid from `fast_grid`: the first axis is halved."""

    def __init__(self, grid: Shape) -> None:
        height, width = self.grid = grid
        if width % LANES:
            raise ValueError(f"cannot transform a width of {width}; use fast_grid")
        self.shape = (height // 2 + 1, width)
        self.frequencies = fft.rfftfreq(height), fft.fftfreq(width)
        pairs = filled(np.arange(0, width, LANES), 4).reshape(-1, 2)
        self._columns = (pairs, *fft_plan(height, np.dtype(np.float32)))
        rows = filled(np.arange(self.shape[0]) * 2 * width, 2 * LANES)
        radices, twiddles, places = fft_plan(width, np.dtype(np.float32))
        before, after = (np.stack([each, each + LANES]) for each in (np.arange(width) * ELEMENT, places))
        self._forward = (rows, before.ravel(), after.T.ravel(), radices, twiddles)
        self._inverse = (rows, before[::-1].T.ravel(), after[::-1].ravel(), radices, twiddles)

    def forward(self, image: Array) -> Array:
        image = _checked(image, self.grid, np.float32)
        spectrum = np.empty(self.shape, np.complex64)
        halves = spectrum.view(np.float32)
        transform_real_columns(image, halves, *self._columns, False)
        transform_rows(halves, halves, *self._forward)
        return spectrum

    def inverse(self, spectrum: Array) -> Array:
        floats = _checked(spectrum, self.shape, np.complex64).view(np.float32)
        halves, image = np.empty_like(floats), np.empty(self.grid, np.float32)
        transform_rows(floats, halves, *self._inverse)
        transform_real_columns(image, halves, *self._columns, True)
        return image


@lru_cache(maxsize=64)
def real_fft(grid: Shape) -> RealFft:
    """The transform for that grid. It holds no state, so threads may share it."""
    return RealFft(grid)


def _checked(array: Array, shape: Shape, dtype: type) -> Array:
    """The kernels check no bounds."""
    if array.shape != shape:
        raise ValueError(f"expected an array of shape {shape}, not {array.shape}")
    return np.ascontiguousarray(array, dtype)
