"""Choose wells, series, channels, frames or a region of an input."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from numbers import Integral
from typing import Any, Self

from ...io import Image
from ...io.image import SERIES_LAYOUT, Source
from ..output.picking import Picks

_WELL = re.compile(r"([a-z]+)/?0*(\d+)")
_SPAN = re.compile(r"(\d*):(\d*)(?::(\d*))?")


@dataclass(frozen=True)
class Selection:
    """Each field is the caller's choice as words, or is empty for everything. Numbers start at 0."""

    wells: tuple[str, ...] = ()
    series: tuple[str, ...] = ()
    channels: tuple[str, ...] = ()
    frames: tuple[str, ...] = ()
    region: tuple[str, ...] = ()

    @classmethod
    def of(cls, select: Mapping[str, Any] | None) -> Self:
        names = [each.name for each in fields(cls)]
        if not isinstance(select, Mapping | None) or set(select or ()) - set(names):
            raise ValueError(f"select must be a dict with keys from {', '.join(names)}, not {select!r}")
        given = {name: _words(value) for name, value in (select or {}).items() if value is not None}
        if empty := [name for name, words in given.items() if not words]:
            raise ValueError(f"--{empty[0]} chooses nothing; leave it out to restore everything")
        return cls(**given)

    def narrowed(self, source: Source) -> Source:
        """The input with only the chosen wells and series. In a plate, the series are each well's fields."""
        if self == Selection():
            return source
        # The input's XML lists every series, plane and channel.
        source = replace(source, ome_xml=None)
        if "plate" in source.groups.get("", {}) or "well" in source.groups.get("", {}):
            return self._of_plate(source)
        if self.wells:
            raise ValueError(f"{source.name} is not a plate, so it has no wells; leave out --wells")
        if not self.series:
            return source
        titles = [image.metadata.title or "" for image in source.images]
        chosen = sorted(_indices(self.series, titles, "series"))
        images = tuple(
            replace(source.images[index].having(title=titles[index] or f"Series {index}"), path="")
            for index in chosen
        )
        return replace(source, images=images, groups={}).as_series() if len(titles) > 1 else source

    def picks(self, image: Image) -> Picks:
        """What is chosen of an arranged image."""
        sizes = dict(zip(image.axes, image.shape, strict=True))
        indices = _region(self.region, sizes)
        if self.frames:
            indices["T"] = sorted(_indices(self.frames, [""] * sizes.get("T", 1), "frames"))
        if self.channels:
            indices["C"] = sorted(self.channel_order(image))
            if indices["C"][0] == image.channels:
                raise ValueError("--channels chooses only the alpha channel, which is never restored")
        return Picks({at: own for at, own in indices.items() if len(own) < sizes.get(at, 1)}, sizes)

    def channel_order(self, image: Image) -> list[int]:
        """The numbers of the chosen channels, in the order in which the caller named them."""
        names = [*image.channel_names, *["alpha"] * image.alpha]
        return _indices(self.channels, names, "channels") or [*range(len(names))]

    def _of_plate(self, source: Source) -> Source:
        groups = dict(source.groups)
        wells = [path for path, attributes in groups.items() if "well" in attributes]
        chosen = {path for word in self.wells for path in _wells(word, wells)} or set(wells)
        most = max(len(groups[path]["well"]["images"]) for path in wells)
        numbers = _indices(self.series, [""] * most, "series") if self.series else range(most)
        paths: set[str] = set()
        for path in wells:
            well = groups.pop(path)["well"]
            if path in chosen and (
                kept := [at for index, at in enumerate(well["images"]) if index in numbers]
            ):
                groups[path] = {"well": {**well, "images": kept}}
                paths |= {f"{path}/{field['path']}".lstrip("/") for field in kept}
        if not paths:
            raise ValueError("the chosen wells do not have the fields that --series names; choose others")
        if plate := groups[""].get("plate"):
            listed = [well for well in plate["wells"] if well["path"] in groups]
            groups[""] = {**groups[""], "plate": {**plate, "wells": listed}}
        images = tuple(image for image in source.images if image.path in paths)
        if SERIES_LAYOUT in groups[""]:
            groups["OME"] = {"series": [image.path for image in images]}
        return replace(source, images=images, groups=groups)


