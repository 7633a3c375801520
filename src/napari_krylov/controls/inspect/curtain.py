"""A line across the canvas, with the input on its left and the result on its right."""

from contextlib import suppress
from typing import Any

import napari
import numpy as np
from napari.layers import Image
from qtpy.QtCore import QPoint, Qt, QTimer, Signal
from qtpy.QtGui import QColor, QPainter
from qtpy.QtWidgets import QCheckBox, QLabel, QWidget

from ...inputs.selection import Selection, axis_order
from ...jobs.previewing import spanned, visible_corners
from ...napari_internals import canvas_of
from ...notes import notes, source_of
from ...results.layers import Output, ResultLayers

_GRIP = 18
_LONGEST_SIDE = 4096


class _Handle(QWidget):
    """It lies over the canvas, at a `share` of its width."""

    moved = Signal()

    def __init__(self, canvas: Any) -> None:
        super().__init__(canvas)
        self.share, self._canvas = 0.5, canvas
        self.setCursor(Qt.CursorShape.SplitHCursor)
        self.setStyleSheet("background: transparent")
        self._labels = [QLabel(text, canvas) for text in ("before", "after")]
        for label in self._labels:
            label.setStyleSheet("background: black; color: white; padding: 2px 6px")
            label.adjustSize()
            self.destroyed.connect(label.deleteLater)

    def place(self, visible: bool) -> None:
        x = round(self.share * self._canvas.width())
        self.setGeometry(x - _GRIP // 2, 0, _GRIP, self._canvas.height())
        self._labels[0].move(x - _GRIP // 2 - self._labels[0].width(), 8)
        self._labels[1].move(x + _GRIP // 2, 8)
        for part in (self, *self._labels):
            part.setVisible(visible)

    def paintEvent(self, event: Any) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QColor("black"))
            painter.setBrush(QColor("white"))
            painter.drawRect(_GRIP // 2 - 1, -1, 2, self.height() + 2)
            painter.drawEllipse(QPoint(_GRIP // 2, self.height() // 2), _GRIP // 2 - 1, _GRIP // 2 - 1)

    def mousePressEvent(self, event: Any) -> None:
        event.accept()

    def mouseMoveEvent(self, event: Any) -> None:
        self.share = float(np.clip((self.x() + event.pos().x()) / self._canvas.width(), 0.01, 0.99))
        self.place(True)
        self.moved.emit()


class Curtain(QCheckBox):
    """While it is ticked, a passing layer shows the sources of some results to the left of the handle."""

    def __init__(self, viewer: napari.Viewer) -> None:
        super().__init__("Curtain")
        self.setToolTip("Before on the left and after on the right, at the same contrast. Drag the line.")
        self._viewer = viewer
        self._results: list[Image] = []
        self._layers = ResultLayers(viewer, "curtain", "passing")
        self.handle: _Handle | None = None
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._draw)
        self.toggled.connect(self._draw)
        camera, dims = viewer.scene.camera.events, viewer.dims.events
        for emitter in (
            camera.center,
            camera.zoom,
            viewer.canvas.events.size,
            dims.point,
            dims.order,
            dims.ndisplay,
        ):
            emitter.connect(self._schedule)

    def follow(self, results: list[Image]) -> None:
        self._results = results
        self._schedule()

    def _schedule(self, event: Any = None) -> None:
        if self.isChecked() and not self._timer.isActive():
            self._timer.start(0)

    def _draw(self) -> None:
        viewer, canvas = self._viewer, canvas_of(self._viewer)
        pairs = [(source_of(each, viewer.layers), each) for each in self._results if each in viewer.layers]
        results = {source: result for source, result in pairs if isinstance(source, Image)}
        if canvas is None or not (self.isChecked() and results and viewer.dims.ndisplay == 2):
            self._layers.clear()
            if self.handle is not None:
                self.handle.place(False)
                self.handle.deleteLater()
            self.handle = None
            return
        if self.handle is None:
            self.handle = _Handle(canvas)
            self.handle.moved.connect(self._schedule)
        self.handle.place(True)
        sources = list(results)
        for layer in self._layers.of():
            if source_of(layer, sources) is None:
                self._layers.clear(notes(layer)["source"])
        corners = visible_corners(viewer, sources[0]).reshape(2, 2, -1)
        left, right = corners.swapaxes(0, 1)[:: -1 if viewer.scene.camera.orientation2d[1] == "left" else 1]
        plane, shown = Selection.of(viewer, sources, "plane"), axis_order(viewer, sources[0])[-2:]
        with suppress(ValueError):
            # The pixel under the line goes to the side that has most of it.
            cut = left + self.handle.share * (right - left) - 0.5 * np.sign(right - left)
            part = spanned(plane, np.vstack([left, cut]), shown)
            part = part.resized([min(size, _LONGEST_SIDE) for size in part.plane_shape])
            for layer in self._layers.show(sources, part, {"before": Output(part.unload(part.load()))}):
                limits = results[source_of(layer, sources)].contrast_limits
                if layer.contrast_limits != limits:
                    layer.contrast_limits = limits
            return
        self._layers.clear()
