"""The preview's switch and region, and the layer that follows them."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image, Shapes
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QCheckBox

from ..inputs.selection import Region, Selection, axis_order
from ..jobs.previewing import (
    Calibration,
    Picture,
    drawn_corners,
    preview,
    previewed,
    spanned,
    visible_corners,
)
from ..jobs.restoration import Restoration
from ..jobs.worker import Runner
from ..messages import explain
from ..notes import KEY, entry
from ..qt.basics import Choice, Form, Text
from ..results.layers import Output, ResultLayers
from ..results.looks import geometry

_SETTLE_MILLISECONDS = 5
# A job this young is left to draw its picture, or dragging a slider would show nothing.
_PATIENCE_SECONDS = 0.25


class Preview(Form):
    """While `switch` is on, a layer shows a restored part of the image that `describe` names."""

    def __init__(self, viewer: ViewerModel, describe: Callable[[], tuple[list[Image], Restoration]]) -> None:
        super().__init__()
        self.switch = QCheckBox("Preview")
        self.switch.setToolTip("Restore a small part as you change the blur or the smoothness.")
        regions = {"Visible region": "visible", "Drawn rectangle": "drawn"}
        self.region = Choice(regions, "The part to preview. Of a large region, the middle is shown.")
        self.note = Text()
        self.add(self.switch, self.region)
        self.span(self.note)
        self.runner = Runner(self)
        self.shapes: Shapes | None = None
        self._viewer = viewer
        self._describe = describe
        self._layers = ResultLayers(viewer, "preview", "passing")
        self._sources: list[Image] = []
        self._region: Region | None = None
        self._calibration: Calibration | None = None
        self._drawing_since: float | None = None
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.setInterval(_SETTLE_MILLISECONDS)
        self._timer.timeout.connect(self._start)
        self.runner.failed.connect(self._fail)
        self.runner.progressed.connect(self._show_progress)
        self.switch.toggled.connect(self._arrange)
        self.region.activated.connect(self._region_chosen)
        self.region.currentIndexChanged.connect(self._arrange)
        camera = viewer.scene.camera
        for emitter in (camera.events.center, camera.events.zoom, viewer.canvas.events.size):
            emitter.connect(self._view_moved)
        for emitter in (viewer.dims.events.point, viewer.dims.events.ndisplay):
            emitter.connect(self._schedule)
        viewer.layers.events.removed.connect(self._layer_removed)

    @property
    def busy(self) -> bool:
        return self._timer.isActive() or self.runner.busy

    @property
    def _hidden(self) -> bool:
        """Whether the user has hidden the preview, which then waits until it is shown again."""
        layers = self._layers.of()
        return bool(layers) and not any(layer.visible for layer in layers)

    def drawn(self, layer: Image, whole: Selection) -> Selection:
        """All of the selection that lies behind the rectangle."""
        if self.shapes is None:
            raise ValueError("no region is drawn; choose Drawn rectangle beside Preview")
        corners = drawn_corners(self._viewer, layer, self.shapes)
        return spanned(whole, corners, axis_order(self._viewer, layer)[-2:])

    def refresh(self) -> None:
        """Bring the preview up to date, if it is on."""
        self._region = None
        self._schedule()

    def stop(self) -> None:
        """Switch off, and remove the preview's layers."""
        self.switch.setChecked(False)

    def _schedule(self, event: Any = None) -> None:
        """As `refresh`, but only if the region turns out to have moved."""
        if self.switch.isChecked() and not self._timer.isActive():
            self._timer.start()

    def _arrange(self) -> None:
        if not self.switch.isChecked():
            self._timer.stop()
            self._clear("")
            self._calibration = None
        if self.shapes is not None and not (self.switch.isChecked() and self.region.value == "drawn"):
            shapes, self.shapes = self.shapes, None
            self._viewer.layers.remove(shapes)
        self.refresh()

    def _region_chosen(self) -> None:
        self.switch.setChecked(True)

    def _view_moved(self, event: Any) -> None:
        if self.region.value == "visible":
            self._schedule()

    def _shape_edited(self, event: Any) -> None:
        # A layer that arrives in mid-drag would end the drag.
        if event.action in ("added", "changed", "removed"):
            self._schedule()

    def _layer_removed(self, event: Any) -> None:
        was_shown = bool(self._sources) and self._layers.owns(event.value)
        if event.value is self.shapes:
            self.shapes = None
        elif not was_shown and event.value not in self._sources:
            return
        # napari may be part way through removing several layers, ours among them.
        self.runner.cancel()
        QTimer.singleShot(0, self.stop)

    def _start(self) -> None:
        young = self._drawing_since and time.monotonic() - self._drawing_since < _PATIENCE_SECONDS
        if young and self.runner.busy:
            self._timer.start()
            return
        try:
            layers, restoration = self._describe()
            if layers != self._sources:
                self._clear("")
            layer = layers[0]
            corners = self._corners(layer)
            part = previewed(
                self._viewer, layer, restoration.selection, corners, axis_order(self._viewer, layer)[-2:]
            )
        except (TypeError, ValueError) as error:
            self._fail(error)
            return
        if part.region == self._region or self._hidden:
            return
        self._sources, self._region, self._drawing_since = layers, part.region, time.monotonic()
        work = partial(preview, restoration, part, self._calibration)
        self.runner.start(work, partial(self._show, layers), partial(self._show, layers))

    def _corners(self, layer: Image) -> Any:
        if self._viewer.dims.ndisplay == 3:
            raise ValueError("the preview works in the 2-D view; switch back to it")
        if self.region.value == "visible":
            return visible_corners(self._viewer, layer)
        if self.shapes is None:
            metadata = {KEY: entry(tool="region")}
            self.shapes = Shapes(name="preview region", ndim=layer.ndim, metadata=metadata, **geometry(layer))
            self._viewer.add_layer(self.shapes)
            self.shapes.current_face_color, self.shapes.current_edge_color = "transparent", "yellow"
            self.shapes.mode = "add_rectangle"
            self.shapes.events.data.connect(self._shape_edited)
        return drawn_corners(self._viewer, layer, self.shapes)

    def _show(self, layers: list[Image], picture: Picture) -> None:
        self._calibration, self._drawing_since = picture.calibration, None
        for shown in self._layers.show(
            layers, picture.selection, {"preview": Output(picture.image, before=picture.before)}
        ):
            shown.events.visible.connect(self._schedule)
        self.note.setText(f"Showing {' × '.join(map(str, picture.selection.plane_shape))} pixels.")

    def _show_progress(self, fraction: float | None, text: str) -> None:
        if self._drawing_since and time.monotonic() - self._drawing_since > _PATIENCE_SECONDS:
            self.note.setText(text)

    def _fail(self, error: Exception) -> None:
        # A half-typed option is no reason for a notification.
        self._clear(explain(error))

    def _clear(self, note: str) -> None:
        self.runner.cancel()
        self._sources, self._region = [], None
        self._layers.clear()
        self.note.setText(note)
