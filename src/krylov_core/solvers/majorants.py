"""Majorization-minimization for ``1/p ‖Ax − f‖ₚᵖ + μ/q ‖Wx‖_q^q`` in a generalized Krylov space.

Each |t|ᶻ is smoothed to (t² + ε²)^(z/2). An iteration minimizes a quadratic that lies above the
objective and touches it at the current x, then adds that quadratic's gradient to the space.
W is the framelet, or the caller's L.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, norm
from ..base.options import option
from ..criteria.gcv import TikhonovPencil
from ..iteration.problem import Problem, Step, Steps
from ..kernels.framelet_steps import FrameletDescent
from ..operators.base import Operator
from ..operators.framelet import Framelet
from ..subspaces import GeneralizedKrylov, SubspaceOptions, basis_capacity
from ..subspaces.framelet_gram import framelet_gram
from ..subspaces.generalized import MappedBasis
from .linear_steps import GeneralizedKrylovStep
from .smoothed_norm import misfit_descent, weights
from .start import first_direction


@dataclass(frozen=True, kw_only=True)
class NormOptions(SubspaceOptions):
    p: float = option(
        0.8, "The data term's exponent: 2 for Gaussian noise, 1 or less for impulses.", above=0, maximum=2
    )
    q: float = option(
        0.1, "The penalty's exponent: smaller gives sparser detail and flatter areas.", above=0, maximum=2
    )
    epsilon: float = option(
        1.0, "Both terms are quadratic below this many grey levels.", minimum=1e-4, maximum=1e4
    )


@dataclass(frozen=True, kw_only=True)
class LpLqOptions(NormOptions):
    mu: float | None = option(None, "The weight of the penalty: larger is smoother.", above=0, maximum=1e12)


def _dropped_part(problem: Problem, options: NormOptions) -> float:
    """What the rows that do not count, whose misfit is zero, add to its smoothed norm."""
    return (problem.f.size - problem.rows) * options.epsilon**options.p / options.p


class _Tangent:
    """The smoothed objective at x: the misfit v and the coefficients u, with their weights."""

    def __init__(self, problem: Problem, options: NormOptions, x: Array, v: Array, u: Array) -> None:
        self.x, self.v, self.u = x, v, u
        self.w_fid, fidelity = weights(v, options.p, options.epsilon)
        self._fidelity = fidelity - _dropped_part(problem, options)
        self.w_reg, self._penalty = weights(u, options.q, options.epsilon)

    def step(self, mu: float) -> Step:
        return Step(self.x, norm(self.v), self._fidelity + mu * self._penalty, mu)


def fixed_majorant(problem: Problem, options: LpLqOptions) -> Steps:
    """FMM-GKS, Algorithm 1."""
    L = problem.regularizer
    return _fixed_for_framelet(problem, options) if L is None else _fixed_for(L, problem, options)


def _fixed_for(L: Operator, problem: Problem, options: LpLqOptions) -> Steps:
    """The majorant's curvature is that of the smoothed norms at zero, and its slope is the objective's."""
    assert options.mu is not None
    A, f, mu, x = problem.A, problem.f, options.mu, first_direction(problem)
    space = GeneralizedKrylov(A, f.dtype, basis_capacity(problem, options))
    LV = MappedBasis(space.V, L.forward, L.range_shape)
    of_fit, of_penalty = options.epsilon ** (options.p - 2), mu * options.epsilon ** (options.q - 2)
    space.expand(x)
    at = _Tangent(problem, options, x, A.forward(x) - f, L.forward(x))
    while len(space):
        gradient = A.adjoint(at.w_fid * at.v) + mu * L.adjoint(at.w_reg * at.u)
        curvature = of_fit * space.gram + of_penalty * LV.gram()
        move = space.V.combine(np.linalg.lstsq(curvature, -space.V.project(gradient))[0])
        x, moved, bent = x + move, A.forward(move), L.forward(move)
        at = _Tangent(problem, options, x, at.v + moved, at.u + bent)
        yield at.step(mu)
        if space.full:
            space.restart(x)
            LV.reset()
        space.expand(gradient + of_fit * A.adjoint(moved) + of_penalty * L.adjoint(bent))
    return "breakdown"


def _fixed_for_framelet(problem: Problem, options: LpLqOptions) -> Steps:
    """The majorant's curvature is fixed and WᵀW = I, so a split Bregman step minimizes it."""
    assert options.mu is not None
    mu, p, q, epsilon, f = options.mu, options.p, options.q, options.epsilon, problem.f
    weight, dropped = 1 / (mu * epsilon ** (q - p)), _dropped_part(problem, options)
    descend = FrameletDescent(problem.operator.domain_shape, f.dtype, q, epsilon)

    def majorant(x: Array, fit: Array) -> tuple[Array, Array, Step]:
        """f + ω_fid; Wᵀω_reg, by WᵀW = I; and what is known of x."""
        data, fidelity, residual = misfit_descent(fit, f, p, epsilon)
        image, penalty = descend(x)
        return data, image, Step(x, residual, fidelity - dropped + mu * penalty, mu)

    x = first_direction(problem)
    step = GeneralizedKrylovStep(problem, weight, basis_capacity(problem, options))
    data, image, _ = majorant(x, problem.A.forward(x))
    while True:
        next_data, next_image, iterate = majorant(*step.solve(weight, data, image))
        yield iterate
        if step.empty:
            return "breakdown"
        step.advance(weight, data, image)
        data, image = next_data, next_image


class Gcv(NamedTuple):
    """The data on which the GCV function is evaluated, and the interval of mu."""

    data: Array
    low: float
    high: float


def adaptive_majorant(problem: Problem, options: NormOptions, mu: float, gcv: Gcv | None = None) -> Steps:
    """AMM-GKS, Algorithm 3. With `gcv`, each iteration moves `mu` to a minimum of the GCV function."""
    A, f = problem.A, problem.f
    W, x = problem.regularizer or Framelet(A.domain_shape), first_direction(problem)
    space = GeneralizedKrylov(A, f.dtype, basis_capacity(problem, options))
    space.expand(x)
    if not len(space):
        yield Step(x, norm(f), mu=mu)
        return "breakdown"
    WV = None if problem.regularizer is None else MappedBasis(space.V, W.forward, W.range_shape)
    at = _Tangent(problem, options, x, A.forward(x) - f, W.forward(x))
    while True:
        w_fid, w_reg = at.w_fid, at.w_reg
        del at
        pencil = TikhonovPencil(space.AV.gram(w_fid), WV.gram(w_reg) if WV else framelet_gram(space.V, w_reg))
        rhs = space.AV.project(w_fid * f)
        if gcv is not None:
            judged = rhs if gcv.data is f else space.AV.project(w_fid * gcv.data)
            mu = pencil.gcv_mu(judged, gcv.low, gcv.high) or mu
        y = pencil.solve(mu, rhs)
        x = space.V.combine(y)
        v, u = space.AV.combine(y) - f, W.forward(x)
        gradient = A.adjoint(w_fid * v) + mu * W.adjoint(np.multiply(u, w_reg, out=w_reg))
        del w_reg
        at = _Tangent(problem, options, x, v, u)
        yield at.step(mu)
        if space.full:
            # A restarted space has forgotten the noise, so GCV could no longer weigh it.
            space.restart(x)
            gcv = None
            if WV:
                WV.reset()
        space.expand(gradient)
