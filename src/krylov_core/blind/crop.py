"""The region of a plane from which its blur is estimated, in linear light and with its impulses repaired."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Array, Mask, Shape
from ..engine.job import Job
from ..engine.planes import restore_planes
from ..iteration.driver import Monitor
from ..kernels.stencils import smooth
from ..measure.regions import region_of_interest
from ..model.noise import equals
from ..noise.estimate import estimate_noise, estimate_picture_noise
from ..noise.outliers import detect_outliers
from ..optics.models import gaussian
from ..pixels.blank import blank_regions
from ..pixels.levels import WHITE, Levels
from ..pixels.missing import fill_missing
from .crop_noise import crop_noise

# Takes the fraction done, and may raise `Cancelled`.
Report = Callable[[float], None]

# Whatever is sharper than this blur allows may be an impulse.
_LEAST_BLUR = 0.6
_REPAIRING_BLUR = 0.7
_LARGEST = 896
# The flanks of a highlight, and the ringing that compression leaves beside it, reach this many pixels.
_RIM = 6


@dataclass(frozen=True)
class Crop:
    """Finite grey levels, which of them were measured, and the standard deviation of their noise.

    `clipped` is the share of the edges that lay beside clipped highlights.
    """

    image: Array
    valid: Mask
    noise: float
    clipped: float = 0.0

    def __getitem__(self, window: tuple[slice, ...]) -> "Crop":
        return Crop(self.image[window], self.valid[window], self.noise, self.clipped)

    def best_part(self, sides: Shape) -> "Crop":
        """Its region of interest, of those `sides` at most."""
        return self[region_of_interest(self.image, self.valid, sides)]


def prepared_crop(
    data: Array, valid: Mask | None, levels: Levels, report: Report = lambda _: None, side: int = _LARGEST
) -> Crop:
    """The region of interest of a plane in the user's units. A first axis of colours is averaged."""
    colours = data.reshape(-1, *data.shape[-2:])
    known: Array = (
        np.ones(colours.shape[1:], bool) if valid is None else np.all(valid.reshape(colours.shape), axis=0)
    )
    window = region_of_interest(colours[len(colours) // 2], known, (side, side))
    known = known[window]
    with np.errstate(invalid="ignore", over="ignore"):
        greys = [fill_missing(levels.to_grey(each[window], np.float32), known) for each in colours]
    if (blank := blank_regions(sum(greys[1:], greys[0]), known)) is not None:
        known = known & ~blank
    repaired, unsaturated = zip(
        *(_repaired(grey, known, levels.curved, report) for grey in greys), strict=True
    )
    image, clipped = np.mean(repaired, axis=0), known & ~np.all(unsaturated, axis=0)
    known = known & ~clipped
    crop = Crop(image, known, crop_noise(image, known))
    return _without_highlights(crop, clipped) if clipped.any() and known.any() else crop


def _without_highlights(crop: Crop, clipped: Mask) -> Crop:
    """The crop with clipped highlights and their rims inpainted, since those look sharp under any blur.

    Where the rims hold most of the edges, as around print on white paper, nothing is changed.
    """
    from scipy import ndimage

    rims = ndimage.binary_dilation(clipped, iterations=_RIM)
    slopes = np.hypot(*np.gradient(smooth(crop.image, (1,))))
    edges = crop.valid & (slopes > max(crop.noise, 0.5))
    share = float((edges & rims).sum() / max(edges.sum(), 1))
    if share > 0.5:
        return replace(crop, clipped=share)
    valid = crop.valid & ~rims
    image = fill_missing(crop.image, valid)
    for gaps in ((1, 2, 4), (1, 2), (1, 2), (1,), (1,)):
        image = np.where(valid, image, smooth(image, gaps))
    return Crop(image, valid, crop.noise, share)


def _repaired(data: Array, valid: Mask, is_picture: bool, report: Report) -> tuple[Array, Mask]:
    """Grey levels with impulses and holes filled in, and where they are not saturated."""
    data = fill_missing(data, valid)
    known = None if valid.all() else valid
    psf = gaussian(_LEAST_BLUR)
    noise = (estimate_picture_noise if is_picture else estimate_noise)(data, known, psf, None)
    if noise.has_impulses:
        # The few that a median filter misses would look like a sharp scene.
        job = Job(data, gaussian(_REPAIRING_BLUR), "auto", mask=known, data_range=WHITE, max_iterations=32)
        filtered = restore_planes(job, Monitor(lambda _: report(0))).filtered
        data = data if filtered is None else filtered
    else:
        data = detect_outliers(data, known, psf, noise, 1.0)[1]
    return data, ~equals(data, noise.saturation)
