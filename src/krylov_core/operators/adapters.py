"""Operators made from others: matrices and other libraries' operators, scaled, or with rows dropped."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Array, Shape, dot
from .base import Operator

# Unknowns that part the real from the imaginary image, so that no penalty joins the two.
_GAP = 4


class Foreign(Operator):
    """A SciPy or PyLops operator, or a dense or sparse matrix, acting on real arrays.

    Its values may be complex; the adjoint is then that for the inner product Re⟨y, z⟩.
    """

    def __init__(self, operator: Any, data_shape: Shape | None = None, shape: Shape | None = None) -> None:
        self._linear = operator if hasattr(operator, "matvec") else _from_matrix(operator)
        rows, columns = (int(size) for size in self._linear.shape)
        data_shape = (rows,) if data_shape is None else data_shape
        if math.prod(data_shape) != rows:
            raise ValueError(
                f"data has {math.prod(data_shape)} values (shape {data_shape}) but the operator, of shape "
                f"{(rows, columns)}, has {rows} rows; give one value for each row"
            )
        # PyLops knows the shapes on both sides. Otherwise a square operator keeps the data's shape.
        dims, data_dims = (tuple(map(int, getattr(operator, name, ()))) for name in ("dims", "dimsd"))
        flat_data = max(data_shape, default=1) == rows
        self.range_shape = data_dims if len(data_dims) > 1 and flat_data else data_shape or (1,)
        if len(data_dims) > 1 and self.range_shape != data_dims:
            raise ValueError(
                f"data has shape {data_shape} but the operator gives arrays of shape {data_dims}"
            )
        implied = dims if len(dims) > 1 else self.range_shape if rows == columns else (columns,)
        self.domain_shape = implied if shape is None else _checked_shape(shape, columns)
        if rows == columns and flat_data and len(data_dims) < 2:
            self.range_shape = self.domain_shape
        # Some operators compute in the type of their argument, and others refuse any but their own.
        self._dtype = np.result_type(getattr(self._linear, "dtype", float), np.float32)

    def forward(self, x: Array) -> Array:
        flat = x.astype(np.finfo(self._dtype).dtype).reshape(-1)
        return np.asarray(self._linear.matvec(flat)).reshape(self.range_shape)

    def adjoint(self, y: Array) -> Array:
        flat = y.astype(np.result_type(self._dtype, np.complex64) if np.iscomplexobj(y) else self._dtype)
        try:
            x = self._linear.rmatvec(flat.reshape(-1))
        except (NotImplementedError, AttributeError) as error:
            raise TypeError("operator has no adjoint; give it an rmatvec that applies Aᵀ") from error
        return np.asarray(x).real.reshape(self.domain_shape)


def _from_matrix(matrix: Any) -> Any:
    from scipy import sparse  # Slow to import, and `restore` does not need it.
    from scipy.sparse.linalg import LinearOperator

    values = matrix.tocsr() if sparse.issparse(matrix) else np.asarray(matrix)
    if values.ndim != 2 or values.dtype.kind not in "biufc" or 0 in values.shape:
        raise TypeError(
            "operator must be one of krylov_core.operators, a SciPy or PyLops operator, or a 2-D matrix, "
            f"not {type(matrix).__name__} of shape {values.shape}; to undo a blur, call restore(image, psf)"
        )
    values = values.astype(np.result_type(values.dtype, np.float32), copy=False)
    return LinearOperator(
        values.shape, values.dot, lambda y: values.T.dot(y.conj()).conj(), dtype=values.dtype
    )


def _checked_shape(shape: Shape, columns: int) -> Shape:
    sizes = np.ravel(shape).tolist()
    if not sizes or not all(isinstance(n, int) and n > 0 for n in sizes) or math.prod(sizes) != columns:
        raise ValueError(f"shape must have the operator's {columns} columns as its product, not {shape!r}")
    return tuple(sizes)


def dot_test(operator: Any, seed: int = 0) -> float:
    """|⟨Ax, y⟩ − ⟨x, Aᵀy⟩| / (‖Ax‖ ‖y‖) for random x and y: about 1e-16 if the adjoint is exact.

    It takes any operator that `solve` does.
    """
    if not hasattr(operator, "domain_shape"):
        operator = Foreign(operator)
    rng = np.random.default_rng(seed)
    x, y = rng.standard_normal(operator.domain_shape), rng.standard_normal(operator.range_shape)
    image = operator.forward(x)
    if np.iscomplexobj(image):
        y = y + 1j * rng.standard_normal(operator.range_shape)
    mismatch = abs(np.vdot(image, y).real - dot(x, operator.adjoint(y).astype(float)))
    return float(mismatch / (np.linalg.norm(image) * np.linalg.norm(y) or 1.0))


class ComplexDomain(Operator):
    """An operator on complex arrays, as one on real arrays: the imaginary part lies below the real one."""

    def __init__(self, operator: Operator) -> None:
        self.operator, self.range_shape = operator, operator.range_shape
        self._rows, *others = operator.domain_shape
        self.domain_shape = (2 * self._rows + _GAP, *others)

    def forward(self, x: Array) -> Array:
        return self.operator.matvec(self.joined(x)).reshape(self.range_shape)

    def adjoint(self, y: Array) -> Array:
        return self.parted(self.operator.rmatvec(y).reshape(self.operator.domain_shape))

    def visible(self, x: Array) -> Array:
        return self.operator.visible(self.joined(x))

    def joined(self, x: Array) -> Array:
        return x[: self._rows] + 1j * x[-self._rows :]

    def parted(self, x: Array) -> Array:
        return np.concatenate([x.real, np.zeros((_GAP, *x.shape[1:]), x.real.dtype), x.imag])


class Normalised(Operator):
    """``operator / divisor``, in the precision of its argument.

    With `split`, complex values become real ones, the two parts stacked on a new first axis.
    """

    def __init__(self, operator: Operator, divisor: float, split: bool) -> None:
        self.operator, self.divisor, self.split = operator, divisor, split
        self.domain_shape = operator.domain_shape
        self.range_shape = (2, *operator.range_shape) if split else operator.range_shape

    def forward(self, x: Array) -> Array:
        return self._scaled(self.parts(self.operator.forward(x)), x)

    def adjoint(self, y: Array) -> Array:
        return self._scaled(self.operator.adjoint(y[0] + 1j * y[1] if self.split else y), y)

    def visible(self, x: Array) -> Array:
        return self.operator.visible(x)

    def parts(self, values: Array) -> Array:
        """Values of the wrapped operator, laid out as this one's."""
        return np.stack([values.real, values.imag]) if self.split else values

    def _scaled(self, values: Array, like: Array) -> Array:
        return np.divide(values, self.divisor, out=np.empty(values.shape, like.dtype), casting="same_kind")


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
