"""The linear step of split Bregman for a circular blur C, solved exactly in Fourier space.

The step needs four real FFTs. Here they are one complex transform there and one back, in place,
with the division fused in between. That is several times faster than the same through `scipy.fft`,
whose wheels use four-float vectors and allocate at each call; the faster libraries are GPL or x86 only.
"""

import math
from functools import lru_cache, reduce

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from ..base import parallel
from ..base.arrays import Array, Shape
from .buffers import aligned_zeros, filled, whole_packs
from .fft import ELEMENT, solve_rows, transform_strips
from .gram import Gram
from .simd import LANES


def fast_grid(shape: Shape) -> Shape:
    """The smallest grid that holds `shape` and that `LinearStep` can transform."""
    *leading, last = shape
    packs = fft.next_fast_len(whole_packs(last) // LANES, real=True)
    return (*(fft.next_fast_len(size, real=True) for size in leading), packs * LANES)


@lru_cache(maxsize=32)
def fft_plan(size: int, dtype: np.dtype) -> tuple[Array, Array, Array]:
    """The radices, the twiddle factors, and where in the buffer each frequency ends up."""
    radices, span = [], size
    frequencies, places = np.arange(size), np.zeros(size, np.int64)
    for radix in (5, 3, 4, 2):
        while span % radix == 0:
            span //= radix
            frequencies, digit = np.divmod(frequencies, radix)
            places += digit * span * ELEMENT
            radices.append(radix)
    if span != 1:
        raise ValueError(f"cannot transform a length of {size}; use fast_grid")
    angles = -2 * np.pi * np.arange(size) / size
    return np.array(radices, np.int64), np.stack([np.cos(angles), np.sin(angles)], 1).astype(dtype), places


class LinearStep:
    """Solves ``(ratio CᵀC + KᵀK) u = ratio Cᵀz + v`` on a grid from `fast_grid`."""

    def __init__(self, psf: Array, grid: Shape, dtype: DTypeLike) -> None:
        self.grid, self._dtype = grid, np.dtype(dtype)
        *leading, last = grid
        numbers = np.arange(math.prod(leading)).reshape(leading)
        mirrors = numbers[np.ix_(*(-np.arange(size) for size in leading))].ravel()
        rows = filled(np.flatnonzero(numbers.ravel() <= mirrors), LANES)
        self._rows, self._mirrors = rows * last, mirrors[rows] * last
        spectrum = self._spectrum(psf).reshape(-1, last)[rows].view(self._dtype)
        self._transfer = aligned_zeros((len(rows) // LANES, last, 2, LANES), dtype)
        self._transfer[...] = spectrum.reshape(-1, LANES, last, 2).transpose(0, 2, 3, 1)
        *row_gains, self._column_gains = (
            np.cos(np.pi * fft.fftfreq(size)).astype(dtype) ** 4 for size in grid
        )
        self._row_gains = reduce(np.multiply.outer, row_gains).ravel()[rows]
        self._strips = [self._strips_along(axis) for axis in range(len(leading))]

    def __call__(self, z: Array, v: Array, ratio: float, gram: Gram) -> None:
        """Overwrite `v` with u and `z` with Cu."""
        if not all(a.shape == self.grid and a.dtype == self._dtype and a.flags.c_contiguous for a in (z, v)):
            raise ValueError(f"z and v must be contiguous {self._dtype} arrays of shape {self.grid}")
        z, v = z.reshape(-1), v.reshape(-1)
        threads = parallel.useful_threads(z.size)
        weights = tuple(
            map(self._dtype.type, (ratio, gram.identity, gram.gradient, gram.laplacian, 0.5 / z.size))
        )
        *leading, column_slopes = (
            (2 * scale * np.sin(np.pi * fft.fftfreq(size))).astype(self._dtype) ** 2
            for scale, size in zip(gram.scales or (0,) * len(self.grid), self.grid, strict=True)
        )
        row_slopes = reduce(np.add.outer, leading).ravel()[self._rows // self.grid[-1]]

        def solve_share(share: int) -> None:
            blocks = _share(len(self._transfer), share, threads)
            rows = slice(blocks.start * LANES, blocks.stop * LANES)
            pairs = self._rows[rows], self._mirrors[rows]
            plan = fft_plan(self.grid[-1], self._dtype)
            gaps = self._row_gains[rows], self._column_gains * gram.high_pass, row_slopes[rows], column_slopes
            solve_rows(z, v, *pairs, self._transfer[blocks].ravel(), *gaps, weights, *plan)

        for axis in range(len(self._strips)):
            self._transform(z, v, axis, threads)
        parallel.spread(solve_share, range(threads))
        for axis in range(len(self._strips)):
            self._transform(v, z, axis, threads)

    def _transform(self, real: Array, imaginary: Array, axis: int, threads: int) -> None:
        strips, stride = self._strips[axis], math.prod(self.grid[axis + 1 :])

        def transform_share(share: int) -> None:
            own = strips[_share(len(strips), share, threads)]
            transform_strips(real, imaginary, stride, own, *fft_plan(self.grid[axis], self._dtype))

        parallel.spread(transform_share, range(threads))

    def _strips_along(self, axis: int) -> Array:
        """The offsets of the packs at index 0 of `axis`, two to a strip."""
        outer = np.arange(0, math.prod(self.grid), math.prod(self.grid[axis:]))
        packs = (outer[:, None] + np.arange(0, math.prod(self.grid[axis + 1 :]), LANES)).ravel()
        return filled(packs, 2).reshape(-1, 2)

    def _spectrum(self, psf: Array) -> Array:
        """The transfer function over half of the first axis. Each axis is padded only when its turn comes."""
        spectrum = psf.astype(self._dtype)
        for axis, size in enumerate(self.grid):
            shape = (*spectrum.shape[:axis], size, *spectrum.shape[axis + 1 :])
            padded, width = np.zeros(shape, spectrum.dtype), psf.shape[axis]
            for start in range(0, width, size):
                part = np.arange(start, min(start + size, width))
                padded[(slice(None),) * axis + ((part - width // 2) % size,)] += spectrum.take(part, axis)
            transform = fft.fft if axis else fft.rfft
            spectrum = transform(
                padded, axis=axis, overwrite_x=True, workers=parallel.useful_threads(padded.size)
            )
        return spectrum


def _share(count: int, index: int, shares: int) -> slice:
    return slice(index * count // shares, (index + 1) * count // shares)
