"""The final solve of `auto`: a fixed schedule of steps, so that a pixel depends on its surroundings alone."""

from typing import cast

import numpy as np

from ..operators.blur import Blur
from ..problem import Problem, Step, Steps
from .descent import Descent, T
from .options import AutoOptions
from .rule import model_of

_SETTLED = 5e-3


def solve(problem: Problem, options: AutoOptions) -> Steps:
    """Start smooth, where missing pixels and the margin fill in quickly, and sharpen towards mu."""
    model, mu = model_of(problem, options), cast(float, options.mu)
    descent = Descent(cast(Blur, problem.operator), problem.data, problem.valid, model)
    first_mu = min(mu, T["mu0"] / model.scale)
    ramp = min(T["ramp"] * options.max_iterations, 60)
    while True:
        along = min(1.0, descent.steps / ramp)
        descent.advance(first_mu * (mu / first_mu) ** along, T["tau0"] * (T["tau"] / T["tau0"]) ** along)
        now = descent.splitting.snapshot()
        converged = along == 1 and now.change < options.tolerance
        if not converged and descent.steps < options.max_iterations:
            yield Step(now.x, now.residual, mu=mu, change=now.change, converged=False)
            continue
        filtered = np.where(descent.impulses, descent.fit, problem.data) if descent.impulses.any() else None
        yield Step(
            now.x,
            now.residual,
            mu=mu,
            change=now.change,
            converged=now.change < (options.tolerance or _SETTLED),
            impulses=descent.impulses,
            filtered=filtered,
        )
