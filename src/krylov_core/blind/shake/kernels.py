"""The compiled loops of the search for a free-form blur. Differences wrap around the grid."""

import numpy as np

from ...base.arrays import Array
from ...base.jit import inlined, kernel


@inlined
def _differences(x: Array, row: int, down: Array, across: Array) -> None:
    here, below = x[row], x[(row + 1) % len(x)]
    for j in range(len(here)):
        down[j] = below[j] - here[j]
    for j in range(len(here) - 1):
        across[j] = here[j + 1] - here[j]
    across[-1] = here[0] - here[-1]


@inlined
def _adjoint(down: Array, across: Array) -> Array:
    out = np.empty_like(down)
    for i in range(len(out)):
        row, above, here, sideways = out[i], down[i - 1], down[i], across[i]
        row[0] = above[0] - here[0] + sideways[-1] - sideways[0]
        for j in range(len(row) - 1):
            row[j + 1] = above[j + 1] - here[j + 1] + sideways[j] - sideways[j + 1]
    return out


@kernel
def strong_edges(x: Array, least: float) -> Array:
    """∇ᵀd, where d is ∇x wherever its square exceeds `least`, and zero elsewhere."""
    down, across = np.empty_like(x), np.empty_like(x)
    for i in range(len(x)):
        a, b = down[i], across[i]
        _differences(x, i, a, b)
        for j in range(len(a)):
            kept = np.float32(a[j] * a[j] + b[j] * b[j] > least)
            a[j] *= kept
            b[j] *= kept
    return _adjoint(down, across)


@kernel
def shrunk_edges(x: Array, kept: Array, duals: Array) -> Array:
    """A split Bregman step for a quadratic penalty: d = kept · (∇x + b). Updates b, and gives ∇ᵀ(d − b)."""
    down, across = np.empty_like(x), np.empty_like(x)
    for i in range(len(x)):
        _differences(x, i, down[i], across[i])
        share = kept[i]
        for slope, dual in ((down[i], duals[0, i]), (across[i], duals[1, i])):
            for j in range(len(share)):
                whole = slope[j] + dual[j]
                dual[j] = whole - share[j] * whole
                slope[j] = whole - dual[j] - dual[j]
    return _adjoint(down, across)


@kernel
def nonnegative_fit(gram: Array, target: Array, start: Array, sweeps: int) -> Array:
    """Coordinate descent on ½ kᵀGk − targetᵀk over k ≥ 0. `gram` holds G by lag, with lag 0 in its middle."""
    size = len(start)
    slope, k = target.copy(), np.zeros_like(start)
    diagonal = gram[size - 1, size - 1]
    for sweep in range(sweeps + 1):
        for i in range(size):
            for j in range(size):
                value = max(k[i, j] + slope[i, j] / diagonal, np.float32(0)) if sweep else start[i, j]
                change = value - k[i, j]
                if change != 0:
                    k[i, j] = value
                    for row in range(size):
                        lags, slopes = gram[size - 1 - i + row, size - 1 - j :], slope[row]
                        for column in range(size):
                            slopes[column] -= change * lags[column]
    return k
