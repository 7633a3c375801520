"""ℓp-ℓq minimization, with and without a median filter first."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.options import option
from ..criteria.search_range import RangeOptions, with_range
from ..iteration.driver import Monitor
from ..iteration.problem import Problem, Steps
from ..parameters.cross_validation import (
    ValidationOptions,
    candidate_count,
    fold_count,
    modified_cross_validate,
    solves_at_once,
)
from ..parameters.default_mu import lplq_mu
from ..parameters.median_stage import MedianOptions, describe_impulses, neighbours_agree, replace_impulses
from ..solvers.majorants import Gcv, LpLqOptions, NormOptions, adaptive_majorant, fixed_majorant
from ..subspaces import basis_bytes
from ..subspaces.framelet_gram import stencil_bytes
from .method import Method

_PAPER = (
    "Alotaibi, Buccini and Reichel, Restoration of blurred images corrupted by impulse noise "
    "via median filters and ℓp-ℓq minimization"
)
_MAJORANTS = (
    "Huang, Lanza, Morigi, Reichel and Sgallari, Majorization–minimization generalized Krylov "
    "subspace methods for ℓp-ℓq optimization applied to image restoration"
)


@dataclass(frozen=True, kw_only=True)
class McvOptions(ValidationOptions, LpLqOptions):
    folds: int = fold_count(10)
    candidates: int = candidate_count(10)


@dataclass(frozen=True, kw_only=True)
class GcvOptions(RangeOptions, NormOptions):
    pass


@dataclass(frozen=True, kw_only=True)
class SmoothGcvOptions(GcvOptions):
    smoothing: float = option(
        1.0,
        "The standard deviation, in pixels, of the Gaussian that smooths the data for GCV.",
        minimum=0,
        maximum=100,
    )


@dataclass(frozen=True, kw_only=True)
class MedianMcvOptions(MedianOptions, McvOptions):
    pass


@dataclass(frozen=True, kw_only=True)
class MedianGcvOptions(MedianOptions, GcvOptions):
    pass


def _default_mu(problem: Problem, options: Any, monitor: Monitor) -> Any:
    return options if options.mu is not None else replace(options, mu=lplq_mu(problem, options))


def _around_formula(problem: Problem, options: Any, monitor: Monitor, below: float, above: float) -> Any:
    if options.mu_min is not None and options.mu_max is not None:
        return options
    mu = lplq_mu(problem, options)
    return with_range(options, mu / below, mu * above)


def _modified_cv(problem: Problem, options: Any, monitor: Monitor) -> Any:
    options = _around_formula(problem, options, monitor, 20, 1.25)
    if options.mu is not None:
        return options
    mus = np.geomspace(options.mu_min, options.mu_max, options.candidates)
    return replace(options, mu=modified_cross_validate(problem, options, monitor, fixed_majorant, mus))


def _with_mu(problem: Problem, options: Any) -> Steps:
    return adaptive_majorant(problem, options, options.mu)


def _with_gcv(problem: Problem, options: Any, data: Array | None = None) -> Steps:
    gcv = Gcv(problem.f if data is None else data, options.mu_min, options.mu_max)
    return adaptive_majorant(problem, options, math.sqrt(gcv.low * gcv.high), gcv)


def _with_smoothed_gcv(problem: Problem, options: Any) -> Steps:
    from scipy import ndimage  # Slow to import, and no other row needs it.

    if not neighbours_agree(problem):
        return _with_gcv(problem, options)
    smooth = ndimage.gaussian_filter(problem.data, options.smoothing)
    return _with_gcv(problem, options, smooth if problem.valid is None else smooth * problem.valid)


def _fixed_memory(pixels: int, ndim: int, options: Any) -> int:
    """A score of images, a volume's three bands across its planes before and after, and the space."""
    return 4 * pixels * (20 + 6 * (ndim == 3)) + basis_bytes(pixels, options)


def _adaptive_memory(pixels: int, ndim: int, options: Any) -> int:
    """Coefficients and weights in every band, a framelet transform in progress, and the space."""
    return 4 * pixels * (3 * 3**ndim + 20) + basis_bytes(pixels, options) + stencil_bytes(pixels, ndim)


def _validation_memory(pixels: int, ndim: int, options: Any) -> int:
    return _fixed_memory(pixels, ndim, options) * (1 if options.mu else solves_at_once(pixels, options))


_row = partial(Method, family="ℓp-ℓq", source=_PAPER, memory=_fixed_memory, general_penalty=True)
_mcv_row = partial(_row, rule=_modified_cv, solver=fixed_majorant, memory=_validation_memory)
_gcv_row = partial(
    _row, rule=partial(_around_formula, below=1, above=4), solver=_with_gcv, memory=_adaptive_memory
)

ROWS = (
    _row(
        name="fmm-gks",
        description="ℓp-ℓq minimization with a fixed majorant: cheap iterations, but many.",
        source=_MAJORANTS,
        options=LpLqOptions,
        rule=_default_mu,
        solver=fixed_majorant,
    ),
    _row(
        name="amm-gks",
        description="ℓp-ℓq minimization with an adaptive majorant: dearer iterations that go further.",
        source=_MAJORANTS,
        options=LpLqOptions,
        rule=_default_mu,
        solver=_with_mu,
        memory=_adaptive_memory,
    ),
    _mcv_row(
        name="mm-gks-mcv",
        description="fmm-gks with mu chosen by modified cross validation, which takes 200 solves.",
        options=McvOptions,
    ),
    _gcv_row(
        name="mm-gks-gcv",
        description="amm-gks with mu chosen at each iteration by generalized cross validation.",
        options=GcvOptions,
    ),
    _mcv_row(
        name="m-mcv",
        description="mm-gks-mcv after a median filter has replaced the impulses.",
        options=MedianMcvOptions,
        filter=replace_impulses,
        describe=describe_impulses,
    ),
    _gcv_row(
        name="m-gcv",
        description="mm-gks-gcv after a median filter has replaced the impulses, for dense or mixed noise.",
        options=MedianGcvOptions,
        filter=replace_impulses,
        describe=describe_impulses,
    ),
    _gcv_row(
        name="gcv-smooth",
        description="mm-gks-gcv with GCV evaluated on smoothed data, so that impulses sway it less.",
        source="Buccini and Reichel, Generalized cross validation for ℓp-ℓq minimization",
        options=SmoothGcvOptions,
        solver=_with_smoothed_gcv,
    ),
)
