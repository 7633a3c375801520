"""A solve of `NormalSpace` as one compiled call, for an image that one thread works on.

Between the short kernels of a small image the interpreter takes a sixth of the time, and solves that
run side by side queue for its lock. This kernel calls the same ones in the same order.

In split Bregman a correction usually lies almost wholly along the newest vectors. The others are then
read in their upper 8 bits alone. Each solve checks that, and reads all 16 if it does not hold.
"""

from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.checkpoint import checkpoint
from ..base.jit import inlined, kernel
from ..iteration.problem import Problem
from ..kernels.buffers import aligned_empty
from .basis import SHARE
from .coarse import GROUP, LOWER, RUN, UPPER, accumulate_coarse, project_coarse, rounded, split
from .direct_blur import blur_forward, blur_gradient
from .kernels import accumulate, border, newton_step, project, project_pair, round_into
from .normal_space import NormalSpace

_TINY = float(np.finfo(np.float32).tiny)
# At least this many vectors count as new.
_NEWEST = 4
# Rounding to 8 bits changes a vector by a few percent, so the correction by under one in a hundred.
_OLD_SHARE = 0.2


class FusedSpace(NormalSpace):
    """It leaves to `NormalSpace` the problems and the steps that its kernel does not cover."""

    def __init__(self, problem: Problem, weight: float, capacity: int) -> None:
        super().__init__(problem, weight, capacity)
        self._parts: tuple[Any, ...] = ()
        # How many vectors `_halves` holds, and whether the last correction lay along the newest.
        self._halved, self._along_newest = 0, False
        if self._direct and self._V.compact and self.u.size <= SHARE:
            self._halves = aligned_empty((2, capacity, RUN * (-(-self.u.size // RUN) | 1)), np.int8)
            space = self._V.vectors, self._halves, self._V.units, self._T, self._diagonal
            self._parts = *space, float(self._weight), *self._direct.layouts, self._zeros

    def restart(self, x: Array) -> None:
        self._halved = 0
        super().restart(x)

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
        old = max(0, (count - _NEWEST) // GROUP * GROUP)
        while self._along_newest and self._halved < old:
            split(self._V.vectors[self._halved], *self._halves[:, self._halved])
            self._halved += 1
        contiguous = np.ascontiguousarray
        given = contiguous(data), contiguous(image), self.u if direction is None else contiguous(direction)
        solved, self._along_newest, self.u, self.fit = _solve(
            self.u, self.fit, count, old, self._along_newest, grows, along, *given, *self._parts
        )
        self._V.resize(count + (solved and grows))
        return solved


@inlined
def _lies_along_newest(step: Array, old: int) -> bool:
    excess = 0.0
    for k in range(step.size):
        excess += step[k] ** 2 if k < old else -((_OLD_SHARE * step[k]) ** 2)
    return old > 0 and excess < 0


@kernel
def _solve(
    u: Array,
    fit: Array,
    count: int,
    old: int,
    coarsely: bool,
    grows: bool,
    along: bool,
    data: Array,
    image: Array,
    direction: Array,
    vectors: Array,
    halves: Array,
    units: Array,
    T: Array,
    diagonal: Array,
    weight: float,
    forward: Any,
    adjoint: Any,
    zeros: tuple[Array, Array],
) -> tuple[bool, bool, Array, Array]:
    """Whether it solved, whether the correction lay along the newest vectors, and the new u and Au.

    It does not solve if a `direction` to take in is too small or must first be orthogonalized. See
    `plain.minimize_in_span`.
    """
    new_u, new_fit, gradient, whole = np.empty_like(u), np.empty_like(fit), direction, (0 * count, u.size)
    # The vectors before `first` are read from `halves`.
    first, length = old * coarsely, halves.shape[2]
    column, slopes = np.empty(count + 1), np.empty(count + grows)
    if not along:
        gradient = np.empty_like(u)
        blur_gradient(weight, fit, data, u, image, gradient, *adjoint)
    g = gradient.ravel()
    if grows:
        flat, size = direction.ravel(), 0.0
        for i in range(flat.size):
            size += np.float64(flat[i]) ** 2
        if not size**0.5 > _TINY:
            return False, coarsely, u, fit
        # The results' arrays serve for v and Av first.
        v, Av, Mv = new_u, new_fit, np.empty_like(u)
        units[count] = round_into(flat, vectors[count, : u.size], size**-0.5, v.ravel())
        blur_forward(v, Av, *forward)
        blur_gradient(weight, Av, zeros[1], v, zeros[0], Mv, *adjoint)
        rows = project_pair(vectors[first:], units[first : count + 1], Mv.ravel(), g, *whole)
        for k in range(first, count + 1):
            column[k], slopes[k] = rows[0, k - first], rows[1, k - first]
        if first:
            # An error in T would stay, so this takes both halves.
            multiples, unit = rounded(Mv.ravel(), length)
            lower = project_coarse(halves[1], units[:first], multiples, LOWER * unit)
            upper = project_coarse(halves[0], units[:first], multiples, UPPER * unit)
            for k in range(first):
                column[k] = upper[k] + lower[k]
        if not border(T, diagonal, column)[0]:
            return False, coarsely, u, fit
    else:
        _put(project(vectors[first:], units[first:count], g, *whole), slopes, first)
    if first:
        multiples, unit = rounded(g, length)
        _put(project_coarse(halves[0], units[:first], multiples, UPPER * unit), slopes, whole[0])
    step = newton_step(T, slopes)
    if first and not _lies_along_newest(step, old):
        _put(project(vectors, units[:first], g, *whole), slopes, whole[0])
        step, first = newton_step(T, slopes), 0
    accumulate(vectors[first:], step[first:], units[first:], u.ravel(), new_u.ravel(), *whole)
    accumulate_coarse(halves[0], step[:first], units, new_u.ravel())
    blur_forward(new_u, new_fit, *forward)
    return True, _lies_along_newest(step, old), new_u, new_fit


@inlined
def _put(values: Array, target: Array, start: int) -> None:
    for k in range(values.size):
        target[start + k] = values[k]
