"""The pointwise half of a split Bregman step: z = Cu against the data, under one of three losses."""

import numpy as np

from .. import parallel
from ..arrays import Array
from ..jit import kernel

# What a pixel of the data says about z.
MISSING, MEASURED, AT_LEAST = 0, 1, 2

SQUARED, ABSOLUTE, POISSON = 0, 1, 2


def data_step(
    z: Array,
    state: Array,
    data: Array,
    kinds: Array,
    loss: int,
    weight: float,
    relaxations: tuple[float, float],
    shift: float = 0.0,
) -> None:
    """Replace z, which holds Cu, with z − b for the z that minimizes ``weight · loss + ½(z − t)²``.

    `state` and `relaxations` work as in the framelet sweep. The Poisson loss counts from −`shift`.
    """
    numbers = tuple(map(z.dtype.type, (weight, shift, *relaxations)))
    flat = z.reshape(-1), state.reshape(-1), data.reshape(-1), kinds.reshape(-1)

    def one_band(start: int, stop: int) -> None:
        _fit(*(array[start:stop] for array in flat), loss, numbers)

    parallel.over_bands(one_band, z.size, z.size)


@kernel
def _fit(z: Array, state: Array, data: Array, kinds: Array, loss: int, numbers: tuple[float, ...]) -> None:
    weight, shift, alpha_before, alpha = numbers
    real = z.dtype.type
    pull = weight / (real(1) + weight)
    for i in range(z.size):
        t, f, kind = state[i] + alpha_before * z[i], data[i], kinds[i]
        if loss == SQUARED:
            move = pull * (f - t)
        elif loss == ABSOLUTE:
            move = min(max(f - t, -weight), weight)
        else:
            half = real(0.5) * (t + shift - weight)
            move = np.sqrt(half * half + weight * max(f + shift, real(0))) - half - weight
        if (kind == MISSING) | ((kind == AT_LEAST) & (move < 0)):
            move = real(0)
        state[i] = t - alpha * (t + move)
        z[i] = t + move + move
