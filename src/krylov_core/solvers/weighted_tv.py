"""Accelerated forward-backward iteration for ``½ ‖Au − f‖² + λ ‖w ∇u‖₁``.

Algorithm 2.1 of Lazzaro, Loli Piccolomini and Zama; `weighted_denoiser` has the backward step. The
weights are refreshed from the iterate in stages, while the scale μ of the log-exp function falls.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, norm
from ..base.options import Options, change_tolerance, iteration_limit, option
from ..iteration.problem import Problem, Step, Steps
from ..operators.gradient import Gradient
from .start import gradient_step, warm_start
from .weighted_denoiser import BackwardStep

# The a of (13).
_INERTIA = 2
# Past this the weights are nothing, and their squares would be slow denormal numbers.
_STEEPEST = 15


@dataclass(frozen=True, kw_only=True)
class WeightedTVOptions(Options):
    lam: float | None = option(None, "The weight λ of the penalty: larger is smoother.", above=0)
    mu: float | None = option(
        None,
        "The scale of the log-exp weights in the last stage, in grey levels: larger jumps count as edges.",
        minimum=1e-3,
        maximum=1e6,
    )
    first_mu: float = option(110.0, "That scale in the first stage.", minimum=1e-3, maximum=1e6)
    stages: int | None = option(
        None, "How many times the weights are computed; 1 keeps those of the start.", minimum=1, maximum=1000
    )
    stage_iterations: int = option(50, "The iterations in each stage but the last.", minimum=1)
    theta: float = option(0.9, "The Bregman penalty θ, as a part of its bound.", above=0, maximum=0.99)
    inner_tolerance: float = option(
        1e-3, "The relative change τ that ends the backward step's loops.", minimum=0, maximum=1
    )
    nonnegative: bool = option(False, "Keep the image at or above zero.")
    noise_level: float | None = option(
        None, "The noise's standard deviation, in the data's own units, from which λ is chosen.", minimum=0
    )
    max_iterations: int | None = iteration_limit(None)  # type: ignore[assignment]
    tolerance: float = change_tolerance(1e-4)


def log_exp_weights(slopes: Array, mu: float) -> Array:
    """φ′(|t|) / φ′(0), from (4). Leaving φ′(0) to λ keeps the smoothing of flat regions as μ falls."""
    return 2 / (1 + np.exp(np.minimum(np.abs(slopes) / mu, _STEEPEST)))


def weighted_tv(problem: Problem, options: WeightedTVOptions, *, gauss_seidel: bool) -> Steps:
    """Solve with the paper's splitting, or with Gauss–Seidel, for the backward step's linear systems."""
    assert options.lam
    assert options.mu
    assert options.stages
    A, f, beta = problem.A, problem.f, gradient_step(problem)
    gradient = Gradient(A.domain_shape, problem.spacing)
    u = warm_start(problem)
    u = previous = A.adjoint(f) if u is None else u
    scales = np.geomspace(options.mu, max(options.mu, options.first_mu), options.stages).tolist()
    n, r = 0, f - A.forward(u)
    while True:
        if scales and n % options.stage_iterations == 0:
            mu = scales.pop()
            weights = gradient.edge_weights(log_exp_weights(gradient.forward(previous), mu))
            backward = BackwardStep(
                weights, beta * options.lam, options.theta, options.inner_tolerance, gauss_seidel
            )
        current = backward(u + beta * A.adjoint(r))
        if options.nonnegative:
            # The penalty is a sum over pairs of pixels, so clipping its proximal point is exact.
            current = np.maximum(current, problem.levels.level(0.0))
        alpha = n / (n + _INERTIA + 1)
        u, previous = current + alpha * (current - previous), current
        r = f - A.forward(u)
        # The extrapolated point may lie past the bound.
        x, misfit = (current, f - A.forward(current)) if options.nonnegative else (u, r)
        yield Step(x, norm(misfit), mu=mu, change=math.inf if scales else None)
        n += 1
