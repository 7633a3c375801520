"""The parts of the Compare dock: a list of methods to tick, a table and convergence curves."""

import textwrap
from collections.abc import Iterable, Sequence

from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from napari.utils.theme import get_theme
from qtpy.QtCore import Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import QHeaderView, QTableWidget, QTableWidgetItem, QTreeWidget, QTreeWidgetItem

from krylov_batch.comparison import Run, convergence_curves, table_rows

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
_FONT_SIZE = 8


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
        keys = [key for key in _COLUMNS if key in rows[0]]
        self.setColumnCount(len(keys))
        self.setRowCount(len(rows))
        self.setHorizontalHeaderLabels([_COLUMNS[key][0] for key in keys])
        for down, row in enumerate(rows):
            for across, key in enumerate(keys):
                cell = QTableWidgetItem("–" if row[key] is None else format(row[key], _COLUMNS[key][1]))
                cell.setToolTip(f"{row['method']}: {row['outcome']}")
                if across:
                    cell.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
                self.setItem(down, across, cell)
        self._heading.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self._heading.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.setFixedHeight(self._heading.sizeHint().height() + _ROW_HEIGHT * len(rows) + 4)


class Curves(FigureCanvasQTAgg):
    """The runs' convergence, in the colours of napari's theme."""

    def __init__(self) -> None:
        super().__init__(Figure((3, 2), layout="constrained"))
        self.setFixedHeight(205)

    def plot(self, runs: Sequence[Run], by_time: bool, theme_name: str) -> None:
        """A dock has room for one of the two plots: against iterations, or against time."""
        theme = get_theme(theme_name)
        ink, paper = theme.text.as_hex(), theme.background.as_hex()
        self.figure.clear()
        both = convergence_curves(runs, self.figure).axes
        axes, (lines, labels), quantity = (
            both[by_time],
            both[0].get_legend_handles_labels(),
            both[0].get_ylabel(),
        )
        both[not by_time].remove()
        axes.set_subplotspec(self.figure.add_gridspec()[0])
        if legend := axes.get_legend():
            legend.remove()
        style = {"fontsize": _FONT_SIZE, "labelcolor": ink, "frameon": False, "columnspacing": 1}
        self.figure.legend(lines, labels, loc="outside upper center", ncols=3, handlelength=1, **style)
        self.figure.set_facecolor(paper)
        axes.set_facecolor(paper)
        axes.set_xlabel("seconds" if by_time else "iteration", color=ink, fontsize=_FONT_SIZE)
        axes.set_ylabel(quantity.removesuffix(" of the image"), color=ink, fontsize=_FONT_SIZE)
        axes.tick_params(which="both", colors=ink, labelsize=_FONT_SIZE, labelleft=True)
        axes.spines[:].set_color(ink)
        self.draw_idle()

    def wheelEvent(self, event: QWheelEvent) -> None:
        # The dock scrolls instead.
        event.ignore()
