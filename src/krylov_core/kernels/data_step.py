"""The data step of split Bregman: the proximal map of a Gaussian, Huber or Poisson loss at z = Cu."""

import math
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from ..base import parallel
from ..base.arrays import Array, Shape
from ..base.jit import kernel
from .stencils import as_rows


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
    z: Array,
    state: Array,
    data: Array,
    weights: Array,
    loss: Loss,
    relaxations: tuple[float, float],
    kept: float = 1.0,
) -> None:
    """Replace z, which holds Cu, with z − b. `state` and `relaxations` work as in the framelet sweep.

    `data` and `weights` lie in the middle of the grid of z. A pixel weight multiplies its loss: it is 0 for
    a missing pixel, and negative for a lower bound. b is multiplied by `kept`, as a rising penalty asks.
    """
    numbers = tuple(map(z.dtype.type, (loss.weight, loss.slope, loss.shift or 0, *relaxations, kept)))
    rows, poisson = _frame_rows(z.shape, data.shape), loss.shift is not None
    arguments = as_rows(z), as_rows(state), as_rows(data), as_rows(weights), rows, poisson, numbers
    parallel.over_bands(partial(_fit_rows, *arguments), len(rows), z.size)


@lru_cache(maxsize=16)
def _frame_rows(grid: Shape, frame: Shape) -> Array:
    """For each row of the grid, which of the frame's it holds, or −1."""
    rows = np.full(grid[:-1], -1)
    rows[middle(grid, frame)[:-1]] = np.arange(math.prod(frame[:-1])).reshape(frame[:-1])
    return rows.ravel()


def middle(grid: Shape, frame: Shape) -> tuple[slice, ...]:
    """Where a frame lies in its grid."""
    sides = zip(grid, frame, strict=True)
    return tuple(slice((whole - size) // 2, (whole + size) // 2) for whole, size in sides)


@kernel
def _fit_rows(
    z: Array,
    state: Array,
    data: Array,
    weights: Array,
    rows: Array,
    poisson: bool,
    numbers: tuple[float, ...],
    start: int,
    stop: int,
) -> None:
    """The proximal map of the data term, on the grid's rows `start` to `stop`. See `plain.data_step`."""
    left = (z.shape[1] - data.shape[1]) // 2
    right = left + data.shape[1]
    for row in range(start, stop):
        if rows[row] < 0:
            _drift(z[row], state[row], numbers)
            continue
        _drift(z[row, :left], state[row, :left], numbers)
        _fit(
            z[row, left:right], state[row, left:right], data[rows[row]], weights[rows[row]], poisson, numbers
        )
        _drift(z[row, right:], state[row, right:], numbers)


@kernel
def _drift(z: Array, state: Array, numbers: tuple[float, ...]) -> None:
    """`_fit` where there are no data."""
    alpha_before, alpha = numbers[3:5]
    for i in range(z.size):
        t = state[i] + alpha_before * z[i]
        state[i], z[i] = t - alpha * t, t


@kernel
def _fit(
    z: Array, state: Array, data: Array, weights: Array, poisson: bool, numbers: tuple[float, ...]
) -> None:
    """With t = s + αz and p = prox(t), set z = 2p − t and the state s = t − αp."""
    full_weight, slope, shift, alpha_before, alpha, kept = numbers
    real = z.dtype.type
    for i in range(z.size):
        t, f, weight = state[i] + alpha_before * z[i], data[i], full_weight * abs(weights[i])
        if poisson:
            half = real(0.5) * (t + shift - weight)
            move = np.sqrt(half * half + weight * max(f + shift, real(0))) - half - weight
        else:
            move = weight / (real(1) + weight) * (f - t)
        move = min(max(move, -slope), slope)
        if (weight == 0) | ((weights[i] < 0) & (move < 0)):
            move = real(0)
        state[i] = t - alpha * (t + move) + (real(1) - kept) * move
        z[i] = t + move + kept * move
