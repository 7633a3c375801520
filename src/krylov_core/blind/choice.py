"""Choose the family of a plane's blur. The simpler one wins unless the other is clearly better.

Fits are compared by how well they explain the power spectrum. A wrong disk, streak or path rings, so
each must gain a margin on the Gaussian, which at worst leaves some blur.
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
from .evidence import Crop, Report
from .found import FoundPsf
from .lens import families
from .lens.edges import Steps, find_steps
from .lens.fits import Fit, Lens, picture_likelihood
from .lens.repeats import is_pattern
from .lens.stars import Spots, fit_spots
from .shake.pyramid import ROUTES, at_full_size, coarse_crop, evened, finished_paths, rough_path
from .shake.verdict import is_echo, is_slight, sprawl

FAMILIES = ("gaussian", "disk", "moffat", "motion", "free")
_PLAINLY = {"disk": "defocus", "moffat": "seeing", "motion": "straight motion", "free": "camera shake"}

_SMALLEST = 32
_SMALLEST_TILE, _LARGEST_TILE = 64, 224
# The numbers below are set from the table that benchmarks/blind.py prints.
# Scenes in focus seem blurred by up to this sigma.
IN_FOCUS = 0.85
# The sigmas of the sharpest steps in a scene that is crisp, that may be in focus, and that is not.
SHARP_STEPS, SOFT_STEPS, _BLURRED_STEPS = 0.5, 0.76, 0.92
FEWEST_STEPS = 15
# A PSF with this much of its light in 3 × 3 pixels is the scene's own softness, or with the second may be.
_CONCENTRATED, _CORED = 0.72, 0.58
# A margin is a cost, plus a share of the cost to be beaten.
_MARGIN, _OVER_A_FORMULA, _OVAL_MARGIN, _SMALL_MARGIN = (30, 0.1), (15, 0.13), (8, 0.02), (5, 0)
_SURE, _DECISIVE = (55, 0.13), (50, 0.3)
_HINTED, _OVER_STARS = (15, 0.08), (50, 0.5)
_LEAST_OVAL = 1.25
# Too wide costs far more than too narrow.
_CAUTION = 0.975
# A Gaussian must fit into the image so many times, and above this sigma it needs steps to confirm it.
_FEWEST_WIDTHS, _SMOOTH = 16, 5.0
_WIDEST_FOR_STEPS, _HALO = 1.12, 1.5
# Among small round things the blur is still this share of what the spectrum shows.
_AMONG_THINGS = 0.75
# A star's flank passes for a step of about 0.9 of its sigma.
_FLANK = 0.75


def estimate_plane(crop: Crop, model: str, guess: Array | None, report: Report) -> FoundPsf:
    """`model` is one of the `FAMILIES`, or ``auto``."""
    if reason := too_little(crop):
        return FoundPsf.none().flagged(
            "too-little-detail", f"{reason}, so no blur was removed; give a PSF if you know it"
        )
    guesses = [] if guess is None else [guess]
    if model not in ("auto", "free"):
        return Candidates(crop, guesses, wide=model in ("disk", "motion")).of_family(model, [])
    if model == "auto" and is_pattern(crop):
        return FoundPsf.none().flagged(
            "regular-pattern",
            "the image is a regular pattern, whose repeats cannot be told from a blur, so none was removed; "
            "name the PSF's kind, or give a PSF",
        )
    candidates = Candidates(crop, guesses)
    routes = [(route, None) for route in ROUTES[: 1 if guesses or candidates.crisp else None]]
    starts, rough = routes + [(ROUTES[0], each) for each in guesses], []
    # Two at a time, so that progress is told between them.
    for index in range(0, len(starts), 2):
        report(0.1 + 0.15 * index)
        rough += parallel.spread(lambda start: rough_path(crop, *start), starts[index : index + 2])
    report(0.7)
    hint = at_full_size(_likeliest(coarse_crop(crop), rough))
    # The formulas are fitted while the path is finished.
    jobs: list[Callable[[], Any]] = [partial(finished_paths, crop, hint), partial(candidates.prepare, hint)]
    paths = parallel.spread(lambda job: job(), jobs)[0]
    report(0.95)
    if model == "free":
        return candidates.of_family(model, [*paths, *guesses])
    return candidates.best(guesses if is_echo(paths[0]) else [*paths, *guesses])


def _likeliest(crop: Crop, psfs: list[Array]) -> Array:
    side = max(3 * float(np.median([extent(psf) for psf in psfs])), _SMALLEST_TILE)
    tile = int(min(side, _LARGEST_TILE, min(crop.image.shape) / 2)) // 8 * 8
    likelihood = picture_likelihood(crop, tile)
    return min(psfs, key=lambda psf: likelihood.cost(psf) * sprawl(psf))


def too_little(crop: Crop) -> str | None:
    """Why no blur can be seen in the crop, if that is so."""
    if min(crop.image.shape) < _SMALLEST or np.count_nonzero(crop.valid) < _SMALLEST**2:
        return f"the image is too small to show its blur, which takes {_SMALLEST} sound pixels each way"
    if np.ptp(crop.image[crop.valid]) == 0:
        return "the image is blank"
    # This smoothing leaves 0.17 of white noise's spread, give or take what so few values allow.
    chance = 1 + 20 / math.sqrt(np.count_nonzero(crop.valid))
    if smooth(crop.image, (1, 2))[crop.valid].std() < 0.18 * chance * crop.image[crop.valid].std():
        return "the image shows nothing but noise"
    return None


def beats(fit: Fit, other: Fit, margin: tuple[float, float] = _MARGIN) -> bool:
    return fit.cost < other.cost * (1 - margin[1]) - margin[0]


def _outdoes(path: Fit, formula: Fit) -> bool:
    """A streak in a haze is a streak."""
    hazier = max(sprawl(path.found.psf) / sprawl(formula.found.psf), 1)
    return beats(replace(path, cost=hazier * path.cost), formula, _OVER_A_FORMULA)


class Candidates:
    """Each family's fit to a crop. `hints` are PSFs of about the right size; `wide` allows for any size."""

    def __init__(self, crop: Crop, hints: list[Array], wide: bool = False) -> None:
        self.crop, self.hints = crop, hints
        self._fit(_SMALLEST_TILE)
        self.make_room(max(16 * self.width, 128 * wide, *(3 * extent(hint) for hint in hints)))

    def make_room(self, side: float) -> None:
        """Take the spectrum on tiles of about that side, if they are smaller."""
        tile = int(min(side, _LARGEST_TILE, min(self.crop.image.shape) / 2)) // 32 * 32
        if tile > 2 * self.lens.widest:
            self._fit(tile)

    def prepare(self, path: Array) -> None:
        """Make the fits that a path of about that shape will be compared with."""
        self.make_room(3 * extent(path))
        self.hints = [path, *self.hints]
        self.formulas(self._is_long(self.lens.judged(families.free(path))))

    def _fit(self, tile: int) -> None:
        self.lens = Lens(self.crop.best_part((max(4 * tile, 512),) * 2), tile)
        self.circle = self.lens.circle()
        self.width = math.exp(self.circle.point[0])

    @lazy_property
    def steps(self) -> Steps:
        return find_steps(self.crop.image, self.crop.valid, self.crop.noise, math.hypot(self.width, 0.5))

    @lazy_property
    def oval(self) -> Fit:
        return self.lens.oval(self.circle)

    @lazy_property
    def streak(self) -> Fit:
        return self.lens.motion(*self.hints)

    @lazy_property
    def apertures(self) -> list[Fit]:
        """The best disk and the best square."""
        return [self.lens.disk(), self.lens.box()]

    def formulas(self, is_long: bool) -> list[Fit]:
        """The fits that have zeros; if the blur `is_long`, only a streak."""
        return [self.streak] if is_long else [self.streak, *self.apertures]

    @lazy_property
    def spots(self) -> Spots | None:
        return fit_spots(self.crop, self.width)

    @lazy_property
    def stars(self) -> Spots | None:
        if (spots := self.spots) is None or not spots.alike:
            return None
        found = spots.as_points
        # Spots whose outline is sharp for their size, such as nuclei or large beads, are things, not points.
        width = math.sqrt(np.count_nonzero(found.psf > found.psf.max() / 2) / (2 * math.pi * math.log(2)))
        outlined = self._has_steps and self.steps.quantile(0.5) < _FLANK * max(width, SOFT_STEPS)
        return None if outlined or width > 2.5 * self.width + 0.5 else spots

    def best(self, paths: list[Array]) -> FoundPsf:
        """The simplest PSF that explains the image, of the formulas and the free-form `paths`."""
        path = self._best_path(paths)
        formula = self.with_zeros(path is not None and self._is_long(path))
        if path and is_slight(path.found.psf, _CORED) and not beats(path, self.oval, _DECISIVE):
            path = None
        # Stars show a spot's shape better than edges do.
        if path and not beats(path, self.oval, _OVER_STARS) and self.stars:
            path = None
        if path and (_outdoes(path, formula) if formula else True) and self._shows(path):
            if beats(path, self.oval, _SURE):
                return path.found
            return path.found.flagged(
                "shake-uncertain", "the shake is only faintly seen, so its PSF is rough; look for ringing"
            )
        if formula and formula is not self.streak and self.stars:
            return formula.found.flagged(
                "spots-taken-for-defocus",
                "the spots were taken for points out of focus; if they are things of that size, give a PSF",
            )
        if formula:
            return formula.found
        mild = self.stars.likeliest if self.stars else self._halo() or self.gaussian()
        if path and not self.crisp and beats(path, self.oval, _HINTED):
            return mild.flagged(
                "shake-not-removed",
                "the image may be shaken, but the path could not be made out, and is left in",
            )
        if (
            mild.psf.size == 1
            and not mild.warnings
            and self._has_steps
            and self.steps.quantile(0.5) > 2 * IN_FOCUS
        ):
            return mild.flagged(
                "blur-not-explained",
                "the image looks blurred, but no PSF explains it, so no blur was removed",
            )
        return mild

    def of_family(self, family: str, paths: list[Array]) -> FoundPsf:
        """That family's best PSF, unless the image is sharp."""
        if family == "gaussian" or (family == "moffat" and self.stars):
            return self.stars.as_points if family == "moffat" and self.stars else self.gaussian()
        if family == "free":
            fit = self._best_path(paths)
        else:
            fit = self.streak if family == "motion" else getattr(self.lens, family)()
        if fit is None or (self.gaussian().psf.size == 1 and not beats(fit, self.oval)):
            return FoundPsf.none().flagged(
                "no-such-blur", f"the image shows no {_PLAINLY[family]}, so no blur was removed"
            )
        # Zeros that do not even match a Gaussian are the scene's own, as a mosaic's are.
        if beats(self.oval, fit, _SMALL_MARGIN if family in ("disk", "motion") else _MARGIN):
            return fit.found.flagged(
                "psf-model-fits-badly",
                f"{_PLAINLY[family]} fits this blur badly; let the PSF's kind be chosen",
            )
        return fit.found

    def gaussian(self) -> FoundPsf:
        """No wider than steps and spots allow, round unless clearly oval, and none for a scene in focus."""
        width = _CAUTION * self.width
        if self._has_steps:
            sharpest = self.steps.quantile(0.15)
            if sharpest < SOFT_STEPS:
                return FoundPsf.none()
            width = min(width, _WIDEST_FOR_STEPS * self.steps.quantile(0.5))
            # A blur with a sharp core, or one that varies, hardly shows in the spectrum.
            # It is believed more and more as the steps grow too soft for a scene in focus.
            belief = min((sharpest - SOFT_STEPS) / (_BLURRED_STEPS - SOFT_STEPS), 1)
            shown = belief * min(math.sqrt(sharpest**2 - SHARP_STEPS**2), 1.0)
            if width < IN_FOCUS and shown > SHARP_STEPS and (belief == 1 or width < SOFT_STEPS):
                return families.gaussian((math.log(shown),))
        elif self.spots:
            width = min(width, max(self.spots.widest_blur, _AMONG_THINGS * width))
        if width < (SOFT_STEPS if self._has_steps else IN_FOCUS):
            return FoundPsf.none()
        if width * _FEWEST_WIDTHS > min(self.crop.image.shape) or (width > _SMOOTH and not self._has_steps):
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
        """A Moffat profile, if the steps are too wide for the Gaussian. Else the tails are the scene's."""
        if self.width < IN_FOCUS or not self._has_steps or self.steps.quantile(0.15) < _HALO * self.width:
            return None
        fit = self.lens.halo(self.circle)
        return fit.found if beats(fit, self.oval) else None

    def with_zeros(self, is_long: bool = False) -> Fit | None:
        """The best disk, square or streak, if the spectrum shows its zeros; if `is_long`, only a streak."""
        formulas = self.formulas(is_long)
        fits = [fit for fit in formulas if self._clear(fit) and not is_slight(fit.found.psf)]
        # Noise hides all but the first zero. A disk that is narrower than the Gaussian is then a small risk.
        for disk in formulas[1:2]:
            modest = 1.1 < principal_axes(disk.found.psf)[0] < 0.87 * self.width
            if modest and beats(disk, self.oval, _SMALL_MARGIN) and self._has_steps and not self.stars:
                fits.append(disk)
        return min(filter(self._shows_zeros, fits), key=lambda fit: fit.cost, default=None)

    def _shows_zeros(self, fit: Fit) -> bool:
        """Zeros fit at one size alone. What fits nearly as well when resized only mimics the scene."""
        from scipy import ndimage

        resized = (ndimage.zoom(np.pad(fit.found.psf, 3), factor, order=1) for factor in (0.78, 1.28))
        nearby = min(self.lens.likelihood.cost(psf / psf.sum()) for psf in resized)
        return nearby - fit.cost > 0.4 * (self.oval.cost - fit.cost)

    def _is_long(self, path: Fit) -> bool:
        long, short, _ = principal_axes(path.found.psf)
        return beats(path, self.oval, _DECISIVE) and long > 1.5 * short

    def _clear(self, fit: Fit) -> bool:
        """Whether it beats the Gaussian. Beside sharp steps, the scene's own echoes are likelier."""
        return beats(fit, self.oval, _DECISIVE if self.crisp else _MARGIN)

    def _shows(self, path: Fit) -> bool:
        """Whether it is `_clear`, if need be in the root of the light, where no bright thing drowns it."""
        if self._clear(path) or self.crisp or path.cost > self.oval.cost:
            return self._clear(path)
        psf = path.found.psf
        roots = Candidates(evened(self.crop), [])
        roots.make_room(4.5 * extent(psf))
        return beats(roots.lens.judged(path.found), roots.oval)

    def _best_path(self, paths: list[Array]) -> Fit | None:
        fits = [self.lens.judged(families.free(psf)) for psf in paths if not is_slight(psf, _CONCENTRATED)]
        return min(fits, key=lambda fit: fit.cost, default=None)

    @property
    def crisp(self) -> bool:
        return self._has_steps and self.steps.quantile(0.15) < SHARP_STEPS

    @property
    def _has_steps(self) -> bool:
        return len(self.steps.widths) >= FEWEST_STEPS
