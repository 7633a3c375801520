"""Estimate the noise under a general operator, from the residual that CGLS leaves."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..base.arrays import norm
from ..base.checkpoint import checkpoint
from ..base.lazy import lazy_property
from ..iteration.problem import Problem
from ..noise.level import noise_level
from ..solvers.filtered_residuals import cgls

_LOOKS = (8, 16, 32, 64, 128)
# With fewer degrees of freedom left than this, a ratio of residuals says nothing.
_FEWEST = 6.0
_SETTLED = 0.95


class GeneralProblem(Problem):
    """A problem whose operator is not a blur, so that fine detail in its data may be signal."""

    @lazy_property
    def noise_level(self) -> float:
        """The lower of two upper bounds. Where neither holds, A inverts stably and 0 is harmless."""
        bound = min(self._detail(), self._unexplained())
        return bound if bound < math.inf else 0.0

    def _detail(self) -> float:
        """The finest detail, if the data are smooth enough for it to be noise."""
        detail = noise_level(self.data, self.valid)
        if self.data.ndim == 1 and self.data.size > 4:
            # A second difference leaves too much of a curve; this is a fourth, as in a plane.
            whole = None if self.valid is None else self.valid[:-2] & self.valid[1:-1] & self.valid[2:]
            detail = noise_level(np.diff(self.data, 2), whole) * (6 / 70) ** 0.5
        spread = self.data.std(dtype=float, where=True if self.valid is None else self.valid)
        return detail if 0 < detail < 0.5 * spread else math.inf

    def _unexplained(self) -> float:
        previous = math.inf
        for bound in noise_bounds(self):
            if bound >= _SETTLED * previous:
                break
            previous = bound
        return bound


def noise_bounds(problem: Problem, fewest: float = _FEWEST) -> Iterator[float]:
    """What CGLS leaves of the data, over what it leaves of white noise, as its steps double.

    The ratio falls towards the noise level. It is infinite once the white noise has been fitted
    to within `fewest` degrees of freedom.
    """
    white = np.random.default_rng(0).standard_normal(problem.data.shape, problem.data.dtype)
    for of_data, of_noise in zip(_residuals(problem), _residuals(replace(problem, data=white)), strict=True):
        yield of_data / of_noise if of_noise**2 >= fewest else math.inf


def _residuals(problem: Problem) -> Iterator[float]:
    """The residual's norm after each number of steps in `_LOOKS`."""
    steps, residual = cgls(problem), norm(problem.f)
    for count in range(1, _LOOKS[-1] + 1):
        checkpoint()
        step = next(steps, None)
        if step is not None and step.residual is not None:
            residual = min(residual, step.residual)
        if count in _LOOKS:
            yield residual
