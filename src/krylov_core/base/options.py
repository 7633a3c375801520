"""Typed options with ranges and help: the source of the command line, the widgets and the reference."""

import dataclasses
import difflib
import math
import typing
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Self

import numpy as np

_LIMITS = ("memory_limit", "max_iterations", "tolerance")


def option(
    default: Any,
    help: str,
    *,
    above: float | None = None,
    minimum: float | None = None,
    maximum: float | None = None,
    choices: tuple[str, ...] = (),
    accepts_callable: bool = False,
) -> Any:
    """Declare a field of an options class. A default of None means "chosen from the data".

    `above` is an exclusive lower bound; `minimum` and `maximum` are inclusive.
    """
    limits = {"above": above, "minimum": minimum, "maximum": maximum, "choices": choices}
    return dataclasses.field(
        default=default, metadata={"help": help, "accepts_callable": accepts_callable, **limits}
    )


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of an error message: the nearest of the `known` names, then all of them."""
    known = list(known)
    nearest = difflib.get_close_matches(word.lower(), known, n=1)
    return (f"Did you mean {nearest[0]!r}? " if nearest else "") + "Choose from: " + ", ".join(known)


@dataclass(frozen=True)
class OptionSpec:
    """One option of a method. `type` is bool, int, float or str; `optional` allows None."""

    name: str
    type: type
    optional: bool
    default: Any
    help: str
    above: float | None
    minimum: float | None
    maximum: float | None
    choices: tuple[str, ...]
    accepts_callable: bool

    @property
    def allowed(self) -> str:
        """The values that the option takes, in words."""
        if self.choices:
            return "one of " + ", ".join(self.choices)
        kind = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}[self.type]
        limits = (("above", self.above), ("at least", self.minimum), ("at most", self.maximum))
        return f"{kind} {' and '.join(f'{word} {at:g}' for word, at in limits if at is not None)}".strip()

    def checked(self, value: Any) -> Any:
        """`value` as a plain Python value of the right type, or an error that says what is allowed."""
        if (value is None and self.optional) or (self.accepts_callable and callable(value)):
            return value
        complaint = f"{self.name} must be {self.allowed}, not {value!r}"
        if self.optional:
            complaint += "; leave it out to have it chosen"
        if not self._has_type(value):
            raise TypeError(complaint)
        value = self.type(value)
        if not self._in_range(value):
            raise ValueError(complaint)
        return value

    def _has_type(self, value: Any) -> bool:
        if isinstance(value, bool | np.bool_):
            return self.type is bool
        if self.type is int:
            return isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
        return isinstance(value, Real if self.type is float else self.type)

    def _in_range(self, value: Any) -> bool:
        if self.type is str:
            return not self.choices or value in self.choices
        return (
            math.isfinite(value)
            and (self.above is None or value > self.above)
            and (self.minimum is None or value >= self.minimum)
            and (self.maximum is None or value <= self.maximum)
        )


def iteration_limit(default: int | None) -> Any:
    """The `max_iterations` field, for options that change its default."""
    return option(default, "Stop after this many iterations.", minimum=1, maximum=1_000_000)


def change_tolerance(default: float) -> Any:
    """The `tolerance` field, for options that change its default."""
    text = "Stop when an iteration changes the image by less than this fraction; 0 never does."
    return option(default, text, minimum=0, maximum=1)


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options that the driver reads. Each method's options extend these."""

    max_iterations: int = iteration_limit(100)
    tolerance: float = change_tolerance(1e-4)

    def __post_init__(self) -> None:
        for spec in option_specs(type(self)):
            object.__setattr__(self, spec.name, spec.checked(getattr(self, spec.name)))

    @classmethod
    def parse(cls, values: Mapping[str, Any], method: str) -> Self:
        """Build the options from keywords, refusing those that `method` does not have."""
        names = [spec.name for spec in option_specs(cls)]
        for name in values:
            if name not in names:
                raise TypeError(f"method {method!r} has no option {name!r}. {suggestion(name, names)}")
        return cls(**values)

    def settings(self) -> dict[str, Any]:
        """The keywords that rebuild these options."""
        return {spec.name: getattr(self, spec.name) for spec in option_specs(type(self))}


def option_specs(options: type[Options]) -> tuple[OptionSpec, ...]:
    """The options of a class, with the limits on its work last."""
    specs = []
    for field in dataclasses.fields(options):
        kinds: Any = typing.get_args(field.type) or (field.type,)
        specs.append(OptionSpec(field.name, kinds[0], type(None) in kinds, field.default, **field.metadata))
    return tuple(sorted(specs, key=lambda spec: spec.name in _LIMITS))
