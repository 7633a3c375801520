"""Read a window as the solver is to see it: with its colours, and without what was never there."""

from dataclasses import dataclass

import numpy as np

from krylov_core.host import Array, Lamp, Mask, Shape, borrowed, lamp_window, neighbours

from ...io import Image
from ...io.formats.ome_zarr.pixels import blank_of, gaps
from .channel_recipe import Recipe
from .grid import Region

_SLAB = 32


@dataclass(frozen=True)
class Reading:
    """A window's `data`, and the same as it is `stored` and as other programs see it.

    Pixels that are `absent` from the store, or `clear` by their alpha, are missing from the data.
    """

    data: Array
    stored: Array
    absent: Mask | None = None
    clear: Mask | None = None


def planes_of(image: Image, plane: Shape, colours: int) -> list[Shape]:
    """`plane`, and those of the following channels, of which there are `colours` in all."""
    return [_in_channel(image, plane, image.channel_of(plane) + at) for at in range(colours)]


def read_window(image: Image, plane: Shape, window: Region, colours: int) -> Reading:
    """Several `colours` lie along a first axis."""
    planes = [image.read(each, window) for each in planes_of(image, plane, colours)]
    data = stored = planes[0] if colours == 1 else np.stack(planes)
    if (absent := gaps(image, data)) is not None:
        stored = np.where(absent, blank_of(image), data).astype(image.dtype)
    clear = None
    if image.alpha and image.channel_of(plane) < image.channels:
        clear = transparent(image.read(_in_channel(image, plane, image.channels), window))
    return Reading(data if clear is None else np.where(clear, np.nan, data), stored, absent, clear)


def with_neighbours(data: Array, image: Image, plane: Shape, window: Region, recipe: Recipe) -> Array:
    """A window's `data` with what it borrows, if the recipe has a time axis."""
    if (time := recipe.settings.get("time_axis")) is None or recipe.settings.get("untouched"):
        return data
    planes = ((*plane[:time], at, *plane[time + 1 :]) for at in neighbours(plane[time], image.shape[time]))
    return borrowed(data, (read_window(image, at, window, recipe.colours).data for at in planes))


def read_lamp(image: Image, plane: Shape, recipe: Recipe) -> Lamp | None:
    """The lamp of the whole volume at `plane`, if the recipe evens it out."""
    if not recipe.evens_light:
        return None
    depth, middle = image.shape[-3], lamp_window(image.shape)
    slabs = ((slice(at, min(at + _SLAB, depth)), *middle) for at in range(0, depth, _SLAB))
    return recipe.lamp(each for slab in slabs for each in read_window(image, plane, slab, 1).data)


def transparent(alpha: Array) -> Mask | None:
    """As for `restore`, an alpha that is 0 throughout is unused, and hides nothing."""
    clear = (alpha == 0) | np.isneginf(alpha)
    return clear if clear.any() and not clear.all() else None


def _in_channel(image: Image, plane: Shape, channel: int) -> Shape:
    return tuple(channel if axis == image.channel_axis else at for axis, at in enumerate(plane))
