"""Evidence that the PSF is not quite the blur, or that the noise is not white.

Where the PSF passes least, a restoration explains nothing, so the residual there is the noise
itself. If that is much stronger than the noise at the finest scales, the model is off. Cross
validation cannot see this, because an error that neighbours share is predictable.
"""

import itertools

import numpy as np
from scipy import fft

from ..base.arrays import Array
from ..operators.blur import transfer_function

# In cycles a pixel.
_RINGS = (0.08, 0.15, 0.25, 0.35, 0.45)
_FEWEST_FREQUENCIES = 25
_WEAK = 0.1


def mismatch(residual: Array, psf: Array, variance: float) -> float:
    """The residual's power at the PSF's weak frequencies over that at the finest, or the noise's `variance`.

    It is 1 if all is well.
    """
    residual = residual[1] if residual.ndim > psf.ndim else residual
    power = np.square(np.abs(fft.rfftn(residual)))
    otf_power = np.abs(transfer_function(psf.astype(residual.dtype), residual.shape))
    down, across = fft.fftfreq(residual.shape[-2]), fft.rfftfreq(residual.shape[-1])
    radius = np.broadcast_to(np.hypot(down[:, None], across), power.shape)
    finest = power[radius > _RINGS[-1]]
    if finest.size < _FEWEST_FREQUENCIES or not finest.any():
        return 1.0
    ratios = [1.0]
    for inner, outer in itertools.pairwise(_RINGS):
        ring = (radius > inner) & (radius <= outer)
        if (weakest := np.count_nonzero(ring) // 10) >= _FEWEST_FREQUENCIES:
            chosen = np.argpartition(otf_power[ring], weakest)[:weakest]
            if otf_power[ring][chosen].mean() < _WEAK:
                ratios.append(
                    float(power[ring][chosen].mean() / max(finest.mean(), variance * residual.size))
                )
    return max(ratios)
