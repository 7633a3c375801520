"""Choose one option of a method, and several values for it."""

import re
from typing import Any

import numpy as np
from qtpy.QtWidgets import QLineEdit

import krylov_core as kc
from krylov_core.host import OptionSpec

from ..qt.basics import Choice, Form
from .method import MethodChoice, MethodPicker, common_specs

_MOST_VALUES = 24
_RANGE = re.compile(r"(\S+)\s+to\s+(\S+)\s+in\s+(\d+)(?:\s+steps)?", re.IGNORECASE)
_TRUTHS = {"yes": True, "true": True, "on": True, "no": False, "false": False, "off": False}
_HELP = "Such as 1, 3, 10; or 1 to 100 in 5, for equal ratios. With decimal commas, part them by semicolons."


class Sweep(Form):
    """The method is that of `picker`, whose other options hold for every value."""

    def __init__(self, picker: MethodPicker) -> None:
        super().__init__()
        self._picker = picker
        self.method = MethodChoice()
        self.option = Choice(tooltip="The option that differs from run to run.")
        self.values = QLineEdit()
        self.values.setToolTip(_HELP)
        self.add("Method", self.method)
        self.add("Option", self.option)
        self.add("Values", self.values)
        self.method.currentIndexChanged.connect(picker.choice.setCurrentIndex)
        picker.choice.currentIndexChanged.connect(self._list_options)
        self.option.currentIndexChanged.connect(self._hint)
        self._list_options()

    def read(self) -> dict[str, dict[str, Any]]:
        """The keywords of `restore` for each value, by a label."""
        spec, settings = self._specs[self.option.value], self._picker.read()
        values = parse_values(self.values.text() or self.values.placeholderText(), spec)
        shown = [f"{value:.4g}" if isinstance(value, float) else str(value) for value in values]
        shown = shown if len(set(shown)) == len(values) else list(map(str, values))
        labels = (f"{settings['method']} {spec.name}={text}" for text in shown)
        return {label: settings | {spec.name: value} for label, value in zip(labels, values, strict=True)}

    @property
    def _specs(self) -> dict[str, OptionSpec]:
        method = kc.METHODS[self._picker.choice.value]
        specs = [*method.option_specs, *(spec for spec in common_specs(method) if spec.choices)]
        return {
            spec.name: spec
            for spec in sorted(specs, key=lambda spec: (spec.name != "smoothness", spec.name != "mu"))
        }

    def _list_options(self) -> None:
        self.method.value = self._picker.choice.value
        self.option.offer({name.replace("_", " "): name for name in self._specs})
        self._hint()

    def _hint(self) -> None:
        """An empty box stands for values that make a first try."""
        spec = self._specs[self.option.value]
        if spec.choices or spec.type is bool:
            values = list(spec.choices or ("yes", "no"))
        else:
            tried = [spec.default * ratio for ratio in (0.25, 0.5, 1, 2, 4)] if spec.default else [1, 10, 100]
            values = [f"{value:g}" for value in tried if _allows(spec, value)]
        self.values.setPlaceholderText(", ".join(values))


def parse_values(text: str, spec: OptionSpec) -> list[Any]:
    """The different values that `text` lists, each checked."""
    text = text.strip().strip("[]()")
    if found := _RANGE.fullmatch(text):
        ends = [float(_value(end, spec)) for end in found.groups()[:2] if spec.type in (int, float)]
        if len(ends) < 2 or min(ends) <= 0:
            raise ValueError("a range has equal ratios, so its ends must be numbers above 0; list the values")
        spread = np.geomspace(ends[0], ends[1], min(int(found[3]), _MOST_VALUES + 1))
        words = [str(round(value)) if spec.type is int else f"{value:.4g}" for value in spread]
    else:
        words = re.split(r"[;\s]+" if ";" in text else r"[,\s]+", text)
    values = list(dict.fromkeys(_value(word, spec) for word in words if word))
    if not 0 < len(values) <= _MOST_VALUES:
        raise ValueError(
            f"there must be 1 to {_MOST_VALUES} values of {spec.name}; type some, such as 1, 3, 10"
        )
    return values


def _value(word: str, spec: OptionSpec) -> Any:
    if spec.type is bool or spec.choices:
        return spec.checked(_TRUTHS.get(word.lower(), word) if spec.type is bool else word.lower())
    try:
        number: float | str = float(word.replace(",", ".").replace("−", "-"))
    except ValueError:
        number = word
    return spec.checked(number)


def _allows(spec: OptionSpec, value: float) -> bool:
    try:
        spec.checked(value)
    except (TypeError, ValueError):
        return False
    return True
