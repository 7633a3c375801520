"""Read an image and PSFs, and check its outputs, before any long work."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

import krylov_core as kc
from krylov_core.host import (
    Array,
    Flag,
    FoundPsf,
    Psf,
    Shape,
    colour_grouping,
    model_name,
    spec_arguments,
    spec_parameters,
)

from ..alignment import with_shifts
from ..defaults import colours_default, is_rgb, names_stains, prior_default
from ..io import (
    Image,
    PathLike,
    Source,
    check_target,
    factors_by_axis,
    file_identity,
    finer,
    finer_metadata,
    loaded,
    named,
    open_source,
)
from ..psfs import (
    Blur,
    Search,
    blurs_for,
    by_channel,
    channel_label,
    family_of,
    found_words,
    known_optics,
    listed_psfs,
    names_a_file,
    on_finer_grid,
    pairings,
    require_fit,
    stand_in,
    with_spec_spacing,
)
from .arrays import find_blurs, restore_image, with_settings_axes
from .console import Console

_SERIES_LISTED = 20


@dataclass(frozen=True)
class Input:
    """An image with all that the user said about it, each channel's blur, and the `psf` arguments.

    `own` overrules the settings: the encoding to restore it in, though its metadata keep the file's for
    the output, its channels' settings in its order, and what its file suggests where they are open.
    `pairings` say which channel got what. Once the
    blurs are `resolved` they are all PSFs, and `found` has an entry for each that was searched for.
    If they were `varied`, the arguments alone do not give them again.
    """

    name: str
    image: Image
    blurs: Sequence[Blur]
    psf: tuple[Any, ...]
    own: dict[str, Any]
    pairings: Sequence[str]
    console: Console
    found: Sequence[FoundPsf | None] = ()
    varied: bool = False
    upsample: Any = 1
    search_warnings: Sequence[Flag] = ()

    @property
    def encoding(self) -> str | float:
        return self.own["encoding"]

    @property
    def psfs(self) -> list[Psf]:
        return [*map(stand_in, self.blurs)]

    @property
    def voxel_size(self) -> tuple[float, ...] | None:
        """That of the PSFs and of the result."""
        return self.like_result.metadata.spacing("ZYX"[-self.blurs[0].ndim :])

    @property
    def like_result(self) -> Image:
        """The image on the result's grid."""
        return finer(self.image, factors_by_axis(self.upsample, self.blurs[0].ndim))

    def loaded(self) -> "Input":
        return replace(self, image=loaded(self.image, self.name))

    def describe(self) -> None:
        """Say how the image and the specs were understood, so that a wrong axis or unit is noticed."""
        image, metadata, ndim = self.image, self.image.metadata, self.blurs[0].ndim
        spacing = metadata.spacing("ZYX"[-ndim:])
        pixels = f", {'voxels' if ndim == 3 else 'pixels'} of {by(spacing)} um" if spacing else ""
        stacked = ndim == 2 and any(axis in metadata.axes for axis in "ZQ")
        shapes = map(_size, self.blurs)
        self.console.say(
            f"Read {self.name}: {by(image.shape)} ({metadata.axes}), {image.dtype.name}{pixels}. "
            f"PSF: {', '.join(dict.fromkeys(shapes))}{', plane by plane' if stacked else ''}."
        )
        if self.encoding != "linear":
            self.console.say(
                f"  It is taken as {_curve(self.encoding)} and restored in linear light (see --encoding)."
            )
        elif metadata.encoding != "linear":
            self.console.say(
                f"  It is taken as linear, as asked, though its file is {_curve(metadata.encoding)}."
            )
        for line in self.pairings:
            self.console.say(f"  {line}")
        read = {at: words for at in range(len(self.blurs)) if (words := self._as_read(at))}
        if len(read) == len(self.blurs) and len(set(read.values())) == 1:
            self.console.say(f"  It {read[0]}")
        else:
            for at, words in read.items():
                self.console.say(f"  Channel {at} {words}")

    def _as_read(self, channel: int) -> str | None:
        blur, argument = self.blurs[channel], self.argument(channel)
        if isinstance(blur, Search) and blur.optics:
            return f"is fitted from {spec_in_full(blur.model, {**blur.optics, 'spacing': blur.spacing})}"
        if not isinstance(argument, str) or family_of(argument) or names_a_file(argument):
            return None
        spec = spec_in_full(argument, known_optics(self.like_result.metadata, channel))
        return f"is {'fitted from' if isinstance(blur, Search) else 'blurred by'} {spec}"

    def argument(self, channel: int) -> Any:
        """What ``--psf`` says of one channel."""
        return self.psf[channel % len(self.psf)] if self.psf else "auto"

    def resolved(self, mask: Array | None, settings: Mapping[str, Any]) -> "Input":
        """Find the PSFs that are not given, and say what they are."""
        if not any(isinstance(blur, Search) for blur in self.blurs):
            return self
        settings = {**settings, **self.own}
        with self.console.progress("finding the blur") as show:
            found = find_blurs(self.image, self.blurs, mask=mask, callback=show, **settings)
        shared, flags = all(each is found[0] for each in found), []
        for at, (each, name) in enumerate(zip(found, self.image.channel_names, strict=True)):
            if each is not None and not (shared and at):
                channel = "" if shared else channel_label(at, name)
                self.console.say(f"Blur found{channel and f' in {channel}'}: {found_words(each)}.")
                for flag in each.warnings:
                    flags.append(flag.about(channel) if channel else flag)
                    self.console.warn(flags[-1])
        psfs = [blur if each is None else each.psf for blur, each in zip(self.blurs, found, strict=True)]
        return replace(self, blurs=psfs, found=found, search_warnings=flags)

    def restore(self, **keywords: Any) -> kc.Result:
        """`restore_image`, with the PSFs of an input that is `resolved`."""
        psfs = [found or psf for psf, found in zip_longest(self.psfs, self.found)]
        result = restore_image(self.image, psfs, **keywords | self.own)
        for warning in result.warnings:
            self.console.warn(warning)
        return result


