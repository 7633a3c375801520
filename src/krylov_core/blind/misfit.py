"""Tell when a given PSF is clearly too wide, or of the wrong shape.

A PSF that is too narrow only leaves some blur, and is all that a soft scene looks like. One that is
too wide should have wiped out detail which the image still holds.
"""

from dataclasses import replace

import numpy as np

from ..base.arrays import Array
from ..engine.job import Channel, Job
from ..filters.directional import dwmf
from ..measure.regions import region_of_interest
from ..measure.widths import extent
from ..model.flags import Flag
from ..noise.blocks import sample_blocks
from ..noise.impulse_tests import has_random_impulses, spikes
from ..pixels.missing import fill_missing
from .choice import FEWEST_STEPS, Candidates, beats, too_little
from .crop_noise import crop_noise
from .evidence import Crop, evidence
from .lens import families
from .lens.edges import Steps
from .lens.fits import picture_likelihood
from .lens.repeats import is_pattern
from .lens.stars import CORE

_GLANCE, _LOOK = 224, 384
# A second look is taken if applying the PSF only so many times gains this much.
_TIMES, _SUSPICIOUS = 0.72, 12.0
# Steps or stars must be narrower than this share of the PSF's own width.
_TOO_WIDE = 0.9
# Clipping sharpens edges, which tell nothing once more than this share of them lie beside it.
_MOST_CLIPPED = 0.2
# Where more pixels than this are found to be impulses, their repairs would be judged and not the image.
_MOST_STRUCK = 0.3
# Repairs look like detail: under a right PSF the glance gains up to this, times their share of the pixels.
_FROM_REPAIRS = 150.0
_EVERY_BLOCK = 3


def misfit(job: Job, channel: Channel, psf: Array) -> Flag | None:
    """A warning about a 2-D PSF. A glance that takes milliseconds clears most."""
    plane = job.plane_order(channel)[0]
    data, valid = channel.stack[plane], None if channel.valid is None else channel.valid[plane]
    span = extent(psf)
    if span < 4 or 3 * span > min(data.shape[-2:]):
        return None
    middle = (1,) * (data.ndim - 2)
    side = max(_GLANCE, 5 * span)
    window = (
        *middle,
        *region_of_interest(data[middle], None if valid is None else valid[middle], (side, side)),
    )
    known = np.ones(data[window].shape, bool) if valid is None else valid[window]
    with np.errstate(invalid="ignore", over="ignore"):
        grey = fill_missing(channel.levels.to_grey(data[window], np.float32), known)
    if not _is_suspect(Crop(grey, known, 0.0), psf, span):
        return None
    if (saturation := getattr(channel.options, "saturation", None)) is not None:
        data = np.minimum(data, saturation)
    crop = evidence(data, valid, channel.levels, side=max(_LOOK, side))
    if too_little(crop) or crop.clipped > _MOST_CLIPPED or is_pattern(crop):
        return None
    # Detail that the PSF would have wiped out may be coarse noise.
    crop = replace(crop, noise=max(crop.noise, crop_noise(crop.image, crop.valid, psf)))
    return _verdict(Candidates(crop, [psf]), psf)


def _is_suspect(glance: Crop, psf: Array, span: int) -> bool:
    """Whether less of the PSF, whose extent is `span`, would explain the spectrum clearly better."""
    blocks, suspicious = sample_blocks(glance.image, None)[::_EVERY_BLOCK], _SUSPICIOUS
    if has_random_impulses(blocks, spikes(blocks, psf)):
        # They would drown the detail that tells.
        repaired, struck = dwmf(glance.image)
        if struck.mean() > _MOST_STRUCK:
            return False
        glance, suspicious = replace(glance, image=repaired), suspicious + _FROM_REPAIRS * struck.mean()
    if too_little(glance):
        return False
    tile = min(max(2 * span // 16 * 16 + 16, 32), min(glance.image.shape) // 2)
    likelihood = picture_likelihood(glance, tile)
    return bool(likelihood.cost(psf) >= likelihood.cost(psf, _TIMES) + suspicious)


def _verdict(candidates: Candidates, psf: Array) -> Flag | None:
    given, oval = candidates.lens.judged(families.free(psf)), candidates.oval
    if candidates.lens.likelihood.cost(psf, _TIMES) > given.cost - _SUSPICIOUS:
        return None
    formula = candidates.with_zeros()
    if formula and beats(formula, oval) and beats(formula, given, (50, 0.25)):
        better = formula.found
    elif given.cost < oval.cost + _SUSPICIOUS:
        return None
    elif candidates.stars:
        better = candidates.stars.as_points
        # The stars may be true points, whose whole width is the PSF's.
        if _sharpness(psf) > _TOO_WIDE**2 / (1 / _sharpness(better.psf) + 4 * np.pi * CORE**2):
            return None
    elif _outruns(candidates.steps, psf) or beats(oval, given, (100, 0.5)):
        better = candidates.gaussian()
    else:
        return None
    wider = _sharpness(psf) < _TOO_WIDE**2 * _sharpness(better.psf)
    fault = "looks too wide" if wider else "does not look like the blur"
    hint = f"suggests {better.spec}" if better.psf.size > 1 else "holds detail that it would have wiped out"
    return Flag(
        "psf-too-wide" if wider else "psf-wrong-shape",
        f"the PSF {fault}; the image {hint}. Leave the PSF out to have it found, or have it refined",
    )


def _sharpness(psf: Array) -> float:
    """One over the area that the PSF covers."""
    return float(np.square(psf).sum())


def _outruns(steps: Steps, psf: Array) -> bool:
    """Whether a third of the steps are clearly steeper than the PSF could have left them."""
    if len(steps.widths) < FEWEST_STEPS:
        return False
    # The steepest slope of a blurred step is the peak of the PSF's shadow on the step's normal.
    rows, columns = np.nonzero(psf > 0)
    own = []
    for angle in np.arange(12) * np.pi / 12:
        along = rows * np.sin(angle) + columns * np.cos(angle)
        shadow = np.exp(
            -0.5 * (np.subtract.outer(np.arange(along.min(), along.max(), 0.5), along) / 0.6) ** 2
        )
        own.append(np.sqrt(max((0.6 / (shadow @ psf[rows, columns]).max(initial=1e-9)) ** 2 - 0.36, 0.01)))
    ratios = steps.widths / np.interp(steps.angles, np.arange(12) * np.pi / 12, own, period=np.pi)
    return Steps(ratios, steps.angles, steps.weights).quantile(1 / 3) < _TOO_WIDE
