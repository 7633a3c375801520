"""The chromatic shift between an image's channels, measured on the image itself or on multicolour beads."""

import os
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from krylov_core.host import Array, Flag, block_contrast, shift_between

from .io import Image, named, open_source
from .io.pixels import fetch

_WINDOW = {"Z": 48, "Y": 256, "X": 256}
# Below this correlation two channels show different things, and the peak says nothing of the optics.
_LEAST_CORRELATION = 0.3


def with_shifts(
    settings: Mapping[str, Any],
    image: Image,
    ndim: int,
    numbers: Sequence[int],
    warn: Callable[[Flag], object],
    factors: Sequence[int] = (1,),
) -> dict[str, Any]:
    """``channels`` with a ``shift`` for each of those `numbers`, if ``align_channels`` asks for that.

    It is True, or the name of a file of beads. The first fluorescent channel stays where it is.
    If the image's pixels have been repeated by `factors`, the shifts are still in its own.
    """
    source = settings.get("align_channels")
    if not source:
        return {}
    if not isinstance(source, bool | str | os.PathLike):
        raise TypeError(f"align_channels is True, or the name of a file of beads, not {source!r}")
    if image.channels < 2:
        raise ValueError(
            "the image has one channel, so there is nothing to align; name any others with --axes"
        )
    spatial, scale = "ZYX"[-ndim:], np.ones(ndim) * (1 if source is True else factors)
    measured = image if source is True else named(open_source(source).images[0])
    if measured.channels != image.channels:
        raise ValueError(f"{source} must have the image's {image.channels} channels, in the same order")
    if (own := measured.metadata.spacing(spatial)) and (wanted := image.metadata.spacing(spatial)):
        scale = np.divide(own, wanted)
    dyed = [at for at in range(image.channels) if image.metadata.microscope_of(at) != "transmitted"] or [0]
    windows, shifts = _liveliest(measured, ndim, dyed[0]), {}
    for at in sorted({*dyed[1:]} & {*numbers}):
        shift, correlation = shift_between(windows[dyed[0]], windows[at])
        if correlation >= _LEAST_CORRELATION:
            shifts[at] = {"shift": (np.round(shift * scale / factors, 2) + 0.0).tolist()}
        else:
            text = f"channel {at} shows too little in common with channel {dyed[0]} to be aligned"
            warn(Flag("channel-not-aligned", f"{text}, and is not moved; give beads with --align-beads"))
    each = settings.get("channels") or [{}] * len(numbers)
    return {"channels": [{**own, **shifts.get(at, {})} for own, at in zip(each, numbers, strict=False)]}


def _liveliest(image: Image, ndim: int, reference: int) -> Array:
    """All channels, in that of a few windows of the middle frame where the `reference` has most contrast."""
    axes = image.metadata.for_psf(ndim).axes
    channel_axis, spatial = image.channel_axis or 0, [axes.index(axis) for axis in "ZYX"[-ndim:]]
    choices = [[slice(size // 2, size // 2 + 1)] for size in image.shape]
    choices[channel_axis] = [slice(0, image.channels)]
    for axis in spatial:
        size, side = image.shape[axis], min(image.shape[axis], _WINDOW[axes[axis]])
        starts = {(size - side) * part // 4 for part in ((2,) if axes[axis] == "Z" else (0, 2, 4))}
        choices[axis] = [slice(start, start + side) for start in sorted(starts)]

    def read(region: tuple[slice, ...]) -> Array:
        block = np.moveaxis(fetch(image.pixels, region), [channel_axis, *spatial], range(ndim + 1))
        block = block.reshape(block.shape[: ndim + 1]).astype(np.float32)
        known = np.isfinite(block)
        return np.where(known, block, np.median(block[known]) if known.any() else 0)

    return max(map(read, product(*choices)), key=lambda block: block_contrast(block[reference], None))