def _size(blur: Blur) -> str:
    if isinstance(blur, Search):
        return f"{blur.ndim}-D, to be found"
    return by(blur.shape) + (f" at {by(blur.grid)} places" if isinstance(blur, kc.psf.PsfField) else "")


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


def open_input(name: PathLike, console: Console) -> Source:
    """Open an input, and say what its files' names were taken to mean and what is amiss with it."""
    source = open_source(name)
    if source.understood:
        console.say(source.understood)
    for note in source.notes:
        console.warn(note)
    return source


def chosen_series(source: Source, series: int | str | None) -> dict[str, Image]:
    """The image that --series names, or else all, each by its name for messages."""
    titles = [image.metadata.title or image.path for image in source.images]
    labels = [f"{at}" if title in ("", str(at)) else f"{at} ({title})" for at, title in enumerate(titles)]
    chosen: Sequence[int] = range(len(titles))
    if series is not None:
        word = str(series).strip().casefold()
        by_number = [at for at in chosen if word.isdecimal() and int(word) == at]
        chosen = by_number or [at for at in chosen if titles[at].casefold() == word]
        if not chosen:
            listed = ", ".join(labels[:_SERIES_LISTED]) + ", ..." * (len(labels) > _SERIES_LISTED)
            raise ValueError(f"{source.name} has no series {series!r}; give --series one of {listed}")
    if len(titles) == 1:
        return {source.name: source.images[0]}
    return {f"{source.name}, series {labels[at]}": source.images[at] for at in chosen}


def one_series(source: Source, series: int | str | None, console: Console) -> tuple[str, Image]:
    """The image that --series names, or else the first."""
    images = chosen_series(source, series)
    if len(images) > 1:
        text = f"{source.name} holds {len(images)} images and the first is used; choose another with --series"
        console.warn(Flag("series-left-out", text))
    return next(iter(images.items()))


