"""Find a plane's PSF: list the candidates, and take the one that the fitted rule expects to lose least."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..base import parallel
from ..base.arrays import Array, dot
from ..kernels.stencils import smooth
from .candidates import Candidate, Candidates
from .crop import Crop, Report
from .features import features, measurements
from .found import DOUBTFUL, FoundPsf
from .nonparametric.pyramid import SCHEDULES, find_kernel
from .rule import judge

FAMILIES = ("gaussian", "disk", "moffat", "motion", "free")
_KINDS = {"gaussian": ("none", "gaussian", "oval"), "moffat": ("moffat", "stars")}
_FAMILY_NAMES = {"disk": "defocus", "moffat": "seeing", "motion": "straight motion", "free": "camera shake"}

_SMALLEST = 32
# An expected loss, in decibels, that is worth a warning: that of leaving blur in, or of keeping to a family.
_NOTABLE = 3.0
# Too wide a PSF costs far more than too narrow a one: the loss is like exp(a s) − a s in the log size s.
_ASYMMETRY = 16.0


def estimate_plane(crop: Crop, model: str, guess: Array | None, report: Report) -> FoundPsf:
    """The PSF of a crop. `model` is one of the `FAMILIES`, or ``auto`` to choose among them and more."""
    if reason := unusable_reason(crop):
        return FoundPsf.none().flagged(
            "too-little-detail", f"{reason}, so no blur was removed; give a PSF if you know it"
        )
    report(0.1)
    fits, guesses = Candidates(crop), [] if guess is None else [guess]
    kernels = find_kernels(crop, guess) if model in ("auto", "free") else []
    report(0.7)
    ranking = Ranking.of(fits, fits.listed(kernels, guesses, wide=model in ("disk", "motion")))
    report(0.95)
    if model == "moffat" and fits.spots and fits.spots.alike:
        return fits.spots.as_points
    return _with_warning(ranking, _guided(ranking, guess)) if model == "auto" else _of_family(ranking, model)


def find_kernels(crop: Crop, guess: Array | None = None) -> list[Array]:
    """Two non-parametric kernels, found independently. The second starts from the `guess`."""
    starts = [(SCHEDULES[0], None), (SCHEDULES[guess is None], guess)]
    return parallel.spread(lambda start: find_kernel(crop, *start), starts)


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


@dataclass(frozen=True)
class Ranking:
    """The candidates, each one's expected loss in decibels, and its chance of being badly wrong."""

    listed: Sequence[Candidate]
    losses: Array
    doubts: Array

    @classmethod
    def of(cls, fits: Candidates, listed: Sequence[Candidate]) -> "Ranking":
        return cls(listed, *judge(features(*measurements(fits, listed))))

    def best(self, kinds: Sequence[str] | None = None) -> int:
        allowed = [kinds is None or each.kind in kinds for each in self.listed]
        return int(np.where(allowed, self.losses, np.inf).argmin())

    def found(self, index: int) -> FoundPsf:
        """That candidate. Between two rungs, its size is at the least of a LINEX curve through the losses."""
        chosen, around = self.listed[index], self.listed[max(index - 1, 0) : index + 2]
        found = chosen.found
        if chosen.family and len(around) == 3 and around[0].rung < chosen.rung < around[2].rung:
            steps = _ASYMMETRY * np.array([each.rung - chosen.rung for each in around])
            terms = np.c_[np.exp(steps), -steps, np.ones(3)]
            rising, falling, _ = np.linalg.solve(terms, self.losses[index - 1 : index + 2])
            if rising > 0 and falling > 0:
                step = math.log(falling / rising) / _ASYMMETRY
                found = chosen.family((chosen.point[0] + step, *chosen.point[1:]))
        return replace(found, doubt=float(self.doubts[index]))


def _guided(ranking: Ranking, guess: Array | None) -> int:
    """The best candidate. A guess with a flat top names its kind, which holds unless it loses notably."""
    best = ranking.best()
    # The peak over the mean height of the light is 1 for a disk or a streak, and 2 for a Gaussian.
    if guess is None or guess.max() > 1.5 * dot(guess, guess) or ranking.listed[best].kind == "none":
        return best
    alike = ranking.best(("disk", "box", "motion", "free"))
    return alike if guess.size > 1 and ranking.losses[alike] < ranking.losses[best] + _NOTABLE else best


def _with_warning(ranking: Ranking, index: int) -> FoundPsf:
    found = ranking.found(index)
    remedy = "give a PSF, or name its kind"
    if found.psf.size == 1 and (found.doubt > DOUBTFUL or ranking.losses[index] > _NOTABLE):
        return found.flagged(
            "blur-not-explained",
            f"the image may be blurred, but no PSF explains it well, so no blur was removed; {remedy}",
        )
    if found.doubt > DOUBTFUL:
        return found.flagged(
            "blur-uncertain",
            f"the blur is hard to tell from the scene: the chance that its PSF is far off is about "
            f"{min(round(found.doubt, 1), 0.9):.0%}, so it is restored mildly. Look for ringing; {remedy}",
        )
    return found


def _of_family(ranking: Ranking, family: str) -> FoundPsf:
    """That family's best PSF, unless the image is sharp. The caller's word replaces the rule's doubt."""
    index, best = ranking.best(_KINDS.get(family, (family,))), ranking.best()
    found = replace(ranking.found(index), doubt=0.0)
    if family == "gaussian":
        return found
    if ranking.listed[best].kind == "none" and ranking.doubts[best] < DOUBTFUL:
        return FoundPsf.none().flagged(
            "no-such-blur", f"the image shows no {_FAMILY_NAMES[family]}, so no blur was removed"
        )
    if ranking.losses[index] > ranking.losses[best] + _NOTABLE:
        return found.flagged(
            "psf-model-fits-badly",
            f"{_FAMILY_NAMES[family]} fits this blur badly; let the PSF's kind be chosen",
        )
    return found
