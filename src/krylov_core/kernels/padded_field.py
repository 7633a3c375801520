"""The linear step of split Bregman under a field of PSFs, which no FFT solves exactly.

The OTF of one blur E bounds those of all the field's PSFs in magnitude. With E in its place the
step is diagonal again and cannot overshoot, so the last iterate is corrected by that step's answer to
its residual. Split Bregman converges with such a majorized step, to the same solution. Unlike conjugate
gradients it takes no lengths from inner products, so a pixel still depends on its surroundings alone.
Only where a field is so abrupt that a step does overshoot are all later ones shortened.
"""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import DTypeLike

from ..base.arrays import Array, dot, norm
from ..operators.blur import Blur
from ..operators.convolutions import Convolutions
from ..operators.varying_blur import VaryingBlur
from .field_regions import Regions
from .gram import Gram
from .padded_blur import PaddedBlur

# benchmarks/varying.py scans the numbers here.
# Each round takes on this much of the root of the step's condition number.
_ROOT_PER_ROUND, _MOST_ROUNDS = 2.2, 6
# Steps may be this much too long. Under split Bregman's relaxation they diverge from about 1.2.
_SLACK = 1.08


class PaddedField(PaddedBlur):
    """`PaddedBlur` for a field. Each `solve` starts from the last one's answer, the first from `begin`."""

    # A weaker coupling makes the step better conditioned.
    coupling_share = 0.5

    def __init__(self, blur: VaryingBlur, dtype: DTypeLike, colours: int = 0) -> None:
        super().__init__(blur, dtype, colours, blur.field.envelope.kernel)
        self._field, ndim = blur.field, blur.field.ndim
        self._origin = tuple(part.start for part in self.frame[-ndim:])
        self._convolutions = Convolutions(blur.field, self.grid[-ndim:], self._origin, dtype)
        self._last: list[tuple[Array, Array]] = []
        self._excess = 1.0

    def begin(self, u: Array) -> Array:
        self._last = [(plane, self._convolutions.forward(plane)) for plane in self._planes(u.copy())]
        return super().begin(u)

    def apply(self, u: Array) -> Array:
        return np.stack([self._convolutions.forward(plane) for plane in self._planes(u)]).reshape(u.shape)

    def inverse(self, z: Array, ratio: float) -> Array:
        """Approximate the Tikhonov inverse by inverting each region under the PSF at its middle."""
        return Regions(self._field, self.grid[-2:], self._origin).inverse(z, ratio)

    def local_psfs(self) -> tuple[Iterable[Array], Array | None]:
        regions = Regions(self._field, self.grid[-2:], self._origin)
        return regions.psfs(), regions.labels()

    def solve(self, z: Array, v: Array, ratio: float, gram: Gram) -> None:
        """Approach the solution of the linear step by preconditioned Richardson iteration."""
        condition = self._field.envelope.spread(ratio / gram.identity)
        rounds = min(math.ceil(math.sqrt(condition) / _ROOT_PER_ROUND), _MOST_ROUNDS)
        for (u, blurred), data, pull in zip(self._last, self._planes(z), self._planes(v), strict=True):
            self._improve(u, blurred, data, pull, float(ratio), gram, rounds)
            data[...], pull[...] = blurred, u

    def _improve(
        self,
        u: Array,
        blurred: Array,
        z: Array,
        v: Array,
        ratio: float,
        gram: Gram,
        rounds: int,
    ) -> None:
        """With these lengths the error is multiplied by a Fejér kernel.

        That falls with the square of the rounds, as a Chebyshev polynomial does, but never changes sign.
        """
        for index in range(1, rounds + 1):
            corrections = self._correction(u, blurred, z, v, ratio, gram)
            length = 1 / (self._excess * math.sin(math.pi * index / (rounds + 1)) ** 2)
            for total, correction in zip((u, blurred), corrections, strict=True):
                if length != 1:
                    correction *= length
                total += correction
            del corrections, correction

    def _correction(
        self, u: Array, blurred: Array, z: Array, v: Array, ratio: float, gram: Gram
    ) -> tuple[Array, Array]:
        """The majorized step from u, and its blur."""
        # Rows beyond the frame have no data, and the PSF jumps where the grid's edges meet: leave them out.
        scratch, frame = np.zeros_like(z), self.frame[-z.ndim :]
        np.subtract(z[frame], blurred[frame], out=scratch[frame])
        move = self._convolutions.adjoint(scratch)
        move *= ratio
        move += v
        move -= gram(u)
        scratch[...] = 0
        self._linear_step(scratch, move, ratio, gram)
        plain = dot(move, gram(move))
        assumed = ratio * dot(scratch, scratch) + plain
        del scratch
        change = self._convolutions.forward(move)
        # PSFs that change within their own width can gather light, and so exceed that bound.
        if (curvature := ratio * norm(change[frame]) ** 2 + plain) > _SLACK * self._excess * assumed > 0:
            self._excess = _SLACK * curvature / assumed
        return move, change


def padded(blur: Blur, dtype: DTypeLike, colours: int = 0) -> PaddedBlur:
    """The blur on its padded grid, whether it has one PSF or a field."""
    if isinstance(blur, VaryingBlur):
        return PaddedField(blur, dtype, colours)
    return PaddedBlur(blur, dtype, colours)
