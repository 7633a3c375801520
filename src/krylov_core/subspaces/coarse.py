"""Passes over the upper or the lower 8 bits of a compact basis, in integer arithmetic.

They read half the bytes, with half the instructions. The vectors come in whole
groups, and are padded to whole runs.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

from ..base.arrays import Array
from ..base.jit import kernel
from ..kernels.simd import LANES, PackType, intrinsic, load, store
from .kernels import largest

GROUP, RUN = 8, 8 * LANES
_LARGEST = 127
UPPER = 2**15 // _LARGEST
LOWER = UPPER / (2 * _LARGEST)
# The other factor of an inner product has 14 bits, so that the sums of a piece's lanes fit in 32.
_LARGEST_FACTOR, _PIECE = 2**13 - 1, 16_384

_STEP = 2 * LANES
_SHORTS, _WORDS = ir.VectorType(ir.IntType(16), _STEP), ir.VectorType(ir.IntType(32), LANES)
_REALS, _PACK = ir.VectorType(ir.FloatType(), LANES), PackType(types.float32)


def _shorts(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    """Sixteen entries of a flat array, widened to 16 bits."""
    element = builder.gep(context.make_array(kind)(context, builder, array).data, [index])
    stored = ir.VectorType(context.get_value_type(kind.dtype), _STEP)
    return builder.sext(builder.load(builder.bitcast(element, stored.as_pointer()), align=1), _SHORTS)


def _lanes(builder: Any, vector: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), len(lanes))(list(lanes)))


def _paired_products(context: Any, builder: Any, a: Any, b: Any) -> Any:
    if "+avx2" in context.codegen().magic_tuple()[2]:
        name, kind = "llvm.x86.avx2.pmadd.wd", ir.FunctionType(_WORDS, [_SHORTS, _SHORTS])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [a, b])
    wide = ir.VectorType(ir.IntType(32), _STEP)
    products = builder.mul(builder.sext(a, wide), builder.sext(b, wide))
    return builder.add(*(_lanes(builder, products, range(odd, _STEP, 2)) for odd in (0, 1)))


@intrinsic
def _inner_products(_: Any, vectors: Any, start: Any, stride: Any, x: Any, left: Any, right: Any) -> Any:
    """For the group from `start`, packs that add up to its inner products with ``x[left:right]``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        group, first, apart, factor, begin, end = arguments
        sums = [cgutils.alloca_once_value(builder, _WORDS(None)) for _ in range(GROUP)]
        with cgutils.for_range_slice(builder, begin, end, begin.type(_STEP)) as (i, _):
            shared, at = _shorts(context, builder, x, factor, i), builder.add(first, i)
            for total in sums:
                terms = _paired_products(
                    context, builder, shared, _shorts(context, builder, vectors, group, at)
                )
                builder.store(builder.add(builder.load(total), terms), total)
                at = builder.add(at, apart)
        packs = [builder.sitofp(builder.load(total), _REALS) for total in sums]
        return context.make_tuple(builder, signature.return_type, packs)

    return types.UniTuple(_PACK, GROUP)(vectors, types.intp, types.intp, x, types.intp, types.intp), emit


@intrinsic
def _combination(_: Any, vectors: Any, start: Any, stride: Any, weights: Any) -> Any:
    """Two packs: the weighted sum of sixteen entries of each vector of the group from `start`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        group, at, apart, factors = arguments
        total = _SHORTS(None)
        for factor in cgutils.unpack_tuple(builder, factors):
            spread = _lanes(builder, builder.insert_element(_SHORTS(None), factor, at.type(0)), [0] * _STEP)
            total = builder.add(total, builder.mul(spread, _shorts(context, builder, vectors, group, at)))
            at = builder.add(at, apart)
        halves = (_lanes(builder, total, range(left, left + LANES)) for left in (0, LANES))
        return context.make_tuple(builder, signature.return_type, [builder.sitofp(h, _REALS) for h in halves])

    return types.UniTuple(_PACK, 2)(vectors, types.intp, types.intp, weights), emit


@kernel
def split(vector: Array, upper: Array, lower: Array) -> None:
    """Round a compact vector to multiples of `UPPER`, and the rest to those of `LOWER`.

    See `plain.halves`.
    """
    for i in range(min(vector.size, upper.size)):
        value = np.float32(vector[i])
        multiple = np.rint(value * np.float32(1 / UPPER))
        rest = value - multiple * np.float32(UPPER)
        upper[i], lower[i] = np.int32(multiple), np.int32(np.rint(rest * np.float32(1 / LOWER)))


@kernel
def rounded(x: Array, length: int) -> tuple[Array, float]:
    """x as 14-bit multiples of a unit, padded with zeros to that length. See `plain.quantize`."""
    unit = max(largest(x) / _LARGEST_FACTOR, 1e-38)
    multiples, inverse = np.empty(length, np.int16), np.float32(1 / unit)
    for i in range(x.size):
        multiples[i] = np.int32(np.rint(x[i] * inverse))
    for i in range(x.size, length):
        multiples[i] = 0
    return multiples, unit


@kernel
def project_coarse(vectors: Array, units: Array, multiples: Array, scale: float) -> Array:
    """Vᵀ(scale · multiples), for as many vectors as have `units`. See `plain.project`."""
    stride = vectors.shape[1]
    sums = np.zeros((units.size, LANES), np.float32)
    for left in range(0, stride, _PIECE):
        for k in range(0, units.size, GROUP):
            packs = _inner_products(vectors, k * stride, stride, multiples, left, min(left + _PIECE, stride))
            for j in range(GROUP):
                store(sums, (k + j) * LANES, load(sums, (k + j) * LANES) + packs[j])
    products = np.zeros(units.size)
    for k in range(units.size):
        for lane in range(LANES):
            products[k] += sums[k, lane] * scale * units[k]
    return products


@kernel
def accumulate_coarse(vectors: Array, y: Array, units: Array, x: Array) -> None:
    """x += V y, with each yₖ rounded to about 1% of its group's mean. See `plain.combine`."""
    m, scales = np.empty(y.size, np.int16), np.zeros(y.size // GROUP)
    for k in range(y.size):
        scales[k // GROUP] += abs(y[k] * units[k]) / (UPPER - GROUP // 2)
    for k in range(y.size):
        m[k] = np.int32(np.rint(y[k] * units[k] / max(scales[k // GROUP], 1e-300)))
    stride, whole = vectors.shape[1], x.size - x.size % _STEP
    for left in range((whole - 1) // _PIECE * _PIECE, -1, -_PIECE):
        for k in range(0, y.size, GROUP):
            weights = m[k], m[k + 1], m[k + 2], m[k + 3], m[k + 4], m[k + 5], m[k + 6], m[k + 7]
            scale = np.float32(scales[k // GROUP] * UPPER)
            for i in range(left, min(left + _PIECE, whole), _STEP):
                first, second = _combination(vectors, k * stride + i, stride, weights)
                store(x, i, load(x, i) + scale * first)
                store(x, i + LANES, load(x, i + LANES) + scale * second)
    for i in range(whole, x.size):
        for k in range(y.size):
            x[i] += scales[k // GROUP] * UPPER * m[k] * vectors[k, i]
