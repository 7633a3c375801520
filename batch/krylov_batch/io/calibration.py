"""Optics and pixel sizes from what files state, checked for plausibility."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from krylov_core.host import Flag, refractive_indices

from .metadata import Metadata
from .units import known_sizes, micrometres, size_or_none

INCH = 25400.0
# The magnification between the objective's image and the pinhole, in Zeiss's LSM 710 and 780.
ZEISS_RELAY = 1.9048

# The first that matches counts, since "Spinning Disk Confocal" is no plain confocal.
_KINDS = {
    "transmitted": r"transmi|bright ?field|dark ?field|\bphase\b|\bdic\b|hoffman|polarized",
    "light sheet": "light ?sheet|spim",
    "STED": r"\bsted",
    "Airyscan": "airy ?scan",
    "two-photon": r"(multi|two|2)\W?photon|nonlinear",
    "spinning disc": "spinning|nipkow",
    "confocal": "confocal|laser ?scan",
    "widefield": "wide ?field",
}
# In Airy units. A value beyond these was stated in some other way.
_PINHOLES = (0.1, 20.0)
_HIGHEST_NA = 1.7
# Nanometres. Files also put filter numbers and zeros where a wavelength belongs.
_LIGHT = (200.0, 2000.0)
# The rest are in micrometres. Coarser pixels are a printing resolution, unless a microscope wrote them.
_FINEST_PRINT = 10.0
# These are the defaults of screens and printers, which converters pass on as if they were measured.
_DEFAULT_DPI = (72, 96, 300)
# No electron microscope samples more finely, and no light microscope outside this range.
_FINEST, _WITH_LIGHT = 2e-6, (1e-3, 1e3)
# Nobody states larger pixels in micrometres, or takes planes further apart than so many pixels.
_COARSEST, _MOST_UNEVEN = 1e4, 1e4


def lens(name: Any = "", na: Any = None, immersion: Any = None, index: Any = None) -> dict[str, float]:
    """An objective's `na` and `immersion`: as stated, or else as in a name such as "Apo 63x/1.4 Oil"."""
    name = str(name or "")
    engraved = re.search(r"(?:\d\s*x?\s*/|\dx\s|\bNA[\s:=]*)\s*([01][.,]\d+)", name, re.IGNORECASE)
    na = size_or_none(na) or (engraved and size_or_none(engraved[1].replace(",", ".")))
    media = (*refractive_indices(str(immersion or "")), *refractive_indices(name))
    found = known_sizes({"na": na if na and na <= _HIGHEST_NA else None})
    # An index below the aperture is a default that nobody set.
    possible = (each for each in (size_or_none(index), *media) if each and each >= max(found.get("na", 0), 1))
    return found | known_sizes({"immersion": next(possible, None)})


def light(emission: Any = None, excitation: Any = None) -> dict[str, float]:
    """A channel's `wavelength` and `excitation`, from those values in nanometres that are of light."""
    found = known_sizes({"wavelength": emission, "excitation": excitation})
    return {name: value for name, value in found.items() if _LIGHT[0] <= value <= _LIGHT[1]}


def microscope(*words: Any) -> str | None:
    """The kind of microscope, from a channel's mode of acquisition, illumination and contrast."""
    text = " ".join(str(word) for word in words if word).lower()
    return next((kind for kind, pattern in _KINDS.items() if re.search(pattern, text)), None)


def microscopes(kinds: Iterable[str | None]) -> dict[str, Any]:
    """The fields of `Metadata` for each channel's kind. The whole file's is the first fluorescent one."""
    modes = tuple(kinds)
    named = {*modes} - {None}
    first = next((kind for kind in modes if kind not in (None, "transmitted")), None)
    alike = len(named) < 2 and (first is not None or len({*modes}) < 2)
    return {"microscope": next(iter(named), None) if alike else first, "modes": () if alike else modes}


def pinhole(diameter: Any, magnification: Any, optics: Mapping[str, float]) -> dict[str, float]:
    """`pinhole` in Airy units, from its diameter in micrometres and the magnification up to it."""
    diameter, magnification = size_or_none(diameter), size_or_none(magnification)
    if not (diameter and magnification and {"na", "wavelength"} <= set(optics)):
        return {}
    units = diameter / magnification / (1.22e-3 * optics["wavelength"] / optics["na"])
    return {"pinhole": round(units, 3)} if _PINHOLES[0] <= units <= _PINHOLES[1] else {}


def engraved_magnification(name: Any) -> float:
    """From an objective's name; 0 if it has none."""
    found = re.search(r"(\d+(?:\.\d+)?)\s*x", str(name), re.IGNORECASE)
    return float(found[1]) if found else 0.0


def with_resolution(metadata: Metadata, sizes: dict[str, float], unit: str | None) -> Metadata:
    """`metadata` with a picture's resolution: a pixel size only if it is too fine for a printer."""
    stated = replace(metadata, scale=sizes, unit=unit)
    if spacing := stated.spacing("XY"):
        return _as_printed(stated, spacing) if spacing[0] >= _FINEST_PRINT else stated
    return replace(stated, scale={}) if unit is None and len(set(sizes.values())) < 2 else stated


def _as_printed(metadata: Metadata, spacing: tuple[float, ...]) -> Metadata:
    return replace(metadata, scale={}, unit=None, dpi=(INCH / spacing[0], INCH / spacing[1]))


def plausible(metadata: Metadata) -> tuple[Metadata, Flag | None]:
    """`metadata` without a pixel size that cannot be true, and a warning if the size is implausible."""
    if (spacing := metadata.spacing("XY")) is None:
        return metadata, None
    if any(math.isclose(INCH / spacing[0], dots, rel_tol=1e-3) for dots in _DEFAULT_DPI):
        return _as_printed(metadata, spacing), None
    optical = any(metadata.optics)
    small_unit = (micrometres(metadata.unit) or 0) <= 1
    low, high = _WITH_LIGHT if optical else (_FINEST, _COARSEST if small_unit else math.inf)
    size, remedy = f"its pixel size, {spacing[0]:.3g} um,", "give the true one with --spacing."
    ignored, flag = f"cannot be right and is ignored; {remedy}", partial(Flag, "implausible-spacing")
    if not all(low <= each < high for each in spacing):
        return replace(metadata, scale={}, unit=None), flag(f"{size} {ignored}")
    depth = (metadata.spacing("Z") or spacing)[0]
    if not 1 / _MOST_UNEVEN < depth / spacing[0] < _MOST_UNEVEN:
        flat = replace(metadata, scale={axis: metadata.scale[axis] for axis in "YX"})
        return flat, flag(f"its planes' distance, {depth:.3g} um, {ignored}") if "Z" in flat.axes else None
    if spacing[0] < _WITH_LIGHT[0] and metadata.microscope != "electron":
        return metadata, flag(f"{size} suits only an electron microscope; if it is wrong, {remedy}")
    return metadata, None
