"""Powers of whole packs, for kernels. The C library takes one number at a time.

``x ** y`` is ``antilogarithm(logarithm(x), y)``, for x and a result that are positive, normal numbers.
Each half is one long chain of operations, and the processor overlaps more of them if each has a loop
to itself.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

from ..base.arrays import Array
from .simd import LANES, intrinsic

_REALS, _INTEGERS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(32), LANES)
_MANTISSA_BITS = 23
_SHIFT = _INTEGERS([_MANTISSA_BITS] * LANES)
_ROOT_HALF_BITS = int(np.float32(0.5**0.5).view(np.int32))
# Adding this leaves a number's nearest integer in the lowest bits.
_ROUNDER = 1.5 * 2**_MANTISSA_BITS


@intrinsic
def logarithm(_: Any, pack: Any) -> Any:
    """To base 2 in single precision, and to base e in double."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if pack.dtype != types.float32:
            return _call(builder, "log", arguments[0])
        # x = 2ᵏ m, with m between √½ and √2, and log₂ m = t P(t²) for t = (m − 1) / (m + 1).
        bits = builder.bitcast(arguments[0], _INTEGERS)
        k = builder.ashr(builder.sub(bits, _INTEGERS([_ROOT_HALF_BITS] * LANES)), _SHIFT)
        m = builder.bitcast(builder.sub(bits, builder.shl(k, _SHIFT)), _REALS)
        t = builder.fdiv(builder.fsub(m, _real(1)), builder.fadd(m, _real(1)))
        span = 0.0, (3 - 8**0.5) ** 2
        ratio = _fitted(
            builder, lambda s: 2 * np.arctanh(s**0.5) / s**0.5 / np.log(2), 2, span, builder.fmul(t, t)
        )
        return _call(builder, "fmuladd", t, ratio, builder.sitofp(k, _REALS))

    return pack(pack), emit


@intrinsic
def antilogarithm(_: Any, pack: Any, factor: Any) -> Any:
    """The number whose `logarithm` is the product of two packs."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if pack.dtype != types.float32:
            return _call(builder, "exp", builder.fmul(*arguments))
        # The result is 2ⁿ 2ʳ, with r between −½ and ½.
        rounded = _call(builder, "fmuladd", *arguments, _real(_ROUNDER))
        r = _call(builder, "fmuladd", *arguments, builder.fsub(_real(_ROUNDER), rounded))
        n = builder.shl(builder.bitcast(rounded, _INTEGERS), _SHIFT)
        # As 1 + r P(r), 2⁰ is exactly 1.
        slope = _fitted(builder, lambda r: (2**r - 1) / r, 4, (-0.5, 0.5), r)
        fraction = _call(builder, "fmuladd", r, slope, _real(1))
        return builder.bitcast(builder.add(builder.bitcast(fraction, _INTEGERS), n), _REALS)

    return (pack(pack, factor), emit) if pack == factor else None


def _real(value: float) -> Any:
    return _REALS([value] * LANES)


def _call(builder: Any, name: str, *vectors: Any) -> Any:
    kind = vectors[0].type
    full_name = f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}"
    signature = ir.FunctionType(kind, [kind] * len(vectors))
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, full_name), vectors)


def _fitted(
    builder: Any, function: Callable[[Array], Array], degree: int, span: tuple[float, float], x: Any
) -> Any:
    """At x, the polynomial that fits `function` at Chebyshev points of `span`."""
    points = np.mean(span) + (span[1] - span[0]) / 2 * np.cos(np.pi * (np.arange(16) + 0.5) / 16)
    leading, *others = np.polyfit(points, function(points), degree).tolist()
    total = _real(leading)
    for coefficient in others:
        total = _call(builder, "fmuladd", total, x, _real(coefficient))
    return total
