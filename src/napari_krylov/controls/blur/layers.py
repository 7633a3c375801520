"""Choose a PSF layer for each channel."""

import re
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtCore import Signal

from ...inputs.channels import Channel, siblings
from ...inputs.origin import full_resolution
from ...inputs.psf_sources import psf_ndim
from ...inputs.roles import belongs, is_free, is_psf
from ...notes import notes, source_of
from ...qt.basics import ChannelRows
from ..layer_choice import LayerChoice
from ..sources import SourcePicker


class PsfLayers(ChannelRows[LayerChoice]):
    """Each row goes to the PSF that was made for its channel, or else to one that was made for no other.

    `changed` is emitted when they have been looked for anew.
    """

    changed = Signal()

    def __init__(self, viewer: ViewerModel, source: SourcePicker) -> None:
        self._viewer, self._source = viewer, source
        self._matching = True
        super().__init__("PSF layer", self._new_row)
        self._matching = False
        source.replaced.connect(self._image_replaced)
        viewer.layers.events.connect(self._layers_changed)
        self._image_replaced()

    @property
    def layers(self) -> list[Image | None]:
        return [field.layer for field in self.fields]

    def read(self) -> list[Image]:
        """A layer for each channel. One that has none takes another's."""
        if not (chosen := [layer for layer in self.layers if layer is not None]):
            raise ValueError("no PSF layer is chosen; choose one, or another kind of Blur")
        return [chosen[0] if layer is None else layer for layer in self.layers]

    @property
    def warnings(self) -> list[str]:
        """Where a channel is about to get the PSF of another."""
        layers, found = self._viewer.layers, []
        for channel, psf in zip(self._source.channels, self.read(), strict=False):
            if notes(psf).get("tool") == "psf" and not is_free(psf) and not self._is_for(psf, channel):
                owner = source_of(psf, layers)
                other = "another channel" if owner in (None, channel.layer) else repr(owner.name)
                found.append(f"the PSF of {channel.name!r} was made for {other}")
        return found

    def suits(self, layer: Image) -> bool:
        """Whether a PSF was made for one of the channels, or for no image in particular."""
        return is_free(layer) or any(self._is_for(layer, channel) for channel in self._source.channels)

    def take(self, layer: Image) -> None:
        """Choose a layer for the channels that it was made for, or else for all."""
        pairs = zip(self.fields, self._source.channels, strict=False)
        for field in [field for field, channel in pairs if self._is_for(layer, channel)] or self.fields:
            field.layer = layer

    def _new_row(self) -> LayerChoice:
        row = LayerChoice(self._viewer, "A layer that shows how a single point looks.", is_psf, "None")
        row.changed.connect(self._row_changed)
        return row

    def _row_changed(self) -> None:
        self._match()

    def _layers_changed(self, event: Any) -> None:
        if event.type in ("inserted", "removed", "name"):
            self._match(only_if_new=True)

    def _image_replaced(self) -> None:
        self.suit(self._source.names)
        for field in self.fields:
            # A PSF that the user chose stays, unless it was made for the last image.
            field.guessed = field.guessed or field.layer is None or not is_free(field.layer)
        self._match()

    def _match(self, only_if_new: bool = False) -> None:
        if self._matching:
            return
        self._matching, before = True, self.layers
        try:
            for index, field in enumerate(self.fields):
                if field.guessed:
                    field.suggest(self._guess(index))
        finally:
            self._matching = False
        if not only_if_new or self.layers != before:
            self.changed.emit()

    def _guess(self, index: int) -> Image | None:
        if not (channels := self._source.channels):
            return None
        channel, layers = channels[index], self._viewer.layers
        psfs = [layer for layer in reversed(layers) if isinstance(layer, Image) and is_psf(layer)]
        if own := [psf for psf in psfs if self._is_for(psf, channel)]:
            return own[0]
        free = [psf for psf in psfs if is_free(psf) and _fits(psf, channel.layer)]
        word = re.compile(rf"(?<![^\W_]){re.escape(channel.name)}(?![^\W_])", re.IGNORECASE)
        if named := [psf for psf in free if word.search(psf.name)]:
            return named[0]
        if not free:
            return None
        # The channels of a PSF file go with those of the image.
        group = siblings(free[0], layers)
        return group[channel.number] if channel.number < len(group) else free[0]

    def _is_for(self, psf: Image, channel: Channel) -> bool:
        return belongs(psf, channel.layer, self._viewer.layers) and notes(psf).get("channel") in (
            None,
            channel.index,
        )


def _fits(psf: Image, image: Image) -> bool:
    is_a_stack = any(size > 1 for size in full_resolution(image).shape[: image.ndim - 2])
    return psf is not image and (psf_ndim(psf) == 2 or is_a_stack)
