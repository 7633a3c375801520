"""Ask before a close stops a long job."""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QEvent, QObject
from qtpy.QtWidgets import QMessageBox

from .. import PLUGIN
from ..napari_internals import close_button_of, hold_window
from .panel import Panel


class Holding(QObject):
    """While the panel is busy, closing its dock or the window needs the user's word."""

    def __init__(self, panel: Panel, reason: str) -> None:
        parent: Any = panel
        super().__init__(parent)
        self._panel, self._reason = panel, reason
        self._release: Callable[[], object] | None = None
        panel.runner.busy_changed.connect(self._hold)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        pressed = event.type() in (QEvent.Type.MouseButtonPress, QEvent.Type.MouseButtonDblClick)
        if not pressed or self._release is None:
            return False
        answer = QMessageBox.question(self._panel, self._panel.title, f"{self._reason} Stop it?")
        if answer == QMessageBox.StandardButton.Yes:
            watched.animateClick()
        return True

    def _hold(self, busy: bool) -> None:
        if self._release is not None:
            self._release()
        self._release = hold_window(self._panel.viewer, PLUGIN, self._reason) if busy else None
        if busy and (button := close_button_of(self._panel.parent())) is not None:
            button.installEventFilter(self)
