"""All that ``krylov combine`` does."""

import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from krylov_core.host import combine_quietly

from ..io import Image, loaded, named
from ..provenance import origin, with_provenance
from ..psfs import Search, same_psf
from ..settings import SettingsFile, merged_settings
from .arrays import arranged
from .console import Console
from .inputs import Input, by, check_outputs, one_series, open_input, prepared
from .outputs import Output


def combine_files(
    sources: Sequence[str],
    target: str,
    console: Console,
    *,
    psf: Sequence[str] | None,
    settings: SettingsFile,
    axes: str | None,
    spacing: Sequence[float] | None,
    dtype: str | None,
    overwrite: bool,
    **options: Any,
) -> None:
    """Combine the frames in the files `sources`, and write the result with the first one's metadata."""
    merged = merged_settings(None, settings, {"dtype": dtype} if dtype == "float64" else {})
    opened = [open_input(source, console) for source in sources]
    check_outputs([target], [place for each in opened for place in each.places] + [*(psf or ())], overwrite)
    images = [one_series(each, None, console) for each in opened]
    frames = [
        frame for name, image in images for frame in _frames(loaded(named(image, axes), name), len(images))
    ]
    if len(kinds := {f"{by(frame.shape)} ({frame.axes})" for frame in frames}) > 1:
        raise ValueError(f"the frames must be alike, but there are {' and '.join(sorted(kinds))}; crop them")
    if len(psf or ()) not in (0, 1, len(frames)):
        raise ValueError(f"give one --psf, or one for each of the {len(frames)} frames")
    arguments: Sequence[str | None] = psf or [None]
    inputs = [
        prepared({sources[0]: frame}, argument, None, spacing, merged, console)[0]
        for frame, argument in zip(frames, arguments, strict=False)
    ]
    first, began = inputs[0], time.perf_counter()
    console.say(f"Read {len(frames)} frames of {kinds.pop()}, {first.image.dtype.name}.")
    ndim = 3 if {"Z", "Q"} & set(first.image.axes) else 2
    with ExitStack() as scratch:
        output = Output(target, [first.image], dtype, overwrite, console, scratch)
        psfs = _psfs(inputs, merged)
        _, _, order, keywords = arranged(first.image, ndim, None, merged | first.own | options)
        data, axis = np.stack([frame.data.transpose(order) for frame in frames]), keywords["channel_axis"]
        parts = []
        used: list[Any] = []
        for index, own in enumerate(psfs):
            channels = data if len(psfs) == 1 else data.take([index], axis + 1)
            with console.progress() as show:
                result = combine_quietly(channels, own, callback=show, **keywords)
            for warning in result.warnings:
                console.warn(warning)
            console.say(result.summary.replace("Channel 0:", f"Channel {index}:"))
            parts.append(result.image)
            psf_used: Any = result.psf
            used.extend(psf_used if result.settings.get("psf_per_channel") else [psf_used])
        console.say(f"Took {time.perf_counter() - began:.1f} s.")
        image = np.concatenate(parts, axis or 0).transpose(np.argsort(order))
        grid = replace(
            first,
            image=replace(first.image, metadata=first.image.metadata.for_psf(ndim)),
            blurs=[np.ones((1,) * ndim)],
        )
        origins = [origin(at.name, at.pixel_files, own) for at, (_, own) in zip(opened, images, strict=True)]
        # Channels that were combined apart each chose their own settings.
        chosen = result.settings if len(parts) == 1 else merged
        made = Image(image, grid.like_result.metadata)
        made = with_provenance(made, origins[0], chosen, used, console.flags, combined=origins)
        output.add(made, first.image.having(encoding=first.encoding), image.dtype == np.float64)


def _frames(image: Image, files: int) -> list[Image]:
    """The frames lie along time. In a lone file they may lie along an axis that has no name."""
    axis = next(
        (image.axes.index(letter) for letter in "TQ"[: 1 + (files == 1)] if letter in image.axes), None
    )
    if axis is None:
        if files == 1:
            raise ValueError(
                f"the input, with axes {image.axes}, is one frame; give several files, or name the "
                "frames' axis T with --axes"
            )
        return [image]
    # What these say of the file's planes no longer fits.
    extras = {kind: kept for kind, kept in image.metadata.extras.items() if kind not in ("ome", "imagej")}
    metadata = replace(
        image.metadata, axes=image.axes[:axis] + image.axes[axis + 1 :], interval=None, extras=extras
    )
    return [Image(frame, metadata) for frame in np.moveaxis(image.data, axis, 0)]


def _psfs(inputs: Sequence[Input], settings: dict[str, Any]) -> list[Any]:
    """The frames' PSFs, once or for each channel. None leaves them to be found from all frames together."""
    if all(isinstance(blur, Search) and blur.model == "auto" for each in inputs for blur in each.blurs):
        return [None]
    by_frame = [each.resolved(None, settings).psfs for each in inputs]
    shared = all(same_psf(psf, own[0]) for own in by_frame for psf in own)
    return [list(own) for own in zip(*by_frame, strict=True)][: 1 if shared else None]
