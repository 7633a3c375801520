"""Iterations that the papers compare with: ISTA, RRGMRES, HyBR and Richardson–Lucy."""

import numpy as np

from ..base.arrays import norm
from ..criteria.gcv import ProjectedTikhonov
from ..filters.residual import soft_threshold
from ..iteration.problem import Problem, Step, Steps
from ..subspaces import GolubKahan
from .least_squares import ProjectedFit
from .start import flat_start, gradient_step, start_and_residual

# HyBR stops when its GCV estimate of the error moves by less than this part of the first, or
# goes back to the lowest estimate when this many further steps have not bettered it.
_FLAT = 1e-6
_PATIENCE = 4


def ista(problem: Problem, mu: float) -> Steps:
    """Iterative shrinkage for ``‖Ax − f‖² + μ ‖x‖₁``."""
    A, f, step = problem.A, problem.f, gradient_step(problem)
    x, r = start_and_residual(problem)
    while True:
        x = soft_threshold(x + step * A.adjoint(r), step * mu)
        r = f - A.forward(x)
        residual = norm(r)
        yield Step(x, residual, residual**2 + mu * float(np.abs(x).sum(dtype=float)))


def rrgmres(problem: Problem, capacity: int) -> Steps:
    """Range-restricted GMRES: the least residual in span{Af, A²f, …}.

    The space is built from the whole operator and the filled-in data, so that it has no holes
    where rows are dropped.
    """
    A, shape = problem.operator, problem.operator.domain_shape
    fit = ProjectedFit(problem, capacity)
    direction = A.forward(problem.data.reshape(shape))
    if problem.start is not None and fit.expand(problem.start):
        fit.move(fit.least_squares()[0])
        direction = A.forward(fit.r.reshape(shape))
    while True:
        if fit.space.full:
            fit.restart()
            direction = A.forward(fit.r.reshape(shape))
        if not fit.expand(direction.reshape(shape)):
            return "breakdown"
        yield Step(fit.move(fit.least_squares()[0]), norm(fit.r))
        direction = fit.space.AV[-1] if problem.valid is None else A.forward(fit.space.V[-1])


def hybr(problem: Problem, mu: float | None, capacity: int) -> Steps:
    """Tikhonov regularization in a growing Golub–Kahan space; weighted GCV chooses μ at each step."""
    # A start close to the data would leave GCV too little signal to find.
    origin = flat_start(problem, float(start_and_residual(problem)[0].mean(dtype=float)))
    space = GolubKahan(problem.A, problem.f - problem.A.forward(origin), capacity)
    weights, scores = [], []
    x = base = origin
    chosen = mu or 0.0
    while True:
        if space.full:
            # A residual holds too little signal for GCV, so μ stays as it is from here on.
            base, mu = x, chosen
            space.restart(problem.f - problem.A.forward(x))
        if not space.step():
            return "breakdown"
        small = ProjectedTikhonov(space.B, space.rhs)
        # One vector leaves GCV nothing to compare.
        if mu is None and len(space) > 1:
            weights.append(small.adaptive_weight())
            chosen = small.weighted_gcv_mu(float(np.mean(weights)))
        y = small.solution(chosen, np.zeros(len(space)) if base is origin else space.V.project(origin - base))
        x = base + space.V.combine(y)
        step = Step(x, float(np.linalg.norm(space.B @ y - space.rhs)), mu=chosen)
        yield step
        if mu is None and weights:
            scores.append(float(small.gcv(chosen, problem.rows)))
            age = len(scores) - 1 - int(np.argmin(scores))
            if not age:
                best = step
            if age == _PATIENCE:
                yield best
                return "converged"
            if len(scores) > 1 and abs(scores[-2] - scores[-1]) < _FLAT * scores[0]:
                return "converged"


def richardson_lucy(problem: Problem) -> Steps:
    """Richardson–Lucy, ``x ← x Aᵀ(f / Ax) / Aᵀ1``, from a constant. Negative data count as zero."""
    A, f = problem.A, np.maximum(problem.f, 0)
    coverage = A.adjoint(np.ones_like(f))
    # Where the data scarcely see a pixel, the ratio would be rounding error.
    seen = coverage > 1e-4 * coverage.max()
    gain = np.divide(1, coverage, out=np.zeros_like(coverage), where=seen)
    level = float(f.sum(dtype=float)) / (float(coverage.sum(dtype=float)) or 1.0)
    x = np.maximum(flat_start(problem, level), 1e-3 * level)
    darkest = 10 * np.finfo(f.dtype).eps * (float(f.max()) or 1.0)
    fit = A.forward(x)
    while True:
        x = np.where(seen, x * np.maximum(gain * A.adjoint(f / np.maximum(fit, darkest)), 0), x)
        fit = A.forward(x)
        yield Step(x, norm(fit - problem.f))
