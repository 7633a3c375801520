"""Drop some of an operator's rows."""

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Array
from .base import Operator


class RowMask(Operator):
    """``diag(keep) A``: the rows where `keep` is False give zero, so shapes stay as they are."""

    def __init__(self, operator: Operator, keep: ArrayLike) -> None:
        self.operator = operator
        self.keep = np.asarray(keep, bool)
        self.domain_shape, self.range_shape = operator.domain_shape, operator.range_shape
        if self.keep.shape != self.range_shape:
            raise ValueError(f"keep must have the data's shape {self.range_shape}, not {self.keep.shape}")

    def forward(self, x: Array) -> Array:
        return self.operator.forward(x) * self.keep

    def adjoint(self, y: Array) -> Array:
        return self.operator.adjoint(y * self.keep)

    def visible(self, x: Array) -> Array:
        return self.operator.visible(x)
