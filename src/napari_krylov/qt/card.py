"""The card on which a result is judged."""

from collections.abc import Mapping
from typing import Any

from qtpy.QtWidgets import QFrame, QVBoxLayout, QWidget

from .basics import TINTS, Section, Status, Text, escaped, fill, warning

_STYLE = """
#card {{ border: 1px solid rgb({0}); border-left: 4px solid rgb({0}); border-radius: 4px; }}
#verdict {{ font-weight: bold; }}
"""
_ROW = '<tr><td style="color: #868c96; padding-right: 8px">{}</td><td>{}</td></tr>'
_OUTDATED = (128, 128, 128)


class CardView(QFrame):
    """A verdict, warnings, what was measured and the settings, above some `buttons`."""

    def __init__(self, *buttons: QWidget) -> None:
        super().__init__()
        self.setObjectName("card")
        self.verdict, self.body, self.settings = Text(), Status(most_lines=11), Status(most_lines=6)
        self.verdict.setObjectName("verdict")
        self.section = Section("Settings used", self.settings, minor=True)
        fill(layout := QVBoxLayout(self), self.verdict, self.body, self.section, *buttons)
        layout.setContentsMargins(8, 4, 4, 4)
        layout.setSpacing(2)
        self._shown: Any = None
        self.hide()

    def text(self) -> str:
        return "" if self.isHidden() else f"{self.verdict.text()}\n{self.body.text()}"

    def draw(self, card: Mapping[str, Any] | None, outdated: bool = False) -> None:
        """Show a card of `jobs.judging`, or none."""
        self.setVisible(card is not None)
        if card is None or (card, outdated) == self._shown:
            return
        self._shown = (dict(card), outdated)
        self.setStyleSheet(
            _STYLE.format(", ".join(map(str, _OUTDATED if outdated else TINTS[card["level"]])))
        )
        self.verdict.setText("Out of date: the settings have changed" if outdated else card["verdict"])
        rows = "".join(_ROW.format(escaped(label), escaped(text)) for label, text in card["rows"].items())
        warnings = "".join(warning(*each) for each in card["warnings"])
        self.body.write(f'{warnings}<table cellspacing="0" style="margin-top: 2px">{rows}</table>')
        self.settings.setText(card["settings"])
