"""Several frames of one scene, each under its own PSF and shift, and perhaps with coarser pixels."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from ..base.arrays import Array, Shape
from ..base.parallel import useful_threads
from .binning import finer_shape, with_pixel
from .blur import transfer_function

# Room for a shift to be refined.
_SLACK = 3


class Frames:
    """The scene is a spectrum on a periodic `grid`, which holds the first frame and all that the others see.

    `shifts` say how far the scene has moved in each frame, in its pixels. Channels may lead every array.
    """

    def __init__(
        self, psfs: Sequence[Array], shifts: Array, shape: Shape, factors: Shape, dtype: DTypeLike
    ) -> None:
        self.shifts, self.factors, self.dtype = shifts, factors, np.dtype(dtype)
        self.density, self.axes = 1 / math.prod(factors), tuple(range(-len(shape), 0))
        self.kernels = [with_pixel(psf, factors) if self.density < 1 else psf for psf in psfs]
        fine, self.widths = finer_shape(shape, factors), np.max([each.shape for each in self.kernels], 0)
        # Opposite faces share a margin where the PSF is as large as the image, as a volume's often is.
        margins = (
            np.minimum(self.widths // 2, np.array(fine) // 4) + (np.abs(shifts).max(0) + _SLACK) * factors
        )
        self.grid = tuple(fft.next_fast_len(int(side), real=True) for side in fine + 2 * np.ceil(margins))
        self.frame = tuple(
            slice((n - size) // 2, (n + size) // 2) for n, size in zip(self.grid, fine, strict=True)
        )
        self._pixels: Any = (
            ...,
            *(slice(s.start, s.stop, k) for s, k in zip(self.frame, factors, strict=True)),
        )
        self.frequencies = [*map(fft.fftfreq, self.grid[:-1]), fft.rfftfreq(self.grid[-1])]
        self.alike = all(np.array_equal(psf, psfs[0]) for psf in psfs)
        self.otfs = [self.otf(kernel) for kernel in self.kernels[: 1 if self.alike else None]]
        self.otfs *= len(psfs) // len(self.otfs)

    def otf(self, kernel: Array) -> Array:
        return transfer_function(kernel.astype(self.dtype), self.grid)

    def spectrum(self, scene: Array) -> Array:
        return fft.rfftn(scene, axes=self.axes, workers=useful_threads(scene.size))

    def scene(self, spectrum: Array) -> Array:
        return fft.irfftn(spectrum, self.grid, self.axes, workers=useful_threads(spectrum.size))

    def continued(self, image: Array) -> Array:
        """The spectrum of an image on the first frame's fine grid, with its edges continued."""
        pads = [(part.start, whole - part.stop) for part, whole in zip(self.frame, self.grid, strict=True)]
        return self.spectrum(np.pad(image, [(0, 0)] * (image.ndim - len(pads)) + pads, "edge"))

    def forward(self, spectrum: Array, index: int) -> Array:
        """One frame of the scene."""
        return self.scene(spectrum * (self.otfs[index] * self._phase(index)))[self._pixels]

    def moved_back(self, values: Array, index: int) -> Array:
        """The spectrum of one frame's `values`, each at its place in the scene. The blur is not applied."""
        grid = np.zeros(values.shape[: -len(self.grid)] + self.grid, self.dtype)
        grid[self._pixels] = values
        return self.spectrum(grid) * self._phase(index).conj()

    def _phase(self, index: int) -> Array:
        moves = zip(self.frequencies, self.shifts[index] * self.factors, strict=True)
        turns = [
            np.exp(-2j * np.pi * frequency * move).astype(self.otfs[0].dtype) for frequency, move in moves
        ]
        return reduce(np.multiply.outer, turns)
