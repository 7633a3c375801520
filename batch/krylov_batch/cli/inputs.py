"""Read a command's image and PSFs, and check its outputs, before any long work."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from krylov_core.host import Array, Shape

from ..images import Image, check_target, read_image
from ..in_memory import with_settings_axes
from ..psfs import load_psfs, with_spec_spacing
from .console import say


def read_inputs(
    source: str,
    psf: Sequence[str],
    axes: str | None,
    spacing: Sequence[float] | None,
    settings: Mapping[str, Any],
) -> tuple[Image, list[Array]]:
    """The image, with all that the user said about it, and a PSF for each channel."""
    image = with_settings_axes(read_image(source, axes), settings)
    metadata = with_spec_spacing(
        image.metadata if spacing is None else image.metadata.with_spacing(spacing), psf
    )
    psfs = load_psfs(psf, metadata, image.channels)
    return Image(image.data, metadata.for_psf(psfs[0].ndim)), psfs


def describe_inputs(source: str, image: Image, psfs: Sequence[Array]) -> None:
    """Say how the image was understood, so that a wrong axis is noticed."""
    metadata, ndim = image.metadata, psfs[0].ndim
    spacing = metadata.spacing("ZYX"[-ndim:])
    pixels = f", {'voxels' if ndim == 3 else 'pixels'} of {by(spacing)} um" if spacing else ""
    stacked = ndim == 2 and any(axis in metadata.axes for axis in "ZQ")
    shapes = ", ".join(dict.fromkeys(by(psf.shape) for psf in psfs))
    say(
        f"Read {source}: {by(image.data.shape)} ({metadata.axes}), {image.data.dtype.name}{pixels}. "
        f"PSF: {shapes}{', plane by plane' if stacked else ''}."
    )


def by(sizes: Shape | Sequence[float]) -> str:
    """Sizes as in "3 x 512 x 512"."""
    return " x ".join(str(size) if isinstance(size, int) else f"{size:.4g}" for size in sizes)


def check_outputs(
    outputs: Iterable[str | Path | None], inputs: Iterable[str | None], overwrite: bool
) -> None:
    """Refuse outputs that cannot be written, or that would replace an input or each other."""
    taken = {os.path.realpath(path): "an input" for path in inputs if path is not None}
    for path in filter(None, outputs):
        real = os.path.realpath(path)
        if real in taken:
            raise ValueError(f"{path} is also {taken[real]}, which would be lost; choose another name")
        taken[real] = "another output"
        check_target(path, overwrite)


def output_folder(
    folder: str, names: Sequence[str], inputs: Iterable[str | None], overwrite: bool
) -> list[Path]:
    """The paths of `names` in `folder`, which is made if need be."""
    if os.path.exists(folder) and not os.path.isdir(folder):
        raise NotADirectoryError(f"{folder} is a file; give the name of a folder for the outputs")
    os.makedirs(folder, exist_ok=True)
    paths = [Path(folder, name) for name in names]
    check_outputs(paths, inputs, overwrite)
    return paths
