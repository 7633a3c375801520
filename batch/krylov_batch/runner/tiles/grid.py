"""How a plane or volume divides into tiles, and how overlapping results are blended."""

import bisect
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from krylov_core.host import Array, Shape, lazy_property

from ...io.pixels import Region, extent, whole


def cover(shape: Shape, block: Shape) -> Shape:
    """How many blocks it takes to cover each axis."""
    return tuple(-(-size // side) for size, side in zip(shape, block, strict=True))


def within(inner: Region, outer: Region) -> Region:
    """`inner` as an index into an array that holds `outer`."""
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(inner, outer, strict=True))


def overlap(first: Region, second: Region) -> Region:
    return tuple(
        slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(first, second, strict=True)
    )


class Numbering:
    """Numbers the cells of several grids in one run, without ever listing them."""

    def __init__(self, grids: Iterable[Shape]) -> None:
        self._grids = list(grids)
        self._starts = [0, *itertools.accumulate(map(math.prod, self._grids))]

    def __len__(self) -> int:
        return self._starts[-1]

    def __getitem__(self, number: int) -> tuple[int, Shape]:
        """Which grid, and which of its cells."""
        which = bisect.bisect_right(self._starts, number) - 1
        return which, tuple(map(int, np.unravel_index(number - self._starts[which], self._grids[which])))


@dataclass(frozen=True)
class Grid:
    """Tiles of one size, ragged at the far edges. A tile is named by its position along each axis.

    A tile owns its `core`. Its result is kept on its `piece`, which is `blend` wider, and is
    computed from its `window`, which is `halo` wider again. If only a `region` of the plane is
    tiled, the windows still reach into what lies around it.
    """

    shape: Shape
    tile: Shape
    halo: Shape
    blend: Shape
    periodic: bool = False
    region: Region | None = None

    @lazy_property
    def frame(self) -> Region:
        """What the cores cover."""
        return self.region or whole(self.shape)

    @lazy_property
    def counts(self) -> Shape:
        return cover(extent(self.frame), self.tile)

    @property
    def blended(self) -> bool:
        return any(width and count > 1 for width, count in zip(self.blend, self.counts, strict=True))

    def core_span(self, axis: int, place: int) -> slice:
        frame = self.frame[axis]
        start = frame.start + place * self.tile[axis]
        return slice(start, min(start + self.tile[axis], frame.stop))

    def piece_span(self, axis: int, place: int) -> slice:
        return _grown(self.core_span(axis, place), self.blend[axis], self.frame[axis])

    def window_span(self, axis: int, place: int) -> slice:
        piece, halo = self.piece_span(axis, place), self.halo[axis]
        if self.periodic and self.tile[axis] < self.shape[axis]:
            return slice(piece.start - halo, piece.stop + halo)
        return _grown(piece, halo, slice(0, self.shape[axis]))

    def core(self, position: Shape) -> Region:
        return tuple(itertools.starmap(self.core_span, enumerate(position)))

    def piece(self, position: Shape) -> Region:
        return tuple(itertools.starmap(self.piece_span, enumerate(position)))

    def window(self, position: Shape) -> Region:
        return tuple(itertools.starmap(self.window_span, enumerate(position)))

    @property
    def largest_window(self) -> Shape:
        """A shape that every window fits in."""
        return tuple(max(self._window_sides(axis)) for axis in range(len(self.shape)))

    @property
    def mean_window(self) -> Shape:
        return tuple(round(self._covered(axis) / count) for axis, count in enumerate(self.counts))

    @property
    def overhead(self) -> float:
        """How many pixels the windows hold for each one that is kept."""
        return math.prod(self._covered(axis) / size for axis, size in enumerate(extent(self.frame)))

    def _window_sides(self, axis: int) -> list[int]:
        """Those of the windows near both ends, and so of one between, which is like all the others there."""
        count, near = self.counts[axis], (self.halo[axis] + self.blend[axis]) // self.tile[axis] + 3
        places = {*range(min(near, count)), *range(max(count - near, 0), count)}
        return [*extent(tuple(self.window_span(axis, place) for place in places))]

    def _covered(self, axis: int) -> int:
        sides = self._window_sides(axis)
        return sum(sides) + max(sides) * (self.counts[axis] - len(sides))

    def nearby(self, axis: int, place: int) -> range:
        """The places along an axis whose pieces reach into the core at `place`."""
        reach = 1 if self.blend[axis] else 0
        return range(max(place - reach, 0), min(place + reach + 1, self.counts[axis]))

    def neighbours(self, position: Shape) -> Iterator[Shape]:
        """The tiles whose pieces reach into this tile's core, itself among them."""
        return itertools.product(*itertools.starmap(self.nearby, enumerate(position)))

    def blended_core(self, position: Shape, parts: Iterable[tuple[Shape, Array]]) -> Array:
        """The weighted mean over a core of its neighbours' pieces, each already cut to that core."""
        core = self.core(position)
        total, weights = np.zeros(extent(core)), np.zeros(extent(core))
        for neighbour, part in parts:
            shared = overlap(self.piece(neighbour), core)
            ramps = [self._ramp(axis, place, shared[axis]) for axis, place in enumerate(neighbour)]
            weight = reduce(np.multiply.outer, ramps)
            total[within(shared, core)] += weight * part
            weights[within(shared, core)] += weight
        return total / weights

    def _ramp(self, axis: int, place: int, span: slice) -> Array:
        """A tile's weight, which falls smoothly from 1 to 0 across each edge that it shares."""
        core, centres = self.core_span(axis, place), np.arange(span.start, span.stop) + 0.5
        depth = np.full(centres.shape, np.inf)
        if core.start > self.frame[axis].start:
            depth = centres - core.start
        if core.stop < self.frame[axis].stop:
            depth = np.minimum(depth, core.stop - centres)
        return 0.5 + 0.5 * np.sin(math.pi / 2 * np.clip(depth / max(self.blend[axis], 0.5), -1, 1))


def _grown(span: slice, margin: int, bounds: slice) -> slice:
    return slice(max(span.start - margin, bounds.start), min(span.stop + margin, bounds.stop))
