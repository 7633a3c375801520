"""Choose a method and its options."""

import math
import textwrap
from collections.abc import Mapping
from itertools import groupby
from typing import Any, cast

from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QStandardItemModel
from qtpy.QtWidgets import QDoubleSpinBox, QSlider, QVBoxLayout, QWidget

import krylov_core as kc
from krylov_core.host import BOUNDARIES, Levels, Method, OptionSpec, checked_amount, find_method

from ..qt.basics import Choice, Form, Section, Text, button, fill, number, row, show
from ..qt.options import OptionsForm
from .encoding import EncodingForm
from .option_labels import AUTO, COMMON
from .recording import RecordingForm

SMOOTHNESS = "smoothness"

_STEPS_PER_DOUBLING = 4
_DOUBLINGS = 4
_SMOOTHNESS_HELP = "1 is the automatic choice. More removes more noise; less keeps more detail."
# What a settings file may hold for which no form has a row.
_CARRIED = ("channels", "spacing", "shift", "untouched")
_DECIDED_BY_THE_LAYER = ("channel_axis", "alpha", "psf_per_channel")


def families() -> dict[str, list[Method]]:
    """The method table, family by family."""
    return {name: list(rows) for name, rows in groupby(kc.METHODS.values(), lambda method: method.family)}


def common_specs(method: Method) -> list[OptionSpec]:
    """The keywords that `restore` takes with any method."""

    def spec(
        name: str, default: str | None, help: str, choices: tuple[str, ...] = (), kind: type = float
    ) -> OptionSpec:
        return OptionSpec(
            name, str if choices else kind, default is None, default, help, None, None, None, choices, False
        )

    return [
        spec("boundary", method.boundary, "What lies outside the frame.", tuple(BOUNDARIES)),
        spec("black", None, "The value that counts as grey level 0. Give it together with white."),
        spec("white", None, "The value that counts as grey level 255, to which mu and thresholds refer."),
        spec("colours", None, "Whether three channels are a picture's colours, and share edges.", kind=bool),
        spec("adapt_psf", None, "Whether frames sharper than their series get a narrower PSF.", kind=bool),
        spec("dtype", "float32", "The precision of the work and of the result.", ("float32", "float64")),
    ]


class MethodChoice(Choice):
    """Every method, under the heading of its family."""

    def __init__(self) -> None:
        super().__init__(tooltip="'auto' needs no tuning. The others follow their papers.")
        self.setMaxVisibleItems(24)
        model = cast(QStandardItemModel, self.model())
        for family, methods in families().items():
            self.addItem(family)
            if heading := model.item(self.count() - 1):
                font = heading.font()
                font.setBold(True)
                heading.setFont(font)
                heading.setEnabled(False)
            for method in methods:
                self.addItem(f"   {method.name}", method.name)
                self.setItemData(
                    self.count() - 1, textwrap.fill(method.description), Qt.ItemDataRole.ToolTipRole
                )
        self.value = "auto"


class Smoothness(Form):
    """A slider over the ratios that matter, beside a box for any other."""

    def __init__(self) -> None:
        super().__init__()
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.slider.setRange(-_DOUBLINGS * _STEPS_PER_DOUBLING, _DOUBLINGS * _STEPS_PER_DOUBLING)
        self.slider.setPageStep(_STEPS_PER_DOUBLING)
        self.slider.setToolTip(_SMOOTHNESS_HELP)
        self.box = _small(number(1, 0.01, 100, 0.1, "×", _SMOOTHNESS_HELP))
        self.add("Smoothness", row(self.slider, self.box))
        self.slider.valueChanged.connect(self._slid)
        self.box.valueChanged.connect(self._typed)

    def _slid(self, step: int) -> None:
        self.box.setValue(2 ** (step / _STEPS_PER_DOUBLING))

    def _typed(self, ratio: float) -> None:
        self.slider.blockSignals(True)
        self.slider.setValue(round(math.log2(ratio) * _STEPS_PER_DOUBLING))
        self.slider.blockSignals(False)


class Amount(Form):
    """How much of the restoration is kept. The rest is the input."""

    def __init__(self) -> None:
        super().__init__()
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.slider.setRange(0, 100)
        self.slider.setValue(100)
        self.slider.setToolTip(
            "Less mixes the input back in, with its blur and its grain. It needs no new run."
        )
        self.box = _small(number(100, 0, 100, 5, "%", self.slider.toolTip(), 0))
        self.add("Amount", row(self.slider, self.box))
        self.slider.valueChanged.connect(self.box.setValue)
        self.box.valueChanged.connect(self._typed)

    @property
    def value(self) -> float:
        return self.box.value() / 100

    def _typed(self, percent: float) -> None:
        self.slider.setValue(round(percent))


