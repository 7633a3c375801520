"""Split Bregman iteration for ``‖Wu‖₁ + μ/2 ‖Au − f‖₂²`` and ``‖Wu‖₁ + μ ‖Au − f‖₁``.

Algorithms 1 to 4 of Alotaibi, Buccini and Reichel are this one loop. They differ in the data term,
and in the space where the linear step is solved; see `linear_steps`.
"""

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, distance
from ..base.jit import kernel
from ..base.options import Options, change_tolerance, iteration_limit, option
from ..iteration.problem import Problem, Step, Steps
from ..kernels.framelet_steps import FrameletSweep
from .linear_steps import ConjugateGradientStep, LinearStep
from .start import darkening_of_holes


@dataclass(frozen=True, kw_only=True)
class SplitBregmanOptions(Options):
    mu: float | None = option(None, "The weight of the data term: larger is sharper and noisier.", above=0)
    lam: float = option(2.0, "The splitting penalty λ, which affects the speed of convergence.", above=0)
    inner_iterations: int = option(3, "Alternations M before each Bregman update.", minimum=1, maximum=100)
    max_iterations: int = iteration_limit(300)
    tolerance: float = change_tolerance(5e-4)

    @property
    def chosen_mu(self) -> float:
        """`mu`, once a rule has filled it in."""
        assert self.mu is not None
        return self.mu

    def data_weight(self, l1: bool) -> float:
        """The weight of the data in the linear step."""
        return 1.0 if l1 else self.chosen_mu / self.lam


@dataclass(frozen=True, kw_only=True)
class ConjugateGradientOptions(SplitBregmanOptions):
    cg_iterations: int = option(11, "The most CGLS steps for each linear system.", minimum=1, maximum=10_000)
    cg_tolerance: float = option(1e-7, "The relative residual at which CGLS stops.", minimum=0, maximum=1)


@kernel
def _shrink_misfit(fit: Array, f: Array, b: Array, data: Array, limit: float, update: bool) -> None:
    """d = shrink(fit − f + b); if `update`, b += fit − f − d; data = f + d − b. See `plain.shrink_misfit`."""
    for i in range(f.size):
        shifted = (fit[i] - f[i]) + b[i]
        clipped = min(max(shifted, -limit), limit)
        b[i] = clipped if update else b[i]
        data[i] = f[i] + (shifted - clipped) - b[i]


def split_bregman(problem: Problem, options: SplitBregmanOptions, step: LinearStep, *, l1: bool) -> Steps:
    """Iterate with the ℓ1 or the ℓ2 data term. `sweep` holds d₁ and b₁; the ℓ1 term adds d₂ and b₂."""
    mu, lam, f = options.chosen_mu, options.lam, problem.f
    weight = options.data_weight(l1)
    sweep = FrameletSweep(problem.operator.domain_shape, f.dtype, 1 / lam)
    # The linear step pulls Au towards f + d₂ − b₂, and u towards Wᵀ(d₁ − b₁).
    data, image, b2 = f, step.start, np.zeros(f.shape if l1 else 0, f.dtype)
    limit = f.dtype.type(min(mu / lam, 1e30))
    darkening = darkening_of_holes(problem, step.start)
    while True:
        for remaining in reversed(range(options.inner_iterations)):
            u, fit = step.solve(weight, data, image)
            image = sweep(u, update=not remaining)
            if darkening is not None:
                image += darkening / lam
            if l1:
                data = np.empty(f.shape, f.dtype)
                _shrink_misfit(fit.ravel(), f.ravel(), b2.ravel(), data.ravel(), limit, not remaining)
        yield Step(u, residual=distance(fit, step.f))
        if step.empty:
            return "breakdown"
        step.advance(weight, data, image)


def sb_cg(problem: Problem, options: ConjugateGradientOptions, *, l1: bool) -> Steps:
    """Split Bregman with CGLS for the linear step: Algorithm 1, or with the ℓ1 data term Algorithm 2."""
    step = ConjugateGradientStep(problem, options.cg_iterations, options.cg_tolerance)
    return split_bregman(problem, options, step, l1=l1)
