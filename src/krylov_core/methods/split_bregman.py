"""The methods of "Krylov subspace split Bregman methods"."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..base.options import option
from ..criteria.discrepancy import describe_noise
from ..criteria.search_range import with_range
from ..iteration.driver import Monitor
from ..iteration.problem import Problem
from ..parameters.cross_validation import ValidationOptions, cross_validate, solves_at_once
from ..parameters.data_error import with_noise_level
from ..parameters.default_mu import NOISE_FLOOR, l1_mu, l1_scale, l2_mu
from ..parameters.fixed_point import FixedPointOptions, fixed_point
from ..parameters.median_stage import MedianOptions, describe_impulses, drop_impulses
from ..solvers.bregman import ConjugateGradientOptions, sb_cg
from ..solvers.projected_bregman import (
    GeneralizedKrylovOptions,
    GolubKahanOptions,
    LinearizedOptions,
    linearized_bregman,
    sb_gk,
    sb_gks,
)
from ..subspaces import basis_bytes
from .method import Method

PAPER = "Alotaibi, Buccini and Reichel, Krylov subspace split Bregman methods"


@dataclass(frozen=True, kw_only=True)
class CrossValidationOptions(GeneralizedKrylovOptions, ValidationOptions):
    score: str = option(
        "l2",
        "The norm of the misfit on withheld pixels; l1 is less swayed by their impulses.",
        choices=("l2", "l1"),
    )


@dataclass(frozen=True, kw_only=True)
class FilteredOptions(GeneralizedKrylovOptions, MedianOptions):
    pass


def mu_from(formula: Callable[[Problem], float]) -> Callable[[Problem, Any, Monitor], Any]:
    """The rule that takes mu from `formula` unless it was given."""

    def rule(problem: Problem, options: Any, monitor: Monitor) -> Any:
        return options if options.mu is not None else replace(options, mu=formula(problem))

    return rule


def _cross_validated(problem: Problem, options: Any, monitor: Monitor) -> Any:
    scale = l1_scale(problem)
    options = with_range(options, 10 * scale, 90 * scale)
    if options.mu is not None:
        return options
    mus = np.linspace(options.mu_min, options.mu_max, options.candidates)
    order = 1 if options.score == "l1" else 2
    return replace(options, mu=cross_validate(problem, options, monitor, sb_gks, mus, order))


def _linearized_rule(problem: Problem, options: Any, monitor: Monitor) -> Any:
    options = with_noise_level(problem, options, monitor)
    return replace(options, mu=options.mu or max(options.grey_noise(problem), NOISE_FLOOR) / 2)


def _working_memory(pixels: int, ndim: int, options: Any) -> int:
    """The framelet's bands, the sweep's planes and a score of images."""
    return 4 * pixels * (3**ndim + 3**ndim // 2 + 20)


def _golub_kahan_memory(pixels: int, ndim: int, options: Any) -> int:
    return _working_memory(pixels, ndim, options) + 8 * pixels * options.dimension


def _generalized_memory(pixels: int, ndim: int, options: Any) -> int:
    return _working_memory(pixels, ndim, options) + basis_bytes(pixels, options)


def _validation_memory(pixels: int, ndim: int, options: Any) -> int:
    return _generalized_memory(pixels, ndim, options) * (1 if options.mu else solves_at_once(pixels, options))


_row = partial(Method, family="Split Bregman", source=PAPER)
_cg_row = partial(_row, options=ConjugateGradientOptions, memory=_working_memory, local=True)
_gk_row = partial(_row, solver=sb_gk, memory=_golub_kahan_memory)
_gks_row = partial(_row, options=GeneralizedKrylovOptions, solver=sb_gks, memory=_generalized_memory)

ROWS = (
    _cg_row(
        name="sb-l2-cg",
        description="Framelet split Bregman for Gaussian noise, with CGLS inside, for any operator.",
        rule=mu_from(l2_mu),
        solver=partial(sb_cg, l1=False),
    ),
    _cg_row(
        name="sb-l1-cg",
        description="Framelet split Bregman for impulse noise, with CGLS inside, for any operator.",
        rule=mu_from(l1_mu),
        solver=partial(sb_cg, l1=True),
    ),
    _gk_row(
        name="sb-gk",
        description="Split Bregman for Gaussian noise in a small Golub–Kahan space: quick, but soft.",
        options=GolubKahanOptions,
        rule=mu_from(l2_mu),
    ),
    _gks_row(
        name="sb-gk2",
        description="Split Bregman for Gaussian noise in a growing, generalized Krylov space.",
        rule=mu_from(l2_mu),
        solver=partial(sb_gks, l1=False),
    ),
    _gks_row(
        name="sb-gks",
        description="Split Bregman for impulse noise in a growing, generalized Krylov space.",
        rule=mu_from(l1_mu),
    ),
    _gk_row(
        name="sb-gk-fp",
        description="sb-gk with mu chosen by a fixed-point iteration, which needs no noise level.",
        options=FixedPointOptions,
        rule=fixed_point,
    ),
    _gks_row(
        name="sb-gks-cv",
        description="sb-gks with mu chosen by cross validation, which takes 64 solves.",
        options=CrossValidationOptions,
        rule=_cross_validated,
        memory=_validation_memory,
    ),
    _gks_row(
        name="f-sb-gks",
        description="sb-gks without the pixels that a median filter finds noisy, for dense impulses.",
        options=FilteredOptions,
        filter=drop_impulses,
        describe=describe_impulses,
        rule=mu_from(l1_mu),
    ),
    _gk_row(
        name="plb",
        description="Linearized Bregman for Gaussian noise, in a Golub–Kahan space sized to the noise.",
        source="Buccini, Pasha and Reichel, Linearized Krylov subspace Bregman iteration "
        "with nonnegativity constraint",
        options=LinearizedOptions,
        rule=_linearized_rule,
        solver=linearized_bregman,
        describe=describe_noise,
    ),
)
