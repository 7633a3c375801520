"""The framelet W: the undecimated linear B-spline tight frame of Ron and Shen (1997).

Its filters are the low-pass [1 2 1]/4, the "slope" √2[−1 0 1]/4 and the "bend" [−1 2 −1]/4, which are a
first and a second difference. In a plane, band 3i + j has filter i down and filter j across.

`Framelet` stores the coefficients Wu. Solvers that can do without them use a fused form:
`kernels.framelet_steps` and `subspaces.framelet_gram` for the papers' methods, and
`kernels.steered_framelet` and `kernels.volume_framelet` for `auto`.
"""

import math

import numpy as np

from ..base.arrays import Array, Shape
from ..base.jit import kernel
from .base import Operator, operand

SLOPE_TAP = 0.125**0.5
PLANE_BANDS = 9


class Framelet(Operator):
    """W, with WᵀW = I: the filters [1 2 1]/4, √2[−1 0 1]/4 and [−1 2 −1]/4 along every axis.

    An image with n axes has 3ⁿ bands, stacked on a new first axis in Kronecker order. Band 0 is
    the low-pass one. Boundaries are reflexive.
    """

    def __init__(self, shape: Shape) -> None:
        self.domain_shape = tuple(shape)
        self.range_shape = (3 ** len(shape), *shape)

    def forward(self, x: Array) -> Array:
        bands = operand(x, self.domain_shape)[None]
        for axis in range(len(self.domain_shape)):
            bands = analyse_axis(bands, axis)
        return bands

    def adjoint(self, y: Array) -> Array:
        bands = operand(y, self.range_shape)
        for axis in reversed(range(len(self.domain_shape))):
            bands = synthesise_axis(bands, axis)
        return bands[0]


def _around(shape: Shape, axis: int) -> Shape:
    """`shape` folded to (outer, inner), the inner part starting at `axis`."""
    return math.prod(shape[:axis]), math.prod(shape[axis:])


def analyse_axis(bands: Array, axis: int) -> Array:
    """Split each of a stack of images into three bands along one of its axes."""
    count, *shape = bands.shape
    folded = _around(tuple(shape), axis)
    split = np.empty((count, 3, *folded), bands.dtype)
    _analyse(bands.reshape(count, *folded), split, math.prod(shape[axis + 1 :]))
    return split.reshape(3 * count, *shape)


def synthesise_axis(bands: Array, axis: int) -> Array:
    """The adjoint of `analyse_axis`."""
    count, *shape = bands.shape
    folded = _around(tuple(shape), axis)
    merged = np.zeros((count // 3, *folded), bands.dtype)
    _synthesise(bands.reshape(count // 3, 3, *folded), merged, math.prod(shape[axis + 1 :]))
    return merged.reshape(count // 3, *shape)


@kernel
def _runs(length: int, stride: int) -> list[tuple[int, int, int, int]]:
    """(start, stop, offsets of both neighbours) over a line; an end is its own neighbour."""
    if length == stride:
        return [(0, length, 0, 0)]
    last = length - stride
    return [(0, stride, 0, stride), (stride, last, -stride, stride), (last, length, -stride, 0)]


@kernel
def _analyse(images: Array, bands: Array, stride: int) -> None:
    """Correlate with the three filters along the axis of that `stride`. See `plain.analyse`."""
    quarter, root = images.dtype.type(0.25), images.dtype.type(SLOPE_TAP)
    runs = _runs(images.shape[2], stride)
    for image in range(images.shape[0]):
        for row in range(images.shape[1]):
            line = images[image, row]
            for start, stop, back, ahead in runs:
                left, centre = line[start + back : stop + back], line[start:stop]
                right = line[start + ahead : stop + ahead]
                low, slope = bands[image, 0, row, start:stop], bands[image, 1, row, start:stop]
                bend = bands[image, 2, row, start:stop]
                for j in range(stop - start):
                    sides, twice = left[j] + right[j], centre[j] + centre[j]
                    low[j] = quarter * (twice + sides)
                    slope[j] = root * (right[j] - left[j])
                    bend[j] = quarter * (twice - sides)


@kernel
def _synthesise(bands: Array, images: Array, stride: int) -> None:
    """Add the adjoint of `_analyse` to `images`. See `plain.synthesise`."""
    half, quarter, root = images.dtype.type(0.5), images.dtype.type(0.25), images.dtype.type(SLOPE_TAP)
    runs = _runs(images.shape[2], stride)
    for image in range(images.shape[0]):
        for row in range(images.shape[1]):
            line = images[image, row]
            for start, stop, back, ahead in runs:
                low, slope = bands[image, 0, row, start:stop], bands[image, 1, row, start:stop]
                bend = bands[image, 2, row, start:stop]
                left, centre = line[start + back : stop + back], line[start:stop]
                right = line[start + ahead : stop + ahead]
                for j in range(stop - start):
                    left[j] += quarter * (low[j] - bend[j]) - root * slope[j]
                for j in range(stop - start):
                    centre[j] += half * (low[j] + bend[j])
                for j in range(stop - start):
                    right[j] += quarter * (low[j] - bend[j]) + root * slope[j]
