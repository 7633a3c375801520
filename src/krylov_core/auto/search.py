"""Choose mu by cross validation, along one warm-started path from smooth to sharp."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..base import parallel
from ..base.arrays import Array, Mask, Shape, norm
from ..fast.stencils import smooth
from ..iteration.driver import Monitor
from ..iteration.problem import Problem
from ..noise.model import equals
from ..noise.suspects import MEAN_ROOT
from ..operators.blur import Blur
from .crops import informative_crops
from .descent import STEPS_PER_REVISION, Descent
from .mismatch import mismatch
from .model import Model

_HELD_OUT = 0.15
_FEWEST_PIXELS = 100
# Each mu is this much higher than the last, and gets two revisions to settle.
_FACTOR = 1.7
_STRIDE = 8.0
_HAZE_GAPS = (1, 2)
_HIGHEST_MU = 3000.0
# Below this many pixels a trial's time is the interpreter's, which threads cannot share.
_THREADED_PIXELS = 20_000


@dataclass(frozen=True)
class Choice:
    """The best mu, the noise level that it leaves, and the end of the path at which it lay, if any."""

    mu: float
    noise_level: float
    edge: str | None = None
    mismatch: float = 1.0


class _Trial:
    """A crop with some of its pixels held out, and its residuals at each mu so far."""

    def __init__(
        self, problem: Problem, psf: Array, model: Model, crop: tuple[slice, ...], seed: int
    ) -> None:
        data = np.ascontiguousarray(problem.data[crop])
        valid = None if problem.valid is None else problem.valid[crop]
        held_out = _held_out(data.shape, psf, seed)
        self.descent = Descent(Blur(psf, data.shape, "unknown"), data, valid, model, held_out)
        judged = held_out & ~equals(data, model.noise.saturation)
        self._judged = np.flatnonzero(judged if valid is None else judged & valid)
        self._errors: list[Array] = []
        self.residuals: list[Array] = []

    def advance(self, mu: float) -> None:
        for _ in range(STEPS_PER_REVISION):
            self.descent.advance(mu, _STRIDE)

    def record(self) -> tuple[Array, Array]:
        """The fitted pixels' residuals now, and at each mu so far those of the sound held-out pixels."""
        residual, measured = self.descent.fit - self.descent.data, self.descent.measured
        if residual.ndim == 3:
            # Haze settles slowly and planes flicker. A higher mu would mend both, at the price of grain.
            weights = measured.astype(residual.dtype)
            residual -= smooth(residual * weights, _HAZE_GAPS) / (smooth(weights, _HAZE_GAPS) + 1e-3)
        self._errors.append(residual.take(self._judged))
        self.residuals.append(residual * measured)
        return residual[measured], np.array(self._errors)[:, ~self.descent.term.impulses.take(self._judged)]