class MethodPicker(QWidget):
    """A folded chooser and form. Each method's form is made on first use and keeps its values.

    Its owner places the `encoding`, the `recording`, the `amount`, and the `smoothness` slider, which shows
    for the methods that have one.
    """

    changed = Signal()

    def __init__(self, title: str = "Method") -> None:
        super().__init__()
        self.choice = MethodChoice()
        self.smoothness, self.encoding = Smoothness(), EncodingForm()
        self.amount, self.recording = Amount(), RecordingForm()
        self.reset_button = button("Reset", self.reset, "Go back to this method's defaults.")
        self._title = title
        self._about = Text()
        self._carried: dict[str, Any] = {}
        self._carried_note = Text()
        self._forms: dict[str, OptionsForm] = {}
        self._holder = QWidget()
        self._stacked = QVBoxLayout(self._holder)
        fill(self._stacked)
        chooser = row(self.choice, self.reset_button)
        self.section = Section(title, chooser, self._about, self._carried_note, self._holder)
        fill(QVBoxLayout(self), self.section)
        self.choice.currentIndexChanged.connect(self._switch)
        sliders = (self.smoothness.box.valueChanged, self.amount.box.valueChanged)
        for signal in (*sliders, self.encoding.changed, self.recording.changed):
            signal.connect(self._announce)
        self._switch()

    @property
    def form(self) -> OptionsForm:
        """The chosen method's form."""
        return self._form(self.choice.value)

    def read(self, name: str | None = None) -> dict[str, Any]:
        """The keywords of `restore` that differ from the defaults, for the chosen method or for `name`."""
        name = name or self.choice.value
        settings = {"method": name, **(self._forms[name].read() if name in self._forms else {})}
        black, white = settings.pop("black", None), settings.pop("white", None)
        if black is not None and (white is None or white <= black):
            raise ValueError("white must be given, and above black; clear both to have them measured")
        if white is not None:
            settings["data_range"] = Levels.parse([black or 0.0, white]).setting()
        if _is_smoothable(name) and self.smoothness.box.value() != 1:
            settings[SMOOTHNESS] = self.smoothness.box.value()
        settings |= self.recording.read() | ({"amount": self.amount.value} if self.amount.value < 1 else {})
        return settings | self.encoding.read() | (self._carried if name == self.choice.value else {})

    def write(self, settings: Mapping[str, Any]) -> None:
        """Show keywords of `restore`. If one is wrong, nothing changes."""
        values = {key: value for key, value in settings.items() if key not in _DECIDED_BY_THE_LAYER}
        method = find_method(values.pop("method", "auto"))
        encoding, recording = values.pop("encoding", None), self.recording.take(values)
        amount = checked_amount(values.pop("amount", 1))
        carried = {key: value for key in _CARRIED if (value := values.pop(key, None)) is not None}
        if (data_range := values.pop("data_range", None)) is not None:
            levels = Levels.parse(data_range)
            values |= {"black": levels.low or None, "white": levels.high}
        given = [spec for spec in common_specs(method) if spec.name in values]
        common = {spec.name: spec.checked(at) for spec in given if (at := values.pop(spec.name)) is not None}
        options = method.options.parse(values, method.name)
        self.encoding.write(encoding)
        self.recording.write(recording)
        self.amount.box.setValue(100 * amount)
        self.choice.value = method.name
        self._carried = carried
        self.form.write({name: getattr(options, name) for name in values} | common)
        self.smoothness.box.setValue(values.get(SMOOTHNESS, 1))
        self._announce()

    def copy_from(self, other: "MethodPicker") -> None:
        """Choose what another dock has chosen. A half-typed option there is left out."""
        try:
            self.write(other.read())
        except (TypeError, ValueError):
            self.write({"method": other.choice.value, **other.encoding.read()})

    def reset(self) -> None:
        """Go back to the chosen method's defaults."""
        self.write({"method": self.choice.value, **self.encoding.read(), **self.recording.read()})

    def _form(self, name: str) -> OptionsForm:
        if name not in self._forms:
            method = kc.METHODS[name]
            own = [spec for spec in method.option_specs if spec.name != SMOOTHNESS]
            groups, others = (AUTO, "Other") if name == "auto" else (COMMON, "")
            self._forms[name] = form = OptionsForm([*own, *common_specs(method)], groups, others)
            form.changed.connect(self._announce)
            self._stacked.addWidget(form)
        return self._forms[name]

    def _switch(self) -> None:
        method, chosen = kc.METHODS[self.choice.value], self.form
        for form in self._forms.values():
            form.setVisible(form is chosen)
        self._carried = {}
        self._about.setText(method.description)
        self._about.setToolTip(textwrap.fill(method.source))
        show(self.smoothness, _is_smoothable(method.name))
        self._announce()

    def _announce(self) -> None:
        """Say in the heading what is set, since the form is usually folded away."""
        count = self.form.count_set() + len(self._carried)
        options = f", {count} option{'s' * (count > 1)} set" if count else ""
        self.section.retitle(f"{self._title}: {self.choice.value}{options}")
        names = " and ".join(self._carried)
        self._carried_note.setText(names and f"The loaded {names} settings apply too, until you press Reset.")
        self.changed.emit()


def _small(box: QDoubleSpinBox) -> QDoubleSpinBox:
    box.setButtonSymbols(box.ButtonSymbols.NoButtons)
    box.setStyleSheet("QDoubleSpinBox { min-width: 44px; max-width: 44px; padding: 1px 2px; }")
    return box


def _is_smoothable(name: str) -> bool:
    return any(spec.name == SMOOTHNESS for spec in kc.METHODS[name].option_specs)
