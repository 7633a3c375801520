"""The data term ‖A V y − f‖² on a growing space, kept accurate in single precision."""

import numpy as np

from ..base.arrays import Array, dot
from ..iteration.problem import Problem
from ..subspaces import GeneralizedKrylov


class ProjectedFit:
    """A point ``x = V y`` of a generalized Krylov space, and its residual ``r = f − Ax``.

    Fits are found as corrections to that point. From f itself, rounding in the Gram matrix would
    swamp a residual a thousand times smaller than f.
    """

    def __init__(self, problem: Problem, capacity: int) -> None:
        self.space = GeneralizedKrylov(problem.A, problem.f.dtype, capacity)
        self._f = self.r = problem.f
        self.y = np.zeros(0)

    def expand(self, direction: Array) -> bool:
        """Take in `direction`; False if the space held it already."""
        size = len(self.space)
        self.space.expand(direction)
        self.y = np.pad(self.y, (0, len(self.space) - len(self.y)))
        return len(self.space) > size

    def restart(self) -> None:
        """Shrink the space to the line through the point."""
        self.y = self.space.restart(self.space.V.combine(self.y))

    def least_squares(self) -> tuple[Array, float]:
        """The y with the least residual, and that residual squared."""
        slope = self.space.AV.project(self.r)
        correction = np.linalg.lstsq(self.space.gram, slope, rcond=float(np.finfo(self.r.dtype).eps))[0]
        return self.y + correction, max(dot(self.r, self.r) - float(correction @ slope), 0.0)

    def move(self, y: Array) -> Array:
        """Go to the point V y, and return it."""
        self.y, self.r = y, self._f - self.space.AV.combine(y)
        return self.space.V.combine(y)
