"""The Compare dock: several methods on one image, side by side."""

import os
from dataclasses import replace
from functools import partial
from typing import Any

import napari
from napari.layers import Image, Layer
from qtpy.QtWidgets import QCheckBox, QTreeWidgetItem

import krylov_core as kc
from krylov_batch.comparison import DEFAULT_METHODS, Contender, Run, compare, write_table

from ..controls.comparison import Curves, MethodList, Table
from ..controls.method import MethodPicker
from ..controls.psf import PsfPicker
from ..controls.sources import LayerChoice, SourcePicker, is_truth
from ..inputs.selection import Selection, full_resolution
from ..jobs.restoration import Restoration
from ..jobs.worker import Task
from ..parts.basics import Choice, Section, column, row
from ..parts.panel import Panel, keep_box
from ..parts.paths import ask_path
from ..results.layers import Output, ResultLayers


class ComparePanel(Panel):
    """Runs the ticked methods, and shows their layers, a table and their convergence."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        self._layers = ResultLayers(self.viewer, "compare")
        self._runs: list[Run] = []
        self._image_name = ""
        self.source = SourcePicker(self.viewer, "The blurred, noisy image.")
        truth_help = "The sharp, clean image, if you have it. It gives PSNR and SSIM."
        self.truth = LayerChoice(self.viewer, truth_help, self._is_truth, "None")
        self.source.add("Truth", self.truth)
        self.psf = PsfPicker(self.viewer, self.source)
        self.methods = MethodList()
        self.method = MethodPicker("Options")
        self.method.section.add(self.method.smoothness)
        self.side_by_side = QCheckBox("Side by side")
        self.side_by_side.setToolTip("Show each visible layer in its own cell of napari's grid.")
        self.side_by_side.setChecked(True)
        self.keep = keep_box()
        self.table, self.curves = Table(), Curves()
        self.axis = Choice({"By iteration": False, "By time": True}, "What the curves are drawn against.")
        self.save_button = self.button("Save the table…", self._ask_to_save, "Write it as CSV.")
        self._list = Section("Methods", self.methods)
        self._list.heading.setChecked(True)
        self._results = column(self.table, self.curves, row(self.axis, self.save_button))
        choices = row(self.side_by_side, self.keep)
        self.lay_out(self.source, self.psf, self._list, self.method, choices, self._results)
        self._results.hide()
        self.methods.itemChanged.connect(self._count)
        self.methods.itemClicked.connect(self._show_options)
        self.methods.tick(DEFAULT_METHODS)
        self.source.image.changed.connect(self.truth.guess_again)
        self.side_by_side.clicked.connect(self._arrange)
        self.axis.currentIndexChanged.connect(self._plot)
        self.viewer.events.theme.connect(self._plot)

    def run(self) -> None:
        layer, selection = self.source.select()
        psf = self.psf.read()
        restorations = [Restoration(selection, psf, self.method.read(name)) for name in self.methods.ticked]
        if not restorations:
            raise ValueError("no method is ticked; tick at least one under Methods")
        truth = self.truth.layer
        if truth is not None and not _alike(truth, layer):
            shapes = [tuple(full_resolution(each).shape) for each in (truth, layer)]
            raise ValueError(
                f"the truth has shape {shapes[0]} and the image {shapes[1]}; choose another truth, or None"
            )
        true_part = None if truth is None else replace(selection, data=full_resolution(truth))
        self._image_name = layer.name
        work = partial(_compare, restorations, true_part)
        self.start(layer, work, partial(self._show, layer, restorations[0]), self._tabulate)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table as CSV."""
        write_table(path, self._runs, self._image_name, overwrite=True)
        self.say(f"Saved the table as {os.path.basename(path)}.")

    def _ask_to_save(self) -> None:
        if path := ask_path(self, "save", "Tables (*.csv)", "comparison.csv"):
            self.save(path)

    def _is_truth(self, layer: Layer) -> bool:
        image = self.source.image.layer
        return image is not None and is_truth(layer) and _alike(layer, image)

    def _count(self) -> None:
        self._list.retitle(f"Methods: {len(self.methods.ticked)} ticked")

    def _show_options(self, item: QTreeWidgetItem) -> None:
        if item.text(0) in kc.METHODS:
            self.method.choice.value = item.text(0)

    def _tabulate(self, runs: list[Run]) -> None:
        self._runs = runs
        self._list.heading.setChecked(False)
        self._results.show()
        self.table.draw(runs)
        self._plot()

    def _plot(self, event: Any = None) -> None:
        if self._runs:
            self.curves.plot(self._runs, self.axis.value, self.viewer.theme)

    def _arrange(self) -> None:
        self.viewer.canvas.grid.enabled = self.side_by_side.isChecked()

    def _show(self, layer: Image, restoration: Restoration, runs: list[Run]) -> None:
        self._tabulate(runs)
        results = {run.result.settings["method"]: run.result for run in runs if run.result is not None}
        outputs = {
            name: Output(restoration.selection.unload(result.image), notes=restoration.notes(result))
            for name, result in results.items()
        }
        for made in self._layers.show(layer, restoration.selection, outputs, self.keep.isChecked()):
            made.name_overlay.visible, made.name_overlay.font_size = True, 10
        self._arrange()
        self.scroll_area.ensureWidgetVisible(self._results, 0, 0)
        doubts = [f"{run.label} did not run: {run.error}" for run in runs if run.error]
        doubts += [f"{name}: {warning}" for name, result in results.items() for warning in result.warnings]
        scored = [(run.psnr, run.label) for run in runs if run.psnr is not None]
        best = "The highest PSNR is that of {1}, {0:.2f} dB.".format(*max(scored)) if scored else ""
        self.say(best or "Done. With a truth layer, the table also gives PSNR and SSIM.", tuple(doubts))


def _alike(first: Image, second: Image) -> bool:
    return full_resolution(first).shape == full_resolution(second).shape


def _compare(restorations: list[Restoration], truth: Selection | None, task: Task) -> list[Run]:
    psf, selection = restorations[0].load_psf(), restorations[0].selection
    for restoration in restorations:
        restoration.require_room(psf.shape, results=len(restorations))
    image, keywords = (
        selection.load(),
        {restoration.settings["method"]: restoration.keywords for restoration in restorations},
    )

    def restore(method: str, **given: Any) -> kc.Result:
        return kc.restore(image, psf, **keywords[method] | given)

    def follow(progress: kc.Progress) -> bool:
        return task.report(progress.fraction, f"Running {progress.stage}…")

    contenders = [
        Contender(restoration.settings["method"], restoration.options) for restoration in restorations
    ]
    axis, clean = selection.channels["channel_axis"], None if truth is None else truth.load()
    runs: list[Run] = []
    for run in compare(restore, contenders, clean, channel_axis=axis, callback=follow):
        task.interim = runs = [*runs, run]
    return runs
