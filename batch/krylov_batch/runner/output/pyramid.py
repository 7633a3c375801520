"""The shapes and chunks of an image's levels, and how each level is made from the one before."""

import math
from dataclasses import dataclass

import numpy as np

from krylov_core.host import Array, Shape

from ..tiles.grid import Region, cover

_CHUNK = {2: (1024, 1024), 3: (32, 256, 256)}
# In an object store a request is dear, and a viewer can ask for part of an object.
_SHARD = {2: (2048, 2048), 3: (32, 512, 512)}
_CHUNK_IN_SHARD = {2: (256, 256), 3: (16, 128, 128)}
_COARSEST = 256
_BLOCK_PIXELS = 256**2


@dataclass(frozen=True)
class Level:
    """One task makes one block of a level: a chunk or shard, or where those are small, a pile of them."""

    shape: Shape
    chunks: Shape
    shards: Shape | None = None

    @property
    def _block_shape(self) -> Shape:
        block = list(self.shards or self.chunks)
        for axis in reversed(range(len(block) - 2)):
            block[axis] *= max(1, min(self.shape[axis], _BLOCK_PIXELS // math.prod(block)))
        return tuple(block)

    @property
    def counts(self) -> Shape:
        return cover(self.shape, self._block_shape)

    def block(self, position: Shape) -> Region:
        sides = zip(position, self._block_shape, self.shape, strict=True)
        return tuple(slice(place * side, min((place + 1) * side, size)) for place, side, size in sides)


def pyramid(shape: Shape, tile: Shape, fewest: int, sharded: bool = False) -> list[Level]:
    """Levels that halve y and x. The finest one's chunks divide the tile, so no two tiles share one.

    If `sharded`, each tile is one shard.
    """
    ndim, leading = len(tile), (1,) * (len(shape) - len(tile))
    usual = (_CHUNK_IN_SHARD if sharded else _CHUNK)[ndim]
    chunks = (*leading, *map(_chunk_side, shape[-ndim:], tile, usual))
    levels = [_level(shape, chunks, (*leading, *tile) if sharded else chunks)]
    while max(shape[-2:]) > (1 if len(levels) < max(fewest, 2) else _COARSEST):
        shape = (*shape[:-2], *(math.ceil(size / 2) for size in shape[-2:]))
        levels.append(layout(shape, (*leading, *usual), sharded, ndim))
    return levels


def layout(shape: Shape, chunks: Shape, sharded: bool, ndim: int = 2) -> Level:
    """An array with about these chunks, gathered in shards if it is `sharded` and large."""
    chunks = tuple(map(min, shape, chunks))
    shard = (*chunks[:-ndim], *map(min, shape[-ndim:], _SHARD[ndim]))
    return _level(shape, chunks, shard if sharded else chunks)


def _level(shape: Shape, chunks: Shape, shard: Shape) -> Level:
    shards = tuple(count * side for count, side in zip(cover(shard, chunks), chunks, strict=True))
    return Level(shape, chunks, None if shards == chunks else shards)


def finer_region(region: Region) -> Region:
    """The part of the level before that a region is made from."""
    return (*region[:-2], *(slice(2 * span.start, 2 * span.stop) for span in region[-2:]))


def halved(block: Array, is_mask: bool) -> Array:
    """The mean of each 2×2 square, or for a mask whether any of it is set. An odd edge counts twice."""
    if any(odd := [size % 2 for size in block.shape[-2:]]):
        block = np.pad(block, [(0, 0)] * (block.ndim - 2) + [(0, extra) for extra in odd], "edge")
    corners = [block[..., row::2, column::2] for row in (0, 1) for column in (0, 1)]
    if is_mask:
        return np.maximum.reduce(corners)
    quarter = np.result_type(block.dtype, np.float32).type(0.25)
    mean = np.add.reduce([corner * quarter for corner in corners])
    return (mean if block.dtype.kind == "f" else np.rint(mean)).astype(block.dtype, copy=False)


def _chunk_side(size: int, tile: int, usual: int) -> int:
    if tile >= size:
        return math.ceil(size / math.ceil(size / usual))
    return next((side for side in range(min(tile, usual), usual // 4, -1) if tile % side == 0), tile)
