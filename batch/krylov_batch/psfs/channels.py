"""Give each channel the PSF or the settings that were meant for it."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from krylov_core.host import Flag

from .given import Warn


class ByName(dict[str, Any]):
    """A value for each channel of the image that settings were saved from, by name and in its order."""


def by_channel(
    values: Mapping[Any, Any], names: Sequence[str], warn: Warn, numbers: Sequence[int] | None = None
) -> list[Any]:
    """The value under the number or the name of each channel, or of those `numbers` alone.

    Saved values go by position to channels that are named otherwise, unless a name contradicts that.
    """
    entries, matched = _entries(values, names, range(len(names)) if numbers is None else numbers)
    if not matched and any(names):
        text = (
            f"the settings are for the channels {', '.join(values)}, and go by position to {', '.join(names)}"
        )
        warn(Flag("channels-by-position", text))
    return [[*values.values()][at] for at in entries]


def _entries(
    values: Mapping[Any, Any], names: Sequence[str], numbers: Sequence[int]
) -> tuple[list[int], bool]:
    """The place of each channel's entry, and whether their keys decided that."""
    keys, own = [str(key).casefold() for key in values], [name.casefold() for name in names]
    places = {key: at for each in (keys, values) for at, key in enumerate(each)}
    found = {at: places[key] for at in numbers for key in (own[at], names[at], at) if key in places}
    if not (missing := [at for at in numbers if at not in found]):
        return [*found.values()], True
    unmoved = len(own) == len(keys) and all(name == keys[at] for at, name in enumerate(own) if name in keys)
    if isinstance(values, ByName) and unmoved:
        return [*numbers], False
    raise ValueError(
        f"the PSFs or settings are for the channels {', '.join(map(str, values))}, and have no entry for "
        f"{channel_label(missing[0], names[missing[0]])}; add one, or use others"
    )


def channel_label(number: int, name: str) -> str:
    return f"channel {number}" + f" ({name})" * bool(name)


def are_distinct(names: Sequence[str]) -> bool:
    """Whether there are several channels, and their names tell them apart."""
    return len(names) > 1 and len({name.casefold() for name in names if name}) == len(names)


def pairings(
    psfs: Any, settings: Any, names: Sequence[str], numbers: Sequence[int] | None = None
) -> list[str]:
    """A line for each channel that says which entries it got, of `psfs` and `settings` that are mappings."""
    numbers = range(len(names)) if numbers is None else numbers
    columns = []
    if isinstance(psfs, Mapping):
        words = [
            f"the PSF {each}" if isinstance(each, str | os.PathLike) else f"PSF {at + 1} of {len(psfs)}"
            for at, each in enumerate(psfs.values())
        ]
        columns.append([words[at] for at in _entries(psfs, names, numbers)[0]])
    if isinstance(settings, Mapping):
        columns.append([f"the settings of {[*settings][at]}" for at in _entries(settings, names, numbers)[0]])
    rows = zip(*columns, strict=True)
    return [
        f"C{channel_label(at, names[at])[1:]} gets {' and '.join(row)}."
        for at, row in zip(numbers, rows, strict=False)
    ]
