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
_SETTLED, _PLAINLY_LESS = 0.95, 0.7
# By chance the noise may hold this many variances, or four sigmas, in a direction that CGLS has fitted.
_SPARE = 16.0
# The standard error of a median of n overlapping differences is about this over √n.
_MEDIAN_ERROR = 1.5
# Probes of white noise hold this many values between them, unless that takes too many.
_PROBED, _MOST_PROBES = 1000, 8


class GeneralProblem(Problem):
    """A problem whose operator is not a blur, so that fine detail in its data may be signal."""

    @lazy_property
    def noise_level(self) -> float:
        """The lower of two upper bounds. Where neither holds, A inverts stably and 0 is harmless.

        Each allows for its sampling error: a level a few percent too low can ruin an ill-posed problem.
        """
        detail, bound = self._detail(), self._unexplained()
        # Where the two nearly agree, the residual is the better measure.
        bound = detail if detail < _PLAINLY_LESS * bound else bound
        return bound if bound < math.inf else 0.0

    def _detail(self) -> float:
        """The finest detail, if the data are smooth enough for it to be noise."""
        detail = noise_level(self.data, self.valid)
        if self.data.ndim == 1 and self.data.size > 4:
            # A second difference leaves too much of a curve; this is a fourth, as in a plane.
            whole = None if self.valid is None else self.valid[:-2] & self.valid[1:-1] & self.valid[2:]
            detail = noise_level(np.diff(self.data, 2), whole) * (6 / 70) ** 0.5
        spread = self.data.std(dtype=float, where=True if self.valid is None else self.valid)
        margin = math.exp(3 * _MEDIAN_ERROR / math.sqrt(self.rows))
        return detail * margin if 0 < detail < 0.5 * spread else math.inf

    def _unexplained(self) -> float:
        previous = math.inf
        for bound in noise_bounds(self, spare=_SPARE):
            if bound >= _SETTLED * previous:
                break
            previous = bound
        return min(bound, previous) if bound < math.inf else bound


def noise_bounds(problem: Problem, fewest: float = _FEWEST, spare: float = 0) -> Iterator[float]:
    """What CGLS leaves of the data, over what it leaves of white noise, as its steps double.

    The ratio falls towards the noise level. It is infinite once the white noise has been fitted
    to within `fewest` degrees of freedom. It is raised as if the data had left `spare` more of those.
    """
    # Random signs have exactly the norm that Gaussian noise has on average.
    count = min(math.ceil(_PROBED / problem.rows), _MOST_PROBES)
    signs = np.random.default_rng(0).choice(
        np.array([-1, 1], problem.data.dtype), (count, *problem.data.shape)
    )
    runs = (_residuals(replace(problem, data=data, start=None)) for data in (problem.data, *signs))
    for of_data, *of_probes in zip(*runs, strict=True):
        of_noise = math.hypot(*of_probes) / math.sqrt(count)
        yield of_data / of_noise * math.sqrt(1 + spare / of_noise**2) if of_noise**2 >= fewest else math.inf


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
