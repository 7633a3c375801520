"""Rows for the filtered-residual methods, and for those that their paper compares with."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..base.arrays import Array
from ..base.options import Options, change_tolerance, iteration_limit, option
from ..criteria.discrepancy import (
    DiscrepancyOptions,
    describe_noise,
    discrepancy_search,
    safety_factor,
    until_discrepancy,
)
from ..filters import residual
from ..iteration.driver import Monitor, drive
from ..iteration.problem import Problem, Steps
from ..parameters.data_error import data_error, with_noise_level
from ..parameters.default_mu import sharpness
from ..solvers import classical
from ..solvers.filtered_residuals import Denoiser, cgls, mrnsd
from ..subspaces import SubspaceOptions, basis_bytes, basis_capacity
from .method import Method

FAMILY = "Filtered residuals"
PAPER = "Huang, Huang, Zhao, Xu and Lv (2014)"

# μ must be positive even where no noise is found.
_LEAST_MU = 1e-6

FilteredSolver = Callable[[Problem, Denoiser], Steps]


@dataclass(frozen=True, kw_only=True)
class PlainOptions(DiscrepancyOptions):
    tolerance: float = change_tolerance(1e-9)


@dataclass(frozen=True, kw_only=True)
class FilteredOptions(Options):
    residual_filter: str = option(
        "soft",
        "What denoises the residual: soft thresholding, a 3×3 median or a 9×9 Wiener filter.",
        choices=("soft", "median", "wiener"),
        accepts_callable=True,
    )
    mu: float | None = option(
        None,
        "Twice the soft threshold, in grey levels: larger is smoother. Other filters ignore it.",
        above=0,
    )
    max_iterations: int = iteration_limit(200)
    tolerance: float = change_tolerance(1e-3)


@dataclass(frozen=True, kw_only=True)
class IstaOptions(DiscrepancyOptions):
    mu: float | None = option(None, "The weight of ‖x‖₁: larger darkens the background more.", above=0)
    max_iterations: int = iteration_limit(300)


@dataclass(frozen=True, kw_only=True)
class RrgmresOptions(PlainOptions, SubspaceOptions):
    pass


@dataclass(frozen=True, kw_only=True)
class HybridOptions(DiscrepancyOptions, SubspaceOptions):
    # Only a backstop, for mild blurs, where weighted GCV lets μ drift down until noise takes over.
    eta: float = safety_factor(0.9)
    mu: float | None = option(
        None, "The weight of ‖x‖². By default weighted GCV sets it at each step.", above=0
    )


def _threshold_rule(
    solver: FilteredSolver, problem: Problem, options: FilteredOptions, monitor: Monitor
) -> FilteredOptions:
    """Trial and error, as in the paper, for the μ that leaves a residual the size of the noise."""
    if options.mu is not None or options.residual_filter != "soft":
        return options
    noise = data_error(problem, monitor)
    if noise < _LEAST_MU:
        return replace(options, mu=_LEAST_MU)

    def residual_for(mu: float) -> float:
        last = drive(_filtered(solver, problem, replace(options, mu=mu)), options, monitor, trial=True).step
        return 0.0 if last is None else last.residual or 0.0

    # The best images fit some of the noise: more where the blur is mild and the noise low.
    closeness = max(1 - 2 * sharpness(problem) ** 2 / noise**0.5, 0.7)
    delta = closeness * noise * math.sqrt(problem.rows)
    return replace(options, mu=discrepancy_search(residual_for, delta, 16 * noise, halvings=7))


def _ista_rule(problem: Problem, options: IstaOptions, monitor: Monitor) -> IstaOptions:
    options = with_noise_level(problem, options, monitor)
    return replace(options, mu=options.mu or max(options.grey_noise(problem) / 20, _LEAST_MU))


def _denoiser(problem: Problem, options: FilteredOptions) -> Denoiser:
    chosen = options.residual_filter
    if chosen == "soft":
        return partial(residual.soft_threshold, mu=options.mu or 0.0)
    denoise = chosen if callable(chosen) else {"median": residual.median, "wiener": residual.wiener}[chosen]

    def on_valid_rows(r: Array) -> Array:
        filtered = np.asarray(denoise(r), r.dtype)
        if filtered.shape != r.shape:
            raise ValueError(f"residual_filter must return an array of shape {r.shape}, not {filtered.shape}")
        return filtered if problem.valid is None else filtered * problem.valid

    return on_valid_rows


def _stopped(solver: Callable[[Problem], Steps], problem: Problem, options: PlainOptions) -> Steps:
    return until_discrepancy(solver(problem), options.discrepancy(problem))


def _filtered(solver: FilteredSolver, problem: Problem, options: FilteredOptions) -> Steps:
    return solver(problem, _denoiser(problem, options))


def _ista(problem: Problem, options: IstaOptions) -> Steps:
    return until_discrepancy(classical.ista(problem, options.mu or 0.0), options.discrepancy(problem))


def _rrgmres(problem: Problem, options: RrgmresOptions) -> Steps:
    return _stopped(partial(classical.rrgmres, capacity=basis_capacity(problem, options)), problem, options)


def _hybr(problem: Problem, options: HybridOptions) -> Steps:
    steps = classical.hybr(problem, options.mu, basis_capacity(problem, options))
    return steps if options.mu else until_discrepancy(steps, options.discrepancy(problem))


def _needs_square(problem: Problem, options: RrgmresOptions) -> str | None:
    rows, columns = problem.data.size, math.prod(problem.operator.domain_shape)
    if rows == columns:
        return None
    return (
        f"needs a square operator, and this one has {rows} real values for {columns} unknowns "
        "(the unknown boundary adds a margin); use method 'cgls' or 'hybr'"
    )


def _few_images(pixels: int, ndim: int, options: Options) -> int:
    return 24 * 4 * pixels


def _with_basis(pixels: int, ndim: int, options: SubspaceOptions) -> int:
    return _few_images(pixels, ndim, options) + basis_bytes(pixels, options)


_row = partial(Method, family=FAMILY, memory=_few_images)
_stopped_row = partial(_row, options=PlainOptions, rule=with_noise_level, describe=describe_noise)
_filtered_row = partial(_row, options=FilteredOptions)

ROWS: tuple[Method, ...] = (
    _stopped_row(
        name="cgls",
        description="Conjugate gradients for least squares, stopped when the residual falls to the noise.",
        source=f"{PAPER}, Algorithm 1",
        solver=partial(_stopped, cgls),
    ),
    _stopped_row(
        name="mrnsd",
        description="Nonnegative steepest descent, stopped when the residual falls to the noise.",
        source=f"{PAPER}, Algorithm 3",
        solver=partial(_stopped, mrnsd),
    ),
    _filtered_row(
        name="cgls-like",
        description="CGLS with its residual denoised at each step, so that it need not be stopped early.",
        source=f"{PAPER}, Algorithm 2",
        solver=partial(_filtered, cgls),
        rule=partial(_threshold_rule, cgls),
    ),
    _filtered_row(
        name="mrnsd-like",
        description="MRNSD with its residual denoised at each step; the image stays nonnegative.",
        source=f"{PAPER}, Algorithm 4",
        solver=partial(_filtered, mrnsd),
        rule=partial(_threshold_rule, mrnsd),
    ),
    _stopped_row(
        name="ista",
        description="Gradient steps with soft thresholding of the pixels, for sparse images.",
        source=f"Daubechies, Defrise and De Mol (2004), as written in {PAPER}",
        options=IstaOptions,
        rule=_ista_rule,
        solver=_ista,
    ),
    _stopped_row(
        name="rrgmres",
        description="Range-restricted GMRES, for square operators that are nearly symmetric.",
        source=f"Calvetti, Lewis and Reichel (2000), cited in {PAPER}",
        options=RrgmresOptions,
        solver=_rrgmres,
        refusal=_needs_square,
        memory=_with_basis,
    ),
    _stopped_row(
        name="hybr",
        description="Tikhonov regularization in a Golub–Kahan space, its weight chosen by weighted GCV.",
        source=f"Chung, Nagy and O'Leary (2008), cited in {PAPER}",
        options=HybridOptions,
        solver=_hybr,
        memory=_with_basis,
    ),
)
