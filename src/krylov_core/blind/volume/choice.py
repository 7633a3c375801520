"""Choose a stack's PSF among microscope models, a Gaussian and a guess, by the likelihood of its spectrum."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...base.arrays import Array, Mask
from ...base.lazy import lazy_property
from ...measure.registration import drift
from ...measure.widths import fwhm
from ...optics.microscopes import MICROSCOPES, TITLES
from ..crop import Report
from ..found import FoundPsf
from .beads import with_beads
from .crop import prepared_stack
from .instrument import Family, Fit, Fitter, Setup, of_plane
from .known import known_setups, other_kind
from .likelihood import StackLikelihood
from .phase import PhaseTest
from .stretch import fitted_gaussian, refined_guess, size_in_words

_MODELS = ("auto", "free", "gaussian", *MICROSCOPES)
_NARROWEST = 16
# Cells of the spectrum that must stand clear of the noise.
_FEWEST_SIGNAL_CELLS = 12
# Gains in cost, checked by benchmarks/stacks.py: to tell two models apart, and to overrule the user.
_CLEAR_GAIN, _OVERWHELMING_GAIN = 8.0, 40.0
# The cost, for each cell with signal, below which a PSF explains the spectrum.
_WELL_FITTED = 0.2
_SHARPER = 0.65
_WIDER = 3
# In pixels for each plane. A stage that scans at an angle gives 2 or more.
_LEAST_SKEW = 0.75
# Without optics only ratios matter, so the fit takes place in a nominal microscope with such pixels.
_PIXEL = 0.5
# Where the search starts: the band's limit in cycles a pixel, and the cone's sine.
_LIMITS, _SINES = (0.07, 0.12, 0.2, 0.33, 0.55, 0.9), (0.4, 0.65, 0.88)
_REMEDY = (
    "give its optics (na= and wavelength=, or --psf widefield:na=1.4,wavelength=520) or a PSF (--psf FILE)"
)


def estimate_volume(
    volume: Array,
    valid: Mask | None,
    model: str = "auto",
    *,
    spacing: Sequence[float] | None = None,
    guess: Array | None = None,
    report: Report = lambda done: None,
    **optics: Any,
) -> FoundPsf:
    """The PSF of one channel of a stack, or of a plane whose optics are known."""
    if model not in _MODELS:
        raise ValueError(f"{model!r} is a blur of two axes; for a stack choose from {', '.join(_MODELS)}")
    setups, assumed = known_setups(model, spacing, optics)
    if not setups and (volume.ndim == 2 or (guess is None and spacing is None)):
        raise ValueError(
            f"a {model} PSF needs na=, wavelength= and spacing=(y, x) for a plane; a stack needs at least "
            "spacing=(z, y, x), in micrometres (--spacing)"
        )
    # Faulty optics are refused before any work.
    nominal = (
        setups[-1].found if setups else None if guess is None else FoundPsf(guess, "The guess, unchanged")
    )
    if spacing is not None:
        aspect = spacing[0] / spacing[-1]
    else:
        # A microscope's PSF is about three times as deep as it is wide.
        aspect = 1.0 if guess is None else 3 * fwhm(guess)[-1] / fwhm(guess)[0]
    stack = prepared_stack(volume, valid)
    pixel = None if spacing is None else spacing[-1]
    likelihood = StackLikelihood(stack, aspect, pixel) if min(stack.shape[1:]) >= _NARROWEST else None
    if likelihood is None or likelihood.signal_cells < _FEWEST_SIGNAL_CELLS:
        if nominal is None:
            raise ValueError(f"the stack shows too little detail above its noise to find the blur; {_REMEDY}")
        found = nominal.flagged(
            "psf-not-fitted", "the image shows too little detail to fit the PSF, so it is left as given"
        )
    elif volume.ndim == 2:
        found = of_plane(likelihood, setups[0])
    elif model == "light_sheet" and setups and (skew := drift(stack)) > _LEAST_SKEW:
        flat = setups[0].but(size=(1, *setups[0].psf.shape[1:])).found
        found = flat.flagged(
            "skewed-stack",
            f"each plane is {skew:.1f} pixels beside the last, as in a light sheet's raw stack, so only the "
            "blur within planes is removed; deskew it first",
        )
    else:
        found = _StackSearch(stack, likelihood, aspect, report).best(
            model, setups, guess, spacing is not None
        )
        if guess is None and model != "gaussian":
            found = with_beads(stack, lambda: prepared_stack(volume, valid, _WIDER), found)
    return replace(found, warnings=assumed + found.warnings)


class _StackSearch:
    """The fits to one stack. Those that return a pair give their cost first."""

    def __init__(self, stack: Array, likelihood: StackLikelihood, aspect: float, report: Report) -> None:
        self.stack, self.likelihood, self.aspect, self.report = stack, likelihood, aspect, report
        self.fitter = Fitter(likelihood)

    @lazy_property
    def phase_test(self) -> PhaseTest:
        return PhaseTest(self.stack)

    def best(self, model: str, setups: list[Setup], guess: Array | None, to_scale: bool) -> FoundPsf:
        if model == "gaussian":
            return fitted_gaussian(self.likelihood)[1]
        if guess is None:
            cost, found = self.from_optics(setups) if setups else self.without_optics(model)
            return found
        cost, found = refined_guess(self.likelihood, guess)
        self.report(0.2)
        if self.phase_test.skewness(_mirrored(found.psf)) > 1.05 * abs(self.phase_test.skewness(found.psf)):
            found = FoundPsf(_mirrored(found.psf), f"{found.words.removesuffix(', unchanged')}, upside down")
        if to_scale:
            rival_cost, rival = self.from_optics(setups) if setups else self.without_optics(model)
            if rival_cost < cost - _OVERWHELMING_GAIN:
                return rival
        return found

    def from_optics(self, setups: list[Setup]) -> tuple[float, FoundPsf]:
        """The best of the `setups`, unless the stack plainly contradicts them."""
        fit = self._fitted(setups)
        setup = fit.setup
        self.report(0.7)
        sharper = setup.but(**{setup.light: max(_SHARPER * setup.arguments[setup.light], 100)})
        other = other_kind(setups[0])
        if self.fitter.cost(sharper) < fit.cost - _OVERWHELMING_GAIN:
            cost, found = self.without_optics("auto")
            if cost < fit.cost - _OVERWHELMING_GAIN:
                return cost, found.flagged(
                    "sharper-than-optics",
                    "the stack is sharper than its optics allow, so they were not used; check the aperture "
                    "and the voxel size, and whether it has been restored before",
                )
        if len(setups) == 1 and other and self.fitter.cost(other) < fit.cost - _OVERWHELMING_GAIN:
            fit = self._fitted([other])
            text = (
                f"the stack looks {other.model} and not {TITLES[setup.model].lower()}, and is taken as such"
            )
            return fit.cost, self._oriented(fit).found.flagged("other-microscope", text)
        return fit.cost, self._oriented(fit).found

    def _fitted(self, setups: list[Setup]) -> Fit:
        fits = [self.fitter.best_of(family, family.starts()) for family in map(Family, setups)]
        return self.fitter.scalar_if_sharper(self._converged(min(fits, key=lambda each: each.cost)))

    def without_optics(self, model: str) -> tuple[float, FoundPsf]:
        """The best microscope of any aperture, or else a Gaussian or no blur."""
        nominal = {
            "na": 1.2,
            "wavelength": 2600,
            "spacing": (self.aspect * _PIXEL, _PIXEL, _PIXEL),
            "immersion": 1.515,
            "sample": 1.44,
        }
        kinds = [kind for kind in ("confocal", "widefield") if model in (kind, "auto", "free")]
        if not kinds:
            raise ValueError(f"a {model} PSF needs the objective's aperture; give na= and its wavelength")
        sampling, fits = self.likelihood.sampling, []
        limits = [each for each in _LIMITS if each >= min(sampling.band, 0.2)]
        apertures = [(limit, sine) for limit in limits for sine in _SINES]
        for kind in kinds:
            family = Family(Setup(kind, nominal), unknown_aperture=sampling)
            mild = family.starts()[family.hazy]
            coarse = self.fitter.best_of(family, [(*mild[:4], *np.log(each)) for each in apertures])
            fits.append(self.fitter.best_of(family, family.starts(coarse.point[4:])))
        fit = self._converged(min(fits, key=lambda each: each.cost))
        self.report(0.8)
        psf = self._oriented(fit).psf
        cost, found = (
            fit.cost,
            FoundPsf(psf, f"{fit.setup.model.capitalize()}-like blur, {size_in_words(psf)}"),
        )
        if len(kinds) > 1:
            cost, found = min((cost, found), fitted_gaussian(self.likelihood), key=lambda each: each[0])
        sharp = math.inf if any(sampling.narrowest) else self.likelihood.cost(np.ones((1, 1, 1)))
        if sharp < cost:
            cost, found = sharp, FoundPsf(np.ones((1, 1, 1)), "No blur")
        if sharp < cost + _CLEAR_GAIN:
            found = found.flagged(
                "blur-uncertain",
                f"the blur can hardly be told from the specimen, so little is removed; {_REMEDY}",
            )
        return cost, found

    def _converged(self, fit: Fit) -> Fit:
        for done in (0.3, 0.5):
            self.report(done)
            before, fit = fit.cost, self.fitter.refined(fit)
            if fit.cost > before - _CLEAR_GAIN:
                break
        return fit

    def _oriented(self, fit: Fit) -> Setup:
        """The fit the right way up. If it is poor, its aberration is cut until it passes the phase test."""
        setup, known = fit.setup, fit.family.setup.arguments
        if not setup.scope.depth:
            return setup if "sample" in known else setup.but(sample=None, depth=known.get("depth", 0))
        if "reverse" not in known:
            setup = max((setup, setup.but(reverse=True)), key=lambda each: self.phase_test.skewness(each.psf))
        if "depth" in known or fit.cost < _WELL_FITTED * self.likelihood.signal_cells:
            return setup
        plain = setup.but(depth=0, sample=known.get("sample"), reverse=False)
        least = self.phase_test.skewness(plain.psf)
        for share in (1, 0.5):
            milder = setup.but(depth=share * setup.scope.depth)
            if self.phase_test.skewness(milder.psf) >= least - 0.02 * abs(least):
                return milder
        return plain


def _mirrored(psf: Array) -> Array:
    """The PSF upside down about its centre plane, which for an even number of planes is not the middle."""
    return np.pad(psf, ((0, 1 - len(psf) % 2), (0, 0), (0, 0)))[::-1]
