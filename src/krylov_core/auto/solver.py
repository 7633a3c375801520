"""The final solve of `auto`: its steps, and what follows the last."""

from dataclasses import replace
from typing import cast

import numpy as np

from ..base.arrays import Array
from ..iteration.problem import Problem, Step, Steps
from ..kernels.stencils import smooth
from ..operators.blur import Blur
from .assumptions import Model
from .options import AutoOptions
from .report import SETTLED, solve_warnings, thin_stack_warnings
from .schedule import paces, reweighs
from .split_bregman import Descent
from .wiener_stage import beyond_glare, refined

_SAMPLE = 20_000
_FLUX_GAPS = (1, 2, 4, 8, 12)


def solve(problem: Problem, options: AutoOptions) -> Steps:
    model, mu, steps = Model.of(problem, options), cast(float, options.mu), cast(int, options.max_iterations)
    descent = Descent(cast(Blur, problem.operator), problem.data, problem.valid, model)
    before = None
    for pace in paces(model, descent.blur.psf, mu, steps):
        descent.advance(*pace, reweighs(descent.steps, steps))
        settling, before = pace == before, pace
        now = descent.splitting.snapshot()
        step = Step(now.x, now.residual, mu=mu, change=now.change, converged=False)
        if descent.steps == steps or (settling and now.change < options.tolerance):
            step = _concluded(step, descent, options)
        yield step
    return "max_iterations"


def _concluded(step: Step, descent: Descent, options: AutoOptions) -> Step:
    """The last step, with the verdicts that belong to it."""
    descent.finish()
    data, fit, change = descent.data, descent.fit, cast(float, step.change)
    sample = (slice(None, None, round((1 + data.size / _SAMPLE) ** (1 / data.ndim))),) * data.ndim
    fitted = descent.measured[sample]
    warnings = solve_warnings(
        (fit[sample] - data[sample])[fitted], fit[sample][fitted], change, descent.model
    )
    x, blur = step.x, descent.blur
    # Where mu was given, nothing has vouched for the PSF.
    texture = descent.model.rough_texture if options.texture is None else options.texture
    if blur.psf.ndim == 2 and texture:
        first, trusted = descent.splitting.u, descent.splitting.weights
        u = refined(first, blur, descent.term, trusted, cast(float, step.mu))
        share = texture * (beyond_glare(first, blur, descent.model) if descent.model.picture else 1.0)
        u += (1 - share) * (first - u)
        x = (u if descent.floor is None else np.maximum(u, descent.floor))[blur.frame]
    if descent.model.noise.gain:
        x = _with_flux_restored(x, descent)
    if blur.psf.ndim == 3:
        warnings += thin_stack_warnings(x, data, blur.psf, descent.model)
    filtered = np.where(descent.term.impulses, fit, data) if descent.term.impulses.any() else None
    return replace(
        step,
        x=x,
        converged=change < (options.tolerance or SETTLED),
        impulses=descent.term.impulses,
        filtered=filtered,
        warnings=warnings,
    )


def _with_flux_restored(x: Array, descent: Descent) -> Array:
    """Scale each region to the photons counted there, some of which the penalty takes away."""
    splitting, noise = descent.splitting, descent.model.noise
    volume = descent.blur.psf.ndim == 3
    base = descent.model.floor or noise.offset
    # Where the fit has fewer photons than this, the missing ones are added instead.
    few = 0.02 * noise.gain + 0.1 * noise.noise_level

    def photons(image: Array) -> Array:
        return np.maximum(smooth(image - base, _FLUX_GAPS, _FLUX_GAPS[:3] * volume), 0) + few

    counted = photons(np.where(descent.measured, descent.data, descent.fit))
    blurring = descent.fit - splitting.u[splitting.frame]
    # x plus that stays near its blur, for a second pass, unless the PSF is as wide as a volume's can be.
    for _ in range(1 if volume else 2):
        x = (x - base + few) * (counted / photons(x + blurring)) + (base - few)
        if descent.model.floor is not None:
            np.maximum(x, base, out=x)
    return x
