"""The sizes of tiles, from their halo and the memory at hand."""

import itertools
import math
from collections.abc import Callable, Sequence
from numbers import Integral

import numpy as np

from krylov_core.host import Psf, Shape

from ...io.pixels import Region, extent
from .channel_recipe import Recipe
from .grid import Grid
from .reach import psf_widths

Size = int | Sequence[int]

_NARROWEST_BLEND = 16
_USUAL_PIXELS = {2: 1024**2, 3: 64 * 512**2}
# A tile this many halos wide spends a quarter as much again on each axis's halo.
_THRIFTY_HALOS = 8
_SMALLEST_TILE = 32
_TILE_STEP = 16
_SIDES_AN_OCTAVE = 8


def _fade(psfs: Sequence[Psf]) -> Shape:
    """Half the width of the band in which one tile fades into the next."""
    return tuple(max(width, _NARROWEST_BLEND) for width in psf_widths(psfs))


def tile_grid(
    shape: Shape, tile: Shape, halo: Shape, recipes: Sequence[Recipe], region: Region | None = None
) -> Grid:
    """The tiles of a plane or volume, or of a `region` of it, blended if the method needs it."""
    return _grids(shape, halo, recipes, region)(tile)


def _grids(
    shape: Shape, halo: Shape, recipes: Sequence[Recipe], region: Region | None
) -> Callable[[Shape], Grid]:
    fade = (0,) * len(shape) if recipes[0].method.local else _fade([recipe.psf for recipe in recipes])

    def grid(tile: Shape) -> Grid:
        tile = tuple(map(min, tile, shape if region is None else extent(region)))
        blend = tuple(min(width, size // 2) for width, size in zip(fade, tile, strict=True))
        return Grid(shape, tile, halo, blend, recipes[0].boundary == "periodic", region)

    return grid


def given_sizes(tile: Size | None, halo: Size | None, ndim: int) -> dict[str, Shape]:
    """Those of ``tile`` and ``halo`` that the caller gave, checked, with a size for each axis of the PSF."""
    given = (("tile", tile, 1), ("halo", halo, 0))
    return {name: _per_axis(size, ndim, name, least) for name, size, least in given if size is not None}


def _per_axis(size: Size, ndim: int, name: str, least: int) -> Shape:
    sizes = tuple(size) if isinstance(size, Sequence | np.ndarray) else (size,) * ndim
    if len(sizes) != ndim or not all(isinstance(each, Integral) and each >= least for each in sizes):
        raise ValueError(
            f"{name} must be a whole number of pixels, at least {least}, or {ndim} of them, one for each "
            f"axis of the PSF, not {size!r}"
        )
    return tuple(map(int, sizes))


def grids_to_try(
    shape: Shape, halo: Shape, recipes: Sequence[Recipe], region: Region | None = None
) -> list[Grid]:
    """Grids of even tiles, from the least work to the most. The caller takes the first that fits.

    Tiles are at most of the usual size, unless their halo is wide. An axis whose every window would
    span it gains no room from being split, so such a grid always follows one that fits as well.
    """
    size = shape if region is None else extent(region)
    depths = [()] if len(shape) == 2 else [(side,) for side in _sides(size[0])]
    tiles = {
        tuple(map(_even, size, (*depth, side, side)))
        for depth, side in itertools.product(depths, _sides(max(size[-2:])))
    }

    def modest(tile: Shape) -> bool:
        thrifty = all(
            side <= max(_THRIFTY_HALOS * at, _SMALLEST_TILE) for side, at in zip(tile, halo, strict=True)
        )
        return thrifty or math.prod(tile) <= _USUAL_PIXELS[len(shape)]

    grids = map(_grids(shape, halo, recipes, region), sorted(filter(modest, tiles), reverse=True))
    return sorted(grids, key=lambda grid: work(grid, recipes[0]))


def work(grid: Grid, recipe: Recipe) -> int:
    """The pixels that the solver works on for one plane or volume, its own margins included."""
    return math.prod(grid.counts) * recipe.method.unknowns(grid.mean_window, recipe.psf.shape)


def _sides(size: int) -> set[int]:
    steps = range(math.ceil(_SIDES_AN_OCTAVE * math.log2(max(size / _SMALLEST_TILE, 1))) + 1)
    sides = (_SMALLEST_TILE * 2 ** (step / _SIDES_AN_OCTAVE) for step in steps)
    return {size, *(_TILE_STEP * round(side / _TILE_STEP) for side in sides)}


def _even(size: int, longest: int) -> int:
    """A round length, of at most `longest`, that divides `size` about evenly."""
    return min(size, math.ceil(size / math.ceil(size / longest) / _TILE_STEP) * _TILE_STEP)
