"""Buttons that take the PSF on show further. What they make becomes the chosen blur."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from napari.layers import Image
from qtpy.QtWidgets import QHBoxLayout, QWidget

import krylov_core as kc
from krylov_core.host import FoundPsf

from ...inputs.channels import Channel
from ...inputs.selection import position
from ...jobs.restoration import Restoration
from ...jobs.reworking import Rework, as_found, refined, varied
from ...jobs.wording import blur_warnings, by_channel
from ...qt.basics import fill
from ...qt.panel import Panel
from ...results.layers import ResultLayers
from ...results.psfs import psf_products
from ..encoding import EncodingForm
from ..sources import SourcePicker
from .picker import PsfPicker


class PsfTools(QWidget):
    """They run as jobs of `panel`, on the image in `source`, and take their place in `picker`."""

    def __init__(self, panel: Panel, source: SourcePicker, picker: PsfPicker, encoding: EncodingForm) -> None:
        super().__init__()
        self._panel, self._source, self._picker, self._encoding = panel, source, picker, encoding
        self._layers = ResultLayers(panel.viewer, "psf")
        adjust_help = "Put the found blur's values in boxes. One that has no formula becomes a layer."
        self.adjust_button = panel.button("Adjust blur", partial(self._start, as_found), adjust_help)
        refine_help = "Take this PSF as a guess, and fit it to the image."
        self.refine_button = panel.button("Refine blur", partial(self._start, refined), refine_help)
        vary_help = "Let the blur change across the image, or with depth, as far as the image shows that."
        self.vary_button = panel.button("Vary blur", partial(self._start, varied), vary_help)
        fill(QHBoxLayout(self), self.adjust_button, self.refine_button, self.vary_button)
        picker.span(self)
        picker.changed.connect(self._update)
        encoding.changed.connect(picker.show_found)
        panel.runner.progressed.connect(picker.show_found)
        panel.runner.busy_changed.connect(picker.show_found)
        panel.runner.busy_changed.connect(self.setDisabled)
        self._update()

    def _update(self) -> None:
        kind = self._picker.kind.value
        self.setVisible(bool(self._source.channels) and kind != "delta")
        self.adjust_button.setVisible(kind == "find")

    def _start(self, rework: Rework) -> None:
        layers, selection = self._source.select()
        restoration = Restoration(selection, self._picker.read(), {"method": "auto", **self._encoding.read()})
        near = selection.at(position(self._panel.viewer, layers[0]))
        work = partial(rework, restoration, replace(self._picker.finding.read(), family="auto"), near)
        self._panel.start(layers, work, partial(self._adopt, self._source.channels, rework is varied))

    def _adopt(self, channels: Sequence[Channel], to_vary: bool, kernels: list[FoundPsf]) -> None:
        if channels != self._source.channels:
            self._panel.say("The blur was not kept, because another image has been chosen.")
            return
        names, said = self._source.names, by_channel(self._source.names, [each.words for each in kernels])
        if to_vary and not any(isinstance(kernel.psf, kc.psf.PsfField) for kernel in kernels):
            said = ["The blur is left as it was."]
        elif all(kernel.spec for kernel in kernels):
            self._picker.write([kernel.spec or "" for kernel in kernels], fitted=True)
        else:
            layers = self._as_layers(channels, kernels)
            for layer in layers:
                self._picker.take(layer)
            said += [f"It is in the hidden layer {layers[0].name!r}."] * (len(layers) == 1)
        self._panel.say("\n".join(said), blur_warnings(kernels, names))

    def _as_layers(self, channels: Sequence[Channel], kernels: Sequence[FoundPsf]) -> list[Image]:
        products = [
            psf_products(kernel.psf, self._source.voxel_size, channel, flat=True, words=kernel.words)
            for channel, kernel in zip(channels, kernels, strict=True)
        ]
        return [layer for layer in self._layers.put(products) if isinstance(layer, Image)]
