"""Generalized cross validation (GCV) of projected Tikhonov problems.

`TikhonovPencil` has (13) and (14) of the ℓp-ℓq paper, and `ProjectedTikhonov` the weighted GCV of
Chung, Nagy and O'Leary.
"""

import numpy as np

from ..base.arrays import Array

_POINTS = 65
# Rounding makes ripples on the level parts.
_CLEARLY = 1 - 1e-9
_GRID = 60
_ZOOMS = 4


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


class ProjectedTikhonov:
    """``min ‖B y − rhs‖² + μ ‖y‖²`` for a small B with one more row than columns, through its SVD."""

    def __init__(self, B: Array, rhs: Array) -> None:
        left, self._singular, self._right = np.linalg.svd(B)
        *along, across = left.T @ rhs
        self._along, self._floor = np.array(along), float(across) ** 2
        self._squares = self._singular**2

    def solution(self, mu: float, centre: Array) -> Array:
        """The minimizer when the penalty is μ ‖y − centre‖²."""
        pull = self._singular * self._along + mu * self._right @ centre
        return self._right.T @ (pull / (self._squares + mu))

    def squared_residual(self, mu: float | Array) -> Array:
        damping = np.asarray(mu)[..., None] / np.add.outer(mu, self._squares)
        return damping**2 @ self._along**2 + self._floor

    def freedom(self, mu: float | Array) -> Array:
        """The trace of the influence matrix."""
        return (self._squares / np.add.outer(mu, self._squares)).sum(axis=-1)

    def gcv(self, mu: float | Array, rows: int, weight: float = 1.0) -> Array:
        return self.squared_residual(mu) / (rows - weight * self.freedom(mu)) ** 2

    def adaptive_weight(self) -> float:
        """The ω, at most 1, that makes μ = σ_min² a stationary point of the weighted GCV function."""
        mu = self._squares[-1]
        sums = self._squares + mu
        residual_slope = 2 * mu * (self._squares / sums**3) @ self._along**2
        freedom_slope = -(self._squares / sums**2).sum()
        below = residual_slope * self.freedom(mu) - 2 * self.squared_residual(mu) * freedom_slope
        return min(1.0, float((len(sums) + 1) * residual_slope / below)) if below > 0 else 1.0

    def weighted_gcv_mu(self, weight: float) -> float:
        """The largest local minimizer up to σ_max², since any below it fit the noise."""
        low, high = 1e-14 * self._squares[0], self._squares[0]
        for _ in range(_ZOOMS):
            grid = np.geomspace(low, high, _GRID)
            scores = self.gcv(grid, len(self._squares) + 1, weight)
            dips = np.flatnonzero((scores[1:-1] < scores[:-2]) & (scores[1:-1] < scores[2:])) + 1
            best = int(dips[-1] if dips.size else np.argmin(scores))
            low, high = grid[max(best - 1, 0)], grid[min(best + 1, _GRID - 1)]
        return float(grid[best])
