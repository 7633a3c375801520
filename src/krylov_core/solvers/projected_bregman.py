"""Bregman iterations projected on a Krylov space: Algorithms 3 and 4, and the linearized method."""

import math
from dataclasses import dataclass

import numpy as np

from ..base.arrays import norm
from ..base.options import change_tolerance, iteration_limit, option
from ..criteria.discrepancy import DiscrepancyOptions
from ..iteration.problem import Problem, Step, Steps
from ..kernels.framelet_steps import FrameletSweep
from ..subspaces import SubspaceOptions, basis_capacity
from .bregman import SplitBregmanOptions, split_bregman
from .linear_steps import GeneralizedKrylovStep, GolubKahanStep

_STEP_LENGTH = 0.9


@dataclass(frozen=True, kw_only=True)
class GolubKahanOptions(SplitBregmanOptions):
    dimension: int = option(11, "The dimension ℓ of the Krylov space.", minimum=1, maximum=1000)
    tolerance: float = change_tolerance(1e-4)


@dataclass(frozen=True, kw_only=True)
class GeneralizedKrylovOptions(SplitBregmanOptions, SubspaceOptions):
    """The first base class of an options class decides the defaults that both have."""


@dataclass(frozen=True, kw_only=True)
class LinearizedOptions(DiscrepancyOptions):
    mu: float | None = option(
        None, "The shrinkage threshold in grey levels: larger is smoother.", above=0, maximum=1e12
    )
    dimension: int = option(
        25, "The Krylov space stops growing here if it has not met the discrepancy.", minimum=1, maximum=1000
    )
    max_iterations: int = iteration_limit(300)


def bidiagonalization(problem: Problem, dimension: int) -> GolubKahanStep:
    """The problem's Golub–Kahan space, built once for a search and the solve that follows it."""
    key = (GolubKahanStep, dimension)
    if key not in problem.shared:
        problem.shared[key] = GolubKahanStep(problem, dimension)
    return problem.shared[key]


def sb_gk(problem: Problem, options: GolubKahanOptions) -> Steps:
    """SB-GK, Algorithm 3: split Bregman in a fixed Golub–Kahan space."""
    step = bidiagonalization(problem, options.dimension)
    return (yield from split_bregman(problem, options, step, l1=False))


def sb_gks(problem: Problem, options: GeneralizedKrylovOptions, l1: bool = True) -> Steps:
    """SB-GKS, Algorithm 4: split Bregman in a generalized Krylov space; with the ℓ2 term, SB-GK2."""
    step = GeneralizedKrylovStep(problem, options.data_weight(l1), basis_capacity(problem, options))
    return (yield from split_bregman(problem, options, step, l1=l1))


def linearized_bregman(problem: Problem, options: LinearizedOptions) -> Steps:
    """PLB: ``v ← v + W V Bᵀ(‖f‖e₁ − B Vᵀu)`` and ``u = δ Wᵀ shrink(v, μ)``, with v kept as W z."""
    assert options.mu is not None
    space = GolubKahanStep(problem, options.dimension, options.discrepancy(problem))
    if space.empty:
        yield Step(space.start, norm(space.f))
        return "breakdown"
    B, delta = space.B, _STEP_LENGTH / float(np.linalg.norm(space.B, 2)) ** 2
    shrink = FrameletSweep(space.start.shape, space.start.dtype, options.mu)
    z, misfit = space.start / delta, -space.f
    while True:
        z -= space.V.combine(B.T @ misfit)
        u = delta * shrink(z, update=False)
        misfit = B @ space.coordinates(u) - space.f
        # While every coefficient is under the threshold u stands still, though z does not.
        yield Step(u, norm(misfit), change=None if u.any() else math.inf)
