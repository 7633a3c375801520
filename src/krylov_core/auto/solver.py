"""The final solve of `auto`: its steps, and what follows the last."""

from dataclasses import replace
from typing import cast

import numpy as np

from ..base.arrays import Array
from ..iteration.problem import Problem, Step, Steps
from ..kernels.stencils import smooth
from ..model.flags import Flag
from ..operators.blur import Blur
from .assumptions import Model
from .options import AutoOptions
from .report import NOT_CONVERGED, SETTLED
from .split_bregman import SplitBregman, solver_for
from .weight import usual_mu
from .wiener_stage import beyond_glare, refined

_SPOT_GAPS = (1, 2, 4, 4)
_FLUX_GAPS = (1, 2, 4, 8, 12)


def solve(problem: Problem, options: AutoOptions) -> Steps:
    model, mu, steps = Model.of(problem, options), cast(float, options.mu), cast(int, options.max_iterations)
    solver = solver_for(problem, model)
    for settling in solver.iterate(mu, steps):
        now = solver.splitting.snapshot()
        step = Step(now.x, now.residual, mu=mu, change=now.change, converged=False)
        if solver.steps == steps or (settling and now.change < options.tolerance):
            step = _concluded(step, solver, options)
            if not isinstance(problem.operator, Blur):
                step = replace(step, warnings=(*_misfit(solver), *step.warnings))
        yield step
    return "max_iterations"


def _concluded(step: Step, solver: SplitBregman, options: AutoOptions) -> Step:
    """The last step, with the warnings that belong to it."""
    solver.finish()
    data, fit, change = solver.data, solver.fit, cast(float, step.change)
    x, blur = step.x, solver.blur
    # Where mu was given, nothing has vouched for the PSF.
    texture = solver.model.uncertain_texture if options.texture is None else options.texture
    if blur.psf.ndim == 2 and texture:
        first, weights = solver.splitting.u, solver.splitting.weights
        model = solver.model
        mu = (
            usual_mu(model.typical_noise, model.scale)
            if model.emission
            else cast(float, step.mu) * blur.density
        )
        u = refined(first, blur, solver.term, weights, mu)
        if model.emission:
            # Light may move within a spot, but not out of it.
            u -= smooth(u - first, _SPOT_GAPS)
        share = texture * (beyond_glare(first, blur, solver.model) if solver.model.picture else 1.0)
        u += (1 - share) * (first - u)
        x = (u if solver.floor is None else np.maximum(u, solver.floor))[blur.frame]
    if solver.model.noise.gain:
        x = _with_flux_restored(x, solver)
    filtered = np.where(solver.term.impulses, fit, data) if solver.term.impulses.any() else None
    return replace(
        step,
        x=x,
        converged=change < (options.tolerance or SETTLED),
        impulses=solver.term.impulses,
        filtered=filtered,
        warnings=(NOT_CONVERGED,) * (change > max(options.tolerance, SETTLED)),
        # All that has changed since the fit is the smooth factor that restores the flux.
        fit=fit + smooth(x - step.x, (1, 2), (1,)) if blur.psf.ndim == 3 and x.shape == fit.shape else None,
    )


def _misfit(solver: SplitBregman) -> tuple[Flag, ...]:
    """The one check that needs no blur. `engine/checks.py` has those of an image."""
    fit, model = solver.fit[solver.measured], solver.term.model
    variance = model.noise.variance(fit) + (0.5 * model.scale) ** 2
    if not fit.size or np.mean(np.square(solver.data[solver.measured] - fit) / variance) <= 2**2:
        return ()
    text = "the residual is over twice the noise, so the result does not explain the data"
    return (Flag("residual-too-large", f"{text}; check the operator, or lower smoothness"),)


def _with_flux_restored(x: Array, solver: SplitBregman) -> Array:
    """Scale each region to the photons counted there, some of which the penalty takes away."""
    splitting, noise = solver.splitting, solver.model.noise
    volume = solver.blur.psf.ndim == 3
    base = solver.model.floor or noise.offset
    # Where the fit has fewer photons than this, the missing ones are added instead.
    few = 0.02 * noise.gain + 0.1 * noise.noise_level

    def photons(image: Array) -> Array:
        return np.maximum(smooth(image - base, _FLUX_GAPS, _FLUX_GAPS[:3] * volume), 0) + few

    # A saturated pixel counted at least what it shows.
    clipped = noise.saturated(solver.data) & ~solver.term.impulses & (solver.data > solver.fit)
    counted = photons(solver.blur.as_image(np.where(solver.measured | clipped, solver.data, solver.fit)))
    blurring = solver.blur.as_image(solver.fit) - splitting.u[splitting.frame]
    # x plus that stays near its blur, for a second pass, unless the PSF is as wide as a volume's can be.
    for _ in range(1 if volume else 2):
        x = (x - base + few) * (counted / photons(x + blurring)) + (base - few)
        if solver.model.floor is not None:
            np.maximum(x, base, out=x)
    return x
