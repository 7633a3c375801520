"""Channels that are not to be deblurred: transmitted light, and those that the user leaves untouched."""

import numpy as np

from ..base.arrays import Array, Mask
from ..measure.regions import region_of_interest
from ..pixels.missing import fill_missing
from .found import FoundPsf

TRANSMITTED, UNTOUCHED = "Transmitted light, which is only denoised", "None, as it is left untouched"

_SIDE = 512
# The sigmas, in pixels, between which objects are looked for.
_SCALES = (1.5, 6.0)


def unblurred(words: str, ndim: int, noticed: bool = False) -> FoundPsf:
    """No blur, for the reason that one of those two phrases gives."""
    found = FoundPsf(np.ones((1,) * ndim), words, "delta")
    cause = "it shows dark objects on a bright field, so it is taken as" if noticed else "it is"
    text = (
        f"{cause} transmitted light, which no fluorescence PSF describes, and is only denoised; to deblur it"
    )
    return found.flagged("transmitted-light", f"{text}, give --psf") if words == TRANSMITTED else found


def is_bright_field(stack: Array, valid: Mask | None) -> bool:
    """Whether objects are darker than a level field around them. Fluorescence only adds to its background."""
    from scipy import ndimage

    middle = tuple(size // 2 for size in stack.shape[:-2])
    known = np.isfinite(stack[middle]) & (True if valid is None else valid[middle])
    window = region_of_interest(stack[middle], known, (_SIDE, _SIDE))
    plane, known = stack[middle][window].astype(float), known[window]
    # A blank margin is no dark object.
    if not known.any() or not (known := known & (plane > plane[known].min())).any():
        return False
    fine, coarse = (ndimage.gaussian_filter(fill_missing(plane, known), sigma) for sigma in _SCALES)
    dark, low, field, high = np.quantile(fine, [0.005, 0.25, 0.5, 0.75])
    # Noise alone gives a ratio of 0.52 here, and a specimen that fills the frame gives more.
    is_level = high - low < 0.35 * (field - dark)
    # Halos make phase objects about as bright as they are dark, but emitters lean far to the bright side.
    detail = fine - coarse
    return bool(is_level and np.sum(detail * np.abs(detail)) < 0.2 * np.sum(detail**2))
