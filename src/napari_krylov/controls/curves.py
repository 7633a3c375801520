"""Convergence curves, in the colours of napari's theme."""

from collections.abc import Sequence
from typing import Any

from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.widgets import RectangleSelector
from napari.components import ViewerModel
from napari.utils.theme import get_theme
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import QVBoxLayout, QWidget

from krylov_batch.comparison import Run

from ..jobs.comparing import History
from ..qt.basics import Choice, button, fill, row

# Each quantity's entry in the list, and the label of its axis.
_QUANTITIES = {
    "psnr": ("PSNR", "PSNR (dB)"),
    "error": ("Error", "‖x − truth‖ / ‖truth‖"),
    "change": ("Change", "relative change"),
    "residual": ("Residual", "‖Ax − f‖"),
    "mu": ("mu", "mu"),
}
_FONT_SIZE = 8
_PLOT_HEIGHT, _LEGEND_ROW = 175, 15
# The characters of legend that fit across a dock, and those that a line's sample takes.
_LEGEND_WIDTH, _HANDLE = 52, 5


class _Canvas(FigureCanvasQTAgg):
    def wheelEvent(self, event: QWheelEvent) -> None:
        # The dock scrolls instead.
        event.ignore()


class Curves(QWidget):
    """One quantity of each run, against iterations or time. Dragging a rectangle zooms in."""

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self._viewer = viewer
        self._runs: Sequence[tuple[Run, History]] = ()
        self._selector: RectangleSelector | None = None
        self.figure = Figure((3, 2), layout="constrained")
        self.canvas = _Canvas(self.figure)
        self.canvas.setToolTip("Drag a rectangle to zoom in. Double-click to see it all again.")
        self.quantity = Choice(tooltip="What is plotted. PSNR and the error need a truth layer.")
        against = {"Iterations": "iteration", "Time": "seconds"}
        self.axis = Choice(against, "Time includes the search for parameters, but not compiling.")
        self.whole_button = button("Zoom out", self._plot, "See the whole of the curves.")
        fill(QVBoxLayout(self), self.canvas, row(self.quantity, self.axis, self.whole_button))
        self.canvas.mpl_connect("button_press_event", self._pressed)
        for choice in (self.quantity, self.axis):
            choice.setMinimumContentsLength(3)
            choice.currentIndexChanged.connect(self._plot)
        viewer.events.theme.connect(self._plot)

    def draw(self, runs: Sequence[tuple[Run, History]]) -> None:
        self._runs = runs
        scored = any(run.psnr is not None for run, _ in runs)
        self.quantity.offer(
            {
                label: name
                for name, (label, _) in _QUANTITIES.items()
                if scored or name not in ("psnr", "error")
            }
        )
        self._plot()

    def _plot(self, *_: Any) -> None:
        if not self._runs:
            return
        across, name, theme = self.axis.value, self.quantity.value, get_theme(self._viewer.theme)
        ink, paper = theme.text.as_hex(), theme.background.as_hex()
        if self._selector is not None:
            self._selector.disconnect_events()
        self.figure.clear()
        self.figure.set_facecolor(paper)
        axes = self.figure.add_subplot(facecolor=paper)
        for index, (run, history) in enumerate(self._runs):
            # A run keeps its colour, whichever of the others have this quantity.
            style: dict[str, Any] = {
                "color": f"C{index % 10}",
                "linestyle": ("-", "--", ":")[index // 10 % 3],
                "markersize": 4,
            }
            if points := [(each[across], each[name]) for each in history if name in each]:
                axes.plot(*zip(*points, strict=True), label=run.label, marker="o", markevery=[-1], **style)
        positive = [
            value for _, history in self._runs for each in history if (value := each.get(name, 0)) > 0
        ]
        if name != "psnr" and positive and max(positive) > 10 * min(positive):
            axes.set_yscale("log", nonpositive="mask")
        if across == "iteration":
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.set_xlabel(across, color=ink, fontsize=_FONT_SIZE)
        axes.set_ylabel(_QUANTITIES[name][1], color=ink, fontsize=_FONT_SIZE)
        axes.tick_params(which="both", colors=ink, labelsize=_FONT_SIZE)
        axes.yaxis.get_offset_text().set_fontsize(_FONT_SIZE)
        axes.spines[:].set_color(ink)
        axes.grid(color=ink, alpha=0.15)
        self._add_legend(axes, ink)
        # The selector's rectangle starts at the origin, and would draw the limits there.
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
        self._selector = RectangleSelector(
            axes, self._zoom, minspanx=5, minspany=5, spancoords="pixels", useblit=True
        )
        self.whole_button.setEnabled(False)
        self.canvas.draw_idle()

    def _add_legend(self, axes: Any, ink: str) -> None:
        labels = [line.get_label() for line in axes.lines]
        columns = max(_LEGEND_WIDTH // (max(map(len, labels), default=0) + _HANDLE), 1)
        self.canvas.setFixedHeight(_PLOT_HEIGHT + _LEGEND_ROW * -(-len(labels) // columns))
        if labels:
            style = {"fontsize": _FONT_SIZE, "labelcolor": ink, "frameon": False, "columnspacing": 1}
            self.figure.legend(loc="outside upper center", ncols=columns, handlelength=1, **style)
        if silent := [run.label for run, _ in self._runs if run.label not in labels and run.result]:
            text = f"Not recorded by {', '.join(silent) if labels and len(silent) < 3 else 'some methods'}"
            axes.set_title(text, color=ink, fontsize=_FONT_SIZE)

    def _zoom(self, pressed: Any, released: Any) -> None:
        pressed.inaxes.set_xlim(sorted((pressed.xdata, released.xdata)))
        pressed.inaxes.set_ylim(sorted((pressed.ydata, released.ydata)))
        self.whole_button.setEnabled(True)
        self.canvas.draw_idle()

    def _pressed(self, event: Any) -> None:
        if event.dblclick:
            self._plot()
