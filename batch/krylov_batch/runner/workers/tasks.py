"""A run's tasks. Each has a stage and a number, writes chunks of its own, and can be repeated."""

import io
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from krylov_core.host import Array, Cancelled

from ...io import UnreadableInput, convert
from ...io.formats.ome_zarr.pixels import restored_blank
from ..output.checksums import code, digest
from ..output.journal import Done
from ..output.pyramid import finer_region, halved
from ..output.store import FILTERED, IMPULSES, RESTORED, Store
from ..planning.plan import Plan
from ..tiles.channel_recipe import Recipes, Restored
from ..tiles.grid import overlap, within
from ..tiles.reading import Reading, read_lamp, with_neighbours
from .tile import Tile

RESTORE, BLEND, LEVEL = "restore", "blend", "level-"
# These write nothing. They read a tile's input; read back what a task of the stage that follows the
# prefix wrote; and restore a tile again to compare it.
CHECK, VERIFY, TRIAL = "check", "verify-", "trial"

# The file that must exist in a run's folder for as long as its tasks may write.
MANDATE = "mandate"

_PIECE = "piece"
# Another processor or compiler rounds otherwise, by this part of a tile's range at most.
_ROUNDING = 1e-4


def single_threaded_blas() -> AbstractContextManager[Any]:
    """Keep BLAS from starting threads of its own beside each task."""
    import scipy.linalg  # noqa: F401  Only libraries that are loaded can be limited.

    return threadpool_limits(1)


class Stop(threading.Event):
    """Asks tasks to end. Those that are `solving` soon will, but one that waits for a server may not."""

    def __init__(self) -> None:
        super().__init__()
        self.solving: set[int] = set()

    def check(self) -> None:
        if self.is_set():
            raise Cancelled

    @contextmanager
    def heeded(self) -> Iterator[None]:
        self.solving.add(threading.get_ident())
        try:
            self.check()
            yield
        finally:
            self.solving.discard(threading.get_ident())


