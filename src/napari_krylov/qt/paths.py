"""Ask for a file or a folder."""

import os
from typing import Literal

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QFileDialog, QHBoxLayout, QLineEdit, QWidget

from .basics import button, fill

Mode = Literal["open", "save", "folder", "new folder"]


def ask_path(parent: QWidget, mode: Mode, kinds: str = "", start: str = "") -> str:
    """A path from the system's dialog, or "" if it is dismissed. It asks before a file is replaced."""
    if mode == "folder":
        return QFileDialog.getExistingDirectory(parent, "", start)
    if mode == "new folder":
        # A store that exists is resumed, not replaced, so there is nothing to confirm.
        quietly = QFileDialog.Option.DontConfirmOverwrite
        return QFileDialog.getSaveFileName(parent, "", start or "restored.zarr", options=quietly)[0]
    dialog = QFileDialog.getSaveFileName if mode == "save" else QFileDialog.getOpenFileName
    return dialog(parent, "", start, kinds)[0]


class PathField(QWidget):
    """A path that can be typed, pasted or browsed for."""

    changed = Signal()

    def __init__(self, tooltip: str, mode: Mode, kinds: str = "", placeholder: str = "") -> None:
        super().__init__()
        self._mode, self._kinds = mode, kinds
        self.edit = QLineEdit()
        self.edit.setPlaceholderText(placeholder)
        self.edit.editingFinished.connect(self.changed)
        self.browse_button = button("…", self._browse, "Browse.")
        self.browse_button.setFixedWidth(28)
        self.setToolTip(tooltip)
        fill(QHBoxLayout(self), self.edit, self.browse_button)

    @property
    def value(self) -> str:
        # Windows copies a path with quotes around it.
        return os.path.expanduser(self.edit.text().strip().strip('"'))

    @value.setter
    def value(self, path: str | os.PathLike[str]) -> None:
        self.edit.setText(os.fspath(path))
        self.changed.emit()

    def required(self, what: str) -> str:
        """The path, or an error that asks for one."""
        if not self.value:
            raise ValueError(f"no {what} is chosen; type its path, or press … to browse")
        return self.value

    def _browse(self) -> None:
        if path := ask_path(self, self._mode, self._kinds, self.value):
            self.value = path
