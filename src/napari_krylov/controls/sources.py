"""Choose a layer, and the part of it to work on."""

from collections.abc import Callable, Sequence
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image, Layer
from qtpy.QtCore import Signal

from ..inputs.recording import axis_letters, optics, voxel_size
from ..inputs.selection import Scope, Selection, depth_axes, full_resolution, position
from ..notes import notes
from ..parts.basics import Choice, Form

_SCOPES = {
    "plane": ("This plane", "only the plane on screen."),
    "planes": ("Every plane", "each plane on its own, all with the same settings."),
    "volume": ("As a volume", "the planes together, with a 3-D blur."),
}
_PASSING_TOOLS = ("preview", "progress")


def is_psf(layer: Layer) -> bool:
    """Whether a layer seems to hold a PSF rather than a picture."""
    return notes(layer).get("role") == "PSF" or ("psf" in layer.name.lower() and not notes(layer))


def is_recording(layer: Layer) -> bool:
    """Whether a layer seems to hold a measured spot or beads."""
    return not notes(layer) and any(word in layer.name.lower() for word in ("psf", "bead"))


def is_picture(layer: Layer) -> bool:
    """Whether a layer seems to be something to restore."""
    if notes(layer):
        return notes(layer).get("role") == "degraded"
    return not is_psf(layer) and not is_truth(layer)


def is_original(layer: Layer) -> bool:
    """Whether a layer seems to be a clean picture: the user's own, or a sample's truth."""
    return not is_psf(layer) and (not notes(layer) or (is_truth(layer) and notes(layer)["tool"] == "sample"))


def is_truth(layer: Layer) -> bool:
    """Whether a layer seems to show what a restoration should give."""
    return notes(layer).get("role") == "truth" or ("truth" in layer.name.lower() and not notes(layer))


class LayerChoice(Choice):
    """The viewer's image layers. The choice survives renaming, reordering and new results.

    Until the user chooses, it is the layer that `suits` and was opened last.
    """

    changed = Signal()

    def __init__(
        self, viewer: ViewerModel, tooltip: str, suits: Callable[[Layer], bool], nothing: str | None = None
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
        self._reported = self.layer
        events = viewer.layers.events
        for emitter in (events.inserted, events.removed, events.reordered):
            emitter.connect(self._refresh)
        self.currentIndexChanged.connect(self._chosen)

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

    def _refresh(self, event: Any = None, anew: bool = False) -> None:
        current = None if anew else self.layer
        images = [layer for layer in reversed(self._viewer.layers) if isinstance(layer, Image)]
        images = [layer for layer in images if notes(layer).get("tool") not in _PASSING_TOOLS]
        self._layers = [None, *images] if self._nothing else [*images]
        opened = event.value if event is not None and event.type == "inserted" else None
        if self.guessed and opened in images and self._suits(opened):
            current = opened
        elif current not in self._layers or (self.guessed and (current is None or not self._suits(current))):
            suitable = [layer for layer in images if self._suits(layer)]
            active = self._viewer.layers.selection.active
            current = active if active in suitable else [*suitable, *self._layers, None][0]
            self.guessed = True
        self.blockSignals(True)
        self.clear()
        self.addItems([self._nothing if layer is None else layer.name for layer in self._layers])
        self.setCurrentIndex(self._layers.index(current) if self._layers else -1)
        self.blockSignals(False)
        for layer in images:
            layer.events.name.connect(self._refresh)
            for emitter in (layer.events.data, layer.events.scale, layer.events.units):
                emitter.connect(self._edited)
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


class SourcePicker(Form):
    """An image layer and, for a stack, how to treat its planes."""

    changed = Signal()

    def __init__(
        self,
        viewer: ViewerModel,
        tooltip: str,
        scopes: Sequence[Scope] = ("plane", "planes", "volume"),
        suits: Callable[[Layer], bool] = is_picture,
        nothing: str | None = None,
    ) -> None:
        super().__init__()
        self._viewer = viewer
        self.image = LayerChoice(viewer, tooltip, suits, nothing)
        explained = "\n".join(": ".join(_SCOPES[scope]) for scope in scopes)
        self.stack = Choice({_SCOPES[scope][0]: scope for scope in scopes}, explained)
        self.depth_axis = Choice(tooltip="The axis that runs through the depth of the sample.")
        self.add("Image", self.image)
        self.add("Stack", self.stack)
        self.add("Depth axis", self.depth_axis)
        self.image.changed.connect(self._list_axes)
        viewer.dims.events.order.connect(self._list_axes)
        self.stack.currentIndexChanged.connect(self._update)
        self.depth_axis.currentIndexChanged.connect(self._update)
        self._list_axes()

    @property
    def scope(self) -> Scope:
        return self.stack.value if self.depth_axis.count() else "plane"

    @property
    def ndim(self) -> int:
        """The number of axes that the blur acts along."""
        return 3 if self.scope == "volume" else 2

    @property
    def depth_position(self) -> int:
        """Where the depth comes among a volume's axes: first, unless another is known to be z."""
        layer, selection = self.select()
        return max("".join(axis_letters(layer)[axis] for axis in selection.spatial).find("Z"), 0)

    @property
    def voxel_size(self) -> tuple[float, ...] | None:
        """In micrometres, along the axes that the blur acts along, if it is known."""
        layer = self.image.layer
        return None if layer is None else voxel_size(layer, self.select()[1].spatial)

    @property
    def optics(self) -> dict[str, Any]:
        """What is known of the microscope, for the channel on screen, as arguments of the optical models."""
        if self.image.layer is None:
            return {}
        layer, selection = self.select()
        known = optics(layer, selection.at(position(self._viewer, layer)).channel_index or 0)
        spacing = self.voxel_size or known.pop("spacing", ())[-self.ndim :]
        return known | ({"spacing": spacing} if len(spacing) == self.ndim else {})

    def select(self) -> tuple[Image, Selection]:
        """The layer, and the part of it that is chosen just now."""
        layer = self.image.required("image")
        return layer, Selection.of(self._viewer, layer, self.scope, self.depth_axis.value)

    def suit_psf(self, ndim: int) -> None:
        """Treat a stack as a PSF with `ndim` axes needs."""
        if self.depth_axis.count() and ndim in (2, 3) and ndim != self.ndim:
            self.stack.value = "volume" if ndim == 3 else "planes"

    def copy_from(self, other: "SourcePicker") -> None:
        """Choose the whole of the image that another dock has chosen."""
        self.image.layer = other.image.layer
        self.stack.value = "volume" if other.scope == "volume" else "planes"
        self.depth_axis.setCurrentIndex(other.depth_axis.currentIndex())

    def _list_axes(self, event: Any = None) -> None:
        layer = self.image.layer
        self.depth_axis.blockSignals(True)
        self.depth_axis.clear()
        if layer is not None:
            for axis in depth_axes(self._viewer, layer):
                planes = full_resolution(layer).shape[axis]
                self.depth_axis.addItem(f"{layer.axis_labels[axis]} ({planes} planes)", axis)
        self.depth_axis.blockSignals(False)
        self._update()

    def _update(self) -> None:
        self.reveal(self.stack, self.depth_axis.count() > 0)
        self.reveal(self.depth_axis, self.depth_axis.count() > 1 and self.scope == "volume")
        self.changed.emit()
