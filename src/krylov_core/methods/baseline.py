"""The row for Richardson–Lucy."""

from dataclasses import dataclass

import numpy as np

from ..base.options import change_tolerance, iteration_limit
from ..criteria.discrepancy import DiscrepancyOptions, describe_noise, until_discrepancy
from ..iteration.driver import Monitor
from ..iteration.problem import Problem, Steps
from ..model.flags import Flag
from ..operators.blur import Blur
from ..parameters.data_error import with_noise_level
from ..solvers.classical import richardson_lucy
from .method import Method

# A measured PSF, or data less their background, dip below zero by about this much of their sum.
_TOLERATED_NEGATIVE = 0.25


@dataclass(frozen=True, kw_only=True)
class RichardsonLucyOptions(DiscrepancyOptions):
    max_iterations: int = iteration_limit(50)
    tolerance: float = change_tolerance(0.0)


def _mostly_positive(values: np.ndarray) -> bool:
    return bool(-values.sum(where=values < 0) <= _TOLERATED_NEGATIVE * values.sum(where=values > 0))


def _refusal(problem: Problem, options: RichardsonLucyOptions) -> str | None:
    A = problem.operator
    if isinstance(A, Blur):
        entries = A.psf
    else:
        # The sum of a few columns shows the signs of A's entries.
        spikes = np.zeros(A.domain_shape, problem.data.dtype)
        spikes.flat[np.random.default_rng(0).integers(spikes.size, size=1 + spikes.size // 1000)] = 1
        entries = A.forward(spikes)
    if _mostly_positive(entries):
        return None
    return "needs a PSF or operator with no negative entries; use method 'mrnsd' for a nonnegative image"


def _rule(problem: Problem, options: RichardsonLucyOptions, monitor: Monitor) -> RichardsonLucyOptions:
    if not _mostly_positive(problem.f):
        monitor.warn(
            Flag(
                "negative-counts",
                "richardson-lucy takes the data as counts, so their many negative values were read as zero; "
                "add the background back or use method 'auto'",
            )
        )
    return with_noise_level(problem, options, monitor)


def _solver(problem: Problem, options: RichardsonLucyOptions) -> Steps:
    return until_discrepancy(richardson_lucy(problem), options.discrepancy(problem))


ROWS: tuple[Method, ...] = (
    Method(
        name="richardson-lucy",
        family="Baseline",
        description="The multiplicative iteration for photon counts, stopped at the noise level.",
        source="Richardson (1972) and Lucy (1974)",
        options=RichardsonLucyOptions,
        solver=_solver,
        rule=_rule,
        refusal=_refusal,
        memory=lambda pixels, ndim, options: 20 * 4 * pixels,
        describe=describe_noise,
        origin="zero",
    ),
)
