"""`open_image`: an image file as the commands understand it."""

from dataclasses import dataclass, field
from functools import partial

import dask.array as da
import numpy as np

from ..io import PathLike, named
from ..io.pixels import Lazy, chunks_of, fetch
from .console import Console
from .inputs import one_series, open_input


@dataclass(frozen=True)
class OpenedImage:
    """An image whose pixels are read when they are asked for.

    Attributes
    ----------
    data
        A Dask array, with the axes in the file's order.
    axes
        A letter for each: T, Z, Y, X, C for channels, S for a picture's colours, Q for unknown.
    scale
        The pixel's size along each axis in micrometres; None where it is unknown or is no length.
    interval, time_unit
        The time between frames.
    channel_names, channel_colors
        For each channel its name, and its colour as RRGGBB; blank where the file has none.
    alpha, encoding
        As `krylov_core.restore` takes them.
    microscope, microscopes, optics
        The kind of microscope; and for each channel its own, and the known arguments of the optical models.
    """

    data: da.Array = field(repr=False)
    axes: str
    scale: tuple[float | None, ...]
    interval: float | None
    time_unit: str | None
    channel_names: tuple[str, ...]
    channel_colors: tuple[str, ...]
    alpha: bool
    encoding: str | float
    microscope: str | None
    microscopes: tuple[str | None, ...]
    optics: tuple[dict[str, float], ...]


def open_image(path: PathLike, *, series: int | str | None = None, axes: str | None = None) -> OpenedImage:
    """Open anything that ``krylov restore`` reads. `series` and `axes` are as its flags."""
    console = Console()
    image = named(one_series(open_input(path, console), series, console)[1], axes)
    metadata = image.metadata
    pixels = Lazy(image.shape, image.dtype, chunks_of(image.pixels), partial(fetch, image.pixels))
    return OpenedImage(
        data=da.from_array(pixels, name=False, fancy=False, meta=np.empty(0, image.dtype)),
        axes=image.axes,
        scale=tuple((metadata.spacing(axis) or (None,))[0] for axis in image.axes),
        interval=metadata.interval,
        time_unit=metadata.time_unit,
        channel_names=image.channel_names,
        channel_colors=(*metadata.colours, *[""] * image.channels)[: image.channels],
        alpha=image.alpha,
        encoding=metadata.encoding,
        microscope=metadata.microscope,
        microscopes=tuple(map(metadata.microscope_of, range(image.channels))),
        optics=tuple(map(dict, metadata.optics)),
    )
