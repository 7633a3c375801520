"""A list of methods to tick, and a table of how they did."""

import textwrap
from collections.abc import Iterable, Sequence

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHeaderView, QTableWidget, QTableWidgetItem, QTreeWidget, QTreeWidgetItem

from krylov_batch.comparison import Run, table_rows

from .method import families

# Each column's heading and number format.
_COLUMNS = {
    "method": ("Method", ""),
    "psnr": ("PSNR", ".2f"),
    "ssim": ("SSIM", ".3f"),
    "seconds": ("Time/s", ".2f"),
    "iterations": ("Steps", "d"),
}
_ROW_HEIGHT = 20


class MethodList(QTreeWidget):
    """Every method under its family, each with a tick box."""

    def __init__(self) -> None:
        super().__init__()
        self.setHeaderHidden(True)
        self.setIndentation(12)
        self.setRootIsDecorated(False)
        self.setFixedHeight(200)
        self._rows: dict[str, QTreeWidgetItem] = {}
        for family, methods in families().items():
            heading = QTreeWidgetItem(self, [family])
            font = heading.font(0)
            font.setBold(True)
            heading.setFont(0, font)
            heading.setFlags(Qt.ItemFlag.ItemIsEnabled)
            for method in methods:
                self._rows[method.name] = QTreeWidgetItem(heading, [method.name])
                self._rows[method.name].setToolTip(0, textwrap.fill(method.description))
        self.expandAll()

    @property
    def ticked(self) -> list[str]:
        return [name for name, row in self._rows.items() if row.checkState(0) == Qt.CheckState.Checked]

    def tick(self, names: Iterable[str]) -> None:
        """Tick these methods and no others."""
        chosen = set(names)
        for name, row in self._rows.items():
            row.setCheckState(0, Qt.CheckState.Checked if name in chosen else Qt.CheckState.Unchecked)


class Table(QTableWidget):
    """A row for each run, as tall as its rows."""

    def __init__(self) -> None:
        super().__init__()
        self.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setWordWrap(False)
        self._heading = QHeaderView(Qt.Orientation.Horizontal)
        self.setHorizontalHeader(self._heading)
        if (numbers := self.verticalHeader()) is not None:
            numbers.hide()
            numbers.setMinimumSectionSize(_ROW_HEIGHT)
            numbers.setDefaultSectionSize(_ROW_HEIGHT)

    def draw(self, runs: Sequence[Run]) -> None:
        rows = table_rows(runs)
        tried = [run for run in runs if run.result or run.error]
        # One method at several settings is named once, which leaves room for what differs.
        methods = {run.label.partition(" ")[0] for run in tried}
        shared = methods.pop() if len(methods) == 1 < len(tried) else ""
        keys = [key for key in _COLUMNS if key in rows[0]]
        self.setColumnCount(len(keys))
        self.setRowCount(len(rows))
        self.setHorizontalHeaderLabels([shared or "Method", *(_COLUMNS[key][0] for key in keys[1:])])
        for down, row in enumerate(rows):
            for across, key in enumerate(keys):
                text = "–" if row[key] is None else format(row[key], _COLUMNS[key][1])
                cut_short = key == "iterations" and row["outcome"] == "max_iterations"
                cell = QTableWidgetItem(text.removeprefix(f"{shared} ") + " (limit)" * cut_short)
                cell.setToolTip(f"{row['method']}: {row['outcome'] or 'not restored'}")
                if across:
                    cell.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
                self.setItem(down, across, cell)
        self._heading.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self._heading.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.setFixedHeight(self._heading.sizeHint().height() + _ROW_HEIGHT * len(rows) + 4)
