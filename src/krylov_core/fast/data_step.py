"""The pointwise half of a split Bregman step: z = Cu against the data."""

import math
from dataclasses import dataclass

import numpy as np

from ..base import parallel
from ..base.arrays import Array
from ..base.jit import kernel


@dataclass(frozen=True)
class Loss:
    """The data term of a pixel, divided by the penalty on z = Cu.

    It is ``weight · (z − f)² / 2``, or with a `shift` the Poisson loss ``weight · (z′ − f′ log z′)``,
    where a prime adds the shift. Either way its slope stops growing at `slope`, as Huber's does.
    A huge `weight` therefore gives ``slope · |z − f|``.
    """

    weight: float
    slope: float = math.inf
    shift: float | None = None


def data_step(
    z: Array, state: Array, data: Array, trust: Array, loss: Loss, relaxations: tuple[float, float]
) -> None:
    """Replace z, which holds Cu, with z − b. `state` and `relaxations` work as in the framelet sweep.

    `trust` multiplies each pixel's loss: it is 0 for a missing pixel, and negative for a lower bound.
    """
    numbers = tuple(map(z.dtype.type, (loss.weight, loss.slope, loss.shift or 0, *relaxations)))
    z, state, data, trust = (array.reshape(-1) for array in (z, state, data, trust))

    def one_band(start: int, stop: int) -> None:
        part = slice(start, stop)
        _fit(z[part], state[part], data[part], trust[part], loss.shift is not None, numbers)

    parallel.over_bands(one_band, z.size, z.size)


@kernel
def _fit(
    z: Array, state: Array, data: Array, trust: Array, poisson: bool, numbers: tuple[float, ...]
) -> None:
    full_weight, slope, shift, alpha_before, alpha = numbers
    real = z.dtype.type
    for i in range(z.size):
        t, f, weight = state[i] + alpha_before * z[i], data[i], full_weight * abs(trust[i])
        if poisson:
            half = real(0.5) * (t + shift - weight)
            move = np.sqrt(half * half + weight * max(f + shift, real(0))) - half - weight
        else:
            move = weight / (real(1) + weight) * (f - t)
        move = min(max(move, -slope), slope)
        if (weight == 0) | ((trust[i] < 0) & (move < 0)):
            move = real(0)
        state[i] = t - alpha * (t + move)
        z[i] = t + move + move
