"""Choose mu by cross validation, along one warm-started path from smooth to sharp."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .. import parallel
from ..arrays import Array, Mask
from ..driver import Monitor
from ..operators.blur import Blur
from ..problem import Problem
from .crops import informative_crops
from .descent import Descent, Model
from .mismatch import mismatch

_HELD_OUT = 0.15
S = dict(factor=1.7, steps=8, warm=8, patience=2, bias=.9, folds=2, tau=8, B=3, hub=2,mp=.7)
_HIGHEST_MU = 3000.0
# The mean of √|x| for a unit Gaussian.
_MEAN_ROOT = 0.822


@dataclass(frozen=True)
class Choice:
    """The best mu, the noise level that it leaves, and the end of the path at which it lay, if any."""

    mu: float
    noise_level: float
    mismatch: float
    edge: str | None


class _Trial:
    """A crop with some of its pixels held out."""

    def __init__(self, problem: Problem, psf: Array, model: Model, crop: tuple[slice, ...], seed: int) -> None:
        data = np.ascontiguousarray(problem.data[crop])
        valid = None if problem.valid is None else problem.valid[crop]
        B = int(np.clip(0.6 / np.linalg.norm(psf), 1, S['B']))
        cells = np.random.default_rng(seed).random([-(-size // B) for size in data.shape]) < _HELD_OUT
        held_out = cells[np.ix_(*(np.arange(size) // B for size in data.shape))]
        self.descent = Descent(Blur(psf, data.shape, "unknown"), data, valid, model, held_out)
        self._judged = held_out if valid is None else held_out & valid
        if model.noise.saturation is not None:
            self._judged = self._judged & (data < model.noise.saturation - 1e-3)
        self.errors: list[Array] = []
        self.residuals: list[Array] = []

    def run(self, mu: float, steps: int) -> None:
        descent = self.descent
        for _ in range(steps):
            descent.advance(mu, S["tau"])
        residual = descent.fit - descent.data
        self.errors.append(residual[self._judged])
        self.residuals.append(residual * descent.measured)

    @property
    def sound(self) -> Mask:
        """Which of the judged pixels are not impulses, as things stand."""
        return ~self.descent.impulses[self._judged]


def search(problem: Problem, psf: Array, model: Model, monitor: Monitor, learn_noise: bool) -> Choice:
    """Raise mu until the held-out pixels are predicted worse again."""
    crops = informative_crops(problem.data, problem.valid, psf.shape)
    crops = crops * (S["folds"] if len(crops) == 1 and problem.data.ndim == 2 else 1)
    trials = parallel.spread(lambda seed: _Trial(problem, psf, model, crops[seed], seed), range(len(crops)))
    scale = model.scale
    sigma = max(model.typical_noise / scale, 1e-3)
    lowest = (0.02 if model.noise.has_impulses else min(1.5 / sigma**1.5, 0.3)) / scale
    mus = lowest * S["factor"] ** np.arange(math.ceil(math.log(_HIGHEST_MU / scale / lowest, S["factor"])))
    levels = []
    for index, mu in enumerate(mus.tolist()):
        monitor.searching(index / len(mus))
        parallel.spread(partial(_Trial.run, mu=mu, steps=S["steps"] + (0 if index else S["warm"])), trials)
        errors = np.concatenate([np.array(trial.errors)[:, trial.sound] for trial in trials], 1, dtype=float)
        fitted = np.concatenate([trial.residuals[-1][trial.descent.measured] for trial in trials])
        levels.append(_mean_root(fitted) * _mean_root(errors[-1]))
        if model.noise.random_rate:
            scores = np.hypot(errors, S['hub'] * levels[-1]).sum(1)
        else:
            scores = np.square(errors).sum(1)
        best = int(scores.argmin())
        if learn_noise:
            for trial in trials:
                trial.descent.model = replace(model, noise=replace(model.noise, noise_level=levels[best]))
        if index - best >= S["patience"] and mu * scale * (levels[-1] / scale) ** 1.5 > 3 or index-best>5:
            break
    global LAST
    edge = "lowest" if best == 0 else "highest" if best == len(mus) - 1 else None
    shift = 0.0
    if not edge:
        before, here, after = scores[best - 1 : best + 2]
        shift = (before - after) / (2 * (before - 2 * here + after))
    off = float(np.mean([mismatch(trial.residuals[best], psf) for trial in trials]))
    LAST = (mus[: len(scores)], scores/errors.shape[1], levels,[off,np.mean([mismatch(trial.residuals[max(best-2,0)], psf) for trial in trials])])
    caution = float(np.clip(min(off - 0.4, 1.6 * off**0.2), 1, 4))
    return Choice(float(mus[best] * S["factor"] ** shift * S["bias"] / caution), levels[best], off, edge)


def _mean_root(values: Array) -> float:
    """The square root of the standard deviation, little moved by outliers."""
    return float(np.sqrt(np.abs(values)).sum()) / max(values.size, 1) / _MEAN_ROOT
