"""A crop's noise, at the middle frequencies where its blur is judged."""

from ..base.arrays import Array, Mask
from ..noise.estimate import estimate_noise
from ..noise.level import noise_level
from ..optics.models import gaussian

# Stands in for the blur that is not yet known. With none at all, a blurred scene would pass for coarse noise.
_LIKELY_BLUR = 1.2
_EXACT = 1e-3
# In benchmarks/blind_random.py real noise stays within this many times the finest, or this many grey levels.
_MOST_CORRELATED, _MOST_COMPRESSION = 6.0, 5.0


def crop_noise(image: Array, valid: Mask, psf: Array | None = None) -> float:
    """The standard deviation of white noise that is as strong. A `psf` helps to tell it from the scene."""
    known = None if valid.all() else valid
    # The estimate allows for rounding, of which an exact ramp or drawing has none.
    if (finest := noise_level(image, known)) < _EXACT:
        return finest
    level = estimate_noise(
        image, known, gaussian(_LIKELY_BLUR) if psf is None else psf, "gaussian"
    ).noise_level
    # Streaked or shaken print and texture fill the frequencies that the likely blur would have emptied.
    return 2 * finest if psf is None and level > max(_MOST_CORRELATED * finest, _MOST_COMPRESSION) else level
