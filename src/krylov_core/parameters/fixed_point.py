"""The fixed-point rule of Ito, Jin and Takeuchi, which balances the two terms: Algorithm 5."""

from dataclasses import dataclass, replace

import numpy as np

from ..base.options import option
from ..iteration.driver import Monitor, drive
from ..iteration.problem import Problem
from ..model.flags import Flag
from ..operators.framelet import Framelet
from ..solvers.projected_bregman import GolubKahanOptions, sb_gk

_MOST_STEPS = 50
# Data that are fitted exactly send mu to infinity, and pure noise sends it to zero.
_MU_RANGE = (1e-6, 1e6)


@dataclass(frozen=True, kw_only=True)
class FixedPointOptions(GolubKahanOptions):
    gamma: float = option(
        5.0, "The rule makes the penalty γ times the data term: larger is smoother.", above=0, maximum=1e6
    )
    initial_mu: float = option(
        1.0, "Where the search for mu starts.", minimum=_MU_RANGE[0], maximum=_MU_RANGE[1]
    )
    mu_tolerance: float = option(
        1e-3, "Stop the search when mu changes by less than this fraction.", above=0, maximum=1
    )


def fixed_point(problem: Problem, options: FixedPointOptions, monitor: Monitor) -> FixedPointOptions:
    """Iterate ``μ ← ‖Wu‖₁ / (γ/2 ‖Au − f‖²)``, where u is the SB-GK solution for μ."""
    if options.mu is not None:
        return options
    W, mu = Framelet(problem.operator.domain_shape), options.initial_mu
    for index in range(_MOST_STEPS):
        monitor.searching(1 - 0.8**index)
        trial = replace(options, mu=mu)
        step = drive(sb_gk(problem, trial), trial, monitor, trial=True).step
        if step is None or not step.residual:
            return trial
        penalty = np.abs(W.forward(step.x)).sum(dtype=float)
        mu = float(np.clip(penalty / (options.gamma / 2 * step.residual**2), *_MU_RANGE))
        if abs(mu - trial.chosen_mu) <= options.mu_tolerance * trial.chosen_mu:
            return trial
    monitor.warn(
        Flag(
            "mu-not-settled",
            f"the search for mu had not settled after {_MOST_STEPS} steps; give mu or use method 'sb-gk'",
        )
    )
    return trial