def _words(value: Any) -> tuple[str, ...]:
    """Text with commas, a number, a slice or a range, or a list of those."""
    if isinstance(value, str):
        return tuple(filter(None, map(str.strip, value.split(","))))
    if isinstance(value, slice | range):
        ends = (value.start, value.stop, *[value.step] * (value.step not in (None, 1)))
        return (":".join("" if end is None else str(end) for end in ends),)
    if isinstance(value, Mapping):
        return tuple(f"{axis}={','.join(_words(span))}" for axis, span in value.items())
    if isinstance(value, Iterable):
        # A name in a list may hold a comma.
        return tuple(word for each in value for word in ((each,) if isinstance(each, str) else _words(each)))
    if not isinstance(value, Integral):
        raise ValueError(f"select takes names, whole numbers and slices, not {value!r}")
    return (str(value),)


def _span(word: str, count: int) -> range | None:
    """``3``, ``2-5`` with both ends, or ``2:6`` and ``::10`` as in Python; None if it is none of those."""
    word = word.replace(" ", "")
    if ends := re.fullmatch(r"(\d+)(?:[-–](\d+))?", word):
        last = int(ends[2] or ends[1])
        return range(int(ends[1]), last + 1) if last < count else range(0)
    if (ends := _SPAN.fullmatch(word)) and int(ends[3] or 1):
        return range(count)[slice(*(int(end) if end else None for end in ends.groups()))]
    return None


def _indices(words: Sequence[str], names: Sequence[str], flag: str) -> list[int]:
    """In the words' order. A number wins over a name that looks like one."""
    chosen: list[int] = []
    for word in words:
        named = [index for index, name in enumerate(names) if name.casefold() == word.casefold()]
        if not (found := _span(word, len(names)) or named):
            listed = f", or name one of {', '.join(filter(None, names[:20]))}" if any(names) else ""
            raise ValueError(
                f"--{flag} {word} is not in the input, which has {len(names)}; give numbers from 0 to "
                f"{len(names) - 1}, such as 0,2 or 0-3{listed}"
            )
        chosen += found
    return [*dict.fromkeys(chosen)]


def _wells(word: str, paths: Sequence[str]) -> list[str]:
    """``B/03`` or ``b3``, a whole row ``B``, or the rectangle ``B2-C6``."""

    def place(name: str) -> tuple[tuple[int, str], int] | None:
        match = _WELL.fullmatch(name.strip().lower())
        return ((len(match[1]), match[1]), int(match[2])) if match else None

    found = [path for path in paths if word.casefold() in (path.casefold(), path.split("/")[0].casefold())]
    corners = [place(name) for name in re.split("[-–:]", word, maxsplit=1)]
    if not found and (first := corners[0]) and (last := corners[-1]):
        places = ((path, at) for path in paths if (at := place(path)))
        found = [path for path, at in places if first[0] <= at[0] <= last[0] and first[1] <= at[1] <= last[1]]
    if not found:
        raise ValueError(
            f"--wells {word} is not in the plate, whose wells run from {paths[0]} to {paths[-1]}; give "
            "wells, rows or rectangles, such as B3,C or B2-C6"
        )
    return found


def _region(words: Sequence[str], sizes: Mapping[str, int]) -> dict[str, Sequence[int]]:
    """``y=0:512,x=100:600``, or without the letters, spans along the last axes."""
    spans: dict[str, Sequence[int]] = {}
    for word, usual in zip(words, "ZYX"[-len(words) :].rjust(len(words), "?"), strict=False):
        letter, _, text = word.rpartition("=")
        letter = letter.strip().upper() or (usual if len(words) > 1 else "?")
        span = _span(text, sizes[letter]) if letter in "ZYX" and letter in sizes else None
        if not span or span.step != 1 or letter in spans or (letter != "Z" and text.strip().isdigit()):
            within = ",".join(f"{at.lower()}=0:{size}" for at, size in sizes.items() if at in "ZYX")
            raise ValueError(f"--region cannot take {word}; give spans of pixels that lie within {within}")
        spans[letter] = span
    return spans
