"""A drop-down list of the viewer's images."""

from collections.abc import Callable
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image, Layer
from qtpy.QtCore import QSignalBlocker, Signal

from ..notes import is_passing, source_of
from ..qt.basics import Choice


class LayerChoice(Choice):
    """The viewer's image layers. The choice survives renaming, reordering and new results.

    Until the user chooses, it is the topmost layer that `suits`. One that `follows` also goes to each
    such layer that is selected, and to the source of a selected result.
    """

    changed = Signal()

    def __init__(
        self,
        viewer: ViewerModel,
        tooltip: str,
        suits: Callable[[Layer], bool],
        nothing: str | None = None,
        follows: bool = False,
    ) -> None:
        super().__init__(tooltip=tooltip)
        self.setPlaceholderText("Open an image first")
        self._viewer = viewer
        self._suits = suits
        self._nothing = nothing
        self._layers: list[Image | None] = []
        self._reported: Image | None = None
        self.guessed = True
        self._refresh()
        events = viewer.layers.events
        for emitter in (events.inserted, events.removed, events.reordered):
            emitter.connect(self._refresh)
        self.currentIndexChanged.connect(self._chosen)
        if follows:
            viewer.layers.selection.events.changed.connect(self._follow)
            self._follow()

    @property
    def layer(self) -> Image | None:
        return self._layers[self.currentIndex()] if self.currentIndex() >= 0 else None

    @layer.setter
    def layer(self, layer: Image | None) -> None:
        if layer in self._layers:
            self.setCurrentIndex(self._layers.index(layer))
            self._chosen()

    def required(self, what: str) -> Image:
        """The chosen layer, or an error that asks for one."""
        if self.layer is None:
            raise ValueError(f"no {what} is chosen; open one, or try File > Open Sample > Krylov")
        return self.layer

    def guess_again(self) -> None:
        """Look anew for a layer that suits, unless the user has chosen."""
        self._refresh(anew=self.guessed)

    def suggest(self, layer: Image | None) -> None:
        """Go to a layer without taking that for the user's choice."""
        if layer not in self._layers:
            self._refresh()
        with QSignalBlocker(self):
            self.setCurrentIndex(self._layers.index(layer) if layer in self._layers else self.currentIndex())
        self._report()

    def _follow(self, event: Any = None) -> None:
        layers = self._viewer.layers
        if self.layer is None and not self.guessed:
            return
        meant = [
            layer if self._suits(layer) else source_of(layer, layers)
            for layer in layers
            if layer in layers.selection and not is_passing(layer)
        ]
        meant = [layer for layer in meant if isinstance(layer, Image)]
        if meant and self.layer not in meant and self.layer not in layers.selection:
            self.guessed = self._suits(meant[-1])
            self.suggest(meant[-1])

    def _refresh(self, event: Any = None, anew: bool = False) -> None:
        current = None if anew else self.layer
        images = [
            each for each in reversed(self._viewer.layers) if isinstance(each, Image) and not is_passing(each)
        ]
        new = [layer for layer in images if layer not in self._layers]
        self._layers = [None, *images] if self._nothing else [*images]
        if current not in self._layers or (self.guessed and (current is None or not self._suits(current))):
            # Where there must be a choice and nothing suits, a result is no better than its source.
            kept = [current] * (current in images and not self._nothing)
            current = [*(layer for layer in images if self._suits(layer)), *kept, *self._layers, None][0]
            self.guessed = True
        with QSignalBlocker(self):
            self.clear()
            self.addItems([self._nothing if layer is None else layer.name for layer in self._layers])
            self.setCurrentIndex(self._layers.index(current) if self._layers else -1)
        for layer in new:
            layer.events.name.connect(self._refresh)
            for name in ("data", "scale", "units", "axis_labels", "metadata"):
                layer.events[name].connect(self._edited)
        self._report()

    def _edited(self, event: Any) -> None:
        if event.source is self.layer:
            self.changed.emit()

    def _chosen(self) -> None:
        self.guessed = False
        self._report()

    def _report(self) -> None:
        if self.layer is not self._reported:
            self._reported = self.layer
            self.changed.emit()
