"""Majorization-minimization for ``1/p ‖Ax − f‖ₚᵖ + μ/q ‖Wx‖_q^q`` in a generalized Krylov space.

Each |t|ᶻ is smoothed to (t² + ε²)^(z/2). An iteration minimizes a quadratic that lies above the
objective and touches it at the current x, then adds that quadratic's gradient to the space.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, norm
from ...base.jit import kernel
from ...base.options import option
from ...criteria.gcv import TikhonovPencil
from ...iteration.problem import Problem, Step, Steps
from ...operators.framelet import Framelet
from ...subspaces import GeneralizedKrylov, SubspaceOptions, basis_capacity
from ...subspaces.framelet_gram import framelet_gram
from ..framelet_steps import FrameletDescent
from ..linear_steps import GeneralizedKrylovStep
from ..start import first_direction
from .smoothed_norm import weights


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


def _data_term(problem: Problem, options: NormOptions, v: Array) -> tuple[Array, float]:
    """The weights of the misfit v, and its smoothed norm over the rows that count."""
    w_fid, fidelity = weights(v, options.p, options.epsilon)
    return w_fid, fidelity - (v.size - problem.rows) * options.epsilon**options.p / options.p


class _Tangent:
    """The smoothed objective at x: the misfit v and the coefficients u, with their weights."""

    def __init__(self, problem: Problem, options: NormOptions, x: Array, v: Array, u: Array) -> None:
        self.x, self.v, self.u = x, v, u
        self.w_fid, self._fidelity = _data_term(problem, options, v)
        self.w_reg, self._penalty = weights(u, options.q, options.epsilon)

    def step(self, mu: float) -> Step:
        return Step(self.x, norm(self.v), self._fidelity + mu * self._penalty, mu)


@kernel
def _shift_data(f: Array, v: Array, w_fid: Array, length: float) -> None:
    """Replace the weights with f + ω_fid."""
    for i in range(f.size):
        w_fid[i] = f[i] + (v[i] - length * w_fid[i] * v[i])


def fixed_majorant(problem: Problem, options: LpLqOptions) -> Steps:
    """Algorithm 1. The majorant keeps its curvature, so its minimizer is a split Bregman linear step."""
    assert options.mu is not None
    mu, p, q, epsilon, f = options.mu, options.p, options.q, options.epsilon, problem.f
    weight = 1 / (mu * epsilon ** (q - p))
    descend = FrameletDescent(problem.operator.domain_shape, f.dtype, q, epsilon)

    def majorant(x: Array, v: Array) -> tuple[Array, Array, float]:
        """f + ω_fid; Wᵀω_reg, by WᵀW = I; and the objective."""
        data, fidelity = _data_term(problem, options, v)
        _shift_data(f.ravel(), v.ravel(), data.ravel(), f.dtype.type(epsilon ** (2 - p)))
        image, penalty = descend(x)
        return data, image, fidelity + mu * penalty

    x = first_direction(problem)
    step = GeneralizedKrylovStep(problem, weight, basis_capacity(problem, options))
    data, image, _ = majorant(x, problem.A.forward(x) - f)
    while True:
        x, fit = step.solve(weight, data, image)
        v = fit - f
        next_data, next_image, objective = majorant(x, v)
        yield Step(x, norm(v), objective, mu)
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
    """Algorithm 3. With `gcv`, each iteration revises `mu` wherever the GCV function has a minimum."""
    A, f = problem.A, problem.f
    W, x = Framelet(A.domain_shape), first_direction(problem)
    space = GeneralizedKrylov(A, f.dtype, basis_capacity(problem, options))
    space.expand(x)
    if not len(space):
        yield Step(x, norm(f), mu=mu)
        return "breakdown"
    at = _Tangent(problem, options, x, A.forward(x) - f, W.forward(x))
    while True:
        w_fid, w_reg = at.w_fid, at.w_reg
        del at
        pencil = TikhonovPencil(space.AV.gram(w_fid), framelet_gram(space.V, w_reg))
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
        space.expand(gradient)
