"""The linear framelet's three filters on packs, which both sweeps inline.

numba's cache does not see this file: after editing it, delete the ``__pycache__`` folders.
"""

from ..base.arrays import Array
from ..base.jit import inlined
from .simd import Pack, larger, load, smaller

_ROOT_EIGHTH = 0.125**0.5


@inlined
def split(before: Pack, centre: Pack, after: Pack) -> tuple[Pack, Pack, Pack]:
    """The low-pass, slope and bend coefficients of three neighbours."""
    sides, half = 0.25 * (before + after), 0.5 * centre
    return half + sides, _ROOT_EIGHTH * (after - before), half - sides


@inlined
def merge(low: Pack, slope: Pack, bend: Pack) -> tuple[Pack, Pack, Pack]:
    """The adjoint of `split`: what goes to each of the three neighbours."""
    even, odd = 0.25 * (low - bend), _ROOT_EIGHTH * slope
    return even - odd, 0.5 * (low + bend), even + odd


@inlined
def gathered(scratch: Array, at: int, line: int) -> Pack:
    """The sum of what a pixel's right neighbour, the pixel and its left neighbour gave it."""
    return load(scratch, at + 1) + load(scratch, at + line) + load(scratch, at + 2 * line - 1)


@inlined
def clipped(value: Pack, limit: Pack) -> Pack:
    return smaller(larger(value, 0 - limit), limit)
