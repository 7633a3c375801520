"""A pack of eight floats, for numba kernels that the compiler cannot vectorize by itself.

Packs take ``+ - * /``, with each other or with a number. LLVM maps them to whatever vector unit the
machine has. Loads and stores index a contiguous array as if flat, and check no bounds. An array of
uint16 holds the upper halves of float32 numbers, as bfloat16 does. Signed integers load as float32.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 8

Pack = Any
# Callers leave out an intrinsic's first argument, which numba's own annotations do not allow for.
intrinsic: Any = extending.intrinsic

_INDEX = ir.IntType(32)
_WORDS, _HALVES = ir.VectorType(_INDEX, LANES), ir.VectorType(ir.IntType(16), LANES)


class PackType(types.Type):
    def __init__(self, dtype: types.Float) -> None:
        self.dtype = dtype
        super().__init__(f"Pack({dtype})")


@register_model(PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pack: PackType) -> None:
        super().__init__(manager, pack, ir.VectorType(manager.lookup(pack.dtype).get_value_type(), LANES))


def _shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, LANES), lanes))


def _as_pack(context: Any, builder: Any, value: Any, kind: Any, pack: PackType) -> Any:
    if isinstance(kind, PackType):
        return value
    empty = ir.Constant(context.get_value_type(pack), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, kind, pack.dtype), _INDEX(0))
    return _shuffle(builder, first, empty, [0] * LANES)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array, index = signature.args[:2]
    data = context.make_array(array)(context, builder, arguments[0]).data
    element = builder.gep(data, [context.cast(builder, arguments[1], index, types.intp)])
    return builder.bitcast(element, ir.VectorType(context.get_value_type(array.dtype), LANES).as_pointer())


def _pack_of(array: Any) -> Any:
    """The type of an array's packs, or None if it has none."""
    if not isinstance(array, types.Array) or array.layout != "C":
        return None
    real = types.float32 if array.dtype == types.uint16 else array.dtype
    return PackType(real) if isinstance(real, types.Float) else None


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """``array.flat[index : index + 8]``."""

    def widen(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        halves = builder.load(_address(context, builder, signature, arguments), align=2)
        bits = builder.shl(builder.zext(halves, _WORDS), _WORDS([16] * LANES))
        return builder.bitcast(bits, ir.VectorType(ir.FloatType(), LANES))

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    def convert(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integers = builder.load(_address(context, builder, signature, arguments), align=1)
        return builder.sitofp(integers, ir.VectorType(ir.FloatType(), LANES))

    if isinstance(array, types.Array) and array.layout == "C" and array.dtype in types.signed_domain:
        return PackType(types.float32)(array, index), convert
    pack = _pack_of(array)
    return None if pack is None else (pack(array, index), emit if pack.dtype == array.dtype else widen)


@intrinsic
def store(_: Any, array: Any, index: Any, pack: Any) -> Any:
    """``array.flat[index : index + 8] = pack``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    def narrow(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        rounded = builder.add(builder.bitcast(arguments[2], _WORDS), _WORDS([0x8000] * LANES))
        halves = builder.trunc(builder.lshr(rounded, _WORDS([16] * LANES)), _HALVES)
        builder.store(halves, _address(context, builder, signature, arguments), align=2)

    if pack != _pack_of(array):
        return None
    return types.void(array, index, pack), emit if pack.dtype == array.dtype else narrow


@intrinsic
def transpose(_: Any, packs: Any) -> Any:
    """A tuple of eight packs, with packs and lanes exchanged."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows = cgutils.unpack_tuple(builder, arguments[0])
        # Swap the off-diagonal blocks of every 2×2, 4×4 and 8×8 square.
        for block in (1, 2, 4):
            upper = [lane + (LANES - block if lane & block else 0) for lane in range(LANES)]
            lower = [lane + (LANES if lane & block else block) for lane in range(LANES)]
            for top in (row for row in range(LANES) if not row & block):
                pair = rows[top], rows[top + block]
                rows[top], rows[top + block] = (_shuffle(builder, *pair, lanes) for lanes in (upper, lower))
        return context.make_tuple(builder, signature.return_type, rows)

    return packs(packs), emit


def larger(a: Pack, b: Pack) -> Pack:
    """The larger in each lane."""
    raise TypeError("larger works inside kernels only")


def smaller(a: Pack, b: Pack) -> Pack:
    """The smaller in each lane."""
    raise TypeError("smaller works inside kernels only")


def _define(function: Callable[..., Any], instruction: Callable[[Any, Any, Any], Any]) -> None:
    @type_callable(function)
    def _type(_: Any) -> Any:
        def typer(a: Any, b: Any) -> Any:
            packs = {kind for kind in (a, b) if isinstance(kind, PackType)}
            numeric = all(isinstance(kind, PackType | types.Number) for kind in (a, b))
            return packs.pop() if numeric and len(packs) == 1 else None

        return typer

    @lower_builtin(function, PackType, PackType)
    @lower_builtin(function, PackType, types.Number)
    @lower_builtin(function, types.Number, PackType)
    def _lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        a, b = (_as_pack(context, builder, value, kind, signature.return_type) for value, kind in pairs)
        return instruction(builder, a, b)


_define(operator.add, lambda builder, a, b: builder.fadd(a, b))
_define(operator.sub, lambda builder, a, b: builder.fsub(a, b))
_define(operator.mul, lambda builder, a, b: builder.fmul(a, b))
_define(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))
_define(larger, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_define(smaller, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
