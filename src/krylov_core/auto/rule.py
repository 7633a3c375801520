"""Fill in the options of `auto` that were left open."""

from dataclasses import replace
from typing import cast

import numpy as np

from ..driver import Monitor
from ..fast.stencils import smooth
from ..levels import WHITE
from ..noise.survey import survey
from ..noise.suspects import first_suspects
from ..operators.blur import Blur
from ..problem import Problem
from .descent import Model
from .options import AutoOptions
from .search import search

N = dict(plain=40, imp=80, vol=80)
# Rounding to 8 bits leaves noise of 0.29 grey levels; impulses over more than this are "mixed".
_ROUNDING = 0.8


def model_of(problem: Problem, options: AutoOptions) -> Model:
    """The model that filled-in options describe."""
    levels = problem.levels
    return Model(
        options.noise_model(levels), options.scale(levels), bool(options.nonnegative), problem.spacing
    )


def choose(problem: Problem, options: AutoOptions, monitor: Monitor) -> AutoOptions:
    """Measure the noise and search for mu, as far as the options leave them open."""
    psf, levels, given = cast(Blur, problem.operator).psf, problem.levels, options
    if not options.measured:
        monitor.searching()
        options = _measure(problem, psf, options)
    model = model_of(problem, options)
    learn_noise = given.noise_level is None and model.noise.has_impulses and not model.noise.gain
    if options.mu is None or learn_noise:
        choice = search(problem, psf, model, monitor, learn_noise)
        options = replace(options, mu=options.mu or choice.mu)
        if learn_noise:
            options = replace(options, noise_level=choice.noise_level * levels.unit)
    steps = N["vol"] if psf.ndim == 3 else N["imp"] if model.noise.has_impulses else N["plain"]
    return replace(
        options,
        noise=options.noise or _kind(model_of(problem, options)),
        mu=cast(float, options.mu) / options.smoothness,
        smoothness=1.0,
        max_iterations=options.max_iterations or steps,
    )


def _measure(problem: Problem, psf, options: AutoOptions) -> AutoOptions:
    levels = problem.levels
    found = survey(problem.data, problem.valid, psf, options.noise or ("poisson" if options.gain else None))
    zero = levels.level(0.0)
    if not found.gain:
        found = replace(found, offset=zero)
    elif found.offset < zero <= problem.data.min():
        variance = found.noise_level**2 + found.gain * (zero - found.offset)
        found = replace(found, offset=zero, noise_level=variance**0.5)
    noise = options.noise_model(levels, found)
    repaired = first_suspects(problem.data, problem.valid, psf, noise, 1.0)[1]
    contrast = float(np.ptp(smooth(repaired, (1,))))
    return replace(
        options.describing(noise, levels),
        contrast=options.contrast or (contrast if contrast > 1e-3 else WHITE) * levels.unit,
        nonnegative=bool(noise.gain) if options.nonnegative is None else options.nonnegative,
    )


def _kind(model: Model) -> str:
    noise = model.noise
    if noise.gain:
        return "poisson"
    if not noise.has_impulses:
        return "gaussian"
    if noise.noise_level > _ROUNDING * model.scale or (noise.random_rate and noise.salt_pepper_rate):
        return "mixed"
    return "random-valued" if noise.random_rate else "salt-and-pepper"
