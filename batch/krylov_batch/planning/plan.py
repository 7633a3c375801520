"""The plan of a run: its tiles, its workers and what it will cost. Planning reads no pixels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np
from dask.system import CPU_COUNT
from dask.utils import parse_bytes

from krylov_core.host import Shape, machine_memory

from ..images import Image
from ..images.formats.ome_zarr.description import described
from ..output.pyramid import Level, pyramid
from ..output.store import Store
from ..tiles.channel_recipe import Recipe
from ..tiles.grid import Grid, Numbering
from ..tiles.sizes import choose_tile, tile_grid

# Python with NumPy, SciPy, numba, Zarr and Dask loaded.
PROCESS_BYTES = 300e6
_DEFAULT_SHARE = 0.7
# The window as read, as grey levels and as restored, and the buffers that compress the tile.
_BUFFER_BYTES = 32
# Chunks that are being decoded at once, counting their compressed copies.
_CHUNKS_HELD = 8


@dataclass(frozen=True)
class Capacity:
    """One process's `memory`, and the most tasks that it runs at once.

    `cluster` counts the tasks that a whole cluster runs at once, and is None on this machine.
    `cores` is how many cores fewer tasks may share among them.
    """

    memory: float
    workers: int
    cluster: int | None = None
    cores: int = 1
    insisted: bool = False

    @classmethod
    def of_this_machine(cls, workers: int | None, memory: float | None) -> Self:
        memory = min(memory or _DEFAULT_SHARE * machine_memory(), machine_memory())
        if workers is None:
            return cls(memory, CPU_COUNT, cores=CPU_COUNT)
        return cls(memory, min(workers, CPU_COUNT), insisted=True)


def memory_bytes(memory: float | str | None) -> float | None:
    """Read ``memory``: bytes, or text such as ``2GB``."""
    if memory is None:
        return None
    try:
        amount = float(parse_bytes(memory))
    except (TypeError, ValueError, AttributeError, OverflowError):
        amount = 0.0
    if not 1e6 <= amount < math.inf:
        raise ValueError(f"memory must be an amount with its unit, such as 8GB or 900MB, not {memory!r}")
    return amount


@dataclass(frozen=True)
class Part:
    """One image, with its tiles and its levels. Images of one `kind` are calibrated together."""

    image: Image
    kind: int
    grid: Grid
    levels: tuple[Level, ...]

    @property
    def stack_shape(self) -> Shape:
        return self.image.shape[: -len(self.grid.shape)]


@dataclass(frozen=True)
class Plan:
    """`workers` tasks run at once, each on `threads` threads. `memory` is the peak bytes of a process."""

    parts: tuple[Part, ...]
    tile: Shape
    halo: Shape
    blend: Shape
    workers: int
    threads: int
    memory: float

    @cached_property
    def tiles(self) -> Numbering:
        return Numbering((*part.stack_shape, *part.grid.counts) for part in self.parts)

    @cached_property
    def blocks(self) -> list[Numbering]:
        """The blocks of each level of the pyramids."""
        return [
            Numbering(part.levels[level].counts if level < len(part.levels) else (0,) for part in self.parts)
            for level in range(max(len(part.levels) for part in self.parts))
        ]

    @property
    def blended(self) -> bool:
        return any(part.grid.blended for part in self.parts)

    def disk_bytes(self, store: Store) -> int:
        """The most that the output takes, before compression, with the pieces that wait to be blended."""
        pixel = sum(store.dtype_of(product).itemsize for product in store.products)
        total = 0
        for part in self.parts:
            total += pixel * sum(math.prod(level.shape) for level in part.levels)
            if self.blended:
                sides = zip(part.grid.shape, part.grid.counts, self.blend, strict=True)
                piece = math.prod(size + 2 * width * (count - 1) for size, count, width in sides)
                total += max(store.dtype.itemsize, 4) * piece * math.prod(part.stack_shape)
        return total


def make_plan(
    images: Sequence[Image],
    kinds: Sequence[int],
    recipes: Sequence[Recipe],
    capacity: Capacity,
    tile: Shape | None,
    halo: Shape,
) -> Plan:
    """Choose the tile, unless it is given, and the number of workers that get the most done in the memory."""
    largest = largest_plane(images, len(halo))
    reading = max(min(_CHUNKS_HELD * image.chunk_bytes, 2 * _bytes(image)) for image in images)

    def grid(tile: Shape, shape: Shape = largest) -> Grid:
        return tile_grid(shape, tile, halo, recipes)

    @cache
    def task_bytes(tile: Shape) -> int:
        window = grid(tile).largest_window
        return max(recipe.memory(window) for recipe in recipes) + _BUFFER_BYTES * math.prod(window) + reading

    @cache
    def best_tile(workers: int) -> Shape:
        return tile or choose_tile(largest, halo, lambda size: workers * task_bytes(size) <= room)

    def throughput(workers: int) -> float:
        chosen = grid(best_tile(workers))
        busy = min(workers, math.prod(chosen.counts) * planes)
        return busy / (math.prod(chosen.counts) * math.prod(chosen.largest_window))

    room = capacity.memory - PROCESS_BYTES
    planes = sum(math.prod(image.shape[: -len(halo)]) for image in images)
    counts = [capacity.workers] if capacity.cluster else range(capacity.workers, 0, -1)
    possible = [workers for workers in counts if workers * task_bytes(best_tile(workers)) <= room]
    if not possible:
        raise ValueError(
            _too_little(capacity, best_tile(counts[-1]), counts[-1] * task_bytes(best_tile(counts[-1])))
        )
    workers = possible[0] if capacity.insisted else max(possible, key=throughput)
    chosen = best_tile(workers)
    parts = []
    for image, kind in zip(images, kinds, strict=True):
        own = grid(chosen, image.shape[-len(halo) :])
        parts.append(Part(image, kind, own, tuple(pyramid(image.shape, own.tile, described(image).levels))))
    workers = min(workers, sum(math.prod((*part.stack_shape, *part.grid.counts)) for part in parts))
    return Plan(
        parts=tuple(parts),
        tile=grid(chosen).tile,
        halo=halo,
        blend=grid(chosen).blend,
        workers=capacity.cluster or workers,
        threads=max(1, capacity.cores // workers),
        memory=PROCESS_BYTES + workers * task_bytes(chosen),
    )


def largest_plane(images: Sequence[Image], ndim: int) -> Shape:
    return tuple(map(max, zip(*(image.shape[-ndim:] for image in images), strict=True)))


def _bytes(image: Image) -> int:
    return math.prod(image.shape) * np.dtype(image.pixels.dtype).itemsize


def _too_little(capacity: Capacity, tile: Shape, needed: float) -> str:
    remedy = "give each worker more memory or fewer threads" if capacity.cluster else "raise --memory"
    return (
        f"tiles of {'×'.join(map(str, tile))} pixels need about {(needed + PROCESS_BYTES) / 1e9:,.2f} GB of "
        f"memory, and there is {capacity.memory / 1e9:,.2f} GB; {remedy}, or use "
        "a smaller --tile, --halo or PSF"
    )
