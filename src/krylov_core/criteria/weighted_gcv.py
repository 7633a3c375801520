"""Weighted generalized cross validation for a projected Tikhonov problem (Chung, Nagy and O'Leary)."""

import numpy as np

from ..base.arrays import Array

_GRID = 60
_ZOOMS = 4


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
