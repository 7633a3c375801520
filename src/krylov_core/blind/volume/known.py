"""What the user knows of the microscope, checked and completed."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

from ...base.options import suggestion
from ...model.flags import Flag
from ...optics.microscopes import MICROSCOPES, assumed_light, sizing_light
from ...optics.spec import spec_parameters
from .instrument import Setup

# The sine of the cone above which the scalar model is more than about 4% too narrow.
_VECTORIAL = 0.7
# No wavelength in nanometres is smaller, and none in micrometres larger.
_MOST_MICROMETRES = 20


def known_setups(
    model: str, spacing: Sequence[float] | None, optics: Mapping[str, Any]
) -> tuple[list[Setup], tuple[Flag, ...]]:
    """The microscopes that `optics` may describe, and what had to be assumed. With no `na` there are none."""
    known = {name: value for name, value in optics.items() if value is not None}
    allowed = {
        name: None for each in ("confocal", model) if each in MICROSCOPES for name in spec_parameters(each)
    }
    for name in known.keys() - allowed:
        raise TypeError(f"unexpected argument {name!r}. {suggestion(name, allowed)}")
    if "na" not in known:
        return [], ()
    if spacing is None:
        raise ValueError(
            "the optics need the voxel size too; give spacing=(z, y, x) in micrometres (--spacing)"
        )
    for name in known.keys() & {"wavelength", "excitation"}:
        if isinstance(known[name], Real) and 0 < known[name] < _MOST_MICROMETRES:
            known[name] = round(1000 * known[name], 6)
    flags: tuple[Flag, ...] = ()
    if (light := sizing_light(model)) not in known:
        known[light] = assumed_light(model, known)
        which = light.replace("wavelength", "emission")
        text = f"no {which} wavelength is given, so {known[light]:g} nm is assumed"
        flags = (Flag("wavelength-assumed", text),)
    scope = Setup(model, known).scope
    if assumed := "vectorial" not in known and scope.na > _VECTORIAL * scope.immersion:
        known["vectorial"] = 1
    known = {
        name: (known | {"spacing": tuple(spacing)})[name] for name in allowed if name in (*known, "spacing")
    }
    if model in MICROSCOPES or "pinhole" in known:
        return [_of_kind(model if model in MICROSCOPES else "confocal", known, assumed)], flags
    return [_of_kind(kind, known, assumed) for kind in ("widefield", "confocal")], flags


def other_kind(setup: Setup) -> Setup | None:
    """The same objective with a pinhole, or without, for the kinds that files mistake for each other."""
    other = {"widefield": "confocal", "confocal": "widefield", "spinning_disk": "widefield"}.get(setup.model)
    return None if other is None else _of_kind(other, setup.arguments, setup.assumed_vectorial)


def _of_kind(model: str, arguments: Mapping[str, Any], assumed_vectorial: bool) -> Setup:
    own = {name: value for name, value in arguments.items() if name in spec_parameters(model)}
    return Setup(model, own, assumed_vectorial)
