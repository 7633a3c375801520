"""PSFs described in a line of text, such as ``gaussian:1.6``."""

import inspect
import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

from ..base.arrays import Array
from ..base.options import suggestion
from ..model.flags import Flag
from . import microscopes as optics
from . import models, quantities
from .checks import per_axis, positive
from .quantities import Quantity


@dataclass(frozen=True)
class Model:
    """With `per_axis`, all unnamed numbers belong to the first parameter, one for each axis.

    `fwhm` gives the full width at half maximum for a first parameter of 1, from the other arguments.
    """

    build: Callable[..., Array]
    example: str
    per_axis: bool = False
    fwhm: Callable[[Mapping[str, Any]], float] | None = None


def _moffat_fwhm(arguments: Mapping[str, Any]) -> float:
    beta = arguments.get("beta", inspect.signature(models.moffat).parameters["beta"].default)
    # Any flatter, and the PSF is past the limit of its size.
    return 2 * math.sqrt(math.expm1(math.log(2) / max(positive(beta, "beta"), 0.01)))


MODELS = {
    "gaussian": Model(
        models.gaussian, "gaussian:1.6", per_axis=True, fwhm=lambda _: math.sqrt(8 * math.log(2))
    ),
    "disk": Model(models.disk, "disk:4", fwhm=lambda _: 2.0),
    "box": Model(models.box, "box:9", per_axis=True, fwhm=lambda _: 1.0),
    "motion": Model(models.motion, "motion:11,45"),
    "moffat": Model(models.moffat, "moffat:2,2", fwhm=_moffat_fwhm),
    "airy": Model(models.airy, "airy:3", fwhm=lambda _: 0.8436),
    "delta": Model(models.delta, "delta"),
    "widefield": Model(optics.widefield, "widefield:na=1.4,wavelength=520,spacing=0.2x0.065x0.065"),
    "confocal": Model(optics.confocal, "confocal:na=1.4,wavelength=520,spacing=0.15x0.05x0.05,pinhole=1"),
    "spinning_disk": Model(optics.spinning_disk, "spinning_disk:na=1.4,wavelength=520,spacing=0.2x0.1x0.1"),
    "two_photon": Model(optics.two_photon, "two_photon:na=1,excitation=920,spacing=0.5x0.15x0.15"),
    "sted": Model(optics.sted, "sted:na=1.4,wavelength=670,spacing=0.02,saturation=15"),
    "light_sheet": Model(
        optics.light_sheet, "light_sheet:na=1,wavelength=520,spacing=0.3x0.1x0.1,thickness=2"
    ),
}

_IN_PIXELS = ("sigma", "radius", "size", "length", "alpha", "fwhm")
_UNITS = {
    "wavelength": quantities.NANOMETRES,
    "excitation": quantities.NANOMETRES,
    "spacing": quantities.MICROMETRES,
    "depth": quantities.MICROMETRES,
    "thickness": quantities.MICROMETRES,
    "angle": quantities.DEGREES,
    "pinhole": quantities.AIRY_UNITS,
}
_SYNONYMS = {"emission": "wavelength", "lambda": "wavelength", "λ": "wavelength", "σ": "sigma"}
_FORM = re.compile(
    r"\s*([a-z]+(?:[_-][a-z]+)?)(?:\s*[:=](.*)|\s*\((.*)\)\s*|(\s.*)|)", re.IGNORECASE | re.DOTALL
)
# Two whole numbers around a comma, as half the world writes one decimal.
_DECIMAL_COMMA = re.compile(r"(?<![\d.])(\d+),(\d+)(?![\d.])")
_SQUARE = 0.02
# A search for the blur builds hundreds of specs.
_signature = cache(inspect.signature)


def model_name(text: str) -> str:
    """The part of a spec that names its model."""
    return _parts(text)[0]


def from_spec(text: str, known: Mapping[str, Any] | None = None) -> Array:
    """The PSF that `text` describes: a model's name, a colon, and its arguments between commas.

    Arguments are numbers, in order or as ``name=value``; ``size=9x15`` gives one for each axis. They may
    have units, as in ``2px``, ``0.2um``, ``520nm`` and ``45°``; ``fwhm=3`` and ``immersion=oil`` work too.
    `known` holds values, such as an image's metadata, for parameters that the text leaves out. Its
    ``spacing`` also turns micrometres into pixels.

    >>> from_spec("gaussian:3,1.2,1.2").shape, from_spec("motion:length=11").shape
    ((19, 9, 9), (1, 11))
    >>> from_spec("disk(0.4 um)", {"spacing": 0.1}).shape
    (9, 9)
    """
    parameters, known = spec_parameters(text), known or {}
    model = MODELS[model_name(text)]
    arguments = {key: value for key, value in known.items() if key in parameters}
    arguments |= spec_arguments(text, known.get("spacing"))
    missing = [key for key, each in parameters.items() if each.default is each.empty and key not in arguments]
    with _explained(text):
        if missing:
            raise ValueError(f"it needs {', '.join(missing)}, as in {model.example}")
        return model.build(**arguments)


def spec_parameters(text: str) -> Mapping[str, inspect.Parameter]:
    """The parameters of the model that a spec names."""
    if not isinstance(text, str):
        raise TypeError(f"a PSF spec is text such as 'gaussian:1.6', not {text!r}")
    name = model_name(text)
    if name not in MODELS:
        raise ValueError(f"unknown PSF model {name!r}. {suggestion(name, MODELS)}")
    return _signature(MODELS[name].build).parameters


