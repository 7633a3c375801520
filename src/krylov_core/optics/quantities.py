"""Numbers as people type them: with a unit, several at once, or as the name of a medium."""

import math
import re
from collections.abc import Mapping

# Each unit's size: lengths in micrometres, wavelengths in nanometres and angles in degrees.
MICROMETRES = {"nm": 1e-3, "mm": 1e3, **dict.fromkeys(["um", "µm", "μm", "micron", "microns"], 1.0)}
NANOMETRES = {unit: 1e3 * size for unit, size in MICROMETRES.items()}
PIXELS = dict.fromkeys(["px", "pix", "pixel", "pixels"], 1.0)
DEGREES = {"rad": math.degrees(1), **dict.fromkeys(["deg", "°", "º", "degree", "degrees"], 1.0)}
AIRY_UNITS = {"au": 1.0, "airy": 1.0}

_UNITS = "|".join(sorted({*MICROMETRES, *PIXELS, *DEGREES, *AIRY_UNITS}, key=len, reverse=True))
_NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf|nan)"
_QUANTITY = rf"({_NUMBER})({_UNITS})?"

# Refractive indices, by what an objective's name or its immersion is called.
_MEDIA = {
    r"sil(icone?)?( ?oil)?": 1.405,
    r"oil|oel|o": 1.515,
    r"gly(c|cerol|cerine?)?": 1.47,
    r"water(dipping)?|wi?": 1.333,
    r"air|dry": 1.0,
}

Quantity = tuple[float, str]


def tidied(text: str) -> str:
    """`text` in lower case, with no space before a unit or around a sign that joins."""
    text = text.strip().lower().replace("−", "-").replace("×", "x")
    text = re.sub(rf"(?<=[\d.])\s+(?=(?:{_UNITS})(?:x|\b|\W|$))", "", text)
    return re.sub(r"\s*([=,;])\s*|\s*(x)\s*(?=[\d.])", r"\1\2", text)


def quantities(text: str) -> list[Quantity]:
    """The numbers between the x's of tidied `text`, each with its unit. The last unit serves for all."""
    if not re.fullmatch(rf"{_QUANTITY}(x{_QUANTITY})*", text):
        raise ValueError(f"{text!r} is not a number")
    found = re.findall(rf"{_QUANTITY}(?:x|$)", text)
    return [(float(number), unit or found[-1][1]) for number, unit in found]


def converted(quantity: Quantity, units: Mapping[str, float], name: str) -> float:
    """A quantity in the unit that `units` are measured in, which is also that of a bare number."""
    number, unit = quantity
    if unit and unit not in units:
        usual = next((each for each, size in units.items() if size == 1), None)
        remedy = f"give it in {usual}" if usual else "leave the unit out"
        raise ValueError(f"{name} cannot be in {unit}; {remedy}")
    return float(f"{number * units[unit]:.15g}") if unit else number


def typed_sizes(text: str, lengths: bool = False) -> tuple[float, ...]:
    """Numbers between commas, spaces or x's: sizes in pixels, or else `lengths` in micrometres.

    >>> typed_sizes("0.3um x 65 nm", lengths=True)
    (0.3, 0.065)
    """
    found = quantities(re.sub(r"[,\s]+", "x", tidied(text).strip("()[] ")))
    return tuple(converted(each, MICROMETRES if lengths else PIXELS, "this") for each in found)


def refractive_indices(text: str) -> list[float]:
    """Those of the media that `text` names, as "Plan Apo 60x Oil" does."""
    return [
        index
        for words, index in _MEDIA.items()
        if re.search(rf"(?<![a-z])({words})(?![a-z])", text, re.IGNORECASE)
    ]
