"""One tile of a run: where it lies, and what its input is like."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from krylov_core.host import Array, Shape, block_contrast

from ...io import UnreadableInput
from ..output.checksums import digest
from ..output.journal import Done, Look
from ..planning.plan import Part, Plan
from ..tiles.grid import Region, within
from ..tiles.reading import Reading, planes_of, read_window

_LOOKED_AT = 2**16
# White noise's second difference along both axes has this median size, in standard deviations.
_CURVATURE = 0.6745 * 6


@dataclass(frozen=True)
class Tile:
    """The tile at `position` in the plane or volume at the leading indices `plane`."""

    number: int
    part: Part
    plane: Shape
    position: Shape

    @classmethod
    def of(cls, plan: Plan, number: int) -> "Tile":
        which, index = plan.tiles[number]
        part = plan.parts[which]
        plane, axis = list(index[: len(part.stack_shape)]), part.image.channel_axis
        if axis is not None:
            plane[axis] *= part.colours
        return cls(number, part, tuple(plane), index[len(plane) :])

    @property
    def colours(self) -> int:
        return 1 if self.channel else self.part.colours

    @property
    def planes(self) -> list[Shape]:
        return planes_of(self.part.image, self.plane, self.colours)

    @property
    def index(self) -> Any:
        """Its pixels in the output's array."""
        joined = self.part.image.channel_axis if self.colours > 1 else None
        plane = (slice(self.colours) if axis == joined else at for axis, at in enumerate(self.plane))
        return (*plane, *self.core)

    @property
    def channel(self) -> int:
        return self.part.image.channel_of(self.plane)

    @property
    def core(self) -> Region:
        """Its own pixels, where the output has them."""
        return within(self.part.grid.core(self.position), self.part.grid.frame)

    def read(self) -> Reading:
        image, window = self.part.subject.surroundings, self.part.grid.window(self.position)
        try:
            return read_window(image, self.plane, window, self.colours)
        except UnreadableInput:
            # A shared disk fails now and then, and a night's work should not need a second command for that.
            return read_window(image, self.plane, window, self.colours)

    def seen(self, stage: str, reading: Reading) -> Done:
        """The account of a task that has read this."""
        grid = self.part.grid
        own: Any = (..., *within(grid.core(self.position), grid.window(self.position)))
        absent = reading.absent
        count, blank = (0, 0.0) if absent is None else (int(absent.sum()), float(absent[own].mean()))
        look = _look(reading.data[own])._replace(blank=blank)
        return Done(stage, self.number, digest(str(self.number), reading.stored), absent=count, look=look)

    def __str__(self) -> str:
        spans = (f"{span.start}:{span.stop}" for span in self.part.grid.core(self.position))
        axes, picked = self.part.image.axes, self.part.subject.picks.indices
        plane = (
            picked[axis][at] if axis in picked else at for axis, at in zip(axes, self.plane, strict=False)
        )
        places = (f"{axis.lower()}={at}" for axis, at in zip(axes, (*plane, *spans), strict=True))
        return " ".join((self.part.image.path, *places)).strip()


def _look(core: Array) -> Look:
    rows, stride = core.reshape(-1, core.shape[-1]), core.size // _LOOKED_AT | 1
    values = rows[::stride].astype(float)
    if not (values := values[np.isfinite(values)]).size:
        return Look()
    above, middle, below = (rows[at:][: max(len(rows) - 2, 0) : stride].astype(float) for at in range(3))
    with np.errstate(invalid="ignore"):
        steps = np.abs(np.diff(above - 2 * middle + below, 2))
    steps = steps[np.isfinite(steps)]
    noise = np.median(steps) / _CURVATURE if steps.size else 0.0
    flat = max(np.mean(values == values.min()), np.mean(values == values.max()))
    contrast = block_contrast(core, None if core.dtype.kind != "f" else np.isfinite(core))
    figures = (*np.quantile(values, [0.002, 0.998]), contrast, noise, flat)
    return Look(*(float(f"{figure:.5g}") for figure in figures))
