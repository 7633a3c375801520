"""Lengths and times, in the spellings that files use."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

# The SI prefixes that OME knows, by their power of ten.
_PREFIXES = {
    -24: "y yocto",
    -21: "z zepto",
    -18: "a atto",
    -15: "f femto",
    -12: "p pico",
    -9: "n nano",
    -6: "µ micro",
    -3: "m milli",
    -2: "c centi",
    -1: "d deci",
    0: " ",
    2: "h hecto",
    3: "k kilo",
    6: "M mega",
    9: "G giga",
    12: "T tera",
    15: "P peta",
    18: "E exa",
    21: "Z zetta",
    24: "Y yotta",
    1: "da deca",
}
_SI = {power: names.split(" ") for power, names in _PREFIXES.items()}
# Each unit's symbol, its name in OME-Zarr and other spellings; and its size in micrometres or seconds.
_LENGTHS = {f"{a}m {b}meter {b}metre": 10.0 ** (power + 6) for power, (a, b) in _SI.items()} | {
    "µm micrometer μm um micron": 1.0,
    "Å angstrom å": 1e-4,
    "in inch inche": 25400.0,
}
_TIMES = {f"{a}s {b}second {a}sec": 10.0**power for power, (a, b) in _SI.items()} | {
    "µs microsecond μs us usec": 1e-6,
    "min minute": 60.0,
    "h hour hr": 3600.0,
    "d day": 86400.0,
}
_MICROMETRES, _SECONDS = ({names.split()[0]: at for names, at in each.items()} for each in (_LENGTHS, _TIMES))
_SPELLINGS = {name: names.split() for names in (*_LENGTHS, *_TIMES) for name in names.split()}


def _spellings(unit: str | None) -> list[str] | None:
    word = (unit or "").strip()
    tried = (word, word.lower(), word.lower().removesuffix("s"))
    return next(filter(None, map(_SPELLINGS.get, tried)), None)


def symbol(unit: str | None) -> str | None:
    """The symbol of a known unit, as OME-XML has it."""
    return names[0] if (names := _spellings(unit)) else None


def full_name(unit: str | None) -> str | None:
    """The name of a known unit, as OME-Zarr has it."""
    return names[1] if (names := _spellings(unit)) else None


def micrometres(unit: str | None) -> float | None:
    """The length of one `unit` in micrometres, or None if it is not a known length."""
    return _MICROMETRES.get(symbol(unit) or "")


def seconds(unit: str | None) -> float | None:
    """The length of one `unit` in seconds, or None if it is not a known time."""
    return _SECONDS.get(symbol(unit) or "")


def known_places(values: Mapping[str, Any], factor: float | None = 1.0) -> dict[str, float]:
    """Those `values` that are finite numbers of any sign, times `factor`; none without a factor."""
    found = {}
    for key, value in values.items():
        with suppress(TypeError, ValueError):
            found[key] = float(value) * factor  # type: ignore[operator]
    return {key: place for key, place in found.items() if math.isfinite(place)}


def frame_interval(times: Sequence[Any]) -> float | None:
    """The mean time between frames that were taken at `times`."""
    known = list(known_places({str(at): time for at, time in enumerate(times)}).values())
    return size_or_none((known[-1] - known[0]) / (len(known) - 1)) if 1 < len(known) == len(times) else None


def size_or_none(value: Any) -> float | None:
    """`value` as a positive finite number. Files hold zeros, blanks and words where they know nothing."""
    try:
        return float(value) if 0 < float(value) < math.inf else None
    except (TypeError, ValueError):
        return None


def known_sizes(values: Mapping[str, Any], factor: float = 1.0) -> dict[str, float]:
    """Those `values` that are sizes, times `factor`."""
    return {key: size * factor for key, value in values.items() if (size := size_or_none(value))}


def in_unit(unit: str | None, lengths: Mapping[str, tuple[Any, str | None]]) -> dict[str, float]:
    """The known `lengths`, each a value and its own unit if it has one, converted to `unit`."""
    converted = {}
    for key, (value, own) in lengths.items():
        size, source, target = size_or_none(value), micrometres(own), micrometres(unit)
        if size and own in (None, unit):
            converted[key] = size
        elif size and source and target:
            converted[key] = size * source / target
    return converted
