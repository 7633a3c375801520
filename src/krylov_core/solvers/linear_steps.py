"""The linear step of split Bregman, ``min weight ‖Au − data‖² + ‖u − image‖²``, in three spaces.

WᵀW = I, so the framelet enters only through `image` and W V is never stored.
"""

from abc import ABC, abstractmethod

import numpy as np

from ..base.arrays import Array, dot
from ..base.checkpoint import checkpoint
from ..iteration.problem import Problem
from ..subspaces import FusedSpace, GolubKahan
from .start import first_direction, warm_start


class LinearStep(ABC):
    """`start` is the first `image`. `f` is the data, in the coordinates in which `solve` gives Au.

    An `empty` step has no direction in which to search.
    """

    start: Array
    f: Array
    empty = False

    @abstractmethod
    def solve(self, weight: float, data: Array, image: Array) -> tuple[Array, Array]:
        """The minimizer u, as a new array, and Au, which the next solve may write to."""

    def advance(self, weight: float, data: Array, image: Array) -> None:  # noqa: B027
        """Prepare for the next outer iteration, which begins with these arguments."""


def _or_zeros(start: Array | None, problem: Problem) -> Array:
    return np.zeros(problem.operator.domain_shape, problem.data.dtype) if start is None else start


class ConjugateGradientStep(LinearStep):
    """The whole space, by CGLS from the previous solution."""

    def __init__(self, problem: Problem, iterations: int, tolerance: float) -> None:
        self._A, self.f = problem.A, problem.f
        self._iterations, self._tolerance = iterations, max(tolerance, float(np.finfo(self.f.dtype).eps))
        self.start = self._u = _or_zeros(warm_start(problem), problem)
        self.fit = self._A.forward(self._u)

    def solve(self, weight: float, data: Array, image: Array) -> tuple[Array, Array]:
        A, u, fit = self._A, self._u.copy(), self.fit
        direction, previous = np.zeros_like(u), np.inf
        for _ in range(self._iterations):
            checkpoint()
            descent = weight * A.adjoint(data - fit) + (image - u)
            size = dot(descent, descent)
            # No eigenvalue is below 1, so this bounds the relative error of u as well.
            if size <= self._tolerance**2 * dot(u, u):
                break
            direction *= size / previous
            direction += descent
            mapped = A.forward(direction)
            length = dot(descent, direction) / (weight * dot(mapped, mapped) + dot(direction, direction))
            u += length * direction
            fit += length * mapped
            previous = size
        self._u = u
        return u, fit


class GolubKahanStep(LinearStep):
    """A fixed Krylov space, in which A is the small bidiagonal B. `data` must be f.

    Au and f are given in the coordinates of U, where their distance is the same.
    """

    def __init__(self, problem: Problem, dimension: int, residual: float = 0.0) -> None:
        """Take `dimension` steps, or fewer if the least-squares residual falls to `residual`."""
        self._origin = warm_start(problem)
        self.start = _or_zeros(self._origin, problem)
        A = problem.A
        space = GolubKahan(
            A, problem.f if self._origin is None else problem.f - A.forward(self.start), dimension
        )
        while not space.full and space.step() and not (residual and space.least_residual <= residual):
            pass
        self.V, self.B, self.f = space.V, space.B, space.rhs
        self.empty = not len(space)

    def coordinates(self, u: Array) -> Array:
        """The y whose image lies nearest to u."""
        return self.V.project(u if self._origin is None else u - self._origin)

    def solve(self, weight: float, data: Array, image: Array) -> tuple[Array, Array]:
        B = self.B
        y = np.linalg.solve(
            weight * B.T @ B + np.eye(len(self.V)), weight * B.T @ self.f + self.coordinates(image)
        )
        return self.V.combine(y, self._origin), B @ y


class GeneralizedKrylovStep(LinearStep):
    """A space that grows each outer iteration by the gradient of the unprojected step, (3.7).

    It serves one `weight` alone.
    """

    def __init__(self, problem: Problem, weight: float, capacity: int) -> None:
        self.f, self._weight, start = problem.f, weight, warm_start(problem)
        self._space = FusedSpace(problem, weight, capacity)
        self._space.restart(first_direction(problem))
        self.start = _or_zeros(start, problem)
        self.empty = not len(self._space)
        # The direction that the next solve takes in, and the data and image whose gradient it is.
        self._pending: tuple[Array | None, ...] = (None, None, None)

    def solve(self, weight: float, data: Array, image: Array) -> tuple[Array, Array]:
        assert weight == self._weight
        space = self._space
        (direction, its_data, its_image), self._pending = self._pending, (None, None, None)
        if direction is not None and its_data is data and its_image is image:
            space.minimize_along(direction)
        else:
            space.minimize(data, image, direction)
        return space.u, space.fit

    def advance(self, weight: float, data: Array, image: Array) -> None:
        space = self._space
        if space.full:
            space.restart(space.u)
        self._pending = space.gradient(data, image), data, image
