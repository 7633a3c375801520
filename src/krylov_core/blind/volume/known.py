"""What the user knows of the microscope, checked and completed."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

from ...base.options import suggestion
from ...model.flags import Flag
from ...optics.spec import spec_parameters
from .instrument import Setup

# Green fluorescent protein's emission in nanometres, near the middle of what microscopes see.
_USUAL_WAVELENGTH = 510.0
# No wavelength in nanometres is smaller, and none in micrometres larger.
_MOST_MICROMETRES = 20


def known_setups(
    model: str, spacing: Sequence[float] | None, optics: Mapping[str, Any]
) -> tuple[list[Setup], tuple[Flag, ...]]:
    """The microscopes that `optics` may describe, and what had to be assumed. With no `na` there are none."""
    known = {name: value for name, value in optics.items() if value is not None}
    allowed = spec_parameters("confocal")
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
    if "wavelength" not in known:
        # The light that excites is bluer, and too narrow a PSF does less harm than too wide a one.
        known["wavelength"] = known.get("excitation", _USUAL_WAVELENGTH)
        text = f"no emission wavelength is given, so {known['wavelength']:g} nm is assumed"
        flags = (Flag("wavelength-assumed", text),)
    known = {
        name: (known | {"spacing": tuple(spacing)})[name] for name in allowed if name in (*known, "spacing")
    }
    setups = [_of_kind("widefield", known), _of_kind("confocal", known)]
    if model in ("widefield", "confocal") or "pinhole" in known:
        return [setups[model != "widefield"]], flags
    return setups, flags


def other_kind(setup: Setup) -> Setup:
    """The same objective with a pinhole, or without."""
    return _of_kind("confocal" if setup.model == "widefield" else "widefield", setup.arguments)


def _of_kind(model: str, arguments: Mapping[str, Any]) -> Setup:
    return Setup(model, {name: value for name, value in arguments.items() if name in spec_parameters(model)})
