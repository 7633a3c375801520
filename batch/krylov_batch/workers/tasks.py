"""A run's tasks. Each has a stage and a number, writes chunks of its own, and can be repeated."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from krylov_core.host import Array, Cancelled, Shape

from ..images import atomic, convert
from ..images.model.image import UnreadableInput
from ..output.journal import Done
from ..output.pyramid import finer_region, halved
from ..output.record import digest
from ..output.store import FILTERED, IMPULSES, RESTORED, Store
from ..planning.plan import Part, Plan
from ..tiles.channel_recipe import Recipes, Restored
from ..tiles.grid import overlap, within

CHECK, RESTORE, BLEND, LEVEL = "check", "restore", "blend", "level-"


def single_threaded_blas() -> AbstractContextManager[Any]:
    """Keep BLAS from starting threads of its own beside each task."""
    import scipy.linalg  # noqa: F401  Only libraries that are loaded can be limited.

    return threadpool_limits(1)


@dataclass(frozen=True)
class Tile:
    """The tile at `position` in the plane or volume at the leading indices `plane`."""

    part: Part
    plane: Shape
    position: Shape

    def read(self) -> Array:
        window = self.part.grid.window(self.position)
        try:
            return self.part.image.read(self.plane, window)
        except UnreadableInput:
            # Networks fail now and then, and a night's work should not need a second command for that.
            return self.part.image.read(self.plane, window)

    def __str__(self) -> str:
        spans = (f"{span.start}:{span.stop}" for span in self.part.grid.core(self.position))
        places = (
            f"{axis.lower()}={at}"
            for axis, at in zip(self.part.image.axes, (*self.plane, *spans), strict=True)
        )
        return " ".join((self.part.image.path, *places)).strip()


@dataclass(frozen=True)
class Tasks:
    """All that a worker needs to know. The folder `scratch` exists for as long as this run may write."""

    plan: Plan
    recipes: Recipes
    store: Store
    scratch: Path

    def tile(self, number: int) -> Tile:
        which, index = self.plan.tiles[number]
        part = self.plan.parts[which]
        return Tile(part, index[: len(part.stack_shape)], index[len(part.stack_shape) :])

    def perform(self, stage: str, number: int, stop: threading.Event) -> Done | None:
        """None if it was stopped. Trouble with one tile is reported; trouble with the output is raised."""
        if stop.is_set():
            return None
        try:
            if stage == CHECK:
                return Done(stage, number, digest(str(number), self.tile(number).read()))
            if stage == RESTORE:
                return self._restore(number, stop)
            return self._blend(number) if stage == BLEND else self._coarsen(stage, number)
        except Cancelled:
            return None
        except (UnreadableInput, _Unsolved) as error:
            return Done(stage, number, error=str(error))

    def _restore(self, number: int, stop: threading.Event) -> Done:
        self._check_mandate()
        tile = self.tile(number)
        data, grid = tile.read(), tile.part.grid
        core = grid.core(tile.position)
        restored = self._solve(tile, data, stop)
        self._check_mandate()
        original, own = (
            data[within(core, grid.window(tile.position))],
            within(core, grid.piece(tile.position)),
        )
        if FILTERED in self.store.products:
            self._write(tile, FILTERED, original if restored.filtered is None else restored.filtered[own])
        if IMPULSES in self.store.products and restored.impulses is not None:
            self._write(tile, IMPULSES, restored.impulses[own])
        clipped = 0
        if self.plan.blended:
            self._save_piece(tile, restored.image)
        else:
            clipped = self._write(tile, RESTORED, restored.image[own])
        return Done(RESTORE, number, digest(str(number), data), clipped, restored.warnings)

    def _solve(self, tile: Tile, data: Array, stop: threading.Event) -> Restored:
        grid, channel, recipes = (
            tile.part.grid,
            tile.part.image.channel_of(tile.plane),
            self.recipes[tile.part.kind],
        )
        if channel == len(recipes):  # Alpha passes through.
            return Restored(data[within(grid.piece(tile.position), grid.window(tile.position))])
        if not recipes[channel].measured:
            raise _Unsolved("too little of its channel could be read to calibrate on")
        try:
            return recipes[channel].restore_tile(
                data, grid, tile.position, self.plan.threads, lambda _: stop.is_set()
            )
        except (ValueError, ArithmeticError) as error:
            raise _Unsolved(f"cannot restore it ({error})") from error

    def _blend(self, number: int) -> Done:
        tile = self.tile(number)
        self._check_mandate()
        if not self._piece_path(tile, tile.position).exists():
            return Done(BLEND, number, error="its restored piece is missing")
        blended = tile.part.grid.blended_core(tile.position, self._pieces(tile))
        return Done(BLEND, number, clipped=self._write(tile, RESTORED, blended))

    def _pieces(self, tile: Tile) -> Iterator[tuple[Shape, Array]]:
        """A neighbour that failed has no piece, and is left out."""
        grid = tile.part.grid
        for neighbour in grid.neighbours(tile.position):
            if (path := self._piece_path(tile, neighbour)).exists():
                piece = grid.piece(neighbour)
                shared = within(overlap(piece, grid.core(tile.position)), piece)
                yield neighbour, np.load(path, mmap_mode="r", allow_pickle=False)[shared]

    def _coarsen(self, stage: str, number: int) -> Done:
        level = int(stage.removeprefix(LEVEL))
        which, position = self.plan.blocks[level][number]
        part = self.plan.parts[which]
        region = part.levels[level].block(position)
        self._check_mandate()
        for product in self.store.products:
            finer = np.asarray(self.store.array(part.image, product, level - 1)[finer_region(region)])
            self.store.array(part.image, product, level)[region] = halved(finer, product == IMPULSES)
        return Done(stage, number)

    def _write(self, tile: Tile, product: str, values: Array) -> int:
        stored, clipped = convert(values, self.store.dtype_of(product))
        region: Any = (*tile.plane, *tile.part.grid.core(tile.position))
        self.store.array(tile.part.image, product, 0)[region] = stored
        return clipped

    def _piece_path(self, tile: Tile, position: Shape) -> Path:
        name = digest(tile.part.image.path, str((*tile.plane, *position)))
        return self.scratch / f"{name:016x}.npy"

    def _save_piece(self, tile: Tile, piece: Array) -> None:
        with atomic(self._piece_path(tile, tile.position), overwrite=True) as file:
            np.save(file, piece, allow_pickle=False)

    def _check_mandate(self) -> None:
        """A task of a run that was killed and replaced must not write over its successor."""
        if not self.scratch.is_dir():
            raise FileNotFoundError(
                f"a worker does not see this run's output at {self.store.path}; put the output on a file "
                "system that every worker shares, at the same path"
            )


class _Unsolved(Exception):
    """The solver gave up on one tile."""
