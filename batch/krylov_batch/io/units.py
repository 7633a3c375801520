"""Lengths and times, in the spellings that files use."""

import math
from collections.abc import Mapping
from typing import Any

# Each length in micrometres, with its symbol, its name in OME-Zarr, and other spellings.
_LENGTHS = {
    1e-6: "pm picometer",
    1e-4: "Å angstrom å",
    1e-3: "nm nanometer nanometre",
    1.0: "µm micrometer μm um micron micrometre",
    1e3: "mm millimeter millimetre",
    1e4: "cm centimeter centimetre",
    25400.0: "in inch inche",
    1e6: "m meter metre",
}
_TIMES = ("µs microsecond us", "ms millisecond msec", "s second sec", "min minute", "h hour hr")
_MICROMETRES = {name: size for size, names in _LENGTHS.items() for name in names.split()}
_SPELLINGS = {name: names.split() for names in (*_LENGTHS.values(), *_TIMES) for name in names.split()}


def _spellings(unit: str | None) -> list[str] | None:
    word = (unit or "").strip().lower()
    return _SPELLINGS.get(word) or _SPELLINGS.get(word.removesuffix("s"))


def symbol(unit: str | None) -> str | None:
    """The symbol of a known unit, as OME-XML has it."""
    return names[0] if (names := _spellings(unit)) else None


def full_name(unit: str | None) -> str | None:
    """The name of a known unit, as OME-Zarr has it."""
    return names[1] if (names := _spellings(unit)) else None


def micrometres(unit: str | None) -> float | None:
    """The length of one `unit` in micrometres, or None if it is not a known length."""
    return _MICROMETRES.get(symbol(unit) or "")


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
