"""The final solve of `auto`: a fixed schedule of steps, so that a pixel depends on its surroundings alone."""

from dataclasses import replace
from typing import cast

import numpy as np

from ..base.arrays import Array
from ..fast.stencils import smooth
from ..iteration.problem import Problem, Step, Steps
from ..operators.blur import Blur
from .descent import Descent
from .model import Model
from .options import AutoOptions
from .report import SETTLED, solve_warnings

_FIRST_MU = 0.3
_FIRST_STRIDE, _LAST_STRIDE = 30.0, 6.0
_LONGEST_RAMP = 60
_SAMPLE = 20_000
_FLUX_GAPS = (1, 2, 4, 8, 12)


def solve(problem: Problem, options: AutoOptions) -> Steps:
    """Start smooth, where missing pixels and the margin fill in quickly, and sharpen towards mu."""
    model, mu, steps = Model.of(problem, options), cast(float, options.mu), cast(int, options.max_iterations)
    descent = Descent(cast(Blur, problem.operator), problem.data, problem.valid, model)
    first_mu, ramp = min(mu, _FIRST_MU / model.scale), min(steps / 2, _LONGEST_RAMP)
    while descent.steps < steps:
        along = min(1.0, descent.steps / ramp)
        descent.advance(
            first_mu * (mu / first_mu) ** along, _FIRST_STRIDE * (_LAST_STRIDE / _FIRST_STRIDE) ** along
        )
        now = descent.splitting.snapshot()
        step = Step(now.x, now.residual, mu=mu, change=now.change, converged=False)
        if descent.steps == steps or (along == 1 and now.change < options.tolerance):
            step = _concluded(step, descent, options.tolerance or SETTLED)
        yield step
    return "max_iterations"


def _concluded(step: Step, descent: Descent, tolerance: float) -> Step:
    """The last step, with the verdicts that belong to it."""
    descent.finish()
    data, fit, change = descent.data, descent.fit, cast(float, step.change)
    sample = (slice(None, None, round((1 + data.size / _SAMPLE) ** (1 / data.ndim))),) * data.ndim
    fitted = descent.measured[sample]
    warnings = solve_warnings(
        (fit[sample] - data[sample])[fitted], fit[sample][fitted], change, descent.model
    )
    filtered = np.where(descent.term.impulses, fit, data) if descent.term.impulses.any() else None
    return replace(
        step,
        x=_with_flux_restored(step.x, descent) if descent.model.noise.gain else step.x,
        converged=change < tolerance,
        impulses=descent.term.impulses,
        filtered=filtered,
        warnings=warnings,
    )


def _with_flux_restored(x: Array, descent: Descent) -> Array:
    """Scale each region to the photons counted there, some of which the penalty takes away."""
    splitting, noise = descent.splitting, descent.model.noise
    base = descent.model.floor or noise.offset
    # Where the fit has fewer photons than this, the missing ones are added instead.
    few = 0.02 * noise.gain + 0.1 * noise.noise_level

    def photons(image: Array) -> Array:
        return np.maximum(smooth(image - base, _FLUX_GAPS, _FLUX_GAPS[:3]), 0) + few

    counted = photons(np.where(descent.measured, descent.data, descent.fit))
    blurring = descent.fit - splitting.u[splitting.frame]
    # x plus that stays near its blur, for a second pass, unless the PSF is as wide as a volume's can be.
    for _ in range(2 if x.ndim == 2 else 1):
        x = (x - base + few) * (counted / photons(x + blurring)) + (base - few)
        if descent.model.floor is not None:
            np.maximum(x, base, out=x)
    return x
