"""Where a descent on ½‖Ax − f‖² starts, and how long a step it may take."""

import numpy as np

from ..base.arrays import Array
from ..iteration.problem import Problem
from ..operators.blur import Blur
from .start import warm_start

# The power method approaches the norm from below.
_MARGIN = 1.03


def start_and_residual(problem: Problem) -> tuple[Array, Array]:
    """x₀ and f − Ax₀. The start is zero, as in the papers, unless the data leave gaps."""
    x = warm_start(problem)
    if x is None:
        return np.zeros(problem.operator.domain_shape, problem.f.dtype), problem.f
    return x, problem.f - problem.A.forward(x)


def flat_start(problem: Problem, level: float) -> Array:
    """A constant image, save that it follows the surroundings where the data leave it unseen."""
    x = warm_start(problem)
    if x is None:
        return np.full(problem.operator.domain_shape, level, problem.f.dtype)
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
