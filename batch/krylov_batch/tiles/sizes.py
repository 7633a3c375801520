"""The sizes of halos and tiles, from the PSF and the memory at hand."""

import math
from collections.abc import Callable, Sequence
from numbers import Integral

import numpy as np

from krylov_core.host import Array, Shape

from .channel_recipe import Recipe
from .grid import Grid

Size = int | Sequence[int]

_TAIL = 0.005
# Measured: the ripples that a box or a streak sends in from a cut last for four of its widths. A
# volume's PSF has no such zeros in its spectrum, and there a halo costs far more.
_HALO_WIDTHS_AND_PIXELS = {2: (4.0, 16), 3: (1.5, 8)}
_NARROWEST_BLEND = 16
_USUAL_PIXELS = {2: 1024**2, 3: 64 * 512**2}
# A tile this many halos wide spends at most half as much again on each axis's halo.
_THRIFTY_HALOS = 4
_SMALLEST_TILE = 32
_TILE_STEP = 16


def psf_widths(psfs: Sequence[Array]) -> Shape:
    """Along each axis, the widest stretch about the centre that any PSF needs to hold 99% of its weight."""

    def width(psf: Array, axis: int) -> int:
        profile = np.abs(np.moveaxis(psf, axis, 0)).reshape(psf.shape[axis], -1).sum(1)
        first, last = np.searchsorted(profile.cumsum() / profile.sum(), [_TAIL, 1 - _TAIL]).tolist()
        centre = profile.size // 2
        return max(last, centre) - min(first, centre) + 1

    return tuple(max(width(psf, axis) for psf in psfs) for axis in range(psfs[0].ndim))


def halo_for(psfs: Sequence[Array]) -> Shape:
    """The margin beyond which the data hardly change a tile's result."""
    widths, pixels = _HALO_WIDTHS_AND_PIXELS[psfs[0].ndim]
    return tuple(math.ceil(widths * (width - 1)) + pixels for width in psf_widths(psfs))


def _blend_for(psfs: Sequence[Array], tile: Shape) -> Shape:
    """Half the width of the band in which one tile fades into the next."""
    widths = psf_widths(psfs)
    return tuple(
        min(max(width, _NARROWEST_BLEND), size // 2) for width, size in zip(widths, tile, strict=True)
    )


def tile_grid(shape: Shape, tile: Shape, halo: Shape, recipes: Sequence[Recipe]) -> Grid:
    """The tiles of a plane or volume, blended if the method needs it."""
    tile = tuple(map(min, tile, shape))
    blend = (0,) * len(shape) if recipes[0].method.local else _blend_for([each.psf for each in recipes], tile)
    return Grid(shape, tile, halo, blend, recipes[0].boundary == "periodic")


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


def choose_tile(shape: Shape, halo: Shape, fits: Callable[[Shape], bool]) -> Shape:
    """Even tiles of about the usual size; larger under a wide halo, and smaller until they fit in memory.

    If nothing fits, the result is the smallest tile worth having.
    """
    tile = shape

    def split(smallest: Sequence[int]) -> Shape | None:
        """Shorten the axis that spends the least on its halo."""
        axes = [axis for axis in range(len(shape)) if tile[axis] > smallest[axis]]
        if not axes:
            return None
        axis = max(reversed(axes), key=lambda axis: tile[axis] / (halo[axis] + 1))
        return (*tile[:axis], _next_smaller(shape[axis], tile[axis]), *tile[axis + 1 :])

    thrifty = [max(2 * _THRIFTY_HALOS * margin, _SMALLEST_TILE) for margin in halo]
    while math.prod(tile) > _USUAL_PIXELS[len(shape)] and (smaller := split(thrifty)):
        tile = smaller
    while not fits(tile) and (smaller := split([max(margin // 2, _SMALLEST_TILE) for margin in halo])):
        tile = smaller
    return tile


def _next_smaller(size: int, tile: int) -> int:
    """The next round length below `tile` that divides `size` about evenly."""
    longest = (tile - 1) // _TILE_STEP * _TILE_STEP
    count = math.ceil(size / longest)
    return math.ceil(size / count / _TILE_STEP) * _TILE_STEP
