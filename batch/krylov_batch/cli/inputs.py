"""Read a command's image and PSFs, and check its outputs, before any long work."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from krylov_core.host import Array, Shape, model_name, require_narrower, spec_arguments, spec_parameters

from ..images import Image, Source, check_target, loaded, named, open_source
from ..in_memory import with_settings_axes
from ..psfs import known_optics, load_psfs, names_a_file, specs_from_optics, with_spec_spacing
from .console import say, warn

_SERIES_LISTED = 20


@dataclass(frozen=True)
class Input:
    """An image with all that the user said about it, a PSF for each channel, and the `psf` arguments.

    `encoding` is the one to restore it in. Its metadata keep the file's own, for the output.
    """

    name: str
    image: Image
    psfs: list[Array]
    psf: tuple[str, ...]
    encoding: str | float

    def loaded(self) -> "Input":
        return replace(self, image=loaded(self.image, self.name))

    def describe(self) -> None:
        """Say how the image and the specs were understood, so that a wrong axis or unit is noticed."""
        image, metadata, ndim = self.image, self.image.metadata, self.psfs[0].ndim
        spacing = metadata.spacing("ZYX"[-ndim:])
        pixels = f", {'voxels' if ndim == 3 else 'pixels'} of {by(spacing)} um" if spacing else ""
        stacked = ndim == 2 and any(axis in metadata.axes for axis in "ZQ")
        shapes = ", ".join(dict.fromkeys(by(psf.shape) for psf in self.psfs))
        say(
            f"Read {self.name}: {by(image.shape)} ({metadata.axes}), {image.dtype.name}{pixels}. "
            f"PSF: {shapes}{', plane by plane' if stacked else ''}."
        )
        if self.encoding != "linear":
            say(f"  It is taken as {_curve(self.encoding)} and restored in linear light (see --encoding).")
        elif metadata.encoding != "linear":
            say(f"  It is taken as linear, as asked, though its file is {_curve(metadata.encoding)}.")
        each = enumerate(self.psf * (len(self.psfs) // len(self.psf)))
        read = {
            at: spec_in_full(spec, known_optics(metadata, at)) for at, spec in each if not names_a_file(spec)
        }
        if len(set(read.values())) > 1:
            for at, words in read.items():
                say(f"  Channel {at} is blurred by {words}")
        elif read:
            say(f"  It is blurred by {next(iter(read.values()))}")


def _curve(encoding: str | float) -> str:
    return "sRGB" if encoding == "srgb" else f"encoded with a gamma of {encoding}"


def spec_in_full(spec: str, known: Mapping[str, Any]) -> str:
    """A spec with every number named and in the model's own unit, those from the image included."""
    values = {**known, **spec_arguments(spec, known.get("spacing"))}
    listed = (
        f"{key}={'x'.join(f'{each:.4g}' for each in np.ravel(values[key]))}"
        for key in spec_parameters(spec)
        if key in values
    )
    return f"{model_name(spec)}:{','.join(listed)}".rstrip(":")


def open_input(name: str) -> Source:
    """Open an input, and say what its files' names were taken to mean and what is amiss with it."""
    source = open_source(name)
    if source.understood:
        say(source.understood)
    for note in source.notes:
        warn(note)
    return source


def chosen_series(source: Source, series: str | None) -> dict[str, Image]:
    """The image that --series names, or else all, each by its name for messages."""
    titles = [image.metadata.title or image.path for image in source.images]
    labels = [f"{at}" if title in ("", str(at)) else f"{at} ({title})" for at, title in enumerate(titles)]
    chosen: Sequence[int] = range(len(titles))
    if series is not None:
        word = series.strip().casefold()
        by_number = [at for at in chosen if word.isdecimal() and int(word) == at]
        chosen = by_number or [at for at in chosen if titles[at].casefold() == word]
        if not chosen:
            listed = ", ".join(labels[:_SERIES_LISTED]) + ", ..." * (len(labels) > _SERIES_LISTED)
            raise ValueError(f"{source.name} has no series {series!r}; give --series one of {listed}")
    if len(titles) == 1:
        return {source.name: source.images[0]}
    return {f"{source.name}, series {labels[at]}": source.images[at] for at in chosen}


def one_series(source: Source, series: str | None) -> tuple[str, Image]:
    """The image that --series names, or else the first."""
    images = chosen_series(source, series)
    if len(images) > 1:
        warn(f"{source.name} holds {len(images)} images and the first is used; choose another with --series")
    return next(iter(images.items()))


def prepared(
    images: Mapping[str, Image],
    psf: Sequence[str],
    axes: str | None,
    spacing: Sequence[float] | None,
    settings: Mapping[str, Any],
) -> list[Input]:
    """Each image with its PSFs, and with no pixels read yet. Images that were recorded alike share them."""
    inputs, made = [], {}
    for name, stored in images.items():
        try:
            image = with_settings_axes(named(stored, axes), settings)
            metadata = image.metadata if spacing is None else image.metadata.with_spacing(spacing)
            metadata = with_spec_spacing(metadata, psf)
            stated = settings.get("encoding")
            encoding = metadata.encoding if stated is None else stated
            if metadata.encoding == "linear":
                metadata = metadata.with_stated_encoding(encoding)
            kind = repr((replace(metadata, extras={}, title=None), image.channels))
            if kind not in made:
                made[kind] = load_psfs(psf, metadata, image.channels)
            image = replace(image, metadata=metadata.for_psf(made[kind][0].ndim))
            for each in made[kind]:
                require_narrower(each, tuple(image.shape[image.axes.index(axis)] for axis in "YX"))
        except ValueError as error:
            if len(images) == 1:
                raise
            raise ValueError(f"{name}: {error}. --series restores one series alone") from error
        inputs.append(Input(name, image, made[kind], tuple(psf) or specs_from_optics(metadata), encoding))
    return inputs


def by(sizes: Shape | Sequence[float]) -> str:
    """Sizes as in "3 x 512 x 512"."""
    return " x ".join(str(size) if isinstance(size, int) else f"{size:.4g}" for size in sizes)


def check_outputs(
    outputs: Iterable[str | Path | None], inputs: Iterable[str | Path | None], overwrite: bool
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
    folder: str, names: Sequence[str], inputs: Iterable[str | Path | None], overwrite: bool
) -> list[Path]:
    """The paths of `names` in `folder`, which is made if need be."""
    if os.path.exists(folder) and not os.path.isdir(folder):
        raise NotADirectoryError(f"{folder} is a file; give the name of a folder for the outputs")
    os.makedirs(folder, exist_ok=True)
    paths = [Path(folder, name) for name in names]
    check_outputs(paths, inputs, overwrite)
    return paths
