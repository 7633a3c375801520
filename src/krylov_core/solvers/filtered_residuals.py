"""CGLS and MRNSD, plain or with the residual denoised at every step (Huang, Huang, Zhao, Xu and Lv).

With no filter, the recurrences of Algorithms 2 and 4 are those of Algorithms 1 and 3, so there is
one loop for each pair. `r` is the filtered residual, whose norm is reported as the objective, and
`misfit` is the true one.
"""

import math
from collections.abc import Callable

import numpy as np

from ..base.arrays import Array, dot, norm
from ..iteration.problem import Problem, Step, Steps
from .start import flat_start, start_and_residual

Denoiser = Callable[[Array], Array]


def cgls(problem: Problem, denoise: Denoiser | None = None) -> Steps:
    """Conjugate gradients for least squares: Algorithm 1, or with `denoise` Algorithm 2."""
    A = problem.A
    x, r = start_and_residual(problem)
    misfit, s = r, A.adjoint(r)
    p, gamma = s, dot(s, s)
    while True:
        q = A.forward(p)
        curvature = dot(q, q)
        if not (gamma > 0 and curvature > 0):
            return "breakdown"
        # Unfiltered, ⟨s, p⟩ is γ but for rounding, and unlike γ it stays stable after convergence.
        alpha = (dot(s, p) if denoise is None else gamma) / curvature
        x = x + alpha * p
        misfit = misfit - alpha * q
        r = misfit if denoise is None else denoise(r - alpha * q)
        yield _step(x, alpha * norm(p), misfit, r)
        if not r.any():
            return "converged"
        s = A.adjoint(r)
        previous, gamma = gamma, dot(s, s)
        # A filter breaks the orthogonality that gives β its short form.
        beta = gamma / previous if denoise is None else -dot(A.forward(s), q) / curvature
        p = s + beta * p


def mrnsd(problem: Problem, denoise: Denoiser | None = None) -> Steps:
    """Modified residual norm steepest descent: Algorithm 3, or with `denoise` Algorithm 4."""
    A = problem.A
    # The bound is the user's zero, which lies below grey level 0 when an offset was removed.
    bound = min(problem.levels.level(0.0), 0.0)
    # The paper starts from zero, where the iteration cannot move.
    level = float(np.abs(problem.operator.first_guess(problem.data) - bound).mean(dtype=float))
    x = np.maximum(flat_start(problem, level + bound), bound + 1e-3 * level)
    r = misfit = problem.f - A.forward(x)
    while True:
        s = A.adjoint(r)
        p = (x - bound) * s
        q = A.forward(p)
        gamma, curvature = dot(s, p), dot(q, q)
        if not (gamma > 0 and curvature > 0):
            yield _step(x, math.inf, misfit, r)
            return "breakdown"
        # Where pᵢ < 0, the room −fᵢ/pᵢ is −1/sᵢ.
        steepest = -float(s.min(initial=0, where=p < 0))
        alpha = min(gamma / curvature, 1 / steepest if steepest else math.inf)
        x = np.maximum(x + alpha * p, bound)
        misfit = misfit - alpha * q
        r = misfit if denoise is None else denoise(r - alpha * q)
        yield _step(x, alpha * norm(p), misfit, r)
        if not r.any():
            return "converged"


def _step(x: Array, distance: float, misfit: Array, r: Array) -> Step:
    size = norm(x)
    return Step(x, residual=norm(misfit), objective=norm(r), change=distance / size if size else math.inf)
