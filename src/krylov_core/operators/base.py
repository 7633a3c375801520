"""What every operator offers."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Array, Shape, dot, floating, norm
from ..base.lazy import lazy_property

_POWER_STEPS = 30


class Operator(ABC):
    """A real linear map from arrays of `domain_shape` to arrays of `range_shape`.

    Both directions return a new array, in float32 for float32 and otherwise in float64.

    An operator is also a matrix that acts on flattened arrays: ``A @ x`` and ``A.H @ y`` work, and SciPy's
    solvers and ``pylops.aslinearoperator`` take it as it is.
    """

    domain_shape: Shape
    range_shape: Shape

    @abstractmethod
    def forward(self, x: Array) -> Array:
        """A x."""

    @abstractmethod
    def adjoint(self, y: Array) -> Array:
        """Aᵀ y."""

    def visible(self, x: Array) -> Array:
        """The part of a solution that is returned as the image."""
        return x

    def first_guess(self, y: Array) -> Array:
        """A starting point for the data y: the multiple of Aᵀy that fits best."""
        x = self.adjoint(y)
        fit = self.forward(x)
        return x * (dot(x, x) / (dot(fit, fit) or 1.0))

    @lazy_property
    def spectral_norm(self) -> float:
        """‖A‖₂ by the power method, which approaches it from below."""
        x = 1 + np.random.default_rng(0).standard_normal(self.domain_shape)
        for _ in range(_POWER_STEPS):
            x = self.adjoint(self.forward(x / (norm(x) or 1.0)))
        return norm(x) ** 0.5

    @lazy_property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of the matrix."""
        return math.prod(self.range_shape), math.prod(self.domain_shape)

    @lazy_property
    def dtype(self) -> np.dtype:
        """The type of the matrix's entries."""
        return self.forward(np.zeros(self.domain_shape)).dtype

    def matvec(self, x: ArrayLike) -> Array:
        """A x, for a flattened x that may be complex."""
        x = np.reshape(x, self.domain_shape)
        y = self.forward(x.real) + 1j * self.forward(x.imag) if np.iscomplexobj(x) else self.forward(x)
        return y.ravel()

    def rmatvec(self, y: ArrayLike) -> Array:
        """Aᴴ y, for a flattened y."""
        y = np.reshape(y, self.range_shape)
        if self.dtype.kind == "c":
            return (self.adjoint(y) + 1j * self.adjoint(-1j * y)).ravel()
        x = self.adjoint(y.real) + 1j * self.adjoint(y.imag) if np.iscomplexobj(y) else self.adjoint(y)
        return x.ravel()

    # The names that PyLops calls.
    _matvec, _rmatvec = matvec, rmatvec

    @lazy_property
    def H(self) -> Any:
        """The conjugate transpose, as a SciPy operator."""
        return _in_scipy(self).H

    @lazy_property
    def T(self) -> Any:
        """The transpose, as a SciPy operator."""
        return _in_scipy(self).T

    def __matmul__(self, other: Any) -> Any:
        """The product with an array of `domain_shape`, with a vector or a matrix, or with an operator."""
        if hasattr(other, "matvec"):
            return _in_scipy(self) @ _in_scipy(other)
        if np.shape(other) == self.domain_shape:
            return self.matvec(other).reshape(self.range_shape)
        return _in_scipy(self) @ other


def _in_scipy(operator: Any) -> Any:
    from scipy.sparse.linalg import aslinearoperator  # Slow to import, and `restore` does not need it.

    return aslinearoperator(operator)


def operand(value: ArrayLike, shape: Shape) -> Array:
    """`value` as a float array, once it is known to have the shape that an operator expects."""
    array = floating(value)
    if array.shape != shape:
        raise ValueError(f"the operator expects an array of shape {shape}, not {array.shape}")
    return array
