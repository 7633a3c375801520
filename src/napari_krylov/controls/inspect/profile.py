"""A line that the user draws, and the input's and the result's values along it."""

import math
from typing import Any

import napari
import numpy as np
from napari.layers import Image, Shapes
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QCheckBox, QVBoxLayout, QWidget

from ...inputs.recording import voxel_size
from ...jobs.profiles import along, width
from ...jobs.wording import length
from ...notes import KEY, entry, source_of
from ...qt.basics import Text, fill
from ...qt.plot import FONT_SIZE, Plot
from ...results.looks import geometry

_SAMPLES_PER_PIXEL = 4


class Profile(QWidget):
    """Its `switch` is for the owner to place."""

    def __init__(self, viewer: napari.Viewer) -> None:
        super().__init__()
        self._viewer = viewer
        self._result: Image | None = None
        self.shapes: Shapes | None = None
        self.switch = QCheckBox("Line profile")
        self.switch.setToolTip("Drag a line across a spot, a filament or an edge, to measure its width.")
        self.plot, self.widths = Plot(viewer), Text()
        self.plot.setFixedHeight(150)
        fill(QVBoxLayout(self), self.plot, self.widths)
        self.plot.hide()
        self.switch.toggled.connect(self._arrange)
        viewer.events.theme.connect(self._draw)
        viewer.layers.events.removed.connect(self._layer_removed)

    def follow(self, result: Image | None) -> None:
        self._result = result
        self._draw()

    def _arrange(self) -> None:
        if self.shapes is not None:
            shapes, self.shapes = self.shapes, None
            self._viewer.layers.remove(shapes)
        if self.switch.isChecked() and self._result is not None:
            place = {"ndim": self._result.ndim, **geometry(self._result)}
            self.shapes = shapes = Shapes(name="profile", metadata={KEY: entry(tool="profile")}, **place)
            self._viewer.add_layer(shapes)
            shapes.current_edge_color, shapes.mode = "yellow", "add_line"
            shapes.current_edge_width = max(2 / self._viewer.scene.camera.zoom / abs(shapes.scale[-1]), 0.1)
            shapes.events.data.connect(self._draw)
        self._draw()

    def _layer_removed(self, event: Any) -> None:
        if event.value is self.shapes:
            self.shapes = None
            QTimer.singleShot(0, self.switch.toggle)

    def _draw(self, event: Any = None) -> None:
        shapes, result = self.shapes, self._result
        source = None if result is None else source_of(result, self._viewer.layers)
        drawn = shapes is not None and len(shapes.data) > 0 and np.ptp(shapes.data[-1][[0, -1]], axis=0).any()
        if shapes is None or result is None or source is None or not drawn or source.ndim != shapes.ndim:
            self.plot.hide()
            self.widths.setText("Drag a line over the image." * (shapes is not None))
            return
        ends = np.array([shapes.data_to_world(end) for end in shapes.data[-1][[0, -1]]])
        steps = np.subtract(*map(source.world_to_data, ends)).round(6)
        crossed = np.flatnonzero(steps).tolist()
        sizes = voxel_size(source, crossed)
        count = math.ceil(_SAMPLES_PER_PIXEL * np.linalg.norm(steps)) + 1
        distances = np.linspace(0, np.linalg.norm(steps[crossed] * (sizes or 1)), count)
        axes, said = self.plot.new_axes("µm" if sizes else "pixels", "value"), []
        for label, layer, colour in (("before", source, "#8a8f98"), ("after", result, "#3d9df3")):
            axes.plot(distances, values := along(layer, ends, count), color=colour, label=label)
            if found := width(values):
                said.append((found[0], f"{length(found[1] * distances[1], bool(sizes))} {label}"))
        axes.legend(fontsize=FONT_SIZE, labelcolor=self.plot.ink, frameon=False, handlelength=1)
        alike = len({kind for kind, _ in said}) == 1
        parts = [text if alike and place else f"{kind} {text}" for place, (kind, text) in enumerate(said)]
        self.widths.setText(", ".join(parts))
        self.plot.show()
        self.plot.draw_idle()
