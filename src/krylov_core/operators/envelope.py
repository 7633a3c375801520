"""Upper and lower bounds on the OTF magnitudes of a set of PSFs."""

import numpy as np
from scipy import fft

from ..base.arrays import Array

_LEVELS = np.geomspace(1e-3, 1, 61)


class Envelope:
    """`kernel` is symmetric, and its OTF magnitude is at least that of each of the `psfs`.

    Between its samples an OTF as ragged as noise may exceed it a little.
    """

    def __init__(self, psfs: Array) -> None:
        from scipy import ndimage

        # At twice the PSF's size each lobe of a transfer function gets two samples.
        shape = tuple(2 * width - 1 for width in psfs.shape[1:])
        most, least = np.zeros(shape, np.float32), np.ones(shape, np.float32)
        for psf in psfs:
            gain = np.abs(fft.fftn(psf.astype(np.float32), shape))
            np.maximum(most, gain, out=most)
            np.minimum(least, gain, out=least)
        # Among the frequencies where the upper bound is at each level, the lowest magnitude of any OTF.
        self._least = _LEVELS.copy()
        np.minimum.at(self._least, np.searchsorted(_LEVELS[:-1], most.ravel()), least.ravel().astype(float))
        most = ndimage.maximum_filter(most, 3, mode="wrap")
        for axis in range(len(shape)):
            most = ndimage.convolve1d(most, [0.25, 0.5, 0.25], axis, mode="wrap")
        self.kernel: Array = fft.fftshift(fft.ifftn(most).real)

    def spread(self, ratio: float) -> float:
        """The largest factor by which two of the PSFs differ in ``ratio |H|² + 1``."""
        return float(np.max((ratio * _LEVELS**2 + 1) / (ratio * self._least**2 + 1)))
