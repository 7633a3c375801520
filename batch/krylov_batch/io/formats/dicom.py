"""DICOM, through pydicom: one file of any number of frames, or the slices in a folder."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom.pixels import get_decoder, pixel_array
from pydicom.pixels.utils import pixel_dtype

from krylov_core.host import Array, Shape

from ..image import Image, Refusal, Source
from ..metadata import Metadata
from ..pixels import Region, by_plane, objects, stacked
from ..series import separated
from ..units import known_sizes, size_or_none

# Slices whose steps differ by more than this share are no even grid.
_UNEVEN = 0.02
_REMEDY = "pip install python-gdcm to decode more, or export it uncompressed"


@dataclass(frozen=True)
class Slice:
    """What puts a file in its place: its `series`, its `depth` along the normal in mm, and its `number`."""

    series: tuple[Any, ...]
    depth: float | None
    number: int


def read(path: Path) -> Source:
    # The library warns of every value that bends the standard, and most files have some.
    with warnings.catch_warnings(action="ignore"):
        header = pydicom.dcmread(path, stop_before_pixels=True)
        _check_usable(header)
        frames = range(int(header.get("NumberOfFrames") or 1))
        metadata = _metadata(header, [_depth(header, frame) for frame in frames])
        lines = [[_stated(header, at, f"Rescale{key}") for key in ("Slope", "Intercept")] for at in frames]
        lines = [[float(slope or 1), float(offset or 0)] for slope, offset in lines] if lines[0][0] else []
    if header.PhotometricInterpretation == "MONOCHROME1":
        text = "its low values are meant to show white, and the result's will not."
        metadata = metadata.noting("metadata-lost", text)
    plane = (header.Rows, header.Columns, *[3] * (header.SamplesPerPixel == 3))
    window = partial(_window, path, header.file_meta.TransferSyntaxUID.is_deflated, lines)
    pixels = by_plane((len(frames), *plane), "f4" if lines else pixel_dtype(header).name, plane, window)
    axes = ("Z" if "Z" in metadata.scale else "T" if metadata.interval else "Q") + "YXS"[: len(plane)]
    return Source(tuple(separated(pixels, axes, metadata)))


def _metadata(header: pydicom.Dataset, depths: list[float | None]) -> Metadata:
    scale = known_sizes(dict(zip("YX", _stated(header, 0, "PixelSpacing") or (), strict=False)))
    if len(depths) > 1 and "FrameTime" not in header:
        step = _stated(header, 0, "SpacingBetweenSlices") if len(set(depths)) == 1 else _step(depths)
        scale |= known_sizes({"Z": step})
    series = [str(header.get(key)) for key in ("SeriesInstanceUID", "ImageOrientationPatient", "EchoNumbers")]
    return Metadata(
        "",
        scale,
        "mm" if scale else None,
        flavour="ome",
        extras={"dicom": Slice(tuple(series), depths[0], int(header.get("InstanceNumber") or 0))},
        interval=size_or_none(header.get("FrameTime")),
        time_unit="ms",
        title=header.get("SeriesDescription") or None,
    )


def _check_usable(header: pydicom.Dataset) -> None:
    if "Rows" not in header:
        raise Refusal("it holds no image, or stops short of it; choose another file of the series")
    syntax = header.file_meta.TransferSyntaxUID
    if header.PhotometricInterpretation == "PALETTE COLOR" or "TotalPixelMatrixRows" in header:
        raise Refusal("it is a palette picture or the tiles of a slide; export it as TIFF")
    if not get_decoder(syntax).is_available:
        raise Refusal(f"its pixels are {syntax.name}; {_REMEDY}")


def _stated(header: pydicom.Dataset, frame: int, keyword: str) -> Any:
    """A frame's own value, or else the one that an enhanced file's frames share, or else the file's."""
    own, shared = (header.get(f"{kind}FunctionalGroupsSequence", []) for kind in ("PerFrame", "Shared"))
    groups = [*own[frame : frame + 1], *shared]
    found = (each.value for group in groups for each in group.iterall() if each.keyword == keyword)
    return next(found, header.get(keyword))


def _depth(header: pydicom.Dataset, frame: int) -> float | None:
    place, facing = (_stated(header, frame, f"Image{key}Patient") for key in ("Position", "Orientation"))
    if not (place and facing):
        return None
    normal = np.cross(*np.array(facing, float).reshape(2, 3))
    return round(float(normal @ np.array(place, float)), 4)


def _step(depths: Sequence[float | None]) -> float | None:
    """The distance between slices, if that is even."""
    steps = np.diff(np.array(depths, float))
    even = steps.size and np.ptp(steps) < _UNEVEN * abs(steps.mean())
    return float(f"{abs(steps.mean()):.6g}") if even else None


def _window(path: Path, deflated: bool, lines: list[list[float]], plane: Shape, window: Region) -> Array:
    try:
        # A deflated file cannot be read in part.
        block = pixel_array(pydicom.dcmread(path) if deflated else path, index=plane[0])[window]
    except RuntimeError as error:
        raise Refusal(f"its compression is damaged, or beyond Pillow; {_REMEDY}") from error
    return block * lines[plane[0]][0] + lines[plane[0]][1] if lines else block


def volumes(files: Sequence[Image]) -> list[Image]:
    """One image for each series among files of one slice, whose names say nothing of their order."""
    groups: dict[object, list[Image]] = {}
    for index, image in enumerate(files):
        key = (image.metadata.extras["dicom"].series, image.shape, image.dtype)
        groups.setdefault(key if image.axes[0] == "Y" else index, []).append(image)
    return [_volume(slices) if len(slices) > 1 else slices[0] for slices in groups.values()]


def _volume(slices: list[Image]) -> Image:
    by_depth: dict[float | None, list[Image]] = {}
    for image in (slices := sorted(slices, key=lambda each: each.metadata.extras["dicom"].number)):
        by_depth.setdefault(image.metadata.extras["dicom"].depth, []).append(image)
    depths, metadata = sorted(by_depth, key=lambda depth: depth or 0), slices[0].metadata
    if (step := _step(depths)) and len({len(each) for each in by_depth.values()}) == 1:
        # Slices at one depth are the volumes of a series in time.
        members = np.stack([objects([each.pixels for each in by_depth[depth]]) for depth in depths], 1)
        axes, metadata = "TZ", replace(metadata, scale={"Z": step, **metadata.scale}, unit="mm")
    else:
        members, axes = objects([each.pixels for each in slices]), "T" if len(depths) == 1 else "Q"
        if len(depths) > 1:
            text = "The slices' distances are uneven, so a file may be missing; they are taken as planes."
            metadata = metadata.noting("parts-missing", text)
    return separated(stacked(slices[0].pixels, members), axes + metadata.axes, metadata)[0]
