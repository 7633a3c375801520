"""Choose mu by cross validation, along one warm-started path from smooth to sharp."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .. import parallel
from ..arrays import Array, Mask
from ..driver import Monitor
from ..operators.blur import Blur
from ..problem import Problem
from .crops import informative_crops
from .descent import Descent, Model

_HELD_OUT = 0.15
S = dict(factor=1.7, steps=8, warm=8, patience=2, bias=1, folds=2, tau=8)
_HIGHEST_MU = 3000.0


@dataclass(frozen=True)
class Choice:
    """The best mu, the noise level that it leaves, and whether the best lay at an end of the path."""

    mu: float
    noise_level: float
    impulse_rate: float
    edge: str | None


class _Trial:
    """A crop with some of its pixels held out."""

    def __init__(
        self, problem: Problem, psf: Array, crop: tuple[slice, ...], model: Model, seed: int
    ) -> None:
        data = np.ascontiguousarray(problem.data[crop])
        valid = None if problem.valid is None else problem.valid[crop]
        held_out = np.random.default_rng(seed).random(data.shape, np.float32) < _HELD_OUT
        self.descent = Descent(Blur(psf, data.shape, "unknown"), data, valid, model, held_out)
        judged = held_out if valid is None else held_out & valid
        if model.noise.saturation is not None:
            judged &= data < model.noise.saturation - 1e-3
        self._judged = np.nonzero(judged)

    def run(self, mu: float, steps: int) -> tuple[Array, Mask, float, int, Array]:
        descent = self.descent
        for _ in range(steps):
            descent.advance(mu, S["tau"])
        residual = descent.fit - descent.data
        fitted = residual[descent.measured]
        return (
            residual[self._judged],
            ~descent.impulses[self._judged],
            float(np.square(fitted, dtype=float).sum()),
            fitted.size,
            descent.fit[self._judged],
        )


def search(problem: Problem, psf: Array, model: Model, monitor: Monitor, learn_noise: bool) -> Choice:
    """Raise mu until the held-out pixels are predicted worse again."""
    crops = informative_crops(problem.data, problem.valid, psf.shape)
    crops = crops * (S["folds"] if len(crops) == 1 and problem.data.ndim == 2 else 1)
    trials = [_Trial(problem, psf, crop, model, seed) for seed, crop in enumerate(crops)]
    scale = model.scale
    sigma = max(model.typical_noise / scale, 1e-3)
    lowest = (0.02 if model.noise.has_impulses else min(0.5 / sigma**1.5, 0.3)) / scale
    mus = lowest * S["factor"] ** np.arange(math.ceil(math.log(_HIGHEST_MU / scale / lowest, S["factor"])))
    residuals, levels, rates = [], [], []
    for index, mu in enumerate(mus.tolist()):
        monitor.searching(index / len(mus))
        steps = S["steps"] + (0 if index else S["warm"])
        outcomes = parallel.spread(lambda trial: trial.run(mu, steps), trials)
        residual, sound = (np.concatenate([outcome[part] for outcome in outcomes]) for part in (0, 1))
        fitted = sum(outcome[2] for outcome in outcomes) / max(sum(outcome[3] for outcome in outcomes), 1)
        residuals.append(residual)
        weights = (
            1 / model.noise.variance(np.concatenate([o[4] for o in outcomes]) + 1)
            if model.noise.gain and S.get("w")
            else 1
        )
        scores = (np.square(np.array(residuals), dtype=float) * weights)[:, sound].sum(1) / max(
            sound.sum(), 1
        )
        levels.append((fitted * scores[-1]) ** 0.25)
        rates.append(1 - sound.mean() if sound.size else 0.0)
        best = int(scores.argmin())
        if learn_noise:
            for trial in trials:
                trial.descent.model = replace(model, noise=replace(model.noise, noise_level=levels[best]))
        if index - best >= S["patience"]:
            break
    global LAST
    LAST = (mus[: len(scores)], scores, levels, rates)
    edge = "lowest" if best == 0 else "highest" if best == len(mus) - 1 else None
    shift = 0.0
    if not edge:
        before, here, after = scores[best - 1 : best + 2]
        shift = (before - after) / (2 * (before - 2 * here + after))
    return Choice(float(mus[best] * S["factor"] ** shift * S["bias"]), levels[best], rates[best], edge)
