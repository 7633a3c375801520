"""PSFs described in a line of text, such as ``gaussian:1.6``."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from ..base.arrays import Array
from ..base.options import suggestion
from . import models, optics


@dataclass(frozen=True)
class Model:
    """With `per_axis`, all unnamed numbers belong to the first parameter, one for each axis."""

    build: Callable[..., Array]
    example: str
    per_axis: bool = False


MODELS = {
    "gaussian": Model(models.gaussian, "gaussian:1.6", per_axis=True),
    "disk": Model(models.disk, "disk:4"),
    "box": Model(models.box, "box:9", per_axis=True),
    "motion": Model(models.motion, "motion:11,45"),
    "moffat": Model(models.moffat, "moffat:2,2"),
    "delta": Model(models.delta, "delta"),
    "widefield": Model(optics.widefield, "widefield:na=1.4,wavelength=520,spacing=0.2x0.065x0.065"),
    "confocal": Model(optics.confocal, "confocal:na=1.4,wavelength=520,spacing=0.15x0.05x0.05,pinhole=1"),
}


def model_name(text: str) -> str:
    """The part of a spec that names its model."""
    return text.partition(":")[0].strip().lower()


def from_spec(text: str, known: Mapping[str, Any] | None = None) -> Array:
    """The PSF that `text` describes: a model's name, a colon, and its arguments between commas.

    Arguments are numbers, in order or as ``name=value``; ``size=9x15`` gives one for each axis.
    `known` holds values, such as an image's metadata, for parameters that the text leaves out.

    >>> from_spec("gaussian:3,1.2,1.2").shape, from_spec("motion:length=11").shape
    ((19, 9, 9), (1, 11))
    """
    parameters = spec_parameters(text)
    model = MODELS[model_name(text)]
    arguments = {key: value for key, value in (known or {}).items() if key in parameters} | spec_arguments(
        text
    )
    with _explained(text):
        missing = [
            key for key, each in parameters.items() if each.default is each.empty and key not in arguments
        ]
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
    return inspect.signature(MODELS[name].build).parameters


def spec_arguments(text: str) -> dict[str, Any]:
    """The values that a spec gives, by name."""
    parameters = spec_parameters(text)
    with _explained(text):
        return _arguments(text.partition(":")[2], MODELS[model_name(text)], parameters)


@contextmanager
def _explained(text: str) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise ValueError(f"cannot make the PSF {text!r}: {error}") from error


def _arguments(text: str, model: Model, parameters: Mapping[str, inspect.Parameter]) -> dict[str, Any]:
    unnamed: list[Any] = []
    named: list[tuple[str, Any]] = []
    for item in text.split(",") if text.strip() else ():
        key, equals, value = (part.strip() for part in item.lower().rpartition("="))
        try:
            numbers = [float(number) for number in value.split("x")]
        except ValueError:
            raise ValueError(f"{value!r} is not a number; write it like {model.example}") from None
        if equals and key not in parameters:
            raise ValueError(f"it has no parameter {key!r}. {suggestion(key, parameters)}")
        parsed = numbers if len(numbers) > 1 else numbers[0]
        if equals:
            named.append((key, parsed))
        else:
            unnamed.append(parsed)
    if model.per_axis and len(unnamed) > 1:
        unnamed = [unnamed]
    ordered = [key for key, each in parameters.items() if each.kind is each.POSITIONAL_OR_KEYWORD]
    if len(unnamed) > len(ordered):
        raise ValueError(f"it has too many unnamed numbers; write it like {model.example}")
    pairs = [*zip(ordered, unnamed, strict=False), *named]
    if len(dict(pairs)) < len(pairs):
        raise ValueError("it gives one parameter twice; remove one of them")
    return dict(pairs)
