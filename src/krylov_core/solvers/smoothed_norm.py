"""The smoothed norm Σ (t² + ε²)^(z/2) / z, whose slope at t is t times the weight (t² + ε²)^(z/2 − 1)."""

import numpy as np

from ..base.arrays import Array
from ..base.checkpoint import checkpoint
from ..base.jit import kernel
from ..kernels.power import antilogarithm, logarithm
from ..kernels.simd import LANES, load, store

_BLOCK = 1 << 20
# Entries that are summed in their own precision.
_PIECE = 1024


def weights(t: Array, z: float, epsilon: float) -> tuple[Array, float]:
    """The weights of iteratively reweighted least squares at t, and the smoothed norm of t."""
    flat, out, total = t.ravel(), np.empty(t.size, t.dtype), 0.0
    for start in range(0, t.size, _BLOCK):
        checkpoint()
        total += _weigh(flat[start : start + _BLOCK], z / 2 - 1, epsilon**2, out[start : start + _BLOCK])
    return out.reshape(t.shape), total / z


def misfit_descent(fit: Array, f: Array, z: float, epsilon: float) -> tuple[Array, float, float]:
    """``fit − ε^(2−z) g`` for the gradient g of the norm of ``fit − f``; that norm; and the Euclidean one."""
    moved, length = np.empty(f.shape, f.dtype), f.dtype.type(epsilon ** (2 - z))
    total, squares = _descend(fit.ravel(), f.ravel(), z / 2 - 1, epsilon**2, length, moved.ravel())
    return moved, total / z, squares**0.5


@kernel
def _descend(
    fit: Array, f: Array, exponent: float, floor: float, length: float, out: Array
) -> tuple[float, float]:
    """out = fit − length · w v, for v = fit − f and its weights w. See `plain.misfit_descent`."""
    scratch, total, squares = np.empty(2 * _PIECE, f.dtype), 0.0, 0.0
    for left in range(0, f.size, 2 * _PIECE):
        right = min(left + 2 * _PIECE, f.size)
        v, ours, theirs, piece = scratch[: right - left], fit[left:right], f[left:right], out[left:right]
        for i in range(v.size):
            v[i] = ours[i] - theirs[i]
            squares += np.float64(v[i]) ** 2
        total += _weigh(v, exponent, floor, piece)
        for i in range(v.size):
            piece[i] = ours[i] - length * piece[i] * v[i]
    return total, squares


@kernel
def _weigh(t: Array, exponent: float, floor: float, out: Array) -> float:
    """out = (t² + floor)^exponent; return Σ out · (t² + floor). See `plain.smoothed_norm`."""
    scratch = np.zeros(LANES, t.dtype)
    zero, whole, total = load(scratch, 0), t.size - t.size % LANES, 0.0
    for left in range(0, whole, _PIECE):
        piece, sums = range(left, min(left + _PIECE, whole), LANES), zero
        for j in piece:
            store(out, j, logarithm(load(t, j) * load(t, j) + floor))
        for j in piece:
            weight = antilogarithm(load(out, j), zero + exponent)
            store(out, j, weight)
            sums = sums + weight * (load(t, j) * load(t, j) + floor)
        store(scratch, 0, sums)
        for lane in range(LANES):
            total += scratch[lane]
    for j in range(whole, t.size):
        square = t[j] * t[j] + floor
        out[j] = square**exponent
        total += out[j] * square
    return total
