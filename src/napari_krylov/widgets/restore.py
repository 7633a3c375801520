"""The Restore dock: from a noisy layer to a restored one."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import napari
from napari.layers import Image
from qtpy.QtCore import QTimer, QUrl
from qtpy.QtGui import QDesktopServices

from krylov_batch.io import output_suffix
from krylov_core.host import Array, mixed

from ..controls.before_after import BeforeAfter
from ..controls.history import Entry, History
from ..controls.inspect.inspector import Inspector
from ..controls.preview import Preview
from ..controls.recording import Combining
from ..inputs.origin import file_of, stem_of
from ..inputs.psf_sources import PsfSource, from_found
from ..inputs.recording import voxel_size
from ..inputs.selection import Selection
from ..jobs.as_text import file_axes_flag, flags, python_call, require_plain
from ..jobs.blur import Unknown
from ..jobs.judging import Judged, card_on, judge
from ..jobs.restoration import Restoration
from ..jobs.saving import ResultFile, write_report
from ..jobs.worker import TooLarge
from ..notes import notes
from ..qt.basics import Choice, Form, column, row
from ..qt.card import CardView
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
        region_help = "Restore all that lies behind the rectangle, and nothing else."
        self.region_button = self.button("Restore this region", partial(self.run, True), region_help)
        self.preview.span(self.region_button)
        self.combining = Combining(self.viewer)
        self.recording.add(self.combining)
        self.history, self.inspector = History(self.viewer), Inspector(self)
        self.inspect_button = self.button(
            "Inspect", self._turn_page, "A curtain, sections, a profile and tests."
        )
        self.inspect_button.setCheckable(True)
        self.report_button = self.button("Report…", self._ask_to_report, "Write a page about this result.")
        self.card = CardView(row(self.history, self.inspect_button, self.report_button))
        self._judged: Image | None = None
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
        for part in (self.batch_button, saving, self.keep):
            self.sharing.add(part)
        sliders = (self.method.smoothness, self.method.amount)
        self._choices = column(
            self.source, self.psf, *sliders, self.preview, self.recording, self.method, self.sharing
        )
        footer = (self.card, self.batch_offer, row(self.before_after, self.result_button))
        self.lay_out(self._choices, self.inspector, footer=footer)
        self.batch_offer.hide()
        self.inspector.hide()
        # napari may be part way through a change of its layers when it reports one.
        self._soon = QTimer(self)
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self._follow)
        for control in (self.psf, self.method, self.combining):
            control.changed.connect(self.preview.refresh)
            control.changed.connect(self._follow_soon)
        for signal in (self.preview.runner.progressed, self.preview.runner.busy_changed):
            signal.connect(self.psf.show_found)
        for signal in (self.preview.switch.toggled, self.preview.region.currentIndexChanged):
            signal.connect(self._follow_soon)
        layers = self.viewer.layers
        for emitter in (layers.events.inserted, layers.events.removed, layers.selection.events.changed):
            emitter.connect(self._follow_soon)
        self.method.amount.box.valueChanged.connect(self._remix)
        self.source.replaced.connect(self._stop_combining)
        self.history.activated.connect(self._bring_back)
        for slot in (
            self.preview.stop,
            self.before_after.release_key,
            self.inspector.put_away,
            self._soon.stop,
        ):
            self.closed.connect(slot)
        self._follow()

    def describe(self) -> tuple[list[Image], Restoration]:
        layers, restoration = super().describe()
        return layers, replace(restoration, frames=self.combining.frames(layers, restoration.selection))

    def run(self, in_region: bool = False) -> None:
        layers, restoration = self.describe()
        if in_region:
            restoration = replace(restoration, part=self.preview.drawn(layers[0], restoration.selection))
        if "amount" in restoration.settings and not _mixes(restoration):
            raise ValueError("the input cannot be mixed into other pixels than its own; set Amount to 100%")
        self.preview.stop()
        work = partial(judge, restoration, self.source.names, self.source.voxel_size, self.psf.borrowed)
        entry = partial(Entry, layers, restoration, self._chosen(), self._bookmark())
        evolving = partial(self._show_evolving, layers, restoration.part or restoration.selection)
        self.start(layers, work, partial(self._finish, entry), evolving)

    def save_result(self, path: str | os.PathLike[str]) -> None:
        """Write the chosen image's result."""
        work = partial(self._result_file().write, os.fspath(path), self.result_type.value)
        self.start((), work, lambda said: self.say(*said))

    def save_report(self, path: str | os.PathLike[str], then: Callable[[str], object] = str) -> None:
        """Write the report on the card's result, as HTML or JSON, and `then` pass on its path."""
        if (entry := self.history.of(self._judged)) is None or entry.restoration.frames:
            raise ValueError("there is no run to report on; press Restore first")

        def written(_: object) -> None:
            self.say(f"Saved the report as {os.path.basename(path)}.")
            then(os.path.abspath(path))

        layer, box = entry.layers[0], entry.judged.restored.selection
        names = self.source.names if entry.layers == self.source.layers else []
        self.start(
            (),
            partial(write_report, path, entry.judged, layer.name, names, voxel_size(layer, box.spatial)),
            written,
        )

    def python(self) -> str:
        return python_call(*self.describe())

    def command(self) -> tuple[list[str], list[str]]:
        layers, restoration = self.describe()
        require_plain(restoration)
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
        settings |= {
            name: value for name, value in self.method.recording.read().items() if name != "upsample"
        }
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
        """The result of each chosen layer that has one: that on the card, or on view, or else the newest."""
        results, number = [], None if self._judged is None else notes(self._judged).get("entry")
        for layer in self.source.layers:
            own = [each for each in stand_ins(self.viewer.layers, layer) if notes(each)["tool"] == "restore"]
            results += sorted(own, key=lambda each: (notes(each)["entry"] == number, each.visible))[-1:]
        return results

    def _result_file(self) -> ResultFile:
        results = self._results()
        if len(results) < max(len(self.source.layers), 1) or len({each.data.shape for each in results}) > 1:
            raise ValueError("this image, or one of its channels, has no result yet; press Restore first")
        entry = self.history.of(results[0])
        if self._is_outdated(results[0]):
            raise ValueError(
                "the result is out of date; press Restore, or bring back its settings on its card"
            )
        return ResultFile.of(self.source.channels, results, entry.judged if entry else None)

    def _saved_psfs(self) -> tuple[PsfSource, ...]:
        entry = self.history.of(self._judged)
        if "upsample" not in self.method.recording.read():
            return super()._saved_psfs()
        if entry is None or not self.found:
            raise ValueError("the PSF for finer pixels comes from a run; press Restore first")
        return tuple(from_found(kernel, None) for kernel in entry.judged.restored.kernels)

    def _chosen(self) -> Any:
        """All that the controls say that needs a new run when it changes; None while one is wrong."""
        try:
            _, restoration = self.describe()
        except (TypeError, ValueError):
            return None
        blur, selection = restoration.blur, restoration.selection
        psf_layers = self.psf.layers.read() if self.psf.kind.value == "layer" else []
        arrays = [*selection.arrays, *(layer.data for layer in psf_layers)]
        asked = (blur.family, blur.recording) if isinstance(blur, Unknown) else psf_layers or blur.name
        settings = {name: value for name, value in restoration.settings.items() if name != "amount"}
        # Turning the view to look at a result is no change.
        part = (self.source.scope, selection.channel_index, len(restoration.frames))
        return [*map(id, arrays)], asked, settings, part

    def _bookmark(self) -> Callable[[], None]:
        """A function that makes today's choices again."""
        boxes = (self.source.together, self.source.stack, self.combining.choice)
        values, frames = [box.value for box in boxes], self.combining.layers
        settings, choose_blur = self.method.read(), self.psf.bookmark()

        def choose() -> None:
            self.method.write(settings)
            choose_blur()
            for box, value in zip(boxes, values, strict=True):
                box.value = value
            self.combining.layers = frames

        return choose

    def _is_outdated(self, result: Image | None, remixed: bool = False) -> bool:
        """Whether the controls no longer describe a result, even once it is `remixed` by the amount."""
        entry = self.history.of(result)
        if result is None or entry is None or not set(entry.layers) & set(self.source.layers):
            return False
        as_mixed = notes(result)["settings"].get("amount", 1) == self.method.amount.value
        return not (as_mixed or (remixed and _mixes(entry.restoration))) or entry.choices != self._chosen()

    def _remix(self) -> None:
        entry = self.history.of(self._judged)
        if entry and entry.layers == self.source.layers and not self._is_outdated(self._judged, True):
            if entry.amount != self.method.amount.value:
                self._show(entry, keep=False)
            self._follow_soon()

    def _follow_soon(self, *_: Any) -> None:
        self._soon.start(0)

    def _follow(self) -> None:
        """Bring the card and the inspector to the selected result, or else to the chosen image's."""
        active, last = self.viewer.layers.selection.active, self._judged
        is_judged = active is not None and "card" in notes(active)
        self._judged = active if is_judged else last if last in self._results() else None
        results = self._results()
        own = [each for each in results if each in stand_ins(self.viewer.layers, self.source.image.layer)]
        is_tool = active is not None and bool(notes(active))
        if not is_judged and not (is_tool and self._judged is not None):
            self._judged = next(iter(own or results), None)
        entry = self.history.of(self._judged)
        outdated = self._is_outdated(self._judged)
        if entry and not outdated and entry.layers == self.source.layers:
            self.found = dict(notes(self._judged)["settings"])
        self.card.draw(card_on(self._judged) or card_on(active), outdated)
        self.history.list_beside(entry)
        self.history.setVisible(entry is not None)
        self.inspect_button.setEnabled(self._judged is not None)
        self.report_button.setEnabled(entry is not None and not entry.restoration.frames)
        self.run_button.setText("Restore again" if outdated else "Restore")
        self.result_button.setEnabled(bool(results) and not outdated)
        self.region_button.setVisible(
            self.preview.switch.isChecked() and self.preview.region.value == "drawn"
        )
        self.inspector.follow(results, self._judged, entry)
        if self._judged is None and self.inspect_button.isChecked():
            self.inspect_button.click()

    def _turn_page(self) -> None:
        inspecting = self.inspect_button.isChecked()
        self.inspect_button.setText("Settings" if inspecting else "Inspect")
        self._choices.setVisible(not inspecting)
        self.inspector.setVisible(inspecting)
        if inspecting:
            self.preview.stop()
        else:
            self.inspector.put_away()

    def _stop_combining(self) -> None:
        if self.source.image.layer not in self.combining.layers:
            self.combining.choice.value = ""

    def _bring_back(self) -> None:
        entry, self._judged = self.history.chosen, None
        entry.choose()
        self.method.amount.box.setValue(100 * entry.amount)
        self._show(entry, keep=False)
        self._follow()

    def _ask_to_report(self) -> None:
        start = (
            f"{stem_of(self._result_file().suggested_path)}.html" if self.result_button.isEnabled() else ""
        )
        if path := ask_path(self, "save", "Reports (*.html *.json)", start or "report.html"):
            self.save_report(path, lambda path: QDesktopServices.openUrl(QUrl.fromLocalFile(path)))

    def _ask_to_save_result(self) -> None:
        if path := ask_path(self, "save", _RESULT_FILES, self._result_file().suggested_path):
            self.save_result(path)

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

    def _finish(self, make: Callable[[Judged], Entry], judged: Judged) -> None:
        self.history.add(entry := make(judged))
        self._show(entry, self.keep.isChecked())
        self.say("")
        self._follow()

    def _show(self, entry: Entry, keep: bool) -> None:
        restored, card = entry.judged.restored, entry.judged.card
        result, unload = restored.result, restored.selection.unload
        entry.amount = self.method.amount.value if _mixes(entry.restoration) else 1.0
        recorded: dict[str, Any] = entry.restoration.notes(result) | {"entry": entry.number, "card": card}
        if entry.amount < 1:
            recorded["settings"] = recorded["settings"] | {"amount": entry.amount}
            recorded["card"] = card | {
                "rows": card["rows"] | {"Amount": f"{entry.amount:.0%}, after the above"}
            }
        image = unload(mixed(restored.noisy, result.image, entry.amount), restored.finer)
        outputs = {
            "restored": Output(image, notes=recorded, before=unload(restored.noisy), finer=restored.finer)
        }
        if result.filtered is not None and result.impulses is not None:
            filtered = Output(unload(result.filtered), visible=False, notes=recorded)
            impulses = Output(unload(result.impulses), visible=False, mask=True, notes=recorded)
            outputs = {"filtered": filtered, **outputs, "impulses": impulses}
        shown = self._layers.show(entry.layers, restored.selection, outputs, keep)
        self._judged = [layer for layer in shown if notes(layer)["role"] == "restored"][-1]


def _mixes(restoration: Restoration) -> bool:
    """Whether the result lies on the input's own pixels."""
    settings = restoration.settings
    shifted = any("shift" in own for own in (settings, *settings.get("channels", ())))
    return not (restoration.frames or shifted or "align_channels" in settings or max(restoration.finer) > 1)
