"""A solve of `NormalSpace` as one compiled call, for an image that one thread works on.

Between the short kernels of a small image the interpreter takes a sixth of the time, and solves that
run side by side queue for its lock. This kernel calls the same ones in the same order.

numba's cache does not see `direct_blur.py` or `../kernels.py` from here: after editing either, delete
the ``__pycache__`` folders.
"""

from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.checkpoint import checkpoint
from ...base.jit import kernel
from ...iteration.problem import Problem
from ..basis import SHARE
from ..kernels import accumulate, border, newton_step, project, project_pair, round_into
from .direct_blur import blur_forward, blur_gradient
from .space import NormalSpace

_TINY = float(np.finfo(np.float32).tiny)


class FusedSpace(NormalSpace):
    """It leaves to `NormalSpace` the problems and the steps that its kernel does not cover."""

    def __init__(self, problem: Problem, weight: float, capacity: int) -> None:
        super().__init__(problem, weight, capacity)
        self._parts: tuple[Any, ...] = ()
        if self._direct and self._V.compact and self.u.size <= SHARE:
            space = self._V.vectors, self._V.units, self._T, self._diagonal
            self._parts = *space, float(self._weight), *self._direct.layouts, self._zeros

    def minimize(self, data: Array, image: Array, direction: Array | None = None) -> None:
        if not self._solved(data, image, direction, False):
            super().minimize(data, image, direction)

    def minimize_along(self, gradient: Array) -> None:
        if not self._solved(gradient, gradient, gradient, True):
            super().minimize_along(gradient)

    def _solved(self, data: Array, image: Array, direction: Array | None, along: bool) -> bool:
        grows, count = direction is not None, len(self._V)
        if not self._parts or count + grows > self._V.capacity:
            return False
        checkpoint()
        contiguous = np.ascontiguousarray
        given = contiguous(data), contiguous(image), self.u if direction is None else contiguous(direction)
        solved, self.u, self.fit = _solve(self.u, self.fit, count, grows, along, *given, *self._parts)
        self._V.resize(count + (solved and grows))
        return solved


@kernel
def _solve(
    u: Array,
    fit: Array,
    count: int,
    grows: bool,
    along: bool,
    data: Array,
    image: Array,
    direction: Array,
    vectors: Array,
    units: Array,
    T: Array,
    diagonal: Array,
    weight: float,
    forward: Any,
    adjoint: Any,
    zeros: tuple[Array, Array],
) -> tuple[bool, Array, Array]:
    """The new u and Au, unless a `direction` to take in is too small or must first be orthogonalized."""
    new_u, new_fit, gradient, whole = np.empty_like(u), np.empty_like(fit), direction, (0 * count, u.size)
    if not along:
        gradient = np.empty_like(u)
        blur_gradient(weight, fit, data, u, image, gradient, *adjoint)
    if grows:
        flat, size = direction.ravel(), 0.0
        for i in range(flat.size):
            size += np.float64(flat[i]) ** 2
        if not size**0.5 > _TINY:
            return False, u, fit
        # The results' arrays serve for v and Av first.
        v, Av, Mv = new_u, new_fit, np.empty_like(u)
        units[count] = round_into(flat, vectors[count, : u.size], size**-0.5, v.ravel())
        blur_forward(v, Av, *forward)
        blur_gradient(weight, Av, zeros[1], v, zeros[0], Mv, *adjoint)
        rows = project_pair(vectors, units[: count + 1], Mv.ravel(), gradient.ravel(), *whole)
        if not border(T, diagonal, rows[0])[0]:
            return False, u, fit
        slopes = rows[1]
    else:
        slopes = project(vectors, units[:count], gradient.ravel(), *whole)
    accumulate(vectors, newton_step(T, slopes), units, u.ravel(), new_u.ravel(), *whole)
    blur_forward(new_u, new_fit, *forward)
    return True, new_u, new_fit
