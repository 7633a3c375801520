"""Diagonalize the two small Gram matrices of a projected Tikhonov problem at once."""

import numpy as np

from ..base.arrays import Array


def diagonalize(fit: Array, penalty: Array) -> tuple[Array, Array]:
    """X and s, with ``Xᵀ fit X = diag(s)`` and ``Xᵀ penalty X = diag(1 − s)``.

    This stands in for the GSVD of their factors. Directions that neither matrix sees are left out.
    """
    sizes, axes = np.linalg.eigh(fit + penalty)
    kept = sizes > 1e-12 * sizes[-1]
    whitening = axes[:, kept] / np.sqrt(sizes[kept])
    shares, rotation = np.linalg.eigh(whitening.T @ fit @ whitening)
    return whitening @ rotation, np.clip(shares, 1e-14, 1 - 1e-14)
