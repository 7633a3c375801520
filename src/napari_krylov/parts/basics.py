"""Small Qt parts that look and behave the same in every dock."""

from collections.abc import Callable, Mapping
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QBoxLayout,
    QComboBox,
    QDoubleSpinBox,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QSizePolicy,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

_LABEL_WIDTH = 102
_SPACING = 6


class Text(QLabel):
    """Wrapped plain text, so a layer's name is never read as markup. It takes no room when empty."""

    def __init__(self, text: str = "") -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        # A long path must not widen the dock.
        self.setMinimumWidth(1)
        self.setText(text)

    def setText(self, text: str | None) -> None:
        super().setText(text)
        show(self, bool(text))


class Choice(QComboBox):
    """A drop-down list of labelled values that does not widen the dock, nor turn as the dock scrolls."""

    def __init__(self, choices: Mapping[str, Any] | None = None, tooltip: str = "") -> None:
        super().__init__()
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(8)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        self.setToolTip(tooltip)
        for label, value in (choices or {}).items():
            self.addItem(label, value)

    @property
    def value(self) -> Any:
        return self.currentData()

    @value.setter
    def value(self, value: Any) -> None:
        self.setCurrentIndex([self.itemData(row) for row in range(self.count())].index(value))

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        if event is not None:
            event.ignore()


class Form(QWidget):
    """Labelled rows. The labels of all forms line up."""

    def __init__(self) -> None:
        super().__init__()
        self._rows = QFormLayout(self)
        self._rows.setContentsMargins(0, 0, 0, 0)
        self._rows.setSpacing(_SPACING)
        self._rows.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)

    def add(self, label: str | QWidget, field: QWidget) -> None:
        """Add a row, whose label shares the field's tooltip."""
        text = QLabel(label) if isinstance(label, str) else label
        text.setMinimumWidth(_LABEL_WIDTH)
        text.setToolTip(text.toolTip() or field.toolTip())
        self._rows.addRow(text, field)

    def span(self, widget: QWidget) -> None:
        """Add a row as wide as the form."""
        self._rows.addRow(widget)

    def reveal(self, field: QWidget, visible: bool) -> None:
        """Show or hide a row together with its label."""
        field.setVisible(visible)
        if label := self._rows.labelForField(field):
            label.setVisible(visible)


class Section(QWidget):
    """A heading that folds its contents away."""

    def __init__(self, title: str, *contents: QWidget) -> None:
        super().__init__()
        self.heading = QToolButton()
        self.heading.setCheckable(True)
        self.heading.setStyleSheet("QToolButton { background: none; border: none; font-weight: bold; }")
        self.heading.toggled.connect(self._fold)
        self._title = title
        self._contents = column(*contents)
        fill(QVBoxLayout(self), self.heading, self._contents)
        self._fold(False)

    def add(self, widget: QWidget) -> None:
        if (layout := self._contents.layout()) is not None:
            layout.addWidget(widget)

    def retitle(self, title: str) -> None:
        self._title = title
        self._fold(self.heading.isChecked())

    def _fold(self, opened: bool) -> None:
        self.heading.setText(f"{'▾' if opened else '▸'} {self._title}")
        self._contents.setVisible(opened)


def heading(text: str) -> QLabel:
    """A title for the rows that follow."""
    label = QLabel(text)
    label.setStyleSheet("QLabel { font-weight: bold; padding-top: 4px; }")
    return label


def show(widget: QWidget, visible: bool) -> None:
    """Show or hide a part, without letting one that has no place yet open as a window."""
    if not visible or widget.parent() is not None:
        widget.setVisible(visible)


def number(
    value: float, low: float, high: float, step: float, suffix: str, tooltip: str, decimals: int = 2
) -> QDoubleSpinBox:
    """A spin box that reports a typed value once it is complete."""
    box = QDoubleSpinBox()
    box.setDecimals(decimals)
    box.setRange(low, high)
    box.setSingleStep(step)
    box.setValue(value)
    box.setSuffix(suffix)
    box.setToolTip(tooltip)
    box.setKeyboardTracking(False)
    box.setAlignment(Qt.AlignmentFlag.AlignCenter)
    box.setCorrectionMode(QAbstractSpinBox.CorrectionMode.CorrectToNearestValue)
    return box


def button(text: str, action: Callable[[], object], tooltip: str = "") -> QPushButton:
    """A button that calls `action` with no arguments."""
    widget = QPushButton(text)
    widget.setToolTip(tooltip)
    widget.clicked.connect(lambda: action())
    return widget


def row(*widgets: QWidget) -> QWidget:
    """Widgets side by side, with the tooltip of the first."""
    holder = QWidget()
    holder.setToolTip(widgets[0].toolTip())
    fill(QHBoxLayout(holder), *widgets)
    return holder


def column(*widgets: QWidget) -> QWidget:
    """Widgets one under another."""
    holder = QWidget()
    fill(QVBoxLayout(holder), *widgets)
    return holder


def fill(layout: QBoxLayout, *widgets: QWidget) -> None:
    """Put widgets in a layout that has no margin of its own."""
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(_SPACING)
    for widget in widgets:
        layout.addWidget(widget)
