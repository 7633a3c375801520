"""Check whether a given PSF is clearly too wide, or of the wrong shape.

A PSF that is too narrow only leaves some blur, and cannot be told from a soft scene. One that is too wide
would have removed detail that the image still holds.
"""

from dataclasses import replace

import numpy as np

from ..base.arrays import Array, Mask
from ..filters.directional import dwmf
from ..measure.regions import region_of_interest
from ..measure.widths import extent
from ..model.flags import Flag
from ..noise.blocks import sample_blocks
from ..noise.impulses import random_rate, salt_and_pepper
from ..pixels.levels import Levels
from ..pixels.missing import fill_missing
from .candidates import Candidates
from .choice import Ranking, unusable_reason
from .crop import Crop, prepared_crop
from .crop_noise import crop_noise
from .parametric.edges import Edges
from .parametric.fits import picture_likelihood
from .parametric.periodicity import REGULAR, periodicity
from .parametric.stars import CORE

_SCREENING_SIDE, _TESTING_SIDE = 224, 384
# The full test follows if the OTF, raised to this exponent, lowers the cost by this much.
_OTF_EXPONENT, _SUSPICIOUS = 0.72, 12.0
# Edges or stars must be narrower than this share of the PSF's own width.
_TOO_WIDE = 0.9
# Clipping sharpens edges, which are no guide once more than this share of them lie beside it.
_MOST_CLIPPED = 0.2
# Where more pixels than this are found to be impulses, their repairs would be judged and not the image.
_MOST_IMPULSES = 0.3
# Repairs look like detail: under a right PSF screening gains up to this, times their share of the pixels.
_FROM_REPAIRS = 150.0
_EVERY_BLOCK, _FEWEST_EDGES = 3, 15


def check_psf(
    data: Array, valid: Mask | None, levels: Levels, psf: Array, saturation: float | None
) -> Flag | None:
    """A warning about a plane's 2-D PSF, or None. A screening test that takes milliseconds clears most."""
    span = extent(psf)
    if span < 4 or 3 * span > min(data.shape[-2:]):
        return None
    middle, side = (1,) * (data.ndim - 2), max(_SCREENING_SIDE, 5 * span)
    measured = None if valid is None else valid[middle]
    window = region_of_interest(data[middle], measured, (side, side))
    part = data[middle][window]
    known: Mask = np.ones(part.shape, bool) if measured is None else measured[window]
    with np.errstate(invalid="ignore", over="ignore"):
        grey = fill_missing(levels.to_grey(part, np.float32), known)
    if not _fails_screening(Crop(grey, known, 0.0), psf, span):
        return None
    if saturation is not None:
        data = np.minimum(data, saturation)
    crop = prepared_crop(data, valid, levels, side=max(_TESTING_SIDE, side))
    if unusable_reason(crop) or crop.clipped > _MOST_CLIPPED or periodicity(crop) > REGULAR:
        return None
    # Detail that the PSF would have wiped out may be correlated noise.
    crop = replace(crop, noise=max(crop.noise, crop_noise(crop.image, crop.valid, psf)))
    return _compared_with_fits(Candidates(crop), psf)


def _fails_screening(crop: Crop, psf: Array, span: int) -> bool:
    """Whether a weaker blur than the PSF, whose extent is `span`, explains the spectrum clearly better."""
    blocks, suspicious = sample_blocks(crop.image, None)[::_EVERY_BLOCK], _SUSPICIOUS
    if random_rate(blocks) or salt_and_pepper(blocks)[2]:
        # They would drown the fine detail.
        repaired, impulses = dwmf(crop.image)
        if impulses.mean() > _MOST_IMPULSES:
            return False
        crop, suspicious = replace(crop, image=repaired), suspicious + _FROM_REPAIRS * impulses.mean()
    if unusable_reason(crop):
        return False
    tile = min(max(2 * span // 16 * 16 + 16, 32), min(crop.image.shape) // 2)
    likelihood = picture_likelihood(crop, tile)
    return bool(likelihood.cost(psf) >= likelihood.cost(psf, _OTF_EXPONENT) + suspicious)


def _compared_with_fits(fits: Candidates, psf: Array) -> Flag | None:
    """A warning if a fitted PSF, the stars or the edges contradict the given PSF."""
    listed = fits.listed([], [psf])
    cost = fits.natural.likelihood.cost
    if cost(psf, _OTF_EXPONENT) > (given := cost(psf)) - _SUSPICIOUS:
        return None
    ranking, oval = Ranking.of(fits, listed), fits.natural.oval(fits.natural_circle).cost
    better = ranking.found(best := ranking.best())
    if listed[best].kind in ("disk", "box", "motion") and cost(better.psf) < 0.75 * given - 50:
        contradicted = True
    elif given < oval + _SUSPICIOUS:
        contradicted = False
    elif fits.spots and fits.spots.alike:
        better = fits.spots.as_points
        # The stars may be true points, whose whole width is the PSF's.
        contradicted = _sharpness(psf) < _TOO_WIDE**2 / (1 / _sharpness(better.psf) + 4 * np.pi * CORE**2)
    else:
        contradicted = _edges_too_steep(fits.edges, psf) or oval < 0.5 * given - 100
    if not contradicted:
        return None
    wider = _sharpness(psf) < _TOO_WIDE**2 * _sharpness(better.psf)
    fault = "looks too wide" if wider else "does not look like the blur"
    hint = f"suggests {better.spec}" if better.psf.size > 1 else "holds detail that it would have wiped out"
    return Flag(
        "psf-too-wide" if wider else "psf-wrong-shape",
        f"the PSF {fault}; the image {hint}. Leave the PSF out to have it found, or have it refined",
    )


def _sharpness(psf: Array) -> float:
    """One over the PSF's noise-equivalent area."""
    return float(np.square(psf).sum())


def _edges_too_steep(edges: Edges, psf: Array) -> bool:
    """Whether a third of the edges are clearly steeper than the PSF could have left them."""
    if len(edges.widths) < _FEWEST_EDGES:
        return False
    # A blurred edge's steepest slope is the peak of the PSF's projection onto its normal.
    rows, columns = np.nonzero(psf > 0)
    own = []
    for angle in np.arange(12) * np.pi / 12:
        along = rows * np.sin(angle) + columns * np.cos(angle)
        projection = np.exp(
            -0.5 * (np.subtract.outer(np.arange(along.min(), along.max(), 0.5), along) / 0.6) ** 2
        )
        own.append(
            np.sqrt(max((0.6 / (projection @ psf[rows, columns]).max(initial=1e-9)) ** 2 - 0.36, 0.01))
        )
    ratios = edges.widths / np.interp(edges.angles, np.arange(12) * np.pi / 12, own, period=np.pi)
    return Edges(ratios, edges.angles, edges.weights).quantile(1 / 3) < _TOO_WIDE
