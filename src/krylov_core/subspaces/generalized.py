"""A generalized Krylov space: it grows by whatever direction its solver proposes."""

from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from ..base.arrays import Array, Shape
from ..base.checkpoint import checkpoint
from ..operators.base import Operator
from .basis import Basis


class GeneralizedKrylov:
    """An orthonormal V, empty at first, with ``AV = A V`` and ``gram = (AV)ᵀ AV`` kept up to date.

    `gram` is RᵀR for the QR factorization of AV, at a third of the cost of updating Q.
    """

    def __init__(self, A: Operator, dtype: DTypeLike, capacity: int) -> None:
        self.A = A
        self.V = Basis(A.domain_shape, dtype, capacity)
        self.AV = Basis(A.range_shape, dtype, capacity)
        self._gram = np.zeros((capacity, capacity))

    def __len__(self) -> int:
        return len(self.V)

    @property
    def full(self) -> bool:
        return self.V.full

    @property
    def gram(self) -> Array:
        return self._gram[: len(self), : len(self)]

    def expand(self, direction: Array) -> Array:
        """Take in `direction`, and return its coefficients in the new V.

        V does not grow if it holds the direction already, which is breakdown.
        """
        k = len(self)
        coefficients = self.V.extend(direction)
        if len(self) > k:
            self.AV.append(self.A.forward(self.V[k]))
            self._gram[k, : k + 1] = self._gram[: k + 1, k] = self.AV.project(self.AV[k])
        return coefficients[: len(self)]

    def restart(self, x: Array) -> Array:
        """Shrink the space to the line through x, and return the coefficients of x."""
        self.V.truncate(0)
        self.AV.truncate(0)
        return self.expand(x)


class MappedBasis:
    """L V for a linear map L to arrays of `shape`, caught up with V whenever a Gram matrix is asked for."""

    def __init__(self, V: Basis, L: Callable[[Array], Array], shape: Shape) -> None:
        self._V, self.L, self._LV = V, L, Basis(shape, V.dtype, V.capacity)
        self._gram = np.zeros((V.capacity, V.capacity))

    def reset(self) -> None:
        """Forget L V, after L has changed or V has restarted."""
        self._LV.truncate(0)

    def gram(self, weights: Array | None = None) -> Array:
        """(LV)ᵀ diag(weights) LV."""
        LV = self._LV
        for k in range(len(LV), len(self._V)):
            checkpoint()
            LV.append(self.L(self._V[k]))
            self._gram[k, : k + 1] = self._gram[: k + 1, k] = LV.project(LV[k])
        return self._gram[: len(LV), : len(LV)] if weights is None else LV.gram(weights)
