"""The backward step ``min ½ ‖u − v‖² + βλ ‖w ∇u‖₁`` by weighted split Bregman: Algorithm 4.1.

Each Bregman step solves ``(I − βθ Δʷ) U = b``, by the splitting ``X ← b + βθ Δʷ X`` or by
Gauss–Seidel. The kernels treat an image as one long line, with zero weights across its edges.
"""

import numpy as np

from ..base.arrays import Array, norm
from ..base.checkpoint import checkpoint
from ..base.jit import kernel
from ..operators.gradient import Diffusion

_MOST_STEPS = 1000


class BackwardStep:
    """`fraction` is θ as a part of its bound (30), under which the splitting converges."""

    def __init__(
        self, weights: Array, beta_lam: float, fraction: float, tolerance: float, gauss_seidel: bool
    ) -> None:
        beta_theta = fraction / (2 * float(Diffusion(weights**2).diagonal().max()) or 1.0)
        # Scaling w, D and e by √(βθ) leaves βθ nowhere else.
        self._weights = (weights * beta_theta**0.5).reshape(len(weights), -1)
        self._limit = weights.dtype.type(min(beta_lam / beta_theta**0.5, 1e30))
        self._diffusion = Diffusion(self._weights.reshape(weights.shape) ** 2)
        self._pivots = 1 / (1 + self._diffusion.diagonal())
        self._gauss_seidel = gauss_seidel
        self._tolerance = max(tolerance, float(np.finfo(weights.dtype).eps))

    def __call__(self, v: Array) -> Array:
        U, e = v, np.zeros_like(self._weights)
        enough = self._tolerance * norm(v)
        for _ in range(_MOST_STEPS):
            b = v.copy()
            _shrink(U.reshape(-1), self._weights, self._diffusion.strides, self._limit, e, b.reshape(-1))
            U, before = self._solve(b, U, enough), U
            if norm(U - before) <= enough:
                break
        return U

    def _solve(self, b: Array, X: Array, enough: float) -> Array:
        for _ in range(_MOST_STEPS):
            checkpoint()
            X, before = self._sweep(X, b) if self._gauss_seidel else self._diffusion(X, b), X
            if norm(X - before) <= enough:
                break
        return X

    def _sweep(self, X: Array, b: Array) -> Array:
        swept, diffusion = X.copy(), self._diffusion
        _gauss_seidel(
            swept.reshape(-1), b.reshape(-1), diffusion.conductance, diffusion.strides, self._pivots
        )
        return swept


@kernel
def _shrink(U: Array, weights: Array, strides: Array, limit: float, e: Array, b: Array) -> None:
    """With z = ∇ʷU + e, set e = clip(z) and add (∇ʷ)ᵀ(z − 2e) to b. See `plain.shrink_gradient`."""
    flux = np.empty_like(U)
    for axis in range(strides.size):
        stride, w, bregman = strides[axis], weights[axis], e[axis]
        ahead, b_ahead = U[stride:], b[stride:]
        for i in range(ahead.size):
            z = w[i] * (ahead[i] - U[i]) + bregman[i]
            cut = z if z < limit else limit
            cut = cut if cut > -limit else -limit
            bregman[i] = cut
            flux[i] = w[i] * (z - cut - cut)
            b[i] -= flux[i]
        for i in range(ahead.size):
            b_ahead[i] += flux[i]


@kernel
def _gauss_seidel(X: Array, b: Array, conductance: Array, strides: Array, pivots: Array) -> None:
    """One Gauss–Seidel sweep for (I + ∇ᵀc∇) X = b, in place. See `plain.gauss_seidel`."""
    for i in range(X.size):
        total = b[i]
        for axis in range(strides.size):
            back, ahead = i - strides[axis], i + strides[axis]
            if ahead < X.size:
                total += conductance[axis, i] * X[ahead]
            if back >= 0:
                total += conductance[axis, back] * X[back]
        X[i] = total * pivots[i]
