"""Choose mu by cross validation, along one warm-started path from smooth to sharp."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..base import parallel
from ..base.arrays import Array, norm
from ..iteration.driver import Monitor
from ..iteration.problem import Problem
from ..model.noise import NoiseModel
from ..noise.outliers import MEAN_ROOT
from .assumptions import Model
from .crops import informative_crops
from .mismatch import mismatch
from .mu_corrections import Findings, corrected_mu, usual_mu
from .trial import Trial
from .tuning import TUNED

_FEWEST_PIXELS = 100
# Each mu is this much higher than the last, and gets two revisions to settle.
_FACTOR = 1.7
_HIGHEST_MU = 3000.0
# Below this many pixels a trial's time is the interpreter's, which threads cannot share.
_THREADED_PIXELS = 20_000


@dataclass(frozen=True)
class Choice:
    """The best mu, the noise that it leaves, and the end of the path at which it lay, if any."""

    mu: float
    noise: NoiseModel
    edge: str | None = None
    mismatch: float = 1.0
    texture: float | None = None


def search(problem: Problem, psf: Array, model: Model, monitor: Monitor, learn_noise: bool) -> Choice:
    """The best mu. A volume's is seldom near the foot of the path, so that is first left out."""
    if psf.ndim == 3 and (choice := _climb(problem, psf, model, monitor, learn_noise, 3)).edge != "lowest":
        return choice
    return _climb(problem, psf, model, monitor, learn_noise, 0)


def _climb(
    problem: Problem, psf: Array, model: Model, monitor: Monitor, learn_noise: bool, skipped: int
) -> Choice:
    """Raise mu until the held-out pixels are predicted worse again, or the estimated error rises."""
    if problem.rows < _FEWEST_PIXELS or np.ptp(problem.data) == 0:
        return Choice(usual_mu(model.typical_noise, model.scale), model.noise)
    trials = _trials(problem, psf, model)
    threads = 1 if trials[0].solver.data.size < _THREADED_PIXELS else None
    mus = _path(model)[skipped:]
    levels: list[float] = []
    risks: list[float] = []
    backgrounds: list[float] = []
    noise, amplified = model.noise, False
    for index, mu in enumerate(mus):
        for _ in range(2 if index else 4):
            monitor.searching(index / len(mus))
            parallel.spread(partial(Trial.advance, mu=mu, noise=noise), trials, threads)
        fitted, errors = (np.concatenate(parts, -1) for parts in zip(*map(Trial.record, trials), strict=True))
        backgrounds.append(sum(trial.background_error() for trial in trials))
        risks.append(sum(trial.risk() for trial in trials))
        # Fitted pixels understate the noise by as much as held-out ones overstate it.
        levels.append(_root_of_sigma(fitted) * _root_of_sigma(errors[-1]))
        # Some random impulses always pass for sound pixels, so there the score grows only linearly.
        losses = np.hypot(errors, 2 * levels[-1]) if model.noise.random_rate else np.square(errors)
        scores = losses.sum(1, float)
        best, safest = int(scores.argmin()), int(np.argmin(risks)) if any(risks) else index
        if learn_noise:
            noise = _with_level(model, levels[best])
        # Far below the usual mu, a score that rises is more likely a stumble than the turn.
        patience = 2 if mu > (0.3 if psf.ndim == 2 else 3) * usual_mu(levels[-1], model.scale) else 6
        if index - best >= patience and scores[-1] >= scores[-2]:
            break
        if index - safest >= patience and risks[-1] >= risks[-2]:
            break
        # Bright points settle slowly and ask for ever more, long after the background has grown noisy.
        # On a plane, noise coarser than the PSF is predicted ever better while it is amplified.
        amplification = np.mean([trial.background_noise() for trial in trials])
        if (
            backgrounds[-1] - min(backgrounds) > TUNED.background_error * scores[best]
            or amplification > TUNED.background_noise
        ):
            amplified = True
            break
        # With most pixels gone the rest are soon fitted exactly, and the score levels off without turning.
        if model.noise.salt_pepper_rate > 0.5 and best == index > 2 and scores[-3] < 1.02 * scores[-1]:
            break
    expected = 0 if learn_noise else model.typical_noise**2
    findings = Findings(
        predicted=mus[best] * _FACTOR ** _vertex(scores, best),
        safest=mus[safest] * _FACTOR ** _vertex(np.array(risks), safest) if safest < index else math.inf,
        amplified=mus[index] / _FACTOR**0.5 if amplified else math.inf,
        mismatch=float(np.mean([mismatch(t.residuals[best], psf, expected * t.share) for t in trials])),
        pattern=float(np.mean([trial.fixed_pattern(best) for trial in trials])),
        error=float(errors[best].std()),
        noise_known=any(risks),
    )
    mu, texture = corrected_mu(findings, model, psf, problem.rough)
    # Under a sharp PSF fine texture is unpredictable too, so it must not be taken for noise.
    least = TUNED.least_mu * norm(psf) * usual_mu(model.typical_noise, model.scale) * (not learn_noise)
    edge = "lowest" if best == 0 and mu > least else "highest" if min(best, safest) == len(mus) - 1 else None
    return Choice(max(mu, least), noise, edge, findings.mismatch, texture)


def _with_level(model: Model, level: float) -> NoiseModel:
    """The model's noise, as strong as `level` at the reference brightness."""
    if model.noise.gain:
        return model.noise.amplified(max(level / model.typical_noise, 0.1))
    return replace(model.noise, noise_level=level)


def _trials(problem: Problem, psf: Array, model: Model) -> list[Trial]:
    """A small image is tried several times, with other pixels held out."""
    plane = (1,) * bool(problem.colours)
    valid = None if problem.valid is None else problem.valid[plane]
    crops = [
        (slice(None),) * len(plane) + crop
        for crop in informative_crops(problem.data[plane], valid, psf.shape)
    ]
    if problem.colours:
        # Each is three planes' work.
        crops = crops[::2]
    if len(crops) == 1:
        sound = problem.rows * (1 - model.noise.random_rate - model.noise.salt_pepper_rate)
        crops *= 1 if sound > 45_000 else 2 if problem.data.size > 4000 else 4
    return parallel.spread(lambda seed: Trial(problem, psf, model, crops[seed], seed), range(len(crops)))


def _path(model: Model) -> list[float]:
    """Under impulses the noise level is unknown, and they are best found while the fit is smooth."""
    scale = model.scale
    lowest = (
        0.02 if model.noise.has_impulses else min(0.15 * usual_mu(model.typical_noise, scale) * scale, 0.3)
    )
    count = math.ceil(math.log(_HIGHEST_MU / lowest, _FACTOR))
    return [lowest * _FACTOR**index / scale for index in range(count)]


def _vertex(scores: Array, best: int) -> float:
    """How far from `best` the parabola through it and its neighbours is lowest."""
    if not 0 < best < len(scores) - 1:
        return 0.0
    before, here, after = scores[best - 1 : best + 2].tolist()
    return (before - after) / (2 * (before - 2 * here + after) or 1.0)


def _root_of_sigma(values: Array) -> float:
    """The square root of the standard deviation, little moved by outliers."""
    return float(np.sqrt(np.abs(values)).sum(dtype=float)) / max(values.size, 1) / MEAN_ROOT
