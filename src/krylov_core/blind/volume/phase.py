"""Which way up a PSF is, which the power spectrum cannot tell.

Fluorescence is bright detail on a dark background, so its histogram is skewed, most of all when all
phases agree. Undoing the phase of a PSF, and not its magnitude, leaves the variance and the noise
alone, so no PSF gains by being sharp.
"""

import numpy as np
from scipy import fft

from ...base.arrays import Array
from ...base.checkpoint import checkpoint
from ...noise.level import noise_level

_HAZE_PIXELS = 4
_FADE_PIXELS, _FADE_PLANES = 6, 5


class PhaseTest:
    """A stack's high-passed, whitened spectrum, on which the phases of PSFs are compared."""

    def __init__(self, stack: Array) -> None:
        from scipy import ndimage

        detail = stack - ndimage.gaussian_filter(stack, (0, _HAZE_PIXELS, _HAZE_PIXELS))
        widths = [(0, 0), (0, 0), (0, 0)]
        for axis, fade in enumerate((_FADE_PLANES, _FADE_PIXELS, _FADE_PIXELS)):
            widths[axis] = (fade, fade)
        # A sudden end would be detail too.
        detail = np.pad(detail, widths, "linear_ramp").astype(np.float32)
        self._grid = [fft.next_fast_len(size, real=True) for size in detail.shape]
        spectrum = fft.rfftn(detail, self._grid)
        power = ndimage.uniform_filter(
            np.square(np.abs(spectrum)), (3, 7, 7), mode=("wrap", "wrap", "reflect")
        )
        power = np.maximum(power, 1e-9 * power.max() + 1e-30)
        noise = 1.3 * noise_level(stack) ** 2 * stack.size
        self._whitened = spectrum * np.maximum(1 - noise / power, 0) / np.sqrt(power)

    def skewness(self, psf: Array) -> float:
        """The skewness of the detail, once the phase of the PSF's OTF is undone."""
        checkpoint()
        wrapped = np.zeros(self._grid, np.float32)
        places = np.ix_(
            *((np.arange(n) - n // 2) % size for n, size in zip(psf.shape, self._grid, strict=True))
        )
        np.add.at(wrapped, places, psf.astype(np.float32))
        otf = fft.rfftn(wrapped)
        detail = fft.irfftn(self._whitened * otf.conj() / (np.abs(otf) + 1e-12), self._grid)
        squares = np.square(detail)
        return float(np.mean(squares * detail, dtype=float) / (np.mean(squares, dtype=float) ** 1.5 + 1e-300))
