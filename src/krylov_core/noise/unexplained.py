"""The noise in data that need not look like an image, from what the operator cannot explain."""

import itertools
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..arrays import Array, dot, norm
from ..checkpoint import checkpoint
from ..operators.base import Operator
from ..problem import Problem
from .level import noise_level

_LOOKS = (8, 16, 32, 64)
_NU = 2.0
# With fewer surviving degrees of freedom than this, the ratio says nothing.
_FEWEST = 2.0


class GeneralProblem(Problem):
    """A problem whose operator is not a blur, so that fine detail in its data may be signal."""

    @cached_property
    def noise_level(self) -> float:
        """The least of two upper bounds, where they can be trusted; else 0.

        One is the finest detail, if the data are smooth. The other damps the data, and unit white
        noise, in all the directions that A passes well: the ratio of what remains falls to the noise.
        """
        detail = noise_level(self.data, self.valid)
        smooth = detail < 0.5 * float(
            self.data.std(dtype=float, where=True if self.valid is None else self.valid)
        )
        probe = np.random.default_rng(0).choice(np.array([-1, 1], self.f.dtype), self.f.shape)
        if self.valid is not None:
            probe *= self.valid
        step = 0.9 / (self.operator.spectral_norm**2 or 1.0)
        bounds, ratio, freedom = [detail] if smooth else [], np.inf, np.inf
        for left, surviving in zip(_damped(self.A, self.f, step), _damped(self.A, probe, step), strict=True):
            before, freedom = freedom, dot(surviving, surviving)
            if freedom < _FEWEST:
                break
            previous, ratio = ratio, norm(left) / freedom**0.5
            settled = ratio > 0.8 * previous and freedom > 0.3 * before
            if smooth or settled or freedom > 0.9 * before:
                bounds.append(ratio)
            if settled and ratio > 0.97 * previous:
                break
        return min(bounds, default=0.0)


def _damped(A: Operator, f: Array, step: float) -> Iterator[Array]:
    """Residuals of Brakhage's ν-method, whose polynomials in AAᵀ, unlike those of CGLS, do not fit f."""
    r = previous = f
    for k in itertools.islice(itertools.count(1), _LOOKS[-1]):
        checkpoint()
        shared = (2 * k + 2 * _NU - 1) / ((k + 2 * _NU - 1) * (2 * k + 4 * _NU - 1))
        inertia = shared * (k - 1) * (2 * k - 3) / (2 * k + 2 * _NU - 3)
        length = 4 * shared * (k + _NU - 1)
        r, previous = r + inertia * (r - previous) - length * step * A.forward(A.adjoint(r)), r
        if k in _LOOKS:
            yield r
