"""A growing space in which to minimize ``weight ‖Au − data‖² + ‖u − image‖²`` again and again.

Passes over the basis V take most of the time. So V is not kept orthonormal: with the Hessian
M = weight AᵀA + I, a triangular T for which (VT)ᵀ M (VT) = I does that work on the coefficients.
A solve then takes two passes, and a new vector shares the first of them.
"""

import math

import numpy as np

from ..base.arrays import Array, norm
from ..iteration.problem import Problem
from .basis import Basis
from .direct_blur import direct_blur
from .kernels import border, newton_step

# Below this size a basis stays in the cache as it is.
_COMPACT_PIXELS = 10_000
# Past this weight the other term is lost in rounding anyway, and single precision would soon overflow.
_HEAVIEST = 1e18

# A vector Aᵀr + s of the domain, as (s, r). r is None once it has been taken into s.
Split = tuple[Array, Array | None]


class NormalSpace:
    """`u` is the latest minimizer, zero at first, and `fit` is Au.

    Each solve corrects the previous one, so the rounding of a compact basis touches only the correction.
    """

    def __init__(self, problem: Problem, weight: float, capacity: int) -> None:
        A, dtype = problem.A, problem.f.dtype
        compact = dtype == np.float32 and problem.f.size >= _COMPACT_PIXELS
        self._A, self._weight = A, min(weight, _HEAVIEST)
        self._direct = direct_blur(problem.operator, problem.valid, dtype)
        self._V = Basis(A.domain_shape, dtype, capacity, compact)
        self._AV = None if self._direct else Basis(A.range_shape, dtype, capacity, compact)
        self._T, self._diagonal = np.zeros((capacity, capacity)), np.zeros(capacity)
        self._eps, self._tiny = float(np.finfo(dtype).eps), float(np.finfo(dtype).tiny)
        self._zeros = np.zeros(A.domain_shape, dtype), np.zeros(A.range_shape, dtype)
        self.u, self.fit = self._zeros

    def __len__(self) -> int:
        return len(self._V)

    @property
    def full(self) -> bool:
        return self._V.full

    def gradient(self, data: Array, image: Array) -> Array:
        """Half the gradient at `u`, in the whole space."""
        if self._direct:
            return self._direct.gradient(self._weight, self.fit, data, self.u, image)
        if len(self).bit_count() == 1:
            # Shed the rounding that Au has gathered, most often early on when corrections are large.
            self.fit = self._A.forward(self.u)
        return self._weight * self._A.adjoint(self.fit - data) + (self.u - image)

    def restart(self, x: Array) -> None:
        """Make the space the line through x, which must hold `u`."""
        self._truncate(0)
        self._expand(x, (x, None))

    def minimize(self, data: Array, image: Array, direction: Array | None = None) -> None:
        """Take in `direction`, unless the space holds it already, and move `u` to the minimizer."""
        gradient = self._split(self.fit, data, self.u, image)
        self._descend(self._project(gradient) if direction is None else self._expand(direction, gradient))

    def minimize_along(self, gradient: Array) -> None:
        """`minimize`, where the direction is the `gradient` for the same data and image."""
        self._descend(self._expand(gradient, (gradient, None)))

    def _descend(self, slopes: Array) -> None:
        correction = newton_step(self._T, slopes)
        self.u = self._V.combine(correction, self.u)
        self.fit = self._forward(self.u) if self._AV is None else self._AV.combine(correction, self.fit)

    def _expand(self, direction: Array, gradient: Split) -> Array:
        """Take in `direction`, and return Vᵀ `gradient` for the new V."""
        k, size = len(self._V), norm(direction)
        floor = max(8 * self._eps * size, self._tiny) if k < direction.size else math.inf
        # As in Gram–Schmidt, to orthogonalize twice is enough.
        for _ in range(3):
            if not size > floor:
                break
            column, slopes = self._project_pair(self._append(direction, 1 / size), gradient)
            safe, step = border(self._T, self._diagonal, column)
            if safe:
                return slopes
            self._truncate(k)
            direction = self._V.combine(size * step, direction)
            size = norm(direction)
        return self._project(gradient)

    def _append(self, direction: Array, scale: float) -> Split:
        """Store a vector v, and return Mv for v as it was stored."""
        v = self._V.append(direction, scale)
        fit = self._forward(v) if self._AV is None else self._AV.append(self._forward(v))
        return self._split(fit, self._zeros[1], v, self._zeros[0])

    def _truncate(self, count: int) -> None:
        self._V.truncate(count)
        if self._AV is not None:
            self._AV.truncate(count)

    def _forward(self, x: Array) -> Array:
        return (self._direct or self._A).forward(x)

    def _split(self, fit: Array, data: Array, u: Array, image: Array) -> Split:
        """``weight Aᵀ(fit − data) + u − image``, with Aᵀ left to the stored AV where it is dear."""
        if self._direct:
            return self._direct.gradient(self._weight, fit, data, u, image), None
        return u - image, fit - data

    def _project(self, vector: Split) -> Array:
        """Vᵀ `vector`."""
        s, r = vector
        if self._AV is None or r is None:
            return self._V.project(s)
        return self._V.project(s) + self._weight * self._AV.project(r)

    def _project_pair(self, first: Split, second: Split) -> Array:
        """Vᵀ times each, as rows."""
        rows = self._V.project_pair(first[0], second[0])
        if self._AV is not None and first[1] is not None:
            if second[1] is None:
                rows[0] += self._weight * self._AV.project(first[1])
            else:
                rows += self._weight * self._AV.project_pair(first[1], second[1])
        return rows
