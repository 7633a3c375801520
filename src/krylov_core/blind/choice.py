"""Choose the family of a plane's blur. The simpler one wins unless the other is clearly better.

Fits are compared by the Whittle likelihood of the power spectrum. A wrong disk, streak or non-parametric
kernel rings, so each must gain a margin on the Gaussian, which at worst leaves some blur.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..base import parallel
from ..base.arrays import Array
from ..base.lazy import lazy_property
from ..kernels.stencils import smooth
from ..measure.widths import extent, principal_axes
from .crop import Crop, Report
from .found import FoundPsf
from .nonparametric import pyramid
from .nonparametric.plausibility import is_near_delta, is_symmetric_halo, support_penalty
from .parametric import families
from .parametric.edges import Edges, find_edges
from .parametric.fits import FamilyFits, Fit, picture_likelihood
from .parametric.periodicity import is_periodic
from .parametric.stars import SpotProfiles, fit_spots

FAMILIES = ("gaussian", "disk", "moffat", "motion", "free")
_FAMILY_NAMES = {"disk": "defocus", "moffat": "seeing", "motion": "straight motion", "free": "camera shake"}

_SMALLEST = 32
_SMALLEST_TILE, _LARGEST_TILE = 64, 224
# The numbers below are set from the table that benchmarks/blind.py prints.
# Scenes in focus seem blurred by up to this sigma.
IN_FOCUS = 0.85
# The sigmas of the sharpest edges in a scene that is sharp, that may be in focus, and that is not.
SHARP_EDGES, SOFT_EDGES, _BLURRED_EDGES = 0.5, 0.76, 0.92
FEWEST_EDGES = 15
# A PSF with this much of its light in 3 × 3 pixels is the scene's own softness, or with the second may be.
_CONCENTRATED, _CORED = 0.72, 0.58
# A margin is a cost, plus a share of the cost to be beaten.
_MARGIN, _OVER_PARAMETRIC, _OVAL_MARGIN, _SMALL_MARGIN = (30, 0.1), (15, 0.13), (8, 0.02), (5, 0)
_SURE, _DECISIVE = (55, 0.13), (50, 0.3)
_HINTED, _OVER_STARS = (15, 0.08), (50, 0.5)
_LEAST_OVAL = 1.25
# Too wide costs far more than too narrow.
_SAFETY_FACTOR = 0.975
# A Gaussian must fit into the image so many times, and above this sigma it needs edges to confirm it.
_FEWEST_WIDTHS, _SMOOTH = 16, 5.0
_WIDEST_FOR_EDGES, _HALO = 1.12, 1.5
# Among small extended objects the blur is still this share of what the spectrum shows.
_AMONG_OBJECTS = 0.75
# A star's flank passes for an edge of about 0.9 of its sigma.
_FLANK = 0.75


def estimate_plane(crop: Crop, model: str, guess: Array | None, report: Report) -> FoundPsf:
    """The PSF of a crop. `model` is one of the `FAMILIES`, or ``auto`` to choose among them."""
    if reason := unusable_reason(crop):
        return FoundPsf.none().flagged(
            "too-little-detail", f"{reason}, so no blur was removed; give a PSF if you know it"
        )
    guesses = [] if guess is None else [guess]
    if model not in ("auto", "free"):
        return Candidates(crop, guesses, wide=model in ("disk", "motion")).of_family(model, [])
    if model == "auto" and is_periodic(crop):
        return FoundPsf.none().flagged(
            "regular-pattern",
            "the image is a regular pattern, whose repeats cannot be told from a blur, so none was removed; "
            "name the PSF's kind, or give a PSF",
        )
    candidates = Candidates(crop, guesses)
    schedules = [
        (schedule, None)
        for schedule in pyramid.SCHEDULES[: 1 if guesses or candidates.has_sharp_edges else None]
    ]
    starts, coarse = schedules + [(pyramid.SCHEDULES[0], each) for each in guesses], []
    # Two at a time, so that progress is told between them.
    for index in range(0, len(starts), 2):
        report(0.1 + 0.15 * index)
        coarse += parallel.spread(
            lambda start: pyramid.coarse_kernel(crop, *start), starts[index : index + 2]
        )
    report(0.7)
    hint = pyramid.at_full_size(_likeliest(pyramid.coarse_crop(crop), coarse))
    # The parametric PSFs are fitted while the kernel is refined.
    jobs: list[Callable[[], Any]] = [
        partial(pyramid.refined_kernels, crop, hint),
        partial(candidates.prepare, hint),
    ]
    kernels = parallel.spread(lambda job: job(), jobs)[0]
    report(0.95)
    if model == "free":
        return candidates.of_family(model, [*kernels, *guesses])
    return candidates.best(guesses if is_symmetric_halo(kernels[0]) else [*kernels, *guesses])


def _likeliest(crop: Crop, psfs: list[Array]) -> Array:
    """The kernel that explains the spectrum best, after a penalty on its support."""
    side = max(3 * float(np.median([extent(psf) for psf in psfs])), _SMALLEST_TILE)
    tile = int(min(side, _LARGEST_TILE, min(crop.image.shape) / 2)) // 8 * 8
    likelihood = picture_likelihood(crop, tile)
    return min(psfs, key=lambda psf: likelihood.cost(psf) * support_penalty(psf))


def unusable_reason(crop: Crop) -> str | None:
    """Why no blur can be seen in the crop, if that is so."""
    if min(crop.image.shape) < _SMALLEST or np.count_nonzero(crop.valid) < _SMALLEST**2:
        return f"the image is too small to show its blur, which takes {_SMALLEST} valid pixels each way"
    if np.ptp(crop.image[crop.valid]) == 0:
        return "the image is blank"
    # This smoothing leaves 0.17 of white noise's spread, give or take what so few values allow.
    chance = 1 + 20 / math.sqrt(np.count_nonzero(crop.valid))
    if smooth(crop.image, (1, 2))[crop.valid].std() < 0.18 * chance * crop.image[crop.valid].std():
        return "the image shows nothing but noise"
    return None


def beats(fit: Fit, other: Fit, margin: tuple[float, float] = _MARGIN) -> bool:
    """Whether `fit` costs less than `other` by the `margin`."""
    return fit.cost < other.cost * (1 - margin[1]) - margin[0]


def _beats_parametric(kernel: Fit, parametric_fit: Fit) -> bool:
    """Whether the kernel wins even after a penalty on the pixels that it covers beyond the parametric PSF."""
    hazier = max(support_penalty(kernel.found.psf) / support_penalty(parametric_fit.found.psf), 1)
    return beats(replace(kernel, cost=hazier * kernel.cost), parametric_fit, _OVER_PARAMETRIC)


class Candidates:
    """Each family's fit to a crop. `hints` are PSFs of about the right size; `wide` allows for any size."""

    def __init__(self, crop: Crop, hints: list[Array], wide: bool = False) -> None:
        self.crop, self.hints = crop, hints
        self._fit(_SMALLEST_TILE)
        self.enlarge_tiles(max(16 * self.width, 128 * wide, *(3 * extent(hint) for hint in hints)))

    def enlarge_tiles(self, side: float) -> None:
        """Take the spectrum on tiles of about that side, if they are smaller."""
        tile = int(min(side, _LARGEST_TILE, min(self.crop.image.shape) / 2)) // 32 * 32
        if tile > 2 * self.fitter.widest:
            self._fit(tile)

    def prepare(self, kernel: Array) -> None:
        """Make the parametric fits that a kernel of about that shape will be compared with."""
        self.enlarge_tiles(3 * extent(kernel))
        self.hints = [kernel, *self.hints]
        self.fits_with_zeros(self._is_long(self.fitter.scored(families.free(kernel))))

    def _fit(self, tile: int) -> None:
        self.fitter = FamilyFits(self.crop.best_part((max(4 * tile, 512),) * 2), tile)
        self.circle = self.fitter.circle()
        self.width = math.exp(self.circle.point[0])

    @lazy_property
    def edges(self) -> Edges:
        return find_edges(self.crop.image, self.crop.valid, self.crop.noise, math.hypot(self.width, 0.5))

    @lazy_property
    def oval(self) -> Fit:
        return self.fitter.oval(self.circle)

    @lazy_property
    def streak(self) -> Fit:
        return self.fitter.motion(*self.hints)

    @lazy_property
    def apertures(self) -> list[Fit]:
        """The best disk and the best square."""
        return [self.fitter.disk(), self.fitter.box()]

    def fits_with_zeros(self, is_long: bool) -> list[Fit]:
        """The fits that have zeros; if the blur `is_long`, only a streak."""
        return [self.streak] if is_long else [self.streak, *self.apertures]

    @lazy_property
    def spots(self) -> SpotProfiles | None:
        return fit_spots(self.crop, self.width)

    @lazy_property
    def stars(self) -> SpotProfiles | None:
        if (spots := self.spots) is None or not spots.alike:
            return None
        found = spots.as_points
        # Spots whose outline is sharp for their size, such as nuclei or large beads, are not points.
        width = math.sqrt(np.count_nonzero(found.psf > found.psf.max() / 2) / (2 * math.pi * math.log(2)))
        outlined = self._has_edges and self.edges.quantile(0.5) < _FLANK * max(width, SOFT_EDGES)
        return None if outlined or width > 2.5 * self.width + 0.5 else spots

    def best(self, kernels: list[Array]) -> FoundPsf:
        """The simplest PSF that explains the image, be it parametric or one of the `kernels`."""
        kernel = self._best_kernel(kernels)
        parametric_fit = self.with_zeros(kernel is not None and self._is_long(kernel))
        if kernel and is_near_delta(kernel.found.psf, _CORED) and not beats(kernel, self.oval, _DECISIVE):
            kernel = None
        # Stars show a spot's shape better than edges do.
        if kernel and not beats(kernel, self.oval, _OVER_STARS) and self.stars:
            kernel = None
        if (
            kernel
            and (_beats_parametric(kernel, parametric_fit) if parametric_fit else True)
            and self._is_significant(kernel)
        ):
            if beats(kernel, self.oval, _SURE):
                return kernel.found
            return kernel.found.flagged(
                "shake-uncertain",
                "the shake is only faintly seen, so its PSF is inexact; look for ringing",
            )
        if parametric_fit and parametric_fit is not self.streak and self.stars:
            return parametric_fit.found.flagged(
                "spots-taken-for-defocus",
                "the spots were taken for points out of focus; if they are objects of that size, give a PSF",
            )
        if parametric_fit:
            return parametric_fit.found
        mild = self.stars.likeliest if self.stars else self._halo() or self.gaussian()
        if kernel and not self.has_sharp_edges and beats(kernel, self.oval, _HINTED):
            return mild.flagged(
                "shake-not-removed",
                "the image may be shaken, but no kernel could be made out, so that is left in",
            )
        if (
            mild.psf.size == 1
            and not mild.warnings
            and self._has_edges
            and self.edges.quantile(0.5) > 2 * IN_FOCUS
        ):
            return mild.flagged(
                "blur-not-explained",
                "the image looks blurred, but no PSF explains it, so no blur was removed",
            )
        return mild

    def of_family(self, family: str, kernels: list[Array]) -> FoundPsf:
        """That family's best PSF, unless the image is sharp."""
        if family == "gaussian" or (family == "moffat" and self.stars):
            return self.stars.as_points if family == "moffat" and self.stars else self.gaussian()
        if family == "free":
            fit = self._best_kernel(kernels)
        else:
            fit = self.streak if family == "motion" else getattr(self.fitter, family)()
        if fit is None or (self.gaussian().psf.size == 1 and not beats(fit, self.oval)):
            return FoundPsf.none().flagged(
                "no-such-blur", f"the image shows no {_FAMILY_NAMES[family]}, so no blur was removed"
            )
        # Zeros that do not even match a Gaussian are the scene's own, as a mosaic's are.
        if beats(self.oval, fit, _SMALL_MARGIN if family in ("disk", "motion") else _MARGIN):
            return fit.found.flagged(
                "psf-model-fits-badly",
                f"{_FAMILY_NAMES[family]} fits this blur badly; let the PSF's kind be chosen",
            )
        return fit.found

    def gaussian(self) -> FoundPsf:
        """A Gaussian no wider than edges and spots allow, round unless clearly oval; or no blur."""
        width = _SAFETY_FACTOR * self.width
        if self._has_edges:
            sharpest = self.edges.quantile(0.15)
            if sharpest < SOFT_EDGES:
                return FoundPsf.none()
            width = min(width, _WIDEST_FOR_EDGES * self.edges.quantile(0.5))
            # A blur with a sharp core, or one that varies, hardly shows in the spectrum.
            # It is believed more and more as the edges grow too soft for a scene in focus.
            belief = min((sharpest - SOFT_EDGES) / (_BLURRED_EDGES - SOFT_EDGES), 1)
            shown = belief * min(math.sqrt(sharpest**2 - SHARP_EDGES**2), 1.0)
            if width < IN_FOCUS and shown > SHARP_EDGES and (belief == 1 or width < SOFT_EDGES):
                return families.gaussian((math.log(shown),))
        elif self.spots:
            width = min(width, max(self.spots.widest_blur, _AMONG_OBJECTS * width))
        if width < (SOFT_EDGES if self._has_edges else IN_FOCUS):
            return FoundPsf.none()
        if width * _FEWEST_WIDTHS > min(self.crop.image.shape) or (width > _SMOOTH and not self._has_edges):
            return FoundPsf.none().flagged(
                "too-few-edges",
                "the image has too few edges to tell blur from a smooth scene, so no blur was removed; "
                "give a PSF if you know it",
            )
        long, short, _ = families.ellipse(self.oval.point)
        is_oval = long > _LEAST_OVAL * short and beats(self.oval, self.circle, _OVAL_MARGIN)
        size, *leaning = (self.oval if is_oval else self.circle).point
        return families.gaussian((size + math.log(width / self.width), *leaning))

    def _halo(self) -> FoundPsf | None:
        """A Moffat profile, if the edges are too wide for the Gaussian that the spectrum shows."""
        if self.width < IN_FOCUS or not self._has_edges or self.edges.quantile(0.15) < _HALO * self.width:
            return None
        fit = self.fitter.halo(self.circle)
        return fit.found if beats(fit, self.oval) else None

    def with_zeros(self, is_long: bool = False) -> Fit | None:
        """The best disk, square or streak, if the spectrum shows its zeros; if `is_long`, only a streak."""
        fits_with_zeros = self.fits_with_zeros(is_long)
        fits = [fit for fit in fits_with_zeros if self._clear(fit) and not is_near_delta(fit.found.psf)]
        # Noise hides all but the first zero. A disk that is narrower than the Gaussian is then a small risk.
        for disk in fits_with_zeros[1:2]:
            modest = 1.1 < principal_axes(disk.found.psf)[0] < 0.87 * self.width
            if modest and beats(disk, self.oval, _SMALL_MARGIN) and self._has_edges and not self.stars:
                fits.append(disk)
        return min(filter(self._shows_zeros, fits), key=lambda fit: fit.cost, default=None)

    def _shows_zeros(self, fit: Fit) -> bool:
        """Whether resizing the PSF spoils its fit, as it must if the spectrum's zeros are the PSF's."""
        from scipy import ndimage

        resized = (ndimage.zoom(np.pad(fit.found.psf, 3), factor, order=1) for factor in (0.78, 1.28))
        nearby = min(self.fitter.likelihood.cost(psf / psf.sum()) for psf in resized)
        return nearby - fit.cost > 0.4 * (self.oval.cost - fit.cost)

    def _is_long(self, kernel: Fit) -> bool:
        long, short, _ = principal_axes(kernel.found.psf)
        return beats(kernel, self.oval, _DECISIVE) and long > 1.5 * short

    def _clear(self, fit: Fit) -> bool:
        """Whether it beats the Gaussian. Beside sharp edges, the scene's own repeats are likelier."""
        return beats(fit, self.oval, _DECISIVE if self.has_sharp_edges else _MARGIN)

    def _is_significant(self, kernel: Fit) -> bool:
        """Whether it is `_clear`, if need be in the image's square root, which evens out contrast."""
        if self._clear(kernel) or self.has_sharp_edges or kernel.cost > self.oval.cost:
            return self._clear(kernel)
        psf = kernel.found.psf
        roots = Candidates(pyramid.square_rooted(self.crop), [])
        roots.enlarge_tiles(4.5 * extent(psf))
        return beats(roots.fitter.scored(kernel.found), roots.oval)

    def _best_kernel(self, kernels: list[Array]) -> Fit | None:
        fits = [
            self.fitter.scored(families.free(psf)) for psf in kernels if not is_near_delta(psf, _CONCENTRATED)
        ]
        return min(fits, key=lambda fit: fit.cost, default=None)

    @property
    def has_sharp_edges(self) -> bool:
        return self._has_edges and self.edges.quantile(0.15) < SHARP_EDGES

    @property
    def _has_edges(self) -> bool:
        return len(self.edges.widths) >= FEWEST_EDGES
