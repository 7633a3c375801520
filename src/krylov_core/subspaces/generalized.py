"""A generalized Krylov space: it grows by whatever direction its solver proposes."""

import numpy as np
from numpy.typing import DTypeLike

from ..base.arrays import Array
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
