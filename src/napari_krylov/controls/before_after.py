"""One button, and a key, that change between the originals and their results."""

from contextlib import suppress
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtWidgets import QPushButton

from ..notes import notes
from ..results.stand_ins import show_after, show_before, stand_ins

KEY = "B"


class BeforeAfter(QPushButton):
    """It works while there is a result or a preview, and says what a press will do."""

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self._viewer = viewer
        self._hidden: list[Layer] = []
        self._has_key = False
        self.setToolTip("Change between the original and the result. They stay in the same place.")
        self.clicked.connect(self.flip)
        # A key that the user or another plugin has bound stays theirs.
        with suppress(ValueError):
            viewer.bind_key(KEY, self.flip)
            self._has_key = True
        viewer.layers.events.connect(self._layers_changed)
        self._update()

    def flip(self, *_: Any) -> None:
        layers = self._viewer.layers
        if hidden := show_before(layers):
            self._hidden = hidden
        else:
            show_after(layers, self._hidden)
            self._hidden = []

    def release_key(self) -> None:
        if self._has_key:
            self._viewer.bind_key(KEY, None)
            for layer in filter(notes, self._viewer.layers):
                layer.bind_key(KEY, None)
            self._has_key = False

    def _layers_changed(self, event: Any) -> None:
        # napari's shapes and labels have a use of their own for the key, which comes first.
        if event.type == "inserted" and self._has_key and notes(event.value):
            event.value.bind_key(KEY, self.flip, overwrite=True)
        if event.type in ("inserted", "removed", "visible"):
            self._update()

    def _update(self) -> None:
        results = stand_ins(self._viewer.layers)
        after = any(layer.visible for layer in results) or not results
        self.setText(f"Show {'before' if after else 'after'}{f' ({KEY})' * self._has_key}")
        self.setEnabled(bool(results))
