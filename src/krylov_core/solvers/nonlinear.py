"""Tikhonov regularization with a nonlinear operator, ``‖Ax − f‖² + μ ‖div(g(|∇x|) ∇x)‖²``.

The method of Morigi, Reichel and Sgallari. L is the diffusion operator with g frozen at the
previous iterate, and μ meets the discrepancy in the current space. The caller's L takes its place.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Array, dot, norm
from ..base.options import change_tolerance, option
from ..criteria.discrepancy import DiscrepancyOptions, discrepancy_tikhonov
from ..iteration.problem import Problem, Step, Steps
from ..operators.gradient import Diffusion, Gradient, along
from ..subspaces import SubspaceOptions, basis_capacity
from ..subspaces.generalized import MappedBasis
from .least_squares import ProjectedFit
from .start import warm_start

_DIFFUSIVITIES = {
    "tv": lambda squared, contrast: 1 / np.sqrt(squared + contrast**2),
    "perona-malik": lambda squared, contrast: 1 / (1 + squared / contrast**2),
    "laplacian": lambda squared, contrast: np.ones_like(squared),
}


@dataclass(frozen=True, kw_only=True)
class NonlinearOptions(DiscrepancyOptions, SubspaceOptions):
    diffusivity: str = option(
        "tv",
        "How smoothing weakens with the slope s: 1/√(s² + contrast²), 1/(1 + s²/contrast²), or not at all.",
        choices=tuple(_DIFFUSIVITIES),
    )
    contrast: float | None = option(
        None, "The slope that counts as an edge, in grey levels a pixel.", minimum=1e-3, maximum=1e6
    )
    mu: float | None = option(
        None, "The weight of the penalty. By default the discrepancy principle sets it at each step.", above=0
    )
    refresh: int = option(1, "Iterations between updates of the diffusivity.", minimum=1, maximum=1_000_000)
    tolerance: float = change_tolerance(5e-4)


def diffusion_at(x: Array, problem: Problem, options: NonlinearOptions) -> Diffusion:
    """L for the image x: g from central differences at the pixels, averaged onto the edges between them."""
    gradient = Gradient(x.shape, problem.spacing)
    slopes = gradient.forward(x)
    for axis, slope in enumerate(slopes):
        slope[along(axis, 1, None)] += slope[along(axis, None, -1)]
    g = _DIFFUSIVITIES[options.diffusivity](0.25 * (slopes**2).sum(axis=0), options.contrast)
    between = np.stack([0.5 * (g + np.roll(g, -1, axis)) for axis in range(x.ndim)])
    return Diffusion(gradient.edge_weights(gradient.edge_weights(between)))


def _flat_residual(problem: Problem) -> float:
    """The residual of the best constant image."""
    flat = problem.A.forward(np.ones(problem.operator.domain_shape, problem.f.dtype))
    return norm(problem.f - flat * (dot(flat, problem.f) / (dot(flat, flat) or 1.0)))


def nonlinear_tikhonov(problem: Problem, options: NonlinearOptions, *, generalized: bool) -> Steps:
    """GKS, whose space grows by the gradient (10); or KS, whose space is that of AᵀA and Aᵀf."""
    A, delta = problem.A, options.discrepancy(problem)
    # L V takes a third of the memory.
    capacity = basis_capacity(problem, replace(options, memory_limit=options.memory_limit * 2 / 3), spare=2)
    fit = ProjectedFit(problem, capacity)
    space, start = fit.space, warm_start(problem)
    if _flat_residual(problem) <= delta:
        # The data are noise on a constant. Without that in the space, μ would darken the image instead.
        start = np.ones(A.domain_shape, problem.f.dtype)
    if start is not None and fit.expand(start):
        fit.move(fit.least_squares()[0])
    fit.expand(A.adjoint(fit.r))
    if not len(space):
        return "breakdown"
    x = fit.move(fit.least_squares()[0])
    given, age = problem.regularizer, 0
    if given is None:
        penalty = MappedBasis(space.V, diffusion_at(x, problem, options), x.shape)
    else:
        penalty = MappedBasis(space.V, given.forward, given.range_shape)
    while True:
        least_squares, least = fit.least_squares()
        # Until the space can meet the discrepancy there is no μ, and it only grows.
        reached = options.mu is not None or least < delta**2
        if reached and age >= options.refresh and options.diffusivity != "laplacian" and given is None:
            penalty.L, age = diffusion_at(x, problem, options), 0
            penalty.reset()
        if not reached:
            mu, y = 0.0, least_squares
        elif options.mu is None:
            mu, y = discrepancy_tikhonov(space.gram, penalty.gram(), least_squares, delta**2 - least)
        else:
            mu = options.mu
            y = np.linalg.lstsq(space.gram + mu * penalty.gram(), space.gram @ least_squares)[0]
        x, age = fit.move(y), age + 1
        yield Step(x, norm(fit.r), mu=mu, change=None if reached or not delta else math.inf)

        if generalized or space.full:
            direction = A.adjoint(fit.r) - mu * (penalty.L if given is None else given.adjoint)(penalty.L(x))
        else:
            direction = A.adjoint(space.AV[-1])
        if space.full:
            fit.restart()
            penalty.reset()
        # A space that cannot grow still gains from a new L.
        if not fit.expand(direction) and not reached:
            return "breakdown"
