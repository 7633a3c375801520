"""The linear step of split Bregman under a field of PSFs, which no FFT solves exactly.

One blur E passes at least as much of every frequency as any PSF of the field. With E in its place the
step is diagonal again and cannot overshoot, so the last iterate is corrected by that step's answer to
its residual. Split Bregman converges with such a majorized step, to the same solution. Unlike conjugate
gradients it needs no inner products, so a pixel still depends on its surroundings alone.
"""

import math

import numpy as np
from numpy.typing import DTypeLike

from ...base.arrays import Array
from ...operators.blur import Blur
from ...operators.varying.blur import VaryingBlur
from ...operators.varying.convolutions import Convolutions
from ..padded_blur import PaddedBlur
from .regions import Regions

# The step's condition number is 1 + ratio / diagonal. Each round takes on this much of its root.
_ROOT_PER_ROUND, _MOST_ROUNDS = 3.0, 6
# With this bound on the eigenvalues a single round is the plain majorized step.
_BOUND = 4 / 3


class PaddedField(PaddedBlur):
    """`PaddedBlur` for a field. Each `solve` starts from the last one's answer."""

    def __init__(self, blur: VaryingBlur, dtype: DTypeLike, colours: int = 0) -> None:
        super().__init__(blur, dtype, colours, blur.field.envelope)
        self._field, ndim = blur.field, blur.field.ndim
        self._origin = tuple(part.start for part in self.frame[-ndim:])
        self._convolutions = Convolutions(blur.field, self.grid[-ndim:], self._origin, dtype)
        self._last: list[tuple[Array, Array]] = []

    def apply(self, u: Array) -> Array:
        return np.stack([self._convolutions.forward(plane) for plane in self._planes(u)]).reshape(u.shape)

    def inverse(self, z: Array, ratio: float) -> Array:
        """Nearly that u: each region is inverted under the PSF at its middle."""
        return Regions(self._field, self.grid[-2:], self._origin).inverse(z, ratio)

    def local_psfs(self) -> tuple[list[Array], Array | None]:
        regions = Regions(self._field, self.grid[-2:], self._origin)
        return regions.psfs, regions.labels()

    def solve(self, z: Array, v: Array, ratio: float, diagonal: float) -> None:
        """Move towards that u."""
        if not self._last:
            starts = self._planes(v / float(diagonal))
            self._last = [(u, self._convolutions.forward(u)) for u in starts]
        rounds = min(math.ceil(math.sqrt(1 + ratio / diagonal) / _ROOT_PER_ROUND), _MOST_ROUNDS)
        for (u, blurred), data, pull in zip(self._last, self._planes(z), self._planes(v), strict=True):
            self._improve(u, blurred, data, pull, float(ratio), float(diagonal), rounds)
            data[...], pull[...] = blurred, u

    def _improve(
        self, u: Array, blurred: Array, z: Array, v: Array, ratio: float, diagonal: float, rounds: int
    ) -> None:
        """Chebyshev iteration of the fourth kind (Lottes, 2023), which needs no least eigenvalue."""
        move: Array | None = None
        for index in range(rounds):
            scratch = z - blurred
            step = self._convolutions.adjoint(scratch)
            step *= ratio
            step += v
            step -= np.multiply(u, diagonal, out=scratch)
            scratch[...] = 0
            scale = _BOUND * (2 * index + 3) / (8 * index + 4)
            self._linear_step(scratch, step, scale * ratio, scale * diagonal)
            del scratch
            if move is not None:
                move *= (2 * index - 1) / (2 * index + 3)
                step += move
            move = step
            u += move
            blurred[...] = self._convolutions.forward(u)


def padded(blur: Blur, dtype: DTypeLike, colours: int = 0) -> PaddedBlur:
    """The blur on its padded grid, whether it has one PSF or a field."""
    if isinstance(blur, VaryingBlur):
        return PaddedField(blur, dtype, colours)
    return PaddedBlur(blur, dtype, colours)