def _held_out(shape: Shape, psf: Array, seed: int) -> Mask:
    """Pixels in small groups, so that their neighbours do not give away noise that they share.

    A group is as wide as the PSF can bridge. It runs through all planes, as a camera's fixed pattern does.
    """
    plane = shape[-2:]
    width = int(
        np.clip(
            min(0.6 / norm(psf.reshape(-1, *psf.shape[-2:]).sum(0)), min(plane) / 8),
            1,
            2 if len(shape) == 3 else 3,
        )
    )
    groups = np.random.default_rng(seed).random([-(-size // width) for size in plane]) < _HELD_OUT
    return np.broadcast_to(groups[np.ix_(*(np.arange(size) // width for size in plane))], shape)


def search(problem: Problem, psf: Array, model: Model, monitor: Monitor, learn_noise: bool) -> Choice:
    """Raise mu until the held-out pixels are predicted worse again."""
    if problem.rows < _FEWEST_PIXELS or np.ptp(problem.data) == 0:
        return Choice(_usual_mu(model.typical_noise, model.scale), model.noise.noise_level)
    trials = _trials(problem, psf, model)
    threads = 1 if trials[0].descent.data.size < _THREADED_PIXELS else None
    mus = _path(model)
    levels: list[float] = []
    for index, mu in enumerate(mus):
        for _ in range(2 if index else 4):
            monitor.searching(index / len(mus))
            parallel.spread(partial(_Trial.advance, mu=mu), trials, threads)
        fitted, errors = (
            np.concatenate(parts, -1) for parts in zip(*map(_Trial.record, trials), strict=True)
        )
        # Fitted pixels understate the noise by as much as held-out ones overstate it.
        levels.append(_root_of_sigma(fitted) * _root_of_sigma(errors[-1]))
        # Some random impulses always pass for sound pixels, so there the score grows only linearly.
        losses = np.hypot(errors, 2 * levels[-1]) if model.noise.random_rate else np.square(errors)
        scores = losses.sum(1, float)
        best = int(scores.argmin())
        if learn_noise:
            for trial in trials:
                trial.descent.term.model = replace(
                    model, noise=replace(model.noise, noise_level=levels[best])
                )
        # Far below the usual mu, a score that rises is more likely a stumble than the turn.
        patience = 2 if mu > 0.3 * _usual_mu(levels[-1], model.scale) else 6
        if index - best >= patience and scores[-1] >= scores[-2]:
            break
        # With most pixels gone the rest are soon fitted exactly, and the score levels off without turning.
        if model.noise.salt_pepper_rate > 0.5 and best == index > 2 and scores[-3] < 1.02 * scores[-1]:
            break
    off = float(np.mean([mismatch(trial.residuals[best], psf) for trial in trials]))
    mu = mus[best] * _FACTOR ** _vertex(scores, best) * _caution(psf.ndim, off)
    # Under a sharp PSF fine texture is unpredictable too, so it must not be taken for noise.
    least = 0.8 * norm(psf) * _usual_mu(model.typical_noise, model.scale) * (not learn_noise)
    edge = "lowest" if best == 0 and mu > least else "highest" if best == len(mus) - 1 else None
    return Choice(max(float(mu), least), levels[best], edge, off)


def _caution(ndim: int, off: float) -> float:
    """The best picture needs a lower mu than the best prediction, the more so if the PSF is off."""
    return (0.9 if ndim == 2 else 0.7) / float(np.clip(min(off - 0.4, 1.6 * off**0.2), 1, 4))


def _usual_mu(noise_level: float, scale: float) -> float:
    """Roughly the best mu for a photograph."""
    return 10 / max(noise_level / scale, 0.05) ** 1.5 / scale


def _trials(problem: Problem, psf: Array, model: Model) -> list[_Trial]:
    """A small image is tried several times, with other pixels held out."""
    crops = informative_crops(problem.data, problem.valid, psf.shape)
    if len(crops) == 1:
        sound = problem.rows * (1 - model.noise.random_rate - model.noise.salt_pepper_rate)
        crops *= 1 if sound > 45_000 else 2 if problem.data.size > 4000 else 4
    return parallel.spread(lambda seed: _Trial(problem, psf, model, crops[seed], seed), range(len(crops)))


def _path(model: Model) -> list[float]:
    """Under impulses the noise level is unknown, and they are best found while the fit is smooth."""
    scale = model.scale
    lowest = (
        0.02 if model.noise.has_impulses else min(0.15 * _usual_mu(model.typical_noise, scale) * scale, 0.3)
    )
    count = math.ceil(math.log(_HIGHEST_MU / lowest, _FACTOR))
    return [lowest * _FACTOR**index / scale for index in range(count)]


def _vertex(scores: Array, best: int) -> float:
    """How far from `best` the parabola through it and its neighbours is lowest."""
    if not 0 < best < len(scores) - 1:
        return 0.0
    before, here, after = scores[best - 1 : best + 2].tolist()
    return (before - after) / (2 * (before - 2 * here + after))


def _root_of_sigma(values: Array) -> float:
    """The square root of the standard deviation, little moved by outliers."""
    return float(np.sqrt(np.abs(values)).sum(dtype=float)) / max(values.size, 1) / MEAN_ROOT
