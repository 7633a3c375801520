"""Generalized cross validation of a projected Tikhonov problem, (13) and (14) of the ℓp-ℓq paper."""

import numpy as np

from ..base.arrays import Array

_POINTS = 65
# Rounding makes ripples on the level parts.
_CLEARLY = 1 - 1e-9


class TikhonovPencil:
    """``min ‖R_A y − c‖² + μ ‖R_L y‖²`` for all μ at once, from `fit` = R_AᵀR_A and `penalty` = R_LᵀR_L.

    In the paper's terms Xᵀ fit X = Σ_A² and Xᵀ penalty X = Σ_L². Each `rhs` below is R_Aᵀc.
    """

    def __init__(self, fit: Array, penalty: Array) -> None:
        balance = np.trace(fit) / np.trace(penalty) or 1.0
        self._X, self._fit = diagonalize(fit, balance * penalty)
        self._penalty = (1 - self._fit) / balance

    def solve(self, mu: float, rhs: Array) -> Array:
        return self._X @ (self._X.T @ rhs / (self._fit + mu * self._penalty))

    def gcv(self, mus: Array, rhs: Array) -> Array:
        """The GCV function at each of `mus`. Its residual and its trace are both of the k×k problem."""
        damping = np.outer(mus, self._penalty)
        damping /= self._fit + damping
        return damping**2 @ ((self._X.T @ rhs) ** 2 / self._fit) / damping.sum(axis=1) ** 2

    def gcv_mu(self, rhs: Array, low: float, high: float) -> float | None:
        """The largest μ above `low`, and up to `high`, at which the GCV function has a local minimum.

        The projected function levels off as μ → 0, and is often lowest there. Following it down lets
        in noise that later iterations need far too large a μ to remove, so `low` itself never counts.
        """
        mus = np.geomspace(low, high, _POINTS)
        values = self.gcv(mus, rhs)
        falls = np.flatnonzero(values[1:] < _CLEARLY * values[:-1])
        if not falls.size:
            return None
        fine = np.geomspace(mus[falls[-1]], mus[min(falls[-1] + 2, _POINTS - 1)], _POINTS)
        return float(fine[np.argmin(self.gcv(fine, rhs))])


def diagonalize(fit: Array, penalty: Array) -> tuple[Array, Array]:
    """X and s, with ``Xᵀ fit X = diag(s)`` and ``Xᵀ penalty X = diag(1 − s)``.

    This stands in for the GSVD of their factors. Directions that neither matrix sees are left out.
    """
    sizes, axes = np.linalg.eigh(fit + penalty)
    kept = sizes > 1e-12 * sizes[-1]
    whitening = axes[:, kept] / np.sqrt(sizes[kept])
    shares, rotation = np.linalg.eigh(whitening.T @ fit @ whitening)
    return whitening @ rotation, np.clip(shares, 1e-14, 1 - 1e-14)
