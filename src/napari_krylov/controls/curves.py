"""Convergence curves, in the colours of napari's theme."""

from collections.abc import Sequence
from typing import Any

from matplotlib.ticker import MaxNLocator
from matplotlib.widgets import RectangleSelector
from napari.components import ViewerModel
from qtpy.QtWidgets import QVBoxLayout, QWidget

from krylov_batch.comparison import Run

from ..jobs.comparing import History
from ..qt.basics import Choice, button, fill, row
from ..qt.plot import FONT_SIZE, Plot

# Each quantity's entry in the list, and the label of its axis.
_QUANTITIES = {
    "psnr": ("PSNR", "PSNR (dB)"),
    "error": ("Error", "‖x − truth‖ / ‖truth‖"),
    "change": ("Change", "relative change"),
    "residual": ("Residual", "‖Ax − f‖"),
    "mu": ("mu", "mu"),
}
_LABELS = {name: label for name, (_, label) in _QUANTITIES.items()} | {"variation": "total variation"}
_PLOT_HEIGHT, _LEGEND_ROW = 175, 15
# The characters of legend that fit across a dock, and those that a line's sample takes.
_LEGEND_WIDTH, _HANDLE = 52, 5


class Curves(QWidget):
    """One quantity of each run, against iterations or time; or its end, against mu or as an L-curve."""

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self._runs: Sequence[tuple[Run, History]] = ()
        self._input: float | None = None
        self._selector: RectangleSelector | None = None
        self.canvas = Plot(viewer)
        self.figure = self.canvas.figure
        self.canvas.setToolTip("Drag a rectangle to zoom in. Double-click to see it all again.")
        self.quantity = Choice(tooltip="What is plotted. PSNR and the error need a truth layer.")
        against = {"Iterations": "iteration", "Time": "seconds", "mu": "mu", "L-curve": "l-curve"}
        self.axis = Choice(against, "Time includes the search for parameters, but not compiling.")
        self.whole_button = button("Zoom out", self._plot, "See the whole of the curves.")
        fill(QVBoxLayout(self), self.canvas, row(self.quantity, self.axis, self.whole_button))
        self.canvas.mpl_connect("button_press_event", self._pressed)
        for choice in (self.quantity, self.axis):
            choice.setMinimumContentsLength(3)
            choice.currentIndexChanged.connect(self._plot)
        viewer.events.theme.connect(self._plot)

    def draw(self, runs: Sequence[tuple[Run, History]]) -> None:
        self._runs = [each for each in runs if each[0].result]
        self._input = next((run.psnr for run, _ in runs if run.result is None and run.psnr), None)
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
        across, name = self.axis.value, self.quantity.value
        self.quantity.setEnabled(across != "l-curve")
        if self._selector is not None:
            self._selector.disconnect_events()
        ends = across in ("mu", "l-curve")
        across, name = ("residual", "variation") if across == "l-curve" else (across, name)
        axes, ink = self.canvas.new_axes(_LABELS.get(across, across), _LABELS[name]), self.canvas.ink
        lasts = []
        for index, (run, history) in enumerate(self._runs):
            # A run keeps its colour, whichever of the others have this quantity.
            style: dict[str, Any] = {
                "color": f"C{index % 10}",
                "linestyle": ("-", "--", ":")[index // 10 % 3],
                "markersize": 4,
            }
            if points := [(each[across], each[name]) for each in history if {across, name} <= each.keys()]:
                lasts.append(points[-1])
                shown = zip(*points[-1 if ends else 0 :], strict=True)
                axes.plot(*shown, label=run.label, marker="o", markevery=[-1], **style)
        if ends and lasts:
            axes.set_xscale("log", nonpositive="mask")
            # Each method has a mu of its own kind, so only the runs of one lie on a curve.
            if len({run.label.partition(" ")[0] for run, _ in self._runs}) == 1:
                axes.plot(*zip(*sorted(lasts), strict=True), color=ink, linewidth=0.8, zorder=1)
        if name == "psnr" and self._input is not None:
            axes.axhline(self._input, color=ink, linestyle=":", linewidth=1, label="the input")
        positive = [value for line in axes.lines for value in line.get_ydata() if value > 0]
        if name != "psnr" and positive and max(positive) > 10 * min(positive):
            axes.set_yscale("log", nonpositive="mask")
        if across == "iteration":
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        self._add_legend(axes, ink)
        # The selector's rectangle starts at the origin, and would draw the limits there.
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
        self._selector = RectangleSelector(
            axes, self._zoom, minspanx=5, minspany=5, spancoords="pixels", useblit=True
        )
        self.whole_button.setEnabled(False)
        self.canvas.draw_idle()

    def _add_legend(self, axes: Any, ink: str) -> None:
        labels = axes.get_legend_handles_labels()[1]
        columns = max(_LEGEND_WIDTH // (max(map(len, labels), default=0) + _HANDLE), 1)
        self.canvas.setFixedHeight(_PLOT_HEIGHT + _LEGEND_ROW * -(-len(labels) // columns))
        if labels:
            style = {"fontsize": FONT_SIZE, "labelcolor": ink, "frameon": False, "columnspacing": 1}
            self.figure.legend(loc="outside upper center", ncols=columns, handlelength=1, **style)
        if silent := [run.label for run, _ in self._runs if run.label not in labels and run.result]:
            text = f"Not recorded by {', '.join(silent) if labels and len(silent) < 3 else 'some methods'}"
            axes.set_title(text, color=ink, fontsize=FONT_SIZE)

    def _zoom(self, pressed: Any, released: Any) -> None:
        pressed.inaxes.set_xlim(sorted((pressed.xdata, released.xdata)))
        pressed.inaxes.set_ylim(sorted((pressed.ydata, released.ydata)))
        self.whole_button.setEnabled(True)
        self.canvas.draw_idle()

    def _pressed(self, event: Any) -> None:
        if event.dblclick:
            self._plot()
