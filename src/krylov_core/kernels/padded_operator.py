"""The linear step of split Bregman under any operator, by conjugate gradients from the last answer."""

import math
from functools import reduce

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from ..base.arrays import Array, dot
from ..base.checkpoint import checkpoint
from ..operators.base import Operator
from ..operators.blur import Blur
from .gram import Gram
from .padded_blur import PaddedBlur

# A step ends with the round that gains less than this share of all its rounds' gain, since the next step goes
# on from it. benchmarks/operators.py measures the results.
_SHARE, _MOST_ROUNDS = 0.15, 8
_COLD_SHARE, _COLD_ROUNDS = 1e-5, 30
# The equivalent PSF: the probes that measure it, and how many pixels it reaches.
_PROBES, _REACH = 4, 8


def equivalent_blur(operator: Operator, dtype: DTypeLike) -> tuple[Array, float]:
    """The PSF that passes each frequency as the operator does, relative to the most that it passes of any.

    Returns it and that most. White noise that is projected back has just this spectrum.
    """
    rng, shape = np.random.default_rng(0), operator.domain_shape
    probes = (
        operator.adjoint(rng.standard_normal(operator.range_shape).astype(dtype)) for _ in range(_PROBES)
    )
    power = sum(np.abs(fft.rfftn(probe, norm="ortho")) ** 2 for probe in probes) / _PROBES
    lags = [np.minimum(np.arange(size), size - np.arange(size)) for size in shape]
    window = reduce(np.multiply.outer, [np.exp(-2 * np.square(lag / _REACH)) for lag in lags])
    power = fft.rfftn(fft.irfftn(power, shape) * window).real.clip(0)
    most = float(power.max()) or 1.0
    reaches = [min(_REACH, (size - 1) // 2) for size in shape]
    return fft.irfftn(np.sqrt(power / most), shape)[np.ix_(*(np.arange(-r, r + 1) for r in reaches))], most


class PaddedOperator(PaddedBlur):
    """An operator on the `frame`, whose data are no image.

    `equivalent` is from `equivalent_blur`, and `image` is what `as_image` gave for these data before.
    """

    has_pixels = False

    def __init__(
        self,
        operator: Operator,
        equivalent: tuple[Array, float],
        dtype: DTypeLike,
        image: Array | None = None,
    ) -> None:
        # A margin keeps the priors, which wrap around, from joining opposite edges.
        super().__init__(
            Blur(np.ones((3,) * len(operator.domain_shape)), operator.domain_shape, "unknown"), dtype
        )
        self._A, self.reach, (self.psf, self.density) = operator, self.frame, equivalent
        self.data_frame, self._image = tuple(map(slice, operator.range_shape)), image

    def framed(self, data: Array) -> Array:
        return data

    def as_image(self, data: Array) -> Array:
        """A soft image: the solution under a quadratic penalty on its slopes."""
        if self._image is not None:
            return self._image
        u = self.continued(self._A.first_guess(data))
        slopes = Gram(0.0, gradient=1.0, scales=(1.0,) * u.ndim)
        self._descend(u, self.apply(u), data, self.zeros(), 4.0, slopes, _COLD_SHARE, _COLD_ROUNDS)
        return u[self.frame].copy()

    def on_grid(self, z: Array, u: Array) -> Array:
        return u

    def begin(self, u: Array) -> Array:
        self._last = u.copy(), self.apply(u)
        return self._last[1].copy()

    def apply(self, u: Array) -> Array:
        return self._A.forward(np.ascontiguousarray(u[self.frame]))

    def inverse(self, z: Array, ratio: float) -> Array:
        u = self.zeros()
        self._descend(u, np.zeros_like(z), z, self.zeros(), ratio, Gram(), _COLD_SHARE, _COLD_ROUNDS)
        return u

    def solve(self, z: Array, v: Array, ratio: float, gram: Gram) -> None:
        self._descend(*self._last, z, v, ratio, gram, _SHARE, _MOST_ROUNDS)
        v[...], z[...] = self._last

    def _descend(
        self,
        u: Array,
        fit: Array,
        z: Array,
        v: Array,
        ratio: float,
        gram: Gram,
        share: float,
        rounds: int,
    ) -> None:
        """Move u, and `fit` = Au with it, towards the solution of the linear step."""
        weight = float(ratio) / self.density
        pull, direction = v - gram(u), self.zeros()
        previous, gained = math.inf, 0.0
        for _ in range(rounds):
            checkpoint()
            descent = pull.copy()
            descent[self.frame] += weight * self._A.adjoint(z - fit)
            size = dot(descent, descent)
            if not size > 0:
                break
            direction *= size / previous
            direction += descent
            mapped, bent = self.apply(direction), gram(direction)
            length = dot(descent, direction) / ((weight * dot(mapped, mapped) + dot(direction, bent)) or 1.0)
            u += length * direction
            fit += length * mapped
            pull -= length * bent
            previous, gained = size, gained + length * size
            if length * size < share * gained:
                break
