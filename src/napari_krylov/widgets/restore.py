"""The Restore dock: from a noisy layer to a restored one."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import napari
from napari.layers import Image
from qtpy.QtCore import QTimer

from krylov_batch.io import output_suffix
from krylov_core.host import Array

from ..controls.before_after import BeforeAfter
from ..controls.preview import Preview
from ..inputs.origin import file_of, stem_of
from ..inputs.selection import Selection
from ..jobs.as_text import file_axes_flag, flags, python_call
from ..jobs.blur import Unknown
from ..jobs.restoration import Restoration, Restored
from ..jobs.saving import ResultFile
from ..jobs.wording import blur_warnings, details, headline
from ..jobs.worker import TooLarge
from ..notes import notes
from ..qt.basics import Choice, Form, row
from ..qt.panel import keep_box
from ..qt.paths import ask_path
from ..results.layers import Output, ResultLayers
from ..results.stand_ins import stand_ins
from .batch import BatchPanel
from .restoring import RestoringPanel

_TYPES = {"As the input": False, "32-bit float": True}
_RESULT_FILES = "Images (*.tif *.tiff *.png *.jpg *.jpeg *.npy *.fits);;All files (*)"


class RestorePanel(RestoringPanel):
    """Open an image, and press Restore."""

    title = "Restore"

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        source_help = "The blurred, noisy image: the selected layer. Its pixels are never changed."
        super().__init__(napari_viewer, "Restore", source_help, ("plane", "planes", "volume"))
        self._layers = ResultLayers(self.viewer, "restore")
        self._evolving = ResultLayers(self.viewer, "progress", "passing")
        self.preview = Preview(self.viewer, self.describe)
        self._summary = ""
        self.keep = keep_box()
        self.before_after = BeforeAfter(self.viewer)
        result_help = "Write the result in the format and type of its input, with its metadata."
        self.result_button = self.button("Save result…", self._ask_to_save_result, result_help)
        self.result_type = Choice(_TYPES, "What Save result writes. Whole numbers are rounded and clipped.")
        batch_help = "Restore the whole image tile by tile, into a folder on disk."
        self.batch_button = self.button("Send to Batch", self.send_to_batch, batch_help)
        self.batch_offer = self.button("Send to Batch", self.send_to_batch, batch_help)
        saving = Form()
        saving.add("Result type", self.result_type)
        for part in (self.batch_button, saving):
            self.sharing.add(part)
        controls = (self.source, self.psf, self.method.smoothness, self.preview, self.keep, self.method)
        footer = (self.batch_offer, row(self.before_after, self.result_button))
        self.lay_out(*controls, self.sharing, footer=footer)
        self.batch_offer.hide()
        for control in (self.psf, self.method):
            control.changed.connect(self.preview.refresh)
        for signal in (self.preview.runner.progressed, self.preview.runner.busy_changed):
            signal.connect(self.psf.show_found)
        self.source.replaced.connect(self._drop_summary)
        self.source.replaced.connect(self._offer_saving)
        for emitter in (self.viewer.layers.events.inserted, self.viewer.layers.events.removed):
            emitter.connect(self._offer_saving)
        self.closed.connect(self.preview.stop)
        self.closed.connect(self.before_after.release_key)
        self._offer_saving()

    def run(self) -> None:
        layers, restoration = self.describe()
        self.preview.stop()
        on_result = partial(self._show, layers, self.source.names, restoration, self.found, self.psf.borrowed)
        self.start(
            layers, restoration.run, on_result, partial(self._show_evolving, layers, restoration.selection)
        )

    def save_result(self, path: str | os.PathLike[str]) -> None:
        """Write the chosen image's result."""
        work = partial(self._result_file().write, os.fspath(path), self.result_type.value)
        self.start((), work, lambda said: self.say(*said))

    def python(self) -> str:
        return python_call(*self.describe())

    def command(self) -> tuple[list[str], list[str]]:
        layers, restoration = self.describe()
        layer = layers[0]
        whole = self.source.select("volume" if self.source.ndim == 3 else "planes")[1]
        path, remarks = file_of(layer), []
        if path is None:
            path = "image.tif"
            remarks.append(
                f"Save the image {layer.name!r}{', with its channels,' * (len(layers) > 1)} as {path} first."
            )
        if whole.size > restoration.selection.size:
            remarks.append("It restores every plane.")
        if whole.channel_index is not None:
            remarks.append("It restores every channel.")
        target = Path(path).with_name(f"{stem_of(path)}-restored{output_suffix(path)}")
        settings = file_axes_flag(layer, whole) | replace(restoration, selection=whole).keywords
        if isinstance(restoration.blur, Unknown):
            stated = restoration.blur.recording
            if self.source.ndim == 3 or restoration.blur.uses_optics:
                settings["spacing"] = stated.spacing(stated.axes)
            if self.source.ndim == 2 and "z" in whole.letters:
                remarks.append("If the file states a Z step, it finds the blur of the volume.")
        return ["krylov", "restore", path, str(target), *flags(settings)], remarks

    def send_to_batch(self) -> None:
        """Open the Batch dock with this one's choices."""
        self.method.read()  # A wrong option is reported here, rather than dropped on the way.
        self.open_dock(BatchPanel).copy_from(self)

    def fail(self, error: Exception) -> None:
        super().fail(error)
        self.batch_offer.setVisible(isinstance(error, TooLarge | MemoryError))

    def _results(self) -> list[Image]:
        """The result of each chosen layer that has one: that on view, or else the newest."""
        results = []
        for layer in self.source.layers:
            own = [each for each in stand_ins(self.viewer.layers, layer) if notes(each)["tool"] == "restore"]
            results += sorted(own, key=lambda each: each.visible)[-1:]
        return results

    def _result_file(self) -> ResultFile:
        results = self._results()
        if len(results) < max(len(self.source.layers), 1) or len({each.data.shape for each in results}) > 1:
            raise ValueError("this image, or one of its channels, has no result yet; press Restore first")
        return ResultFile.of(self.source.channels, results)

    def _offer_saving(self, event: Any = None) -> None:
        self.result_button.setEnabled(bool(self._results()))

    def _ask_to_save_result(self) -> None:
        if path := ask_path(self, "save", _RESULT_FILES, self._result_file().suggested_path):
            self.save_result(path)

    def _drop_summary(self) -> None:
        """What was found in one image must not stand under the name of another."""
        if self.status.text() == self._summary:
            self.say("")

    def _show_busy(self, busy: bool) -> None:
        self.batch_offer.hide()
        if all(layer in self.viewer.layers for layer in self._sources):
            self._clear_evolving()
        else:
            # napari may be part way through removing several layers, the evolving one among them.
            QTimer.singleShot(0, self._clear_evolving)
        super()._show_busy(busy)

    def _clear_evolving(self) -> None:
        self._evolving.clear()

    def _show_evolving(self, layers: list[Image], selection: Selection, image: Array) -> None:
        self._evolving.show(layers, selection, {"restoring": Output(selection.unload(image))})

    def _show(
        self,
        layers: list[Image],
        names: list[str],
        restoration: Restoration,
        found: dict[str, Any],
        warnings: list[str],
        restored: Restored,
    ) -> None:
        result, unload = restored.result, restoration.selection.unload
        recorded, noisy = restoration.notes(result), unload(restored.noisy)
        outputs = {"noisy": Output(noisy, visible=False, notes=recorded)}
        if result.filtered is not None:
            outputs["filtered"] = Output(unload(result.filtered), visible=False, notes=recorded)
        outputs["restored"] = Output(unload(result.image), notes=recorded, before=noisy)
        if result.impulses is not None:
            outputs["impulses"] = Output(unload(result.impulses), visible=False, mask=True, notes=recorded)
        # Showing the result selects it, which is no change of the user's.
        unchanged = found is self.found
        self._layers.show(layers, restoration.selection, outputs, self.keep.isChecked())
        if unchanged:
            self.found = dict(recorded["settings"])
        warnings = [*warnings, *blur_warnings(restored.kernels, names), *result.warnings]
        self.say(headline(restoration, restored, names), warnings, details(restored, names))
        self._summary = self.status.text()
