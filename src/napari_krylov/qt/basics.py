"""Small Qt parts that look and behave the same in every dock."""

import html
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, TypeVar

from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtGui import QFontMetricsF, QKeyEvent, QPaintEvent, QWheelEvent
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
    QStyle,
    QStyleOptionComboBox,
    QStylePainter,
    QTextEdit,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

_LABEL_WIDTH = 102
_SPACING = 6
_ARROW_AND_PADDING = 44

# Tints that leave the text of both themes legible.
TINTS = {
    "passed": (46, 170, 90),
    "noted": (70, 150, 230),
    "warned": (235, 165, 20),
    "failed": (235, 70, 70),
}

Field = TypeVar("Field", bound=QWidget)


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


class Status(QTextEdit):
    """Text that is as tall as it needs to be, up to a limit, and then scrolls. Nothing is cut off."""

    def __init__(self, most_lines: int = 12) -> None:
        super().__init__()
        self._most_lines = most_lines
        self.setReadOnly(True)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.setStyleSheet("QTextEdit { background: transparent; border: none; padding: 0; }")
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        if (document := self.document()) is not None and (layout := document.documentLayout()) is not None:
            document.setDocumentMargin(1)
            # Qt does not wrap the text anew for a scroll bar that comes while it is wrapping.
            layout.documentSizeChanged.connect(self._fit, Qt.ConnectionType.QueuedConnection)
        self.hide()

    def text(self) -> str:
        return self.toPlainText()

    def setText(self, text: str | None) -> None:
        if (text or "") != self.text():
            self.write(paragraph(escaped(text)) if text else "")

    def write(self, markup: str) -> None:
        """Show HTML, in which all of the user's own text has been `escaped`."""
        self.setHtml(markup)
        self._settle()

    def _settle(self) -> None:
        show(self, bool(self.text()))
        # Left to the queue, the text would be drawn once over what stands below it.
        self._fit()

    def _fit(self) -> None:
        height = document.size().height() if (document := self.document()) else 0
        tallest = self._most_lines * math.ceil(QFontMetricsF(self.font()).height()) + 2
        # A scroll bar that came and went with the height would change the wrapping, and so the height.
        scrolls = height > tallest
        policy = Qt.ScrollBarPolicy.ScrollBarAlwaysOn if scrolls else Qt.ScrollBarPolicy.ScrollBarAlwaysOff
        self.setVerticalScrollBarPolicy(policy)
        self.setFixedHeight(min(math.ceil(height), tallest) + 2 * (not scrolls))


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

    def offer(self, choices: Mapping[str, Any]) -> None:
        """Replace the entries, silently. The value stays if it is still among them."""
        value, values = self.value, list(choices.values())
        with QSignalBlocker(self):
            self.clear()
            for label, each in choices.items():
                self.addItem(label, each)
            self.setCurrentIndex(values.index(value) if value in values else min(len(values), 1) - 1)

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        # A letter is one of the viewer's shortcuts, and must not pick the entry that begins with it.
        if event is not None and event.text().isalnum():
            event.ignore()
        else:
            super().keyPressEvent(event)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        # Qt would cut a long entry at any letter, and the end of a layer's name tells it from the others.
        option, painter = QStyleOptionComboBox(), QStylePainter(self)
        self.initStyleOption(option)
        text = self.currentText() if self.currentIndex() >= 0 else self.placeholderText()
        room = self.width() - _ARROW_AND_PADDING
        option.currentText = self.fontMetrics().elidedText(text, Qt.TextElideMode.ElideMiddle, room)
        painter.drawComplexControl(QStyle.ComplexControl.CC_ComboBox, option)
        painter.drawControl(QStyle.ControlElement.CE_ComboBoxLabel, option)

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
        text = _row_label(label) if isinstance(label, str) else label
        text.setMinimumWidth(_LABEL_WIDTH)
        text.setToolTip(text.toolTip() or field.toolTip())
        self._rows.addRow(text, field)

    def span(self, widget: QWidget) -> None:
        """Add a row as wide as the form."""
        self._rows.addRow(widget)

    def relabel(self, field: QWidget, label: str) -> None:
        if isinstance(text := self._rows.labelForField(field), QLabel):
            text.setFixedWidth(_LABEL_WIDTH)
            text.setWordWrap(True)
            text.setText(label)

    def reveal(self, field: QWidget, visible: bool) -> None:
        """Show or hide a row together with its label."""
        field.setVisible(visible)
        if label := self._rows.labelForField(field):
            label.setVisible(visible)


class ChannelRows(Form, Generic[Field]):
    """A row for each channel of an image. Rows are made as they are needed, and keep their values."""

    def __init__(self, label: str, make: Callable[[], Field]) -> None:
        super().__init__()
        self._label, self._make = label, make
        self._made: list[Field] = []
        self.fields: list[Field] = []
        self._title = _row_label(f"{label} of each channel:")
        self.span(self._title)
        self.suit([""])

    def suit(self, names: Sequence[str]) -> None:
        """Show a row for each of these channels, or one plain row."""
        while len(self._made) < len(names):
            self._made.append(self._make())
            self.add(self._label, self._made[-1])
        self.fields = self._made[: max(len(names), 1)]
        for field in self._made:
            self.reveal(field, field in self.fields)
        for field, name in zip(self.fields, names if len(names) > 1 else [""], strict=True):
            self.relabel(field, f"  {name}" if name else self._label)
        self._title.setVisible(len(names) > 1)


class Section(QWidget):
    """A heading that folds its contents away. A `minor` one lies within another."""

    def __init__(self, title: str, *contents: QWidget, minor: bool = False) -> None:
        super().__init__()
        self.heading = QToolButton()
        self.heading.setCheckable(True)
        style = "padding-left: 12px" if minor else "font-weight: bold"
        self.heading.setStyleSheet(f"QToolButton {{ background: none; border: none; {style}; }}")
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


def escaped(text: str) -> str:
    return html.escape(text).replace("\n", "<br>")


def paragraph(markup: str, style: str = "margin: 0") -> str:
    return f'<p style="white-space: pre-wrap; {style}">{markup}</p>'


def warning(text: str, level: str = "warned") -> str:
    """A tinted paragraph, with the remedy that ends the warning in bold."""
    cause, mark, remedy = text.partition("; ")
    tint = f"background-color: rgba({', '.join(map(str, TINTS[level]))}, 70)"
    # The letters would otherwise inherit the tint, and lay it on twice.
    words = (
        f'<span style="background-color: transparent">⚠ {escaped(cause)}{mark}<b>{escaped(remedy)}</b></span>'
    )
    return paragraph(words, f"margin: 3px 0 0 0; {tint}")


def _row_label(text: str) -> QLabel:
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    return label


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
