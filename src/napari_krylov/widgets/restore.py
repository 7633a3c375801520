"""The Restore dock: from a noisy layer to a restored one."""

from functools import partial
from pathlib import Path
from typing import Any

import napari
from napari.layers import Image
from qtpy.QtCore import QTimer

import krylov_core as kc
from krylov_core.host import Array

from ..controls.preview import Preview
from ..inputs.psf_sources import file_of
from ..inputs.selection import Selection
from ..jobs.as_text import flags, python_call
from ..jobs.restoration import Restoration, TooLarge
from ..jobs.worker import Task
from ..parts.panel import keep_box
from ..results.layers import Output, ResultLayers
from .restoring import RestoringPanel


class RestorePanel(RestoringPanel):
    """Choose an image and its blur, and press Run."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(
            napari_viewer, "The blurred, noisy image. It is never changed.", ("plane", "planes", "volume")
        )
        self._layers = ResultLayers(self.viewer, "restore")
        self._evolving = ResultLayers(self.viewer, "progress")
        self.preview = Preview(self.viewer, self.describe)
        self._summary = ""
        self.keep = keep_box()
        batch_help = "Restore the whole image tile by tile, into a folder on disk."
        self.batch_button = self.button("Send to Batch", self.send_to_batch, batch_help)
        self.batch_offer = self.button("Send to Batch", self.send_to_batch, batch_help)
        self.sharing.add(self.batch_button)
        controls = (self.source, self.psf, self.method.smoothness, self.preview, self.keep, self.method)
        self.lay_out(*controls, self.sharing, footer=(self.batch_offer,))
        self.batch_offer.hide()
        for control in (self.psf, self.method):
            control.changed.connect(self.preview.refresh)
        self.source.image.changed.connect(self._drop_summary)
        self.closed.connect(self.preview.stop)

    def run(self) -> None:
        layer, restoration = self.describe()
        self.preview.stop()
        on_interim = partial(self._show_evolving, layer, restoration.selection)
        self.start(
            layer,
            partial(_restore, restoration),
            partial(self._show, layer, restoration, self.found),
            on_interim,
        )

    def python(self) -> str:
        return python_call(*self.describe())

    def command(self, psf: str) -> tuple[list[str], list[str]]:
        layer, restoration = self.describe()
        whole = Selection.of(
            self.viewer, layer, "volume" if self.source.ndim == 3 else "planes", self.source.depth_axis.value
        )
        path, remarks = file_of(layer), []
        if path is None:
            path = "image.tif"
            remarks.append(f"Save the layer {layer.name!r} as {path} first.")
        if whole.size > restoration.selection.size:
            remarks.append("It restores every plane.")
        target = Path(path).with_name(f"{Path(path).stem}-restored.tif")
        settings = (
            {"axes": whole.letters.upper().replace("C", "S" if layer.rgb else "C")} if layer.ndim > 2 else {}
        )
        settings |= Restoration(whole, restoration.psf, restoration.settings).keywords
        return ["krylov", "restore", path, str(target), "--psf", psf, *flags(settings)], remarks

    def send_to_batch(self) -> None:
        """Open the Batch dock with this one's choices."""
        self.method.read()  # A wrong option is reported here, rather than dropped on the way.
        self.open_dock("Batch").copy_from(self)

    def fail(self, error: Exception) -> None:
        super().fail(error)
        self.batch_offer.setVisible(isinstance(error, TooLarge | MemoryError))

    def _drop_summary(self) -> None:
        """What was found in one image must not stand under the name of another."""
        if self.status.text() == self._summary:
            self.say("")

    def _show_busy(self, busy: bool) -> None:
        self.batch_offer.hide()
        if self._source is None or self._source in self.viewer.layers:
            self._clear_evolving()
        else:
            # napari may be part way through removing several layers, the evolving one among them.
            QTimer.singleShot(0, self._clear_evolving)
        super()._show_busy(busy)

    def _clear_evolving(self) -> None:
        self._evolving.clear()

    def _show_evolving(self, layer: Image, selection: Selection, image: Array) -> None:
        self._evolving.show(layer, selection, {"restoring": Output(selection.unload(image))})

    def _show(
        self, layer: Image, restoration: Restoration, found: dict[str, Any], made: tuple[Array, kc.Result]
    ) -> None:
        noisy, result = made
        notes = restoration.notes(result)
        found.clear()
        found.update(notes["settings"])

        def output(image: Array, visible: bool = True, mask: bool = False) -> Output:
            return Output(restoration.selection.unload(image), visible, mask, notes)

        outputs = {"noisy": output(noisy)}
        if result.filtered is not None:
            outputs["filtered"] = output(result.filtered, visible=False)
        outputs["restored"] = output(result.image)
        if result.impulses is not None:
            outputs["impulses"] = output(result.impulses, visible=False, mask=True)
        self._layers.show(layer, restoration.selection, outputs, self.keep.isChecked())
        self.say(result.summary, result.warnings)
        self._summary = self.status.text()


def _restore(restoration: Restoration, task: Task) -> tuple[Array, kc.Result]:
    task.report(None, "Reading the image…")
    return restoration.restore(task.watch)
