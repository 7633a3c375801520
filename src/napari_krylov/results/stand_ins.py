"""Results that are shown in place of their source, and the change between before and after.

A result of the whole image takes the source's blending, and the source is hidden: added channels would
otherwise count twice, and two volumes in one place tear each other. A result of a part covers the source.
"""

import weakref
from collections.abc import Sequence
from functools import partial
from typing import Any

from napari.components import LayerList, ViewerModel
from napari.layers import Layer

from ..notes import identity, notes, source_of

_watched: weakref.WeakSet[ViewerModel] = weakref.WeakSet()


def stand_ins(layers: Sequence[Layer], source: Layer | None = None) -> list[Layer]:
    """The layers that can stand in for one source or for any, from the bottom up."""
    found = [layer for layer in layers if notes(layer).get("covers")]
    return [layer for layer in found if source is None or notes(layer)["source"] == identity(source)]


def is_on_view(source: Layer, layers: Sequence[Layer]) -> bool:
    """Whether a source is shown, or something in its place."""
    return any(layer.visible for layer in (source, *stand_ins(layers, source)))


def set_visible(layer: Layer, visible: bool) -> None:
    # Each assignment redraws the viewer.
    if layer.visible != visible:
        layer.visible = visible


def show_alone(result: Layer, layers: Sequence[Layer]) -> None:
    """Hide what a new result takes the place of."""
    if (source := source_of(result, layers)) is not None:
        for other in stand_ins(layers, source):
            if other is not result:
                set_visible(other, False)
        set_visible(source, result.visible and notes(result)["covers"] == "part")


def show_before(layers: Sequence[Layer]) -> list[Layer]:
    """Show sources in place of their results, and return the results that were hidden."""
    shown = [layer for layer in stand_ins(layers) if layer.visible and source_of(layer, layers) is not None]
    for result in shown:
        result.visible = False
        if (source := source_of(result, layers)) is not None:
            set_visible(source, True)
    return shown


def show_after(layers: Sequence[Layer], hidden: Sequence[Layer]) -> None:
    """Show the `hidden` results again; or if they are gone, the newest of each source that is on view."""
    newest = [found[-1] for source in layers if source.visible and (found := stand_ins(layers, source))]
    for result in [layer for layer in hidden if layer in layers] or newest:
        set_visible(result, True)
        if notes(result)["covers"] == "whole" and (source := source_of(result, layers)) is not None:
            set_visible(source, False)


def watch_removals(viewer: ViewerModel) -> None:
    """From now on, show a source again when the result that stood in for it is removed."""
    if viewer not in _watched:
        _watched.add(viewer)
        viewer.layers.events.removed.connect(partial(_uncover, weakref.ref(viewer.layers)))


def _uncover(reference: weakref.ref[LayerList], event: Any) -> None:
    layers, gone = reference(), event.value
    if layers is not None and gone.visible and notes(gone).get("covers") == "whole":
        source = source_of(gone, layers)
        if source is not None and not is_on_view(source, layers):
            source.visible = True
