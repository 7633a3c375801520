"""Rows for weighted total variation."""

import math
from dataclasses import replace
from functools import partial

from ..iteration.driver import Monitor
from ..iteration.problem import Problem
from ..operators.blur import Blur
from ..parameters.data_error import with_noise_level
from ..parameters.default_mu import sharpness
from ..solvers.weighted_tv import WeightedTVOptions, weighted_tv
from .method import Method

# With fewer measurements than this for each unknown, the penalty has to find the edges by stages.
_UNDERSAMPLED = 0.8
# The last μ, the stages, and λ for data with no noise.
_FOR_BLUR = (76.5, 1, 0.002)
_FOR_UNDERSAMPLING = (15.0, 12, 0.35)
_LAST_STAGE = 200


def _rule(problem: Problem, options: WeightedTVOptions, monitor: Monitor) -> WeightedTVOptions:
    A = problem.operator
    undersampled = not isinstance(A, Blur) and problem.rows < _UNDERSAMPLED * math.prod(A.domain_shape)
    mu, stages, least_lam = _FOR_UNDERSAMPLING if undersampled else _FOR_BLUR
    stages = options.stages or stages
    if options.lam is None:
        options = with_noise_level(problem, options, monitor)
    return replace(
        options,
        lam=options.lam or max(least_lam, _lam_for_noise(problem, options)),
        mu=options.mu or mu,
        stages=stages,
        max_iterations=options.max_iterations
        or min((stages - 1) * options.stage_iterations + _LAST_STAGE, 1_000_000),
    )


def _lam_for_noise(problem: Problem, options: WeightedTVOptions) -> float:
    """λ grows with the noise's variance, as a prior's weight does, and slowly with the noise gain of A."""
    noise = (options.noise_level or 0.0) / problem.data_levels.unit
    return min(0.05 * sharpness(problem) ** 0.5 * noise**2, noise)


_row = partial(
    Method,
    family="Weighted total variation",
    source="Lazzaro, Loli Piccolomini and Zama (2019), Algorithms 2.1 and 4.1",
    options=WeightedTVOptions,
    rule=_rule,
    memory=lambda pixels, ndim, options: (24 + 8 * ndim) * 4 * pixels,
    describe=lambda options: f"Weighted the total variation by lam = {options.lam:.3g}.",
)

ROWS: tuple[Method, ...] = (
    _row(
        name="fwsb",
        description="Edge-weighted total variation by a fast matrix splitting, for flat scenes and MRI.",
        solver=partial(weighted_tv, gauss_seidel=False),
    ),
    _row(
        name="wsb-gs",
        description="The same model as fwsb, with Gauss–Seidel for its linear systems.",
        solver=partial(weighted_tv, gauss_seidel=True),
    ),
)
