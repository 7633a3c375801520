"""Powers of whole packs, for kernels. The C library takes one number at a time.

numba's cache does not see this file: after editing it, delete the ``__pycache__`` folders.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

from ...fast.kernels.simd import LANES, intrinsic

_MANTISSA_BITS = 23
_ROOT_HALF_BITS = int(np.float32(0.5**0.5).view(np.int32))
# Adding this leaves a number's nearest integer in the lowest bits.
_ROUNDER = 1.5 * 2**_MANTISSA_BITS
# log₂ m = t P(t²) for t = (m − 1) / (m + 1), and 2ʳ: Taylor series, cut at single precision.
_LOG_SERIES = [2 / math.log(2) / (2 * n + 1) for n in range(4)]
_EXP_SERIES = [math.log(2) ** n / math.factorial(n) for n in range(7)]


@intrinsic
def powers(_: Any, bases: Any, exponent: Any) -> Any:
    """Each of a tuple of packs to the power of a pack. Bases and results must be positive, normal numbers.

    A power is one long chain of operations, so several together take little longer than one.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        packs = cgutils.unpack_tuple(builder, arguments[0])
        base, exponents = _joined(builder, packs), _joined(builder, [arguments[1]] * len(packs))
        if exponent.dtype == types.float32:
            result = _single_power(builder, base, exponents)
        else:
            result = _call(builder, "exp", builder.fmul(_call(builder, "log", base), exponents))
        parts = [
            _lanes(builder, result, result, range(at, at + LANES)) for at in range(0, base.type.count, LANES)
        ]
        return context.make_tuple(builder, signature.return_type, parts[: len(packs)])

    return (bases(bases, exponent), emit) if bases.dtype == exponent else None


def _lanes(builder: Any, first: Any, second: Any, lanes: range) -> Any:
    return builder.shuffle_vector(
        first, second, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes))
    )


def _joined(builder: Any, packs: Sequence[Any]) -> Any:
    """One long vector, which LLVM splits again operation by operation."""
    joined = packs[0]
    for pack in packs[1:]:
        count = joined.type.count
        widened = builder.shuffle_vector(
            pack,
            pack,
            ir.Constant(ir.VectorType(ir.IntType(32), count), [lane % LANES for lane in range(count)]),
        )
        joined = _lanes(builder, joined, widened, range(count + LANES))
    return joined


def _call(builder: Any, name: str, *vectors: Any) -> Any:
    kind = vectors[0].type
    full_name = f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}"
    signature = ir.FunctionType(kind, [kind] * len(vectors))
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, full_name), vectors)


def _single_power(builder: Any, base: Any, exponent: Any) -> Any:
    reals, count = base.type, base.type.count
    integers = ir.VectorType(ir.IntType(32), count)

    def real(value: float) -> Any:
        return ir.Constant(reals, [value] * count)

    def series(coefficients: Sequence[float], x: Any) -> Any:
        total = real(coefficients[-1])
        for coefficient in reversed(coefficients[:-1]):
            total = _call(builder, "fmuladd", total, x, real(coefficient))
        return total

    # base = 2ᵏ m, with m between √½ and √2.
    bits, shift = builder.bitcast(base, integers), ir.Constant(integers, [_MANTISSA_BITS] * count)
    k = builder.ashr(builder.sub(bits, ir.Constant(integers, [_ROOT_HALF_BITS] * count)), shift)
    m = builder.bitcast(builder.sub(bits, builder.shl(k, shift)), reals)
    t = builder.fdiv(builder.fsub(m, real(1)), builder.fadd(m, real(1)))
    logarithm = _call(
        builder, "fmuladd", t, series(_LOG_SERIES, builder.fmul(t, t)), builder.sitofp(k, reals)
    )
    # The result is 2ⁿ 2ʳ, with r between −½ and ½.
    rounded = _call(builder, "fmuladd", logarithm, exponent, real(_ROUNDER))
    r = _call(builder, "fmuladd", logarithm, exponent, builder.fsub(real(_ROUNDER), rounded))
    n = builder.shl(builder.bitcast(rounded, integers), shift)
    return builder.bitcast(builder.add(builder.bitcast(series(_EXP_SERIES, r), integers), n), reals)
