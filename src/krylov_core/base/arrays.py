"""Array types and the small reductions that every solver needs."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .jit import kernel

Array = NDArray[Any]
Mask = NDArray[np.bool_]
Shape = tuple[int, ...]


def real_array(value: ArrayLike, name: str) -> Array:
    """`value` as a non-empty array of real numbers, without a copy where possible."""
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array; give rows of equal length") from error
    if array.dtype.kind == "c":
        raise TypeError(f"{name} is complex; pass its real part or its magnitude")
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be an array of numbers, not {type(value).__name__} of {array.dtype}")
    if array.size == 0:
        raise ValueError(f"{name} is empty (shape {array.shape}); give at least one pixel on each axis")
    return array


def computed(value: Any) -> Any:
    """A lazy array in memory, with any mask, which `numpy.asarray` would drop."""
    return value.compute() if hasattr(value, "compute") else value


def unmasked(value: Any) -> Array:
    """A plain array, with NaN where a mask hides a pixel, as in NumPy's, Dask's and Astropy's arrays."""
    value = computed(value)
    hidden = getattr(value, "mask", None)
    masked = isinstance(hidden, np.ndarray | np.bool_) and hidden.any()
    return np.where(np.asarray(hidden), np.nan, np.asarray(value)) if masked else np.asarray(value)


def image_array(value: ArrayLike, name: str) -> Array:
    """`real_array` of something that may have a mask."""
    return real_array(unmasked(value) if hasattr(value, "compute") or hasattr(value, "mask") else value, name)


def floating(value: ArrayLike) -> Array:
    """`value` as a contiguous float array: float32 stays float32, all else becomes float64."""
    array = np.asarray(value)
    return np.ascontiguousarray(array, np.float32 if array.dtype == np.float32 else np.float64)


def flat_strides(shape: Shape) -> Array:
    """How many entries apart neighbours along each axis lie, once an array of `shape` is flattened."""
    return np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))])


@kernel
def _dot(a: Array, b: Array) -> float:
    """Σ aᵢbᵢ. See `plain.dot`."""
    total = 0.0
    for i in range(a.size):
        total += np.float64(a[i]) * np.float64(b[i])
    return total


def dot(a: Array, b: Array) -> float:
    """The inner product, summed in double precision and without waking BLAS's threads."""
    return _dot(a.ravel(), b.ravel())


def norm(a: Array) -> float:
    """The Euclidean norm of all entries."""
    return dot(a, a) ** 0.5


@kernel
def _squared_distance(a: Array, b: Array) -> float:
    """Σ (aᵢ − bᵢ)². See `plain.distance`."""
    total = 0.0
    for i in range(a.size):
        total += np.float64(a[i] - b[i]) ** 2
    return total


def distance(a: Array, b: Array) -> float:
    """``norm(a - b)`` for arrays of one shape, without the difference."""
    return _squared_distance(a.ravel(), b.ravel()) ** 0.5
