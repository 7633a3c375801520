"""Choose an image, and the part of it to work on."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image, Layer
from qtpy.QtCore import QSignalBlocker, Signal

from krylov_batch.io import Metadata

from ..inputs.channels import Channel, axis_channels, siblings, split_channels
from ..inputs.origin import full_resolution
from ..inputs.recording import (
    axis_letters,
    channel_names,
    encoding,
    file_metadata,
    is_depth,
    set_voxel_size,
    voxel_size,
)
from ..inputs.roles import is_picture
from ..inputs.selection import Scope, Selection, channel_axis, depth_axes, position
from ..qt.basics import Choice, Form
from .encoding import EncodingForm
from .layer_choice import LayerChoice

_SCOPES = {
    "plane": ("This plane", "only the plane on screen."),
    "planes": ("Every plane", "each plane on its own, all with the same settings."),
    "volume": ("As a volume", "the planes together, with a 3-D blur."),
}


class SourcePicker(Form):
    """An image layer, its channels and, for a stack, how to treat its planes.

    `replaced` is emitted for another image or other channels, and then `changed`, as for any change.
    `is_another` tells which of the two it was.
    """

    changed = Signal()
    replaced = Signal()

    def __init__(
        self,
        viewer: ViewerModel,
        tooltip: str,
        scopes: Sequence[Scope] = ("plane", "planes", "volume"),
        suits: Callable[[Layer], bool] = is_picture,
        nothing: str | None = None,
        one_channel: bool = False,
    ) -> None:
        super().__init__()
        self._viewer = viewer
        self._scopes = scopes
        self._one_channel = one_channel
        self._all: list[Channel] = []
        self._state: Any = None
        self._encoding: EncodingForm | None = None
        self._displaced: Scope | None = None
        self.is_another, self.in_time = True, False
        self.channels: list[Channel] = []
        self.image = LayerChoice(viewer, tooltip, suits, nothing, follows=True)
        self.together = Choice(tooltip="Each channel is restored with a blur and settings of its own.")
        explained = "\n".join(": ".join(_SCOPES[scope]) for scope in scopes)
        self.stack = Choice({_SCOPES[scope][0]: scope for scope in scopes}, explained)
        self.depth_axis = Choice(tooltip="The axis that runs through the depth of the sample.")
        self.add("Image", self.image)
        self.add("Channels", self.together)
        self.add("Stack", self.stack)
        self.add("Depth axis", self.depth_axis)
        self.image.changed.connect(self._update)
        self.stack.activated.connect(self._scope_chosen)
        for choice in (self.together, self.stack, self.depth_axis):
            choice.currentIndexChanged.connect(self._update)
        viewer.dims.events.order.connect(self._update)
        viewer.dims.events.point.connect(self._slid)
        viewer.layers.events.connect(self._layers_changed)
        self._update()

    @property
    def layers(self) -> list[Image]:
        """The layers of the chosen channels."""
        return list(dict.fromkeys(channel.layer for channel in self.channels))

    @property
    def names(self) -> list[str]:
        return [channel.name for channel in self.channels]

    @property
    def recorded_names(self) -> list[str]:
        """What the image's file calls each of its channels, chosen or not; blank where it has no name."""
        return [dict(enumerate(channel_names(at.layer))).get(at.number, "") for at in self._all]

    @property
    def chosen(self) -> list[int]:
        """The places of the chosen channels among those."""
        return [*map(self._all.index, self.channels)]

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
        (layer, *_), selection = self.select()
        return max("".join(axis_letters(layer)[axis] for axis in selection.spatial).find("Z"), 0)

    @property
    def voxel_size(self) -> tuple[float, ...] | None:
        """In micrometres, along the axes that the blur acts along, if it is known."""
        return voxel_size(self.layers[0], self.select()[1].spatial) if self.channels else None

    @property
    def pixel_size(self) -> tuple[float, ...] | None:
        """In micrometres, in the plane on screen, if it is known."""
        return voxel_size(self.layers[0], self.select("plane")[1].spatial) if self.channels else None

    @property
    def chosen_encoding(self) -> str | float | None:
        """The user's word on the image's encoding, if any."""
        return self._encoding.read().get("encoding") if self._encoding else None

    @property
    def recording(self) -> Metadata:
        """The blur's axes, and the voxel size and optics that a search for it may start from."""
        stated, sizes = Metadata("ZYX"[-self.ndim :]), self.voxel_size
        known = [channel.optics for channel in self.channels]
        stated = replace(stated, modes=tuple(own.pop("microscope", None) for own in known))
        if sizes is None:
            # A search learns from the spacing alone that the blur has three axes.
            stated = replace(stated, extras={"uncalibrated": True})
            return stated.with_spacing(self.select()[1].spacing or (1, 1, 1)) if self.ndim == 3 else stated
        # The optical models describe a skewed stack's planes, and not its volume.
        if self.ndim == 2 or "skewed" not in file_metadata(self.layers[0]).extras:
            stated = replace(stated, optics=tuple(known))
        return stated.with_spacing(sizes)

    def add_encoding(self, form: EncodingForm) -> None:
        """Keep the rows that override the image's encoding told of it."""
        self._encoding = form
        self._name_encoding()

    def set_voxel_size(self, sizes: Sequence[float]) -> None:
        """Record what the user typed, for all the image's channels and for every dock."""
        if self.channels:
            set_voxel_size([channel.layer for channel in self._all], self.select()[1].spatial, sizes)

    def select(self, scope: Scope | None = None) -> tuple[list[Image], Selection]:
        """The layers, and the part of them that is chosen just now."""
        self.image.required("image")
        selection = Selection.of(self._viewer, self.layers, scope or self.scope, self.depth_axis.value)
        if len(self.channels) < len(self._all):
            index = self._all.index(self.channels[0])
            along_an_axis = self.channels[0].index is not None
            selection = selection.only(index) if along_an_axis else replace(selection, channel_index=index)
        return self.layers, replace(selection, in_time=self.in_time)

    def suit_psf(self, ndim: int | None) -> None:
        """Treat a stack as a PSF with `ndim` axes needs; or if any will do, as it was before such a PSF."""
        if ndim is None and self._displaced:
            scope, self._displaced = self._displaced, None
            self.stack.value = scope
        elif self.depth_axis.count() and ndim in (2, 3) and ndim != self.ndim:
            self._displaced = self._displaced or self.stack.value
            self.stack.value = "volume" if ndim == 3 else self._by_plane

    def copy_from(self, other: "SourcePicker") -> None:
        """Choose the whole of the image that another dock has chosen."""
        self.image.layer = other.image.layer
        self.stack.value = "volume" if other.scope == "volume" else self._by_plane
        for mine, its in ((self.together, other.together), (self.depth_axis, other.depth_axis)):
            mine.setCurrentIndex(its.currentIndex())

    @property
    def _by_plane(self) -> Scope:
        return "planes" if "planes" in self._scopes else "plane"

    def _scope_chosen(self) -> None:
        self._displaced = None

    def _name_encoding(self) -> None:
        if self._encoding is not None:
            self._encoding.suit(encoding(self.layers[0]) if self.channels else None)

    def _find_channels(self) -> list[Channel]:
        layer = self.image.layer
        if layer is None or layer not in self._viewer.layers:
            return []
        group, axis = siblings(layer, self._viewer.layers), channel_axis(self._viewer, layer)
        if axis is None or len(group) > 1:
            return split_channels(group)
        return axis_channels(layer, full_resolution(layer).shape[axis])

    def _in_view(self) -> Channel:
        layer = self.image.required("image")
        axis = channel_axis(self._viewer, layer)
        index = None if axis is None else position(self._viewer, layer)[axis]
        return next(each for each in self._all if each.layer is layer and each.index in (None, index))

    def _layers_changed(self, event: Any) -> None:
        if (
            event.type in ("inserted", "removed", "blending", "colormap")
            and self._find_channels() != self._all
        ):
            self._update()

    def _slid(self, event: Any) -> None:
        on_a_slider = len(self.channels) == 1 < len(self._all) and self.channels[0].index is not None
        if on_a_slider and self._find_channels() == self._all and self._in_view() != self.channels[0]:
            self._update()

    def _update(self, *_: Any) -> None:
        before, self._all = self._all, self._find_channels()
        layer = self._all[0].layer if self._all else None
        axes = [] if layer is None else depth_axes(self._viewer, layer)
        shape = () if layer is None else full_resolution(layer).shape
        self.depth_axis.offer({f"{layer.axis_labels[at]} ({shape[at]} planes)": at for at in axes if layer})
        deep = layer is not None and bool(axes) and "volume" in self._scopes and is_depth(layer, axes[0])
        self.is_another = not {each.layer for each in before} & {each.layer for each in self._all}
        if self.is_another or (deep and not self._state[0]):
            self._displaced = None
            with QSignalBlocker(self.stack), QSignalBlocker(self.depth_axis):
                self.stack.value = (
                    "volume"
                    if deep or (self._one_channel and self._scopes[0] == "volume")
                    else self._by_plane
                )
                self.depth_axis.setCurrentIndex(0)
        every = f"All {len(self._all)}: {', '.join(channel.name for channel in self._all)}"
        self.together.offer({every: True, "Only this one": False})
        narrowed = self._all and (self._one_channel or not self.together.value)
        self.channels = [self._in_view()] if narrowed else self._all
        self.reveal(self.together, len(self._all) > 1 and not self._one_channel)
        self.reveal(self.stack, bool(axes))
        self.reveal(self.depth_axis, len(axes) > 1 and self.scope == "volume")
        self._name_encoding()
        chosen = [(channel.layer, channel.index) for channel in self.channels]
        state, self._state = self._state, (deep, chosen)
        if state is None or state[1] != chosen:
            self.replaced.emit()
        self.changed.emit()
