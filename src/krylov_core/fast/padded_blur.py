"""A blur made circular on a padded grid, where the linear step of split Bregman is diagonal."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..base.arrays import Array, Shape
from ..operators.blur import Blur
from .buffers import aligned_zeros
from .linear_step import LinearStep, fast_grid


def padded_shape(shape: Shape, psf_shape: Shape) -> Shape:
    """`shape` with an unknown margin."""
    sides = zip(shape, psf_shape, strict=True)
    if len(shape) == 2:
        # Until the solve has converged, a wide PSF couples opposite edges unless a gap parts their margins.
        return tuple(size + width - 1 + min(max(4 * (width - 11), 0), 56) for size, width in sides)
    # A volume's PSF is often as large as the volume, and full margins would need eight times the memory.
    # Beyond a limit opposite faces share theirs: only the PSF's faint tails reach that far.
    return tuple(size + min(width - 1, max(24, min(size // 2, 64))) for size, width in sides)


class PaddedBlur:
    """C, on a `grid` that holds the image's `frame`, and within it the `reach` that blurs into the frame."""

    def __init__(self, blur: Blur, dtype: DTypeLike) -> None:
        self._blur, self.dtype, shape = blur, np.dtype(dtype), blur.range_shape
        self.known_margin = blur.boundary != "unknown"
        self.grid = fast_grid(
            blur.extended_shape if self.known_margin else padded_shape(shape, blur.psf.shape)
        )
        self._pads = [
            ((whole - size) // 2, (whole - size + 1) // 2)
            for whole, size in zip(self.grid, shape, strict=True)
        ]
        self.frame = tuple(
            slice(before, before + size) for (before, _), size in zip(self._pads, shape, strict=True)
        )
        self.reach = tuple(
            slice(max(part.start - before, 0), part.stop + after)
            for part, (before, after) in zip(self.frame, blur.margins, strict=True)
        )
        self._linear_step = LinearStep(blur.psf, self.grid, dtype)
        if self.known_margin:
            self._copies = blur.fold(np.ones(blur.extended_shape, dtype))

    def framed(self, image: Array) -> Array:
        """A grid that holds `image`, and zeros around it."""
        grid = aligned_zeros(self.grid, self.dtype)
        grid[self.frame] = image
        return grid

    def continued(self, image: Array) -> Array:
        """A grid that holds `image`, and a first guess at the margin."""
        mode: Any = "constant" if self._blur.boundary == "zero" else "edge"
        grid = aligned_zeros(self.grid, self.dtype)
        grid[...] = np.pad(image, self._pads, mode)
        return grid

    def solve(self, z: Array, v: Array, ratio: float, diagonal: float) -> None:
        """Overwrite v with the u of ``(ratio CᵀC + diagonal I) u = ratio Cᵀz + v``, and z with Cu."""
        self._linear_step(z, v, ratio, diagonal)

    def project(self, t: Array, floor: float, out: Array) -> None:
        """The nearest grid to t that obeys the boundary condition and stays at or above `floor`."""
        np.maximum(t, floor, out=out)
        if self.known_margin:
            blur = self._blur
            out[self.reach] = blur.extend(np.maximum(blur.fold(t[self.reach]) / self._copies, floor))
