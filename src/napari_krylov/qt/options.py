"""A form for a method, generated from its options."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, LineEdit, SpinBox
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QVBoxLayout, QWidget

from krylov_core.host import OptionSpec

from .basics import Form, Section, fill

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


class OptionsForm(QWidget):
    """One row for each option. `groups` gives labels by title; all but the untitled group are folded.

    An option that no group names goes by its own name, in the group `others`.
    """

    changed = Signal()

    def __init__(
        self, specs: Sequence[OptionSpec], groups: Mapping[str, Mapping[str, str]], others: str = ""
    ) -> None:
        super().__init__()
        self.specs = specs
        self._fields = {spec.name: _field(spec) for spec in specs}
        named = {name for labels in groups.values() for name in labels}
        rest = {name: name.replace("_", " ").capitalize() for name in self._fields if name not in named}
        self.sections: dict[str, Section] = {}
        self._members: dict[str, list[str]] = {}
        fill(layout := QVBoxLayout(self))
        for title in dict.fromkeys(["", *groups, others]):
            labels = {**groups.get(title, {}), **(rest if title == others else {})}
            if not (members := [name for name in labels if name in self._fields]):
                continue
            self._members[title], form = members, Form()
            for name in members:
                form.add("", self[name].native)
                form.relabel(self[name].native, labels[name])
                self[name].changed.connect(self._edited)
            if title:
                self.sections[title] = Section(title, form, minor=True)
            layout.addWidget(self.sections.get(title, form))
        self.write({})

    def __getitem__(self, name: str) -> Any:
        return self._fields[name]

    def read(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        return {spec.name: value for spec in self.specs if (value := self._value(spec)) != spec.default}

    def count_set(self, among: Sequence[str] | None = None) -> int:
        """How many rows differ from their defaults, wrong ones included."""
        specs, defaults = [spec for spec in self.specs if among is None or spec.name in among], 0
        for spec in specs:
            with suppress(TypeError, ValueError):
                defaults += self._value(spec) == spec.default
        return len(specs) - defaults

    def write(self, values: Mapping[str, Any]) -> None:
        """Show `values`, and the defaults of the other options."""
        for spec in self.specs:
            field, value = self[spec.name], values.get(spec.name, spec.default)
            if isinstance(field, NumberEdit):
                field.write(value)
            else:
                field.value = value

    def _edited(self) -> None:
        for title, section in self.sections.items():
            count = self.count_set(self._members[title])
            section.retitle(f"{title} ({count} set)" if count else title)
        self.changed.emit()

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
    default = AUTOMATIC if spec.default is None else spec.default
    meaning = textwrap.fill(f"{spec.name}: {spec.help}", 70)
    field.tooltip = f"{meaning}\n{spec.allowed.capitalize()}. Default: {default}."
    return field
