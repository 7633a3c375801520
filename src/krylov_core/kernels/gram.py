"""KᵀK, where K is what a prior penalizes. On a periodic grid it is diagonal in Fourier space."""

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array
from .stencils import smooth


@dataclass(frozen=True)
class Gram:
    """``identity · I − LᵀL − gradient · Δ + laplacian · Δ²``.

    L is the framelet's low-pass filter on a volume if `high_pass`, and otherwise zero. Δ is the discrete
    Laplacian, whose differences along each axis are weighted by `scales`.
    """

    identity: float = 1.0
    high_pass: bool = False
    gradient: float = 0.0
    laplacian: float = 0.0
    scales: tuple[float, ...] = ()

    def __call__(self, u: Array) -> Array:
        """KᵀKu."""
        product = u * self.identity
        if self.high_pass:
            product -= smooth(np.pad(u, 2, "wrap"), (1, 1), (1, 1))[(slice(2, -2),) * 3]
        if self.scales:
            product += self._laplacian(self.laplacian * self._laplacian(u) - self.gradient * u)
        return product

    def _laplacian(self, u: Array) -> Array:
        total = u * (-2 * sum(scale**2 for scale in self.scales))
        for axis, scale in enumerate(self.scales):
            total += scale**2 * (np.roll(u, 1, axis) + np.roll(u, -1, axis))
        return total
