"""Rows for Tikhonov regularization with a nonlinear diffusion operator."""

from dataclasses import replace
from functools import partial

from ..criteria.discrepancy import describe_noise
from ..iteration.driver import Monitor
from ..iteration.problem import Problem
from ..parameters.data_error import with_noise_level
from ..solvers.nonlinear import NonlinearOptions, nonlinear_tikhonov
from ..subspaces import basis_bytes
from .method import Method

# The slope, in grey levels a pixel, that serves each diffusivity best on photographs.
_CONTRASTS = {"tv": 3.0, "perona-malik": 10.0}


def _rule(problem: Problem, options: NonlinearOptions, monitor: Monitor) -> NonlinearOptions:
    options = replace(options, contrast=options.contrast or _CONTRASTS.get(options.diffusivity))
    return options if options.mu else with_noise_level(problem, options, monitor)


def _memory(pixels: int, ndim: int, options: NonlinearOptions) -> int:
    bases = min(1.5 * basis_bytes(pixels, options, spare=2), max(options.memory_limit * 1e9, 36 * pixels))
    return int(bases) + (20 + 4 * ndim) * 4 * pixels


_row = partial(
    Method,
    family="Nonlinear regularizers",
    source="Morigi, Reichel and Sgallari",
    options=NonlinearOptions,
    rule=_rule,
    memory=_memory,
    describe=describe_noise,
    general_penalty=True,
)

ROWS: tuple[Method, ...] = (
    _row(
        name="gks",
        description="Tikhonov with an edge-preserving diffusion penalty, in a generalized Krylov space.",
        solver=partial(nonlinear_tikhonov, generalized=True),
    ),
    _row(
        name="ks",
        description="The same penalty as gks in a plain Krylov space, which the penalty does not steer.",
        solver=partial(nonlinear_tikhonov, generalized=False),
    ),
)