def spec_arguments(text: str, spacing: Any = None) -> dict[str, Any]:
    """The values that a spec gives, by name and in the model's units. `spacing` is the image's."""
    parameters = spec_parameters(text)
    model = MODELS[model_name(text)]
    with _explained(text):
        typed = _typed(_parts(text)[1], model, parameters)
        spacing = _value("spacing", typed["spacing"]) if "spacing" in typed else spacing
        arguments = {
            key: _pixels(key, given, spacing, model.per_axis) if key in _IN_PIXELS else _value(key, given)
            for key, given in typed.items()
        }
        if model.fwhm and (width := arguments.pop("fwhm", None)) is not None:
            widths = [positive(each, "fwhm") for each in (width if isinstance(width, list) else [width])]
            arguments[next(iter(parameters))] = _alone([each / model.fwhm(arguments) for each in widths])
        return arguments


def spec_warning(text: str) -> Flag | None:
    """How a spec was read, if it is valid but could as well hold a decimal comma."""
    name, listed = _parts(text)
    pair = re.match(r"(?:\w+=)?(\d+),(\d+)(?![\d.]|,\s*\d)", listed.strip())
    if name != "gaussian" or pair is None or ";" in listed:
        return None
    return Flag(
        "ambiguous-spec",
        f"{text} is read as two widths, {pair[1]} along y and {pair[2]} along x; write {pair[1]}.{pair[2]} "
        f"if that comma is a decimal one, or {pair[1]}x{pair[2]} if it is not",
    )


def _parts(text: str) -> tuple[str, str]:
    """The name and the arguments, which follow a colon or a space, or stand in brackets."""
    form = _FORM.fullmatch(text.strip("\"'“”"))
    if form is None:
        return text.partition(":")[0].strip().lower(), ""
    name = form[1].lower().replace("-", "_").replace("_disc", "_disk")
    return name, form[form.lastindex or 1] if form.lastindex != 1 else ""


@contextmanager
def _explained(text: str) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        # No decimal has as many digits before its comma as a wavelength.
        comma = next((each for each in _DECIMAL_COMMA.finditer(text) if len(each[1]) < 3), None)
        cause = (
            comma and f". Commas part the arguments: if {comma[0]} is one number, write {comma[1]}.{comma[2]}"
        )
        raise ValueError(f"cannot make the PSF {text!r}: {error}{cause or ''}") from error


def _typed(text: str, model: Model, parameters: Mapping[str, inspect.Parameter]) -> dict[str, list[Quantity]]:
    """Each argument's numbers and units. Between semicolons, commas are decimal."""
    text = quantities.tidied(text).rstrip(",;")
    items = re.split(r"[,;\s]", " ".join((text.replace(",", ".") if ";" in text else text).split()))
    names = [*parameters, *["fwhm"] * bool(model.fwhm)]
    unnamed: list[str] = []
    named: list[tuple[str, str]] = []
    for item in items if text else ():
        key, equals, value = item.rpartition("=")
        key = _SYNONYMS.get(key, key)
        if equals and key not in names:
            raise ValueError(f"it has no parameter {key!r}. {suggestion(key, names)}")
        if equals:
            named.append((key, value))
        else:
            unnamed.append(value)
    if model.per_axis and unnamed:
        unnamed = ["x".join(unnamed)]
    ordered = [key for key, each in parameters.items() if each.kind is each.POSITIONAL_OR_KEYWORD]
    if len(unnamed) > len(ordered):
        raise ValueError(f"it has too many unnamed numbers; write it like {model.example}")
    pairs = [*zip(ordered, unnamed, strict=False), *named]
    if len({ordered[0] if key == "fwhm" else key for key, _ in pairs}) < len(pairs):
        raise ValueError("it gives one parameter twice; remove one of them")
    return {key: _numbers(key, value, model) for key, value in pairs}


def _numbers(key: str, text: str, model: Model) -> list[Quantity]:
    is_medium = key in ("immersion", "sample")
    if is_medium and text.isalpha() and (indices := quantities.refractive_indices(text)):
        return [(indices[0], "")]
    try:
        return quantities.quantities(text)
    except ValueError as error:
        media = "give a refractive index, or air, water, silicone, glycerol or oil"
        raise ValueError(f"{error}; {media if is_medium else f'write it like {model.example}'}") from None


def _value(key: str, given: list[Quantity]) -> Any:
    return _alone([quantities.converted(each, _UNITS.get(key, {}), key) for each in given])


def _pixels(key: str, given: list[Quantity], spacing: Any, uneven: bool) -> Any:
    """Sizes in pixels. Only a model that can be `uneven` takes a length on pixels that are not square."""
    if not any(unit in quantities.MICROMETRES for _, unit in given):
        return _alone([quantities.converted(each, quantities.PIXELS, key) for each in given])
    steps = () if spacing is None else per_axis(spacing, "spacing")
    if len(steps) < len(given):
        size = "planes' distance" if steps else "pixel size"
        raise ValueError(
            f"{key} is a length, and the image's {size} is unknown; give that (--spacing, or for "
            f"`krylov psf` --image-spacing), or give {key} in pixels"
        )
    if len(given) == 1 and not math.isclose(steps[-1], steps[-2], rel_tol=_SQUARE):
        if not uneven and key != "size":
            raise ValueError(f"the image's pixels are not square; give {key} in pixels")
        given = given * 2
    sizes = []
    for each, step in zip(given, steps[-len(given) :], strict=True):
        pixels = dict(quantities.PIXELS) | {
            unit: size / step for unit, size in quantities.MICROMETRES.items()
        }
        sizes.append(quantities.converted(each, pixels, key))
    return _alone([max(round(size, 0), 1.0) for size in sizes] if key == "size" else sizes)


def _alone(numbers: list[float]) -> Any:
    return numbers if len(numbers) > 1 else numbers[0]
