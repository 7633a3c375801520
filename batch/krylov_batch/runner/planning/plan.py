"""The plan of a run: its tiles, its workers and what it will cost. Planning reads no pixels."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
from dask.system import CPU_COUNT
from dask.utils import parse_bytes

from krylov_core.host import Shape, lazy_property, machine_memory

from ...io import Image
from ...io.formats.ome_zarr.description import described
from ..output.pyramid import Level, pyramid
from ..output.store import Store
from ..tiles.channel_recipe import Recipes
from ..tiles.grid import Grid, Numbering, extent
from ..tiles.reach import halos_to_try
from ..tiles.sizes import grids_to_try, tile_grid, work
from .request import Subject

# Python with NumPy, SciPy, numba, Zarr and Dask loaded.
PROCESS_BYTES = 300e6
# A plan that solves each pixel more often than this is a last resort, and is warned of.
_MOST_OVERHEAD = 4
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
    """One image, with its tiles and its levels. A tile holds all the `colours` that are restored together."""

    subject: Subject
    grid: Grid
    levels: tuple[Level, ...]
    colours: int = 1

    @property
    def image(self) -> Image:
        return self.subject.image

    @property
    def kind(self) -> int:
        return self.subject.kind

    @property
    def title(self) -> str:
        """Its well or series in words; empty for a lone image."""
        path, title = self.image.path, self.image.metadata.title
        if "/" in path or not path:
            return self.subject.well
        return f"series {path}" + (f" ({title})" if title else "")

    @property
    def stack_shape(self) -> Shape:
        """How many planes or volumes are tiled along each leading axis."""
        sizes = enumerate(self.image.shape[: -len(self.grid.shape)])
        return tuple(size - (self.colours - 1) * (axis == self.image.channel_axis) for axis, size in sizes)


@dataclass(frozen=True)
class Plan:
    """`workers` tasks run at once, each on `threads` threads. `memory` is the peak bytes of a process.

    `full_halo` is the one that ample memory would have allowed.
    """

    parts: tuple[Part, ...]
    tile: Shape
    halo: Shape
    blend: Shape
    workers: int
    threads: int
    memory: float
    full_halo: Shape

    @lazy_property
    def tiles(self) -> Numbering:
        return Numbering((*part.stack_shape, *part.grid.counts) for part in self.parts)

    @lazy_property
    def blocks(self) -> list[Numbering]:
        """The blocks of each level of the pyramids."""
        return [
            Numbering(part.levels[level].counts if level < len(part.levels) else (0,) for part in self.parts)
            for level in range(max(len(part.levels) for part in self.parts))
        ]

    @lazy_property
    def blended(self) -> bool:
        return any(part.grid.blended for part in self.parts)

    @property
    def overhead(self) -> float:
        """How many pixels the windows hold for each one that is kept."""
        sizes = [math.prod(part.image.shape) for part in self.parts]
        return float(np.average([part.grid.overhead for part in self.parts], weights=sizes))

    @property
    def wasteful(self) -> bool:
        """Whether tiling costs too much. A small region in one piece owes its overhead to no tile."""
        divided = any(math.prod(part.grid.counts) > 1 for part in self.parts)
        return divided and round(self.overhead, 2) >= _MOST_OVERHEAD

    def disk_bytes(self, store: Store) -> int:
        """The most that the output takes, before compression, with the pieces that wait to be blended."""
        pixel = sum(store.dtype_of(product).itemsize for product in store.products)
        total = 0
        for part in self.parts:
            total += pixel * sum(math.prod(level.shape) for level in part.levels)
            if self.blended:
                sides = zip(extent(part.grid.frame), part.grid.counts, self.blend, strict=True)
                piece = math.prod(size + 2 * width * (count - 1) for size, count, width in sides)
                total += max(store.dtype.itemsize, 4) * piece * math.prod(part.stack_shape)
        return total


def make_plan(
    subjects: Sequence[Subject],
    recipes: Recipes,
    capacity: Capacity,
    sizes: Mapping[str, Shape],
    sharded: bool,
) -> Plan:
    """Choose the workers, and those `sizes` that are not given, that get the most done in the memory."""
    psfs = [recipe.psf for kind in recipes for recipe in kind]
    *wider, narrowest = halos = [sizes["halo"]] if "halo" in sizes else halos_to_try(psfs)
    for halo in wider:
        with suppress(_TooLittle):
            plan = _plan(subjects, recipes, capacity, {**sizes, "halo": halo}, sharded)
            # A tile that the caller chose sets the overhead, which is then no reason to risk seams.
            if not plan.wasteful or "tile" in sizes:
                return replace(plan, full_halo=halos[0])
    return replace(
        _plan(subjects, recipes, capacity, {**sizes, "halo": narrowest}, sharded), full_halo=halos[0]
    )


class _TooLittle(ValueError):
    """No tile fits in the memory."""


def _plan(
    subjects: Sequence[Subject],
    recipes: Recipes,
    capacity: Capacity,
    sizes: Mapping[str, Shape],
    sharded: bool,
) -> Plan:
    every, halo = [recipe for kind in recipes for recipe in kind], sizes["halo"]
    ndim, images = len(halo), [subject.image for subject in subjects]
    shape = tuple(map(max, zip(*(at.arranged.shape[-ndim:] for at in subjects), strict=True)))
    region = tuple(
        slice(at.start, at.start + size)
        for at, size in zip(subjects[0].region, largest_plane(subjects), strict=True)
    )
    reading = max(min(_CHUNKS_HELD * image.chunk_bytes, 2 * _bytes(image)) for image in images)
    if "tile" in sizes:
        grids = [tile_grid(shape, sizes["tile"], halo, every, region)]
    else:
        grids = grids_to_try(shape, halo, every, region)

    @cache
    def task_bytes(index: int) -> int:
        window = grids[index].largest_window
        buffers = _BUFFER_BYTES * math.prod(window)
        return max(recipe.memory(window) + recipe.colours * buffers for recipe in every) + reading

    def first_to_fit(workers: int) -> int | None:
        return next((at for at in range(len(grids)) if workers * task_bytes(at) <= room), None)

    def throughput(workers: int) -> float:
        grid = grids[possible[workers]]
        return min(workers, math.prod(grid.counts) * planes) / work(grid, every[0])

    room = capacity.memory - PROCESS_BYTES
    planes = sum(math.prod(at.image.shape[:-ndim]) // recipes[at.kind][0].colours for at in subjects)
    counts = [capacity.workers] if capacity.cluster else range(capacity.workers, 0, -1)
    possible = {workers: index for workers in counts if (index := first_to_fit(workers)) is not None}
    if not possible:
        least = min(range(len(grids)), key=task_bytes)
        raise _TooLittle(_too_little(capacity, grids[least].tile, counts[-1] * task_bytes(least)))
    lean = [workers for workers, index in possible.items() if grids[index].overhead < _MOST_OVERHEAD]
    workers = max(possible) if capacity.insisted else max(lean or possible, key=throughput)
    index, parts = possible[workers], []
    for subject in subjects:
        own = tile_grid(subject.arranged.shape[-ndim:], grids[index].tile, halo, every, subject.region)
        levels = pyramid(subject.image.shape, own.tile, described(subject.image).levels, sharded)
        parts.append(Part(subject, own, tuple(levels), recipes[subject.kind][0].colours))
    workers = min(workers, sum(math.prod((*part.stack_shape, *part.grid.counts)) for part in parts))
    return Plan(
        parts=tuple(parts),
        tile=grids[index].tile,
        halo=halo,
        blend=grids[index].blend,
        workers=capacity.cluster or workers,
        threads=max(1, capacity.cores // workers),
        memory=PROCESS_BYTES + workers * task_bytes(index),
        full_halo=halo,
    )


def largest_plane(subjects: Sequence[Subject]) -> Shape:
    return tuple(map(max, zip(*(extent(subject.region) for subject in subjects), strict=True)))


def _bytes(image: Image) -> int:
    return math.prod(image.shape) * np.dtype(image.pixels.dtype).itemsize


def _too_little(capacity: Capacity, tile: Shape, needed: float) -> str:
    remedy = "give each worker more memory or fewer threads" if capacity.cluster else "raise --memory"
    return (
        f"tiles of {'×'.join(map(str, tile))} pixels need about {(needed + PROCESS_BYTES) / 1e9:,.2f} GB of "
        f"memory, and there is {capacity.memory / 1e9:,.2f} GB; {remedy}, or use "
        "a smaller --tile, --halo or PSF"
    )
