"""Golub–Kahan bidiagonalization, with full reorthogonalization."""

import numpy as np

from ..base.arrays import Array
from ..operators.base import Operator
from .basis import Basis


class GolubKahan:
    """After k steps, ``A V = U B`` with B lower bidiagonal of shape (k + 1, k), and ``f = U rhs``.

    U and V are orthonormal and V spans the Krylov space of AᵀA and Aᵀf, so that
    ``‖A V y − f‖ = ‖B y − rhs‖``. `capacity` is the most steps that will be taken.
    """

    def __init__(self, A: Operator, f: Array, capacity: int) -> None:
        self.A = A
        self.U = Basis(A.range_shape, f.dtype, capacity + 1)
        self.V = Basis(A.domain_shape, f.dtype, capacity)
        self._B = np.zeros((capacity + 1, capacity))
        self.restart(f)

    def __len__(self) -> int:
        return len(self.V)

    @property
    def full(self) -> bool:
        return self.V.full

    @property
    def B(self) -> Array:
        return self._B[: len(self) + 1, : len(self)]

    @property
    def rhs(self) -> Array:
        """‖f‖ e₁."""
        return self._size * np.eye(1, len(self) + 1)[0]

    @property
    def least_residual(self) -> float:
        """The least ‖A V y − f‖: each Givens rotation that reduces B scales it by its sine."""
        residual, cosine = self._size, 1.0
        for alpha, beta in zip(np.diag(self.B), np.diag(self.B, -1), strict=True):
            length = np.hypot(cosine * alpha, beta)
            residual, cosine = residual * beta / length, cosine * alpha / length
        return float(residual)

    def restart(self, f: Array) -> None:
        """Begin again from another vector, such as a residual, in the same memory."""
        self.U.truncate(0)
        self.V.truncate(0)
        self._B[:] = 0
        self._size = self.U.extend(f)[0]

    def step(self) -> bool:
        """Add a vector to V. False means breakdown: V already holds the least-squares solution."""
        k, U, V, B = len(self), self.U, self.V, self._B
        if len(U) == k:
            return False
        v = self.A.adjoint(U[k])
        if k:
            v = v - float(B[k, k - 1]) * V[k - 1]
        B[k, k] = V.extend(v, B.max())[-1]
        if len(V) == k:
            return False
        B[k + 1, k] = U.extend(self.A.forward(V[k]) - float(B[k, k]) * U[k], B.max())[-1]
        return True
