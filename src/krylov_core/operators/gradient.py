"""Forward differences, and the diffusion operator div(c ∇x) that they make."""

import math
from collections.abc import Sequence

import numpy as np

from ..base.arrays import Array, Shape, flat_strides
from ..base.jit import kernel
from .base import Operator, operand


class Gradient(Operator):
    """∇: forward differences along every axis, stacked on a new first axis.

    The difference across the far edge is zero. With `spacing`, the pixel's size along each axis,
    differences are per step of the finest axis.
    """

    def __init__(self, shape: Shape, spacing: Sequence[float] | None = None) -> None:
        self.domain_shape = tuple(shape)
        self.range_shape = (len(shape), *shape)
        sizes = [1.0] * len(shape) if spacing is None else [float(size) for size in spacing]
        if len(sizes) != len(shape) or not all(0 < size < math.inf for size in sizes):
            raise ValueError(f"spacing must be {len(shape)} positive sizes, one an axis, not {spacing!r}")
        self._scales = [min(sizes) / size for size in sizes]

    def forward(self, x: Array) -> Array:
        x = operand(x, self.domain_shape)
        slopes = np.zeros(self.range_shape, x.dtype)
        for axis, scale in enumerate(self._scales):
            slopes[axis][along(axis, None, -1)] = scale * np.diff(x, axis=axis)
        return slopes

    def adjoint(self, y: Array) -> Array:
        flux = self.edge_weights(operand(y, self.range_shape))
        x = -flux.sum(axis=0)
        for axis in range(x.ndim):
            x[along(axis, 1, None)] += flux[axis][along(axis, None, -1)]
        return x

    def edge_weights(self, weights: Array) -> Array:
        """The factors w for which ``weights * ∇x`` is w times the plain differences of x."""
        scaled = np.zeros(self.range_shape, weights.dtype)
        for axis, scale in enumerate(self._scales):
            scaled[axis][along(axis, None, -1)] = scale * weights[axis][along(axis, None, -1)]
        return scaled


def along(axis: int, start: int | None, stop: int | None) -> tuple[slice, ...]:
    """The index of a slice of one axis."""
    return (*[slice(None)] * axis, slice(start, stop))


class Diffusion:
    """The symmetric operator div(c ∇x), given the conductance c from each pixel to its next neighbours.

    c is zero across the far edges, so that the kernels can treat an image as one long line.
    """

    def __init__(self, conductance: Array) -> None:
        shape = conductance.shape[1:]
        self.conductance = conductance.reshape(len(shape), -1)
        self.strides = flat_strides(shape)

    def __call__(self, x: Array, base: Array | None = None) -> Array:
        """``base + div(c ∇x)``, as a new array."""
        out = np.zeros_like(x) if base is None else base.copy()
        _diffuse(x.reshape(-1), self.conductance, self.strides, out.reshape(-1))
        return out

    def diagonal(self) -> Array:
        """The magnitudes on the diagonal, as a line. They are half the rows' absolute sums."""
        total = self.conductance.sum(axis=0)
        for line, stride in zip(self.conductance, self.strides, strict=True):
            total[stride:] += line[:-stride]
        return total


@kernel
def _diffuse(x: Array, conductance: Array, strides: Array, out: Array) -> None:
    """out −= ∇ᵀ(c ∇x). See `plain.diffuse`."""
    for axis in range(strides.size):
        stride, c = strides[axis], conductance[axis]
        if stride == x.size:
            continue
        last = x.size - stride
        centre, ahead, c_ahead, inner = x[stride:], x[2 * stride :], c[stride:], out[stride:]
        for i in range(stride):
            out[i] += c[i] * (centre[i] - x[i])
        for i in range(last - stride):
            inner[i] += c_ahead[i] * (ahead[i] - centre[i]) - c[i] * (centre[i] - x[i])
        for i in range(last - stride, last):
            inner[i] -= c[i] * (centre[i] - x[i])
