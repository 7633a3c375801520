"""The compiled loops of non-parametric kernel estimation. Differences wrap around the grid."""

import numpy as np

from ...base.arrays import Array
from ...base.jit import inlined, kernel
from ...kernels.simd import LANES, load, store


@inlined
def _differences(x: Array, row: int, down: Array, across: Array) -> None:
    here, below = x[row], x[row + 1 if row + 1 < len(x) else 0]
    for j in range(len(here)):
        down[j] = below[j] - here[j]
    for j in range(len(here) - 1):
        across[j] = here[j + 1] - here[j]
    across[-1] = here[0] - here[-1]


@inlined
def _adjoint(out: Array, row: int, down: Array, across: Array) -> None:
    """Add one row's share of ∇ᵀd. The first row is complete only after the last."""
    here, below = out[row], out[row + 1 if row + 1 < len(out) else 0]
    here[0] += across[-1] - across[0] - down[0]
    for j in range(len(here) - 1):
        here[j + 1] += across[j] - across[j + 1] - down[j + 1]
    for j in range(len(here)):
        below[j] += down[j]


@kernel
def strong_edges(x: Array, least: np.float32) -> Array:
    """∇ᵀd, where d is ∇x wherever its square exceeds `least`, and zero elsewhere.

    See `plain.strong_edges`.
    """
    out, down, across = np.zeros_like(x), np.empty_like(x[0]), np.empty_like(x[0])
    for i in range(len(x)):
        _differences(x, i, down, across)
        for j in range(len(down)):
            kept = np.float32(down[j] * down[j] + across[j] * across[j] > least)
            down[j] *= kept
            across[j] *= kept
        _adjoint(out, i, down, across)
    return out


@kernel
def shrunk_edges(x: Array, kept: Array, duals: Array) -> Array:
    """A split Bregman step for a quadratic penalty: d = kept · (∇x + b). Updates b, and gives ∇ᵀ(d − b).

    See `plain.shrunk_edges`.
    """
    out, down, across = np.zeros_like(x), np.empty_like(x[0]), np.empty_like(x[0])
    for i in range(len(x)):
        _differences(x, i, down, across)
        share = kept[i]
        for slope, dual in ((down, duals[0, i]), (across, duals[1, i])):
            for j in range(len(share)):
                whole = slope[j] + dual[j]
                rest = whole - share[j] * whole
                dual[j], slope[j] = rest, whole - rest - rest
        _adjoint(out, i, down, across)
    return out


@kernel
def squared_gradient(x: Array) -> Array:
    """|∇x|² by forward differences. See `plain.squared_gradient`."""
    out, down, across = np.empty_like(x), np.empty_like(x[0]), np.empty_like(x[0])
    for i in range(len(x)):
        _differences(x, i, down, across)
        row = out[i]
        for j in range(len(row)):
            row[j] = down[j] * down[j] + across[j] * across[j]
    return out


@kernel
def solve_scene(
    edges: Array, adjoint_data: Array, power: Array, laplacian: Array, coupling: np.float32
) -> None:
    """edges ← (adjoint_data + coupling · edges) / (power + coupling · laplacian), on (re, im) pairs.

    See `plain.solve_scene`.
    """
    for row in range(len(power)):
        values, data, powers, squares = edges[row], adjoint_data[row], power[row], laplacian[row]
        for j in range(len(powers)):
            gain = np.float32(1) / (powers[j] + coupling * squares[j])
            values[2 * j] = gain * (data[2 * j] + coupling * values[2 * j])
            values[2 * j + 1] = gain * (data[2 * j + 1] + coupling * values[2 * j + 1])


@kernel
def nonnegative_fit(gram: Array, target: Array, start: Array, sweeps: int) -> Array:
    """Coordinate descent on ½ kᵀGk − targetᵀk over k ≥ 0. `gram` holds G by lag, with lag 0 in its middle.

    See `plain.nonnegative_fit`.
    """
    size = len(start)
    # Rows are filled up to whole packs, whose last lanes are never read back.
    width, stride = (size + LANES - 1) // LANES * LANES, len(gram)
    slope, lags = np.zeros((size, width), np.float32), np.zeros((stride + LANES, stride), np.float32)
    for i in range(stride):
        for j in range(stride):
            lags[i, j] = gram[i, j]
    for i in range(size):
        for j in range(size):
            slope[i, j] = target[i, j]
    k, diagonal = np.zeros_like(start), gram[size - 1, size - 1]
    for sweep in range(sweeps + 1):
        for i in range(size):
            for j in range(size):
                value = max(k[i, j] + slope[i, j] / diagonal, np.float32(0)) if sweep else start[i, j]
                change = value - k[i, j]
                if change != 0:
                    k[i, j] = value
                    for column in range(0, width, LANES):
                        at, lag = column, (size - 1 - i) * stride + size - 1 - j + column
                        for _ in range(size):
                            store(slope, at, load(slope, at) - change * load(lags, lag))
                            at, lag = at + width, lag + stride
    return k