def prepared(
    images: Mapping[str, Image],
    psfs: Any,
    axes: str | None,
    spacing: float | Sequence[float] | None,
    settings: Mapping[str, Any],
    console: Console,
    refine: bool = False,
    vary: bool = False,
) -> list[Input]:
    """Each image with its blurs, and not yet loaded. Images that were recorded alike share them."""
    inputs, made, upsample = [], {}, settings.get("upsample", 1)
    for name, stored in images.items():
        try:
            image = with_settings_axes(named(stored, axes), settings)
            names, each_channel = image.channel_names, settings.get("channels")
            keyed = psfs if isinstance(psfs, Mapping) else None
            psf = listed_psfs(psfs if keyed is None else by_channel(keyed, names, console.warn))
            if keyed is None and len(psf) == len(names) > 1:
                keyed = dict(enumerate(psf))
            metadata = image.metadata if spacing is None else image.metadata.with_spacing(spacing)
            factors = factors_by_axis(upsample, 3)
            fine = finer_metadata(metadata, factors)
            if (said := with_spec_spacing(fine, [each for each in psf if isinstance(each, str)])) != fine:
                scale = {axis: size * factors.get(axis, 1) for axis, size in said.scale.items()}
                metadata = replace(metadata, scale=scale, unit=said.unit, flavour=said.flavour, dpi=said.dpi)
            stated = settings.get("encoding")
            encoding = metadata.encoding if stated is None else stated
            own: dict[str, Any] = {"encoding": encoding}
            if isinstance(each_channel, Mapping):
                own["channels"] = by_channel(each_channel, names, console.warn)
            if metadata.encoding == "linear":
                metadata = metadata.with_stated_encoding(encoding)
            asked, rgb = {**settings, **own}, is_rgb(metadata)
            own |= prior_default(metadata, asked)
            own |= colours_default(image, asked, stains=names_stains(metadata), rgb=rgb)
            colour = bool(colour_grouping(image.channels, encoding, (asked | own).get("colours"), rgb=rgb))
            recording = replace(metadata, extras={}, title=None)
            kind = repr((recording, colour, image.shape if vary else image.channels))
            if kind not in made:
                blurs = blurs_for(
                    psf,
                    finer_metadata(metadata, factors),
                    image.channels,
                    refine=refine,
                    vary=vary,
                    colour=colour,
                    shape=image.shape,
                    warn=console.warn,
                )
                made[kind] = on_finer_grid(blurs, upsample)
            image = replace(image, metadata=metadata.for_psf(made[kind][0].ndim))
            for each in map(stand_in, made[kind]):
                sides = (
                    image.shape[image.axes.index(axis)] * factors.get(axis, 1) for axis in "ZYX"[-each.ndim :]
                )
                require_fit(each, tuple(sides))
            own |= with_shifts(asked, image, made[kind][0].ndim, range(image.channels), console.warn)
        except ValueError as error:
            if len(images) == 1:
                raise
            raise ValueError(f"{name}: {error}. --series restores one series alone") from error
        lines = pairings(keyed, each_channel, names)
        inputs.append(
            Input(name, image, made[kind], tuple(psf), own, lines, console, varied=vary, upsample=upsample)
        )
    return inputs


def by(sizes: Shape | Sequence[float]) -> str:
    """Sizes as in "3 x 512 x 512"."""
    return " x ".join(str(size) if isinstance(size, int) else f"{size:.4g}" for size in sizes)


def check_outputs(
    outputs: Iterable[PathLike | None], inputs: Iterable[PathLike | None], overwrite: bool
) -> None:
    """Refuse outputs that cannot be written, or that would replace an input or each other."""
    taken = {file_identity(path): "an input" for path in inputs if path is not None}
    for path in filter(None, outputs):
        real = file_identity(path)
        if real in taken:
            raise ValueError(f"{path} is also {taken[real]}, which would be lost; choose another name")
        taken[real] = "another output"
        check_target(path, overwrite)


def output_folder(
    folder: str, names: Sequence[str], inputs: Iterable[PathLike | None], overwrite: bool
) -> list[Path]:
    """The paths of `names` in `folder`, which is made if need be."""
    if os.path.exists(folder) and not os.path.isdir(folder):
        raise NotADirectoryError(f"{folder} is a file; give the name of a folder for the outputs")
    os.makedirs(folder, exist_ok=True)
    paths = [Path(folder, name) for name in names]
    check_outputs(paths, inputs, overwrite)
    return paths
