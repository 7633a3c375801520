"""Fill in the options of `auto` under an operator that is no blur, by holding data out.

Such data are no image, so their noise cannot be read from their finest detail; with fewer data than
unknowns it is not even left over by least squares. So mu is the weight that best predicts rows that were
held out. The errors on those rows overstate the noise by as much as the residuals of the others understate
it, and their geometric mean is its level. Outliers, shot noise, a bound at zero and the prior for emitted
light are each tried where the best trial hints at them, and kept if they predict better.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from ..base.arrays import Array, Mask
from ..base.checkpoint import checkpoint
from ..iteration.problem import Problem
from ..noise.level import MAD_TO_SIGMA
from .assumptions import Model
from .emission import psf_width
from .options import AutoOptions
from .parts import equivalent
from .prior_choice import features, looks_emitted
from .split_bregman import solver_for
from .tuning import EMISSION
from .weight import usual_mu

# benchmarks/operators.py compares what these choose with the best mu.
_HELD_OUT, _ENOUGH, _MOST_FOLDS = 10, 300, 4
_TRIAL_STEPS, _FACTOR, _MOST_TRIALS = 24, 4.0, 7
# A trial must predict better by this share for the search to go on.
_GAIN = 0.005
# A Gaussian's deviation over its mean size.
_MEAN_TO_SIGMA = math.sqrt(math.pi / 2)
_OUTLIER_SIGMAS, _FEW_OUTLIERS = 5.0, 0.001
# A background is black if this share of the pixels is negative, and none by more than this share of the peak.
_BLACK, _SHALLOW = 0.02, 0.3
# The second stage knows only the equivalent blur, so less of it is kept than under a true one.
_TEXTURE = 0.7


@dataclass(frozen=True)
class _Trial:
    """The last fold's image, with the fit and the residuals of its rows; and all folds' held-out errors."""

    options: AutoOptions
    x: Array
    fit: Array
    residuals: Array
    errors: Array

    @property
    def score(self) -> float:
        """The mean error, but for that on outliers, which nothing predicts."""
        share = max(1 - 2 * (self.options.random_rate or 0), 0.5)
        return float(np.minimum(self.errors, np.quantile(self.errors, share)).mean())

    @property
    def noise(self) -> float:
        """In grey levels."""
        if self.options.random_rate:
            return MAD_TO_SIGMA * math.sqrt(np.median(np.abs(self.residuals)) * np.median(self.errors))
        return _MEAN_TO_SIGMA * math.sqrt(np.abs(self.residuals).mean() * self.score)

    def beats(self, other: "_Trial", errors: float = 2.0) -> bool:
        """Whether it predicts better, by so many standard errors."""
        gains = other.errors - self.errors
        return bool(gains.mean() > errors * gains.std() / math.sqrt(gains.size))


def held_out_options(problem: Problem, given: AutoOptions) -> AutoOptions:
    """The options with the noise, the prior and mu filled in."""
    search, levels, unit = _Search(problem), problem.levels, problem.data_levels.unit
    image = equivalent(problem).image
    contrast = given.contrast or max(float(np.ptp(image)), 1.0) * levels.unit
    impulses = given.noise in ("salt-and-pepper", "random-valued", "mixed")
    # The soft image leaves more of the data than the noise.
    left = float(np.abs(problem.f - problem.A.forward(image)).sum()) / problem.rows
    plain = {"gain": 0.0, "offset": 0.0, "salt_pepper_rate": 0.0, "hot_pixels": False, "nonnegative": False}
    options = given.filled(
        **plain, contrast=contrast, noise_level=left * unit, random_rate=_FEW_OUTLIERS * impulses
    )
    first = usual_mu(left / math.sqrt(equivalent(problem).density), options.scale(levels))
    own_mu = given.mu if given.prior != "emission" else None
    options = replace(
        options, prior="edges", mu=own_mu or first / equivalent(problem).density, ground=given.ground or False
    )

    def tuned(start: _Trial) -> _Trial:
        best = start if own_mu else search.best_mu(start)
        own: dict[str, Any] = (
            {} if given.noise_level is not None or best.options.gain else {"noise_level": best.noise * unit}
        )
        return replace(best, options=replace(best.options, **own))

    best = tuned(search.trial(options))
    if given.gain is None and given.noise in (None, "poisson") and (shot := _shot_noise(best, given, unit)):
        counted = search.trial(replace(best.options, **shot))
        best = counted if given.noise or not best.beats(counted) else best
    spread = MAD_TO_SIGMA * np.median(np.abs(best.residuals))
    sigmas = np.sqrt(Model.of(problem, best.options).variance(best.fit)) if best.options.gain else spread
    rate = min(float(np.mean(np.abs(best.residuals) > _OUTLIER_SIGMAS * sigmas)), 0.9)
    if given.noise is None and given.random_rate is None and rate > _FEW_OUTLIERS:
        level = best.options.noise_level if best.options.gain else given.noise_level or spread * unit
        robust = search.trial(replace(best.options, random_rate=rate, noise_level=level))
        best = tuned(robust) if robust.beats(best) else best
    if given.nonnegative is None and np.mean(best.x < 0) > _BLACK and -best.x.min() < _SHALLOW * best.x.max():
        bounded = search.trial(replace(best.options, nonnegative=True))
        best = bounded if bounded.beats(best, 0) else best
    options = best.options
    open_prior = given.prior is None and given.mu is None
    if given.prior == "emission" or (
        open_prior and looks_emitted(features(best.x, Model.of(problem, options)))
    ):
        emission = replace(options, prior="emission", mu=given.mu or 1.0, ground=given.ground is not False)
        size = math.sqrt(EMISSION.sharp_size * EMISSION.smooth_size) * psf_width(equivalent(problem).psf)
        emission = emission.filled(feature_size=size)
        if given.prior or search.trial(emission).beats(best):
            return emission.filled(texture=0.0)
    return options.filled(texture=_TEXTURE if best.x.ndim == 2 else None)


def _shot_noise(trial: _Trial, given: AutoOptions, unit: float) -> dict[str, Any]:
    """The gain and the read noise, if the residuals of the brightest third are plainly the larger."""
    order = np.argsort(trial.fit)
    thirds = [part for part in np.array_split(order, 3) if len(part)]
    (dark, low), (bright, high) = (
        (float(trial.fit[part].mean()), float(np.median(np.square(trial.residuals[part]))))
        for part in (thirds[0], thirds[-1])
    )
    evident = high > low * (1.5 + 20 / math.sqrt(len(order))) and -dark < 0.05 * bright
    if not (evident or given.noise) or not bright > max(dark, 0):
        return {}
    # Residuals are smaller than the noise by one factor throughout.
    scale = (
        MAD_TO_SIGMA * trial.noise / (_MEAN_TO_SIGMA * float(np.abs(trial.residuals).mean()) or 1.0)
    ) ** 2
    gain = scale * ((high - low) / (bright - dark) if evident else high / bright) + 1e-6
    read = math.sqrt(max(scale * low - gain * dark, 0))
    return {
        "gain": gain * unit,
        "noise_level": read * unit if given.noise_level is None else given.noise_level,
    }


class _Search:
    """A tenth of the rows is held out. A small problem does that several times."""

    def __init__(self, problem: Problem) -> None:
        self._problem, shape = problem, problem.data.shape
        self._valid = np.ones(shape, bool) if problem.valid is None else problem.valid
        tenth = np.full(shape, -1)
        tenth[self._valid] = np.random.default_rng(0).permutation(problem.rows) % _HELD_OUT
        count = min(math.ceil(_ENOUGH * _HELD_OUT / problem.rows), _MOST_FOLDS, problem.rows)
        self._folds: list[Mask] = [tenth == index for index in range(count)]

    def trial(self, options: AutoOptions) -> _Trial:
        problem, errors = self._problem, []
        for held in self._folds:
            fitted = self._valid & ~held if problem.rows > 1 else self._valid
            rest = replace(problem, valid=fitted)
            rest.shared.update(problem.shared)
            solver = solver_for(rest, Model.of(problem, options))
            for _ in solver.iterate(cast(float, options.mu), _TRIAL_STEPS):
                checkpoint()
            x = solver.splitting.snapshot().x
            fit = problem.operator.forward(x)
            errors.append(np.nan_to_num(np.abs(fit - problem.data)[held].astype(float), nan=1e30))
        return _Trial(
            options, x, fit[fitted], np.nan_to_num(problem.data - fit)[fitted], np.concatenate(errors)
        )

    def best_mu(self, first: _Trial) -> _Trial:
        """Step mu up, or else down, while that predicts better. End at the vertex of a parabola."""
        trials, at = {0: first}, 0

        def score(place: int) -> float:
            if place not in trials:
                trials[place] = self.trial(
                    replace(first.options, mu=cast(float, first.options.mu) * _FACTOR**place)
                )
            return trials[place].score

        for way in (1, -1):
            while len(trials) < _MOST_TRIALS and score(at + way) < (1 - _GAIN * (way > 0)) * score(at):
                at += way
        best = trials[at]
        if at - 1 in trials and at + 1 in trials:
            below, middle, above = (math.log(score(at + side) + 1e-12) for side in (-1, 0, 1))
            if (bend := below + above - 2 * middle) > 0:
                move = min(max(0.5 * (below - above) / bend, -0.5), 0.5)
                return replace(
                    best, options=replace(best.options, mu=cast(float, best.options.mu) * _FACTOR**move)
                )
        return best
