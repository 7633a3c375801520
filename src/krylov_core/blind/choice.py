"""Choose the family of a plane's blur. The simpler one wins unless the other is clearly better."""

from collections.abc import Callable

import numpy as np

from ..base.arrays import Array
from .evidence import Crop
from .found import FoundPsf
from .lens.fits import Fit, Lens, picture_likelihood
from .shake.pyramid import free_form

FAMILIES = ("gaussian", "disk", "moffat", "motion", "free")

_SMALLEST = 32


def estimate_plane(crop: Crop, model: str, guess: Array | None, report: Callable[[float], None]) -> FoundPsf:
    """`model` is one of the `FAMILIES`, or ``auto``."""
    if reason := _too_little(crop):
        return FoundPsf.none().doubted(f"{reason}, so no blur was removed; give a PSF if you know it")
    lens = Lens(picture_likelihood(crop.telling((512, 512)), 96), min(min(crop.image.shape) / 4, 40))

    def free() -> Fit:
        psf = free_form(crop, report, guess)
        return Fit(FoundPsf(psf, f"Camera shake, {len(psf)} px"), lens.likelihood.cost(psf))

    fits = {"gaussian": lens.gaussian, "disk": lens.disk, "moffat": lens.moffat, "free": free}
    if model != "auto":
        return (lens.motion(guess) if model == "motion" else fits[model]()).estimate
    shake, margin = free(), lens.margin(10, 0.02)
    none = Fit(FoundPsf.none(), lens.likelihood.cost(np.ones((1, 1))))
    ranked = [
        (none, 0),
        (lens.gaussian(), 1),
        (lens.disk(), 1),
        (lens.motion(shake.estimate.psf), 2),
        (shake, 3),
    ]
    return min(ranked, key=lambda entry: entry[0].cost + entry[1] * margin)[0].estimate


def _too_little(crop: Crop) -> str | None:
    if min(crop.image.shape) < _SMALLEST or np.count_nonzero(crop.valid) < _SMALLEST**2:
        return f"the image is too small to show its blur, which takes {_SMALLEST} sound pixels each way"
    if np.ptp(crop.image[crop.valid]) == 0:
        return "the image is blank"
    if crop.image[crop.valid].std() < 1.03 * crop.noise:
        return "the image shows nothing but noise"
    return None
