"""A magicgui form for a method, generated from its options."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Container, LineEdit, SpinBox

from krylov_core.host import OptionSpec

AUTOMATIC = "automatic"

_LARGEST_WHOLE = 2**31 - 1


class NumberEdit(LineEdit):
    """A typed number: a spin box would round away weights that span decades, and cannot be left open."""

    def __init__(self, spec: OptionSpec) -> None:
        super().__init__()
        self._spec = spec
        self.native.setPlaceholderText(AUTOMATIC if spec.optional else f"{spec.default:g}")
        self.changed.connect(self._mark)

    def read(self) -> Any:
        """The number, or an error that says what is allowed. An empty box means the default."""
        text = self.value.strip()
        if text in ("", AUTOMATIC):
            return None if self._spec.optional else self._spec.default
        try:
            number: float | str = float(text)
        except ValueError:
            number = text
        return self._spec.checked(number)

    def write(self, value: float | None) -> None:
        self.value = "" if value is None else repr(value).removesuffix(".0")
        self.native.setCursorPosition(0)

    def _mark(self) -> None:
        try:
            self.read()
        except (TypeError, ValueError):
            self.native.setStyleSheet("QLineEdit { border: 1px solid #e5484d; }")
        else:
            self.native.setStyleSheet("")


class OptionsForm(Container):
    """One row for each option."""

    def __init__(self, specs: Sequence[OptionSpec]) -> None:
        super().__init__(widgets=[_field(spec) for spec in specs[:-1]], labels=True)
        # magicgui lines the labels up only when a row is added later.
        self.append(_field(specs[-1]))
        self.margins = (0, 0, 0, 0)
        self.native.layout().setSpacing(4)
        self.specs = specs
        self.write({})

    def read(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        return {spec.name: value for spec in self.specs if (value := self._value(spec)) != spec.default}

    def count_set(self) -> int:
        """How many rows differ from their defaults, wrong ones included."""
        defaults = 0
        for spec in self.specs:
            with suppress(TypeError, ValueError):
                defaults += self._value(spec) == spec.default
        return len(self.specs) - defaults

    def write(self, values: Mapping[str, Any]) -> None:
        """Show `values`, and the defaults of the other options."""
        for spec in self.specs:
            field, value = self[spec.name], values.get(spec.name, spec.default)
            if isinstance(field, NumberEdit):
                field.write(value)
            else:
                field.value = value

    def _value(self, spec: OptionSpec) -> Any:
        field = self[spec.name]
        return field.read() if isinstance(field, NumberEdit) else field.value


def _field(spec: OptionSpec) -> Any:
    field: Any
    if spec.type is bool and not spec.optional:
        field = CheckBox()
    elif spec.type is bool or spec.choices:
        choices: list[tuple[str, Any]] = [(choice, choice) for choice in spec.choices]
        choices = choices or [("yes", True), ("no", False)]
        field = ComboBox(choices=[(AUTOMATIC, None), *choices] if spec.optional else choices)
    elif spec.type is int and not spec.optional:
        low = spec.minimum if spec.above is None else spec.above + 1
        low, high = (-_LARGEST_WHOLE if low is None else low), min(spec.maximum or math.inf, _LARGEST_WHOLE)
        field = SpinBox(value=spec.default, min=int(low), max=int(high), step=1)
    else:
        field = NumberEdit(spec)
    field.name = spec.name
    field.label = spec.name.replace("_", " ")
    default = AUTOMATIC if spec.default is None else spec.default
    field.tooltip = f"{textwrap.fill(spec.help, 70)}\n{spec.allowed.capitalize()}. Default: {default}."
    return field
