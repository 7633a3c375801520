"""A small plot in the colours of napari's theme."""

from typing import Any

from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from napari.components import ViewerModel
from napari.utils.theme import get_theme
from qtpy.QtGui import QWheelEvent

FONT_SIZE = 8


class Plot(FigureCanvasQTAgg):
    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__(Figure((3, 2), layout="constrained"))
        self._viewer = viewer

    @property
    def ink(self) -> str:
        return get_theme(self._viewer.theme).text.as_hex()

    def new_axes(self, across: str, up: str) -> Any:
        """Clear the figure, and give it axes with these labels."""
        ink, paper = self.ink, get_theme(self._viewer.theme).background.as_hex()
        self.figure.clear()
        self.figure.set_facecolor(paper)
        axes = self.figure.add_subplot(facecolor=paper)
        axes.set_xlabel(across, color=ink, fontsize=FONT_SIZE)
        axes.set_ylabel(up, color=ink, fontsize=FONT_SIZE)
        axes.tick_params(which="both", colors=ink, labelsize=FONT_SIZE)
        axes.yaxis.get_offset_text().set_fontsize(FONT_SIZE)
        axes.spines[:].set_color(ink)
        axes.grid(color=ink, alpha=0.15)
        return axes

    def wheelEvent(self, event: QWheelEvent) -> None:
        # The dock scrolls instead.
        event.ignore()
