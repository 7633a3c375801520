"""Starting points and step lengths, also where the data leave a hole or an unknown margin.

The papers have no such gaps. Their starting points, 0 and Aᵀf, are black there, and a penalty that
moves a pixel by under a grey level a step would not fill a gap before the iterations stop.
"""

from dataclasses import replace

import numpy as np

from ..base.arrays import Array, Mask
from ..iteration.problem import Problem
from ..operators.blur import Blur
from ..pixels.missing import fill_missing

# The power method approaches the norm from below.
_MARGIN = 1.03


def withholding(problem: Problem, rows: Mask) -> Problem:
    """The problem without some scattered rows, which count as impulses and not as holes."""
    impulses = rows if problem.impulses is None else problem.impulses | rows
    return replace(problem.without(rows), impulses=impulses)


def _measured(problem: Problem) -> Mask:
    if problem.valid is None:
        return np.ones(problem.data.shape, bool)
    return problem.valid if problem.impulses is None else problem.valid | problem.impulses


def warm_start(problem: Problem) -> Array | None:
    """The caller's start, or a smooth image that spans the gaps of a blurred one; None if there are none."""
    if problem.start is not None:
        return problem.start.copy()
    blur = problem.operator
    if not isinstance(blur, Blur) or (blur.boundary != "unknown" and _measured(problem).all()):
        return None
    data = problem.data if problem.valid is None else fill_missing(problem.data, problem.valid)
    return Blur(np.flip(blur.psf), blur.domain_shape).forward(blur.first_guess(data))


def first_direction(problem: Problem) -> Array:
    """The first vector of a generalized Krylov space: Aᵀf, unless there are gaps to span."""
    start = warm_start(problem)
    return problem.A.adjoint(problem.f) if start is None or not start.any() else start


def darkening_of_holes(problem: Problem, start: Array) -> Array | None:
    """The slope of ‖Wu‖₁'s low-pass part where no data oppose it; None if there are no holes.

    Left alone, it makes black the cheapest filling of any hole more than a few pixels wide.
    """
    measured = _measured(problem)
    if not isinstance(problem.operator, Blur) or measured.all():
        return None
    return np.sign(start) * np.clip(problem.operator.adjoint((~measured).astype(start.dtype)), 0, 1)


def start_and_residual(problem: Problem) -> tuple[Array, Array]:
    """x₀ and f − Ax₀. The start is zero, as in the papers, unless the data leave gaps."""
    x = warm_start(problem)
    if x is None:
        return np.zeros(problem.operator.domain_shape, problem.f.dtype), problem.f
    return x, problem.f - problem.A.forward(x)


def flat_start(problem: Problem, level: float) -> Array:
    """The caller's start, or a constant image that follows the surroundings where the data leave gaps."""
    x = warm_start(problem)
    if x is None:
        return np.full(problem.operator.domain_shape, level, problem.f.dtype)
    if problem.start is not None:
        return x
    seen = np.clip(problem.A.adjoint(np.ones_like(problem.f)), 0, 1)
    return x + seen**2 * (level - x)


def gradient_step(problem: Problem) -> float:
    """1 / ‖A‖², or a little less. Dropping rows never raises the norm."""
    A = problem.operator
    if type(A) is Blur and A.psf.min() >= 0:
        # Its rows sum to at most 1. If its columns do too then ‖A‖ ≤ 1, with no power method.
        column_sums = A.adjoint(np.ones_like(problem.data))
        if column_sums.max() < 1.001:
            return 1.0
    return 1 / (_MARGIN * A.spectral_norm**2 or 1.0)
