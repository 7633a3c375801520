"""Many image files as one input."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from .formats import SUFFIXES, open_file
from .model.axes import FILES
from .model.image import Image, Source
from .model.pixels import Pixels, objects, stacked


def image_files(paths: Iterable[Path]) -> list[Path]:
    """Those of the paths that are images, in natural order: 2 before 10."""

    def natural(path: Path) -> tuple[list[int | str], str]:
        runs = re.split(r"(\d+)", path.as_posix().casefold())
        return [int(run) if index % 2 else run for index, run in enumerate(runs)], path.as_posix()

    named = (path for path in paths if path.suffix.lower() in SUFFIXES and not path.name.startswith("."))
    return sorted(filter(Path.is_file, named), key=natural)


def open_files(paths: Sequence[Path]) -> Source:
    """Files of one shape and type, stacked along a new first axis."""
    source = _first_readable(paths)
    if len(source.pixel_files) > 1:
        if strangers := [path for path in paths if path.resolve() not in map(Path.resolve, source.places)]:
            raise ValueError(
                f"{paths[0].name} is part of one OME-TIFF data set and {strangers[0].name} is not; give one "
                "file of the data set that you want"
            )
        return source
    first = source.images[0]
    for path in paths:
        if not _alike(path, first):
            raise ValueError(
                f"{path} differs in shape or type from the first image, which holds {first.dtype} of shape "
                f"{first.shape}; give a glob that matches only images of one kind"
            )
    pixels = stacked(first.pixels, objects(paths), _first_series)
    image = Image(pixels, replace(first.metadata, axes=FILES + first.axes))
    return Source((image,), places=tuple(paths), pixel_files=tuple(paths), notes=source.notes)


def _first_readable(paths: Sequence[Path]) -> Source:
    """A damaged file fails only its own tiles, even if it comes first."""
    for path in paths:
        with suppress(ValueError):
            return open_file(path)
    return open_file(paths[0])


def _alike(path: Path, first: Image) -> bool:
    """Whether a file's header agrees with the first file. One that cannot be read fails later, alone."""
    try:
        pixels = _first_series(path)
    except (OSError, ValueError):
        return True
    return (pixels.shape, pixels.dtype.name) == (first.shape, first.dtype.name)


def _first_series(path: Path) -> Pixels:
    return open_file(path).images[0].pixels
