"""The three filters of `operators.framelet` on SIMD packs, which the framelets of `auto` inline."""

from ..base.arrays import Array
from ..base.jit import inlined
from ..operators.framelet import SLOPE_TAP
from .simd import Pack, larger, load, smaller


@inlined
def split(before: Pack, centre: Pack, after: Pack) -> tuple[Pack, Pack, Pack]:
    """The low-pass, slope and bend coefficients of three neighbours."""
    sides, half = 0.25 * (before + after), 0.5 * centre
    return half + sides, SLOPE_TAP * (after - before), half - sides


@inlined
def merge(low: Pack, slope: Pack, bend: Pack) -> tuple[Pack, Pack, Pack]:
    """The adjoint of `split`: what goes to each of the three neighbours."""
    even, odd = 0.25 * (low - bend), SLOPE_TAP * slope
    return even - odd, 0.5 * (low + bend), even + odd


@inlined
def gathered(scratch: Array, at: int, line: int) -> Pack:
    """The sum of what a pixel's right neighbour, the pixel and its left neighbour gave it."""
    return load(scratch, at + 1) + load(scratch, at + line) + load(scratch, at + 2 * line - 1)


@inlined
def clipped(value: Pack, limit: Pack) -> Pack:
    return smaller(larger(value, 0 - limit), limit)
