"""Part of an image, as an image of its own that still lies in the right place."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Any

from krylov_core.host import Array, Flag

from ...io import Image, Metadata
from ...io.formats.ome_zarr.description import described, with_description
from ...io.pixels import Lazy, Pixels, Region, chunks_of, fetch, joined

# Rising indices along an axis, or None for all of it.
Indices = Sequence[int] | None

_FRAMES_LISTED = 12


@dataclass(frozen=True)
class Picks:
    """The `indices` that are kept along some axes of an image, and the `sizes` of those axes, by letter."""

    indices: Mapping[str, Sequence[int]] = field(default_factory=dict)
    sizes: Mapping[str, int] = field(default_factory=dict)

    def without(self, letters: str) -> "Picks":
        return replace(self, indices={at: own for at, own in self.indices.items() if at not in letters})

    def resized(self, sizes: Mapping[str, int]) -> dict[str, Sequence[int]]:
        """The same part of an array with other sizes, such as a coarse level of the image's labels."""
        indices = {}
        for letter in self.indices.keys() & sizes.keys():
            own, ratio = self.indices[letter], sizes[letter] / self.sizes[letter]
            if ratio == 1:
                indices[letter] = own
            elif letter in "ZYX":
                indices[letter] = range(math.floor(own[0] * ratio), math.ceil((own[-1] + 1) * ratio))
        return indices

    def of(self, image: Image) -> Image:
        if not self.indices:
            return image
        stated, metadata = described(image), image.metadata
        scale, shift = dict(stated.scale), dict(stated.translation)
        for letter in self.indices.keys() - {"C"}:
            at = letter.lower()
            scale[at], shift[at] = placed(scale.get(at, 1.0), shift.get(at, 0.0), self.indices[letter])
        omero = {name: value for name, value in stated.omero.items() if name != "rdefs"}
        if channels := self.indices.get("C"):

            def kept(each: Sequence[Any]) -> list[Any]:
                return [each[index] for index in channels] if len(each) > channels[-1] else list(each[:1])

            omero |= {"channels": kept(omero["channels"])} if "channels" in omero else {}
            own: Any = {
                name: tuple(kept(getattr(metadata, name))) for name in ("names", "colours", "optics", "modes")
            }
            metadata = replace(metadata, alpha=metadata.alpha and channels[-1] == image.channels, **own)
        if not is_even(frames := self.indices.get("T")):
            outer = {kind: _timeless(each) for kind, each in stated.outer_placing.items()}
            stated = replace(stated, axis_attributes=_timeless(stated.axis_attributes), outer_placing=outer)
            scale, shift = _timeless(scale), _timeless(shift)
            metadata = replace(metadata, interval=None)
        elif metadata.interval:
            metadata = replace(metadata, interval=placed(metadata.interval, 0, frames)[0])
        moved = {
            axis: metadata.position.get(axis, 0) + own[0] * size[0]
            for axis, own in self.indices.items()
            if (size := metadata.spacing(axis))
        }
        # OME-XML describes the whole image's planes and channels.
        extras = {kind: each for kind, each in metadata.extras.items() if kind != "ome"}
        metadata = replace(metadata, position={**metadata.position, **moved}, extras=extras)
        metadata = with_description(metadata, replace(stated, scale=scale, translation=shift, omero=omero))
        pixels = picked_pixels(image.pixels, [self.indices.get(letter) for letter in image.axes])
        return replace(image, pixels=pixels, metadata=metadata)


def is_even(indices: Indices) -> bool:
    return len({after - before for before, after in pairwise(indices or ())}) < 2


def placed(scale: float, shift: float, indices: Indices) -> tuple[float, float]:
    """The scale and translation of what is kept of an axis. Uneven steps are only counted."""
    if indices is None:
        return scale, shift
    if not is_even(indices):
        return 1.0, 0.0
    return scale * (indices[1] - indices[0] if len(indices) > 1 else 1), shift + scale * indices[0]


def _timeless(by_letter: Mapping[str, Any]) -> dict[str, Any]:
    return {letter: each for letter, each in by_letter.items() if letter != "t"}


def frame_warnings(frames: Indices, metadata: Metadata) -> list[Flag]:
    """`metadata` is the whole image's."""
    if not frames or is_even(frames):
        return []
    listed = ", ".join(map(str, frames[:_FRAMES_LISTED])) + ", ..." * (len(frames) > _FRAMES_LISTED)
    own = f", which is {metadata.interval:g} {metadata.time_unit or ''}".rstrip() if metadata.interval else ""
    text = f"frames {listed} are unevenly spaced, so the output does not record the input's interval{own}"
    return [Flag("frames-uneven", text)]


def picked_pixels(pixels: Pixels, indices: Sequence[Indices]) -> Pixels:
    """`pixels` with only these indices along each axis."""
    kept = [own or range(size) for own, size in zip(indices, pixels.shape, strict=True)]
    return Lazy(tuple(map(len, kept)), pixels.dtype, chunks_of(pixels), partial(_read, pixels, kept))


def _read(pixels: Pixels, kept: Sequence[Sequence[int]], region: Region) -> Array:
    runs = [_runs(own[span]) for own, span in zip(kept, region, strict=True)]
    return joined(runs, partial(fetch, pixels))


def _runs(indices: Sequence[int]) -> list[slice]:
    if indices[-1] - indices[0] + 1 == len(indices):
        return [slice(indices[0], indices[-1] + 1)]
    return [slice(index, index + 1) for index in indices]