@dataclass(frozen=True)
class Tasks:
    """All that a worker needs to know. `scratch` is the run's own folder, and `code` what planned it."""

    plan: Plan
    recipes: Recipes
    store: Store
    scratch: str
    code: str

    def tile(self, number: int) -> Tile:
        return Tile.of(self.plan, number)

    def perform(self, stage: str, number: int, stop: Stop) -> Done | None:
        """None if it was stopped. Trouble with one tile is reported; trouble with the output is raised."""
        if code() != self.code:
            raise ValueError(
                f"a worker has napari-krylov {code()} and this run has {self.code}, and their tiles must "
                "not be mixed; install the same version everywhere, and restart the workers"
            )
        try:
            stop.check()
            if stage == CHECK:
                return self.tile(number).seen(stage, self.tile(number).read())
            self._check_mandate(stop)
            if stage.startswith(VERIFY):
                return self._verify(stage, number)
            if stage.startswith(LEVEL):
                return self._coarsen(stage, number, stop)
            task = {RESTORE: self._restore, BLEND: self._blend, TRIAL: self._trial}[stage]
            return task(self.tile(number), stop)
        except Cancelled:
            return None
        except (UnreadableInput, _Unsolved) as error:
            return Done(stage, number, error=str(error))

    def _restore(self, tile: Tile, stop: Stop) -> Done:
        reading = tile.read()
        products, clipped, warnings = self._products(tile, reading, stop)
        self._check_mandate(stop)
        for product, values in products.items():
            self._write(tile, product, values)
        done = tile.seen(RESTORE, reading)
        return replace(done, clipped=clipped, warnings=warnings, written=digest(*products.values()))

    def _products(
        self, tile: Tile, reading: Reading, stop: Stop
    ) -> tuple[dict[str, Array], int, tuple[str, ...]]:
        """What a tile's task writes, in the types that are stored; the pixels clipped; and its warnings."""
        grid = tile.part.grid
        piece: Any = (..., *within(grid.piece(tile.position), grid.window(tile.position)))
        own: Any = (..., *within(grid.core(tile.position), grid.piece(tile.position)))
        original = reading.stored[piece]
        restored = self._solve(tile, reading, stop) or Restored(original)
        image = restored.image
        filtered = original if restored.filtered is None else restored.filtered
        impulses = np.zeros(original.shape, bool) if restored.impulses is None else restored.impulses
        for missing in (mask for mask in (reading.clear, reading.absent) if mask is not None):
            left = original if missing is reading.clear else restored_blank(tile.part.image)
            image = np.where(missing[piece], left, image).astype(image.dtype)
            filtered, impulses = np.where(missing[piece], original, filtered), impulses & ~missing[piece]
        made = {RESTORED: image, FILTERED: filtered, IMPULSES: impulses}
        products, clipped = {}, 0
        for product in self._written_by(RESTORE):
            if product == _PIECE:
                products[product] = image
            else:
                products[product], lost = convert(made[product][own], self.store.dtype_of(product))
                clipped += lost * (product == RESTORED)
        return products, clipped, restored.warnings

    def _solve(self, tile: Tile, reading: Reading, stop: Stop) -> Restored | None:
        """None for alpha, which passes through."""
        recipes = self.recipes[tile.part.kind]
        if tile.channel == len(recipes):
            return None
        if not (recipe := recipes[tile.channel]).measured:
            raise _Unsolved("too little of its channel could be read to calibrate on")
        image, grid = tile.part.subject.surroundings, tile.part.grid
        data = with_neighbours(reading.data, image, tile.plane, grid.window(tile.position), recipe)
        lamp = read_lamp(image, tile.plane, recipe)
        try:
            with stop.heeded():
                return recipe.restore_tile(
                    data, grid, tile.position, self.plan.threads, lambda _: stop.is_set(), lamp
                )
        except (ValueError, ArithmeticError) as error:
            raise _Unsolved(f"cannot restore it ({error})") from error

    def _blend(self, tile: Tile, stop: Stop) -> Done:
        """A neighbour that failed has no piece, and is left out."""
        grid, parts = tile.part.grid, {}
        for neighbour in grid.neighbours(tile.position):
            if (values := self._piece(replace(tile, position=neighbour))) is not None:
                piece = grid.piece(neighbour)
                parts[neighbour] = values[within(overlap(piece, grid.core(tile.position)), piece)].copy()
        if tile.position not in parts:
            return Done(BLEND, tile.number, error="its restored piece is missing")
        stored, clipped = convert(grid.blended_core(tile.position, parts.items()), self.store.dtype)
        stop.check()
        self._write(tile, RESTORED, stored)
        return Done(BLEND, tile.number, clipped=clipped, written=digest(stored))

    def _coarsen(self, stage: str, number: int, stop: Stop) -> Done:
        image, level, region = self._block(stage, number)
        made = []
        for product in self.store.products:
            finer = np.asarray(self.store.array(image, product, level - 1)[finer_region(region)])
            made.append(halved(finer, product == IMPULSES))
            stop.check()
            self.store.array(image, product, level)[region] = made[-1]
        return Done(stage, number, written=digest(*made))

    def _verify(self, name: str, number: int) -> Done:
        stage = name.removeprefix(VERIFY)
        try:
            if stage.startswith(LEVEL):
                image, level, region = self._block(stage, number)
                found = [np.asarray(self.store.array(image, at, level)[region]) for at in self.store.products]
                return Done(name, number, written=digest(*found))
            found = [self._read_back(self.tile(number), product) for product in self._written_by(stage)]
        except (ConnectionError, MemoryError):
            raise
        except Exception as error:  # Each codec has errors of its own.
            return Done(name, number, error=f"its pixels cannot be read back ({error})")
        tile = self.tile(number)
        holes = 0 if self.plan.blended else self.store.holes(tile.part.image, tile.index)
        return Done(name, number, written=digest(*found), absent=holes)

    def _trial(self, tile: Tile, stop: Stop) -> Done:
        for product, new in self._products(tile, tile.read(), stop)[0].items():
            old, new = self._read_back(tile, product).astype(float), new.astype(float)
            whole = product != _PIECE and self.store.dtype_of(product).kind != "f"
            close = old.shape == new.shape and np.isclose(
                old, new, 1e-6, _ROUNDING * np.ptp(np.nan_to_num(new)), equal_nan=True
            )
            # Rounding to an integer type turns the least change into a whole step now and then.
            if not np.all(close) and not (whole and np.mean(close) > 0.99 and np.abs(old - new).max() <= 1):
                return Done(TRIAL, tile.number, error="this version gives other pixels")
        return Done(TRIAL, tile.number)

    def _written_by(self, stage: str) -> tuple[str, ...]:
        if stage == BLEND:
            return (RESTORED,)
        return (_PIECE, *self.store.products[1:]) if self.plan.blended else self.store.products

    def _block(self, stage: str, number: int) -> tuple[Any, int, Any]:
        level = int(stage.removeprefix(LEVEL))
        which, position = self.plan.blocks[level][number]
        return self.plan.parts[which].image, level, self.plan.parts[which].levels[level].block(position)

    def _write(self, tile: Tile, product: str, values: Array) -> None:
        if product == _PIECE:
            np.save(file := io.BytesIO(), values, allow_pickle=False)
            self.store.target.write(self._piece_key(tile), file.getvalue())
        else:
            self.store.array(tile.part.image, product, 0)[tile.index] = values

    def _read_back(self, tile: Tile, product: str) -> Array:
        if product != _PIECE:
            return np.asarray(self.store.array(tile.part.image, product, 0)[tile.index])
        if (piece := self._piece(tile)) is None:
            raise FileNotFoundError("its restored piece is missing")
        return piece

    def _piece_key(self, tile: Tile) -> str:
        return f"{self.scratch}/{digest(tile.part.image.path, str((*tile.plane, *tile.position))):016x}.npy"

    def _piece(self, tile: Tile) -> Array | None:
        target, key = self.store.target, self._piece_key(tile)
        if target.local:
            return np.load(Path(target.location, key), "r", allow_pickle=False) if target.holds(key) else None
        return None if (saved := target.read(key)) is None else np.load(io.BytesIO(saved), allow_pickle=False)

    def _check_mandate(self, stop: Stop) -> None:
        """A task of a run that was stopped, or killed and replaced, must not write over its successor."""
        if not self.store.target.holds(f"{self.scratch}/{MANDATE}"):
            raise FileNotFoundError(
                f"a worker does not see this run's output at {self.store.target.location}; put the output in "
                "an object store, or on a file system that every worker shares at the same path"
            )
        stop.check()


class _Unsolved(Exception):
    """The solver gave up on one tile."""
