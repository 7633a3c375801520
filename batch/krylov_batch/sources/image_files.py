"""Image files as inputs: one TIFF, PNG, JPEG or NPY file, or many in natural order."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import PIL.Image
import tifffile
from tifffile import PHOTOMETRIC

from ..files import SUFFIXES, Metadata, read_image
from ..files.tiff import refusing_damage
from ..files.tiff_metadata import tiff_metadata
from .axes import FILES, AxisHints
from .file_metadata import file_image
from .file_pixels import FilePixels, Stacked, TiffSeries, decoded, mapped
from .image import Attributes, Source
from .ome import SERIES_LAYOUT

_MEASURED = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR)
_PICTURES = ("png", "jpeg")


@dataclass(frozen=True)
class _Contents:
    """A file's series. An OME-TIFF file may be `scattered` over other files too."""

    series: list[tuple[FilePixels | Stacked, Metadata]]
    scattered: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()


def image_files(paths: Iterable[Path]) -> list[Path]:
    """Those of the paths that are images, in natural order: 2 before 10."""

    def natural(path: Path) -> tuple[list[int | str], str]:
        runs = re.split(r"(\d+)", path.as_posix().casefold())
        return [int(run) if index % 2 else run for index, run in enumerate(runs)], path.as_posix()

    named = (path for path in paths if path.suffix.lower() in SUFFIXES and not path.name.startswith("."))
    return sorted(filter(Path.is_file, named), key=natural)


def read_file(path: Path, name: str, hints: AxisHints) -> Source:
    """One file. An OME-TIFF file with several series gives an image for each."""
    contents = _open(path)
    several = len(contents.series) > 1
    images = tuple(
        file_image(pixels, metadata, hints, path=str(index) if several else "")
        for index, (pixels, metadata) in enumerate(contents.series)
    )
    groups: dict[str, Attributes] = (
        {"": {SERIES_LAYOUT: 3}, "OME": {"series": [image.path for image in images]}} if several else {}
    )
    files = tuple(dict.fromkeys((path, *contents.scattered)))
    return Source(name, images, groups=groups, places=files, pixel_files=files, notes=contents.notes)


def read_files(paths: Sequence[Path], name: str, hints: AxisHints) -> Source:
    """Files of one shape and type, stacked along a new first axis."""
    contents = _first_readable(paths)
    if contents.scattered:
        source = read_file(paths[0], name, hints)
        if strangers := [path for path in paths if path.resolve() not in map(Path.resolve, source.places)]:
            raise ValueError(
                f"{paths[0].name} is part of one OME-TIFF data set and {strangers[0].name} is not; give one "
                "file of the data set that you want"
            )
        return source
    first, metadata = contents.series[0]
    for path in paths:
        if not _alike(path, first):
            raise ValueError(
                f"{path} differs in shape or type from the first image, which holds {first.dtype} of shape "
                f"{first.shape}; give a glob that matches only images of one kind"
            )
    image = file_image(Stacked(first, paths, _first_series), metadata, hints, FILES)
    return Source(name, (image,), places=tuple(paths), pixel_files=tuple(paths), notes=contents.notes)


def _first_readable(paths: Sequence[Path]) -> _Contents:
    """A damaged file fails only its own tiles, even if it comes first."""
    for path in paths:
        with suppress(ValueError):
            return _open(path)
    return _open(paths[0])


def _alike(path: Path, first: FilePixels | Stacked) -> bool:
    """Whether a file's header agrees with the first file. One that cannot be read fails later, alone."""
    try:
        if SUFFIXES[path.suffix.lower()] in _PICTURES:
            with PIL.Image.open(path) as picture:
                return sorted(picture.size) == sorted(first.shape[:2])
        pixels = _first_series(path)
    except (OSError, ValueError, PIL.Image.DecompressionBombError):
        return True
    return (pixels.shape, pixels.dtype.name) == (first.shape, first.dtype.name)


def _first_series(path: Path) -> FilePixels | Stacked:
    return _open(path).series[0][0]


def _open(path: Path) -> _Contents:
    with path.open("rb") as file:
        head = file.read(6)
    try:
        if head == b"\x93NUMPY":
            array = np.load(path, mmap_mode="r", allow_pickle=False)
            pixels = mapped(path, array.shape, array.dtype, array.offset, "F" if np.isfortran(array) else "C")
            return _Contents([(pixels, Metadata.guess(array.shape))])
        if head[:2] in (b"II", b"MM"):
            with refusing_damage(), tifffile.TiffFile(path) as tiff:
                if contents := _tiff_contents(path, tiff):
                    return contents
    except Exception as error:  # Decoders raise errors of many types on damaged data.
        raise ValueError(
            f"cannot read {path}: it is truncated, damaged or not an array of numbers ({error}); "
            "copy or export it again"
        ) from error
    image = read_image(path)
    return _Contents([(decoded(path, image.data), image.metadata)])


def _tiff_contents(path: Path, tiff: tifffile.TiffFile) -> _Contents | None:
    """None for a picture whose values are not its pixels, such as one with a palette."""
    first, metadata, reader = tiff.series[0], tiff_metadata(tiff), TiffSeries(path)
    if metadata.flavour == "plain" and first.keyframe.photometric not in _MEASURED:
        return None
    each = [reader.pixels(series, index) for index, series in enumerate(tiff.series)]
    if tiff.is_ome:
        spread = (series for series in tiff.series if series.is_multifile)
        files = {
            Path(page.parent.filehandle.path) for series in spread for page in series if page is not None
        }
        described = [(pixels, tiff_metadata(tiff, index)) for index, pixels in enumerate(each)]
        return _Contents([*described], tuple(sorted(files)))
    if len(each) == 1:
        return _Contents([(each[0], metadata)])
    if all((pixels.shape, pixels.dtype) == (first.shape, each[0].dtype) for pixels in each):
        # A stack that was saved one plane at a time is a series for each.
        return _Contents([(Stacked(each[0], each), replace(metadata, axes="Q" + metadata.axes))])
    note = f"{path.name} holds {len(each)} separate images, and only the first is restored."
    return _Contents([(each[0], metadata)], notes=(note,))
