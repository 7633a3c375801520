"""What every operator offers."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Array, Shape, dot, floating, norm
from ..base.lazy import lazy_property

_POWER_STEPS = 30


class Operator(ABC):
    """A real linear map from arrays of `domain_shape` to arrays of `range_shape`.

    Both directions return a new array, in float32 for float32 and otherwise in float64.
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


def operand(value: ArrayLike, shape: Shape) -> Array:
    """`value` as a float array, once it is known to have the shape that an operator expects."""
    array = floating(value)
    if array.shape != shape:
        raise ValueError(f"the operator expects an array of shape {shape}, not {array.shape}")
    return array


def dot_test(operator: Operator, seed: int = 0) -> float:
    """|⟨Ax, y⟩ − ⟨x, Aᵀy⟩| / (‖Ax‖ ‖y‖) for random x and y: about 1e-16 if the adjoint is exact."""
    rng = np.random.default_rng(seed)
    x, y = rng.standard_normal(operator.domain_shape), rng.standard_normal(operator.range_shape)
    image = operator.forward(x)
    if np.iscomplexobj(image):
        y = y + 1j * rng.standard_normal(operator.range_shape)
    mismatch = abs(np.vdot(image, y).real - dot(x, operator.adjoint(y)))
    return float(mismatch / (np.linalg.norm(image) * np.linalg.norm(y) or 1.0))
