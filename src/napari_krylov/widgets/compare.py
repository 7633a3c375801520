"""The Compare dock: several methods, or one at several settings, side by side on one image."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import napari
import numpy as np
from napari.layers import Image, Layer
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QCheckBox, QTreeWidgetItem

import krylov_core as kc
from krylov_batch.comparison import Contender, Run, write_table
from krylov_batch.io import atomic

from ..controls.blur.picker import PsfPicker
from ..controls.blur.tools import PsfTools
from ..controls.curves import Curves
from ..controls.layer_choice import LayerChoice
from ..controls.method import MethodPicker
from ..controls.score_table import MethodList, Table
from ..controls.sources import SourcePicker
from ..controls.sweep import Sweep
from ..inputs.origin import full_resolution
from ..inputs.roles import belongs, is_free, is_truth
from ..jobs.comparing import History, compare_all, suited_methods, write_histories
from ..jobs.judging import card_of
from ..jobs.restoration import Restoration
from ..jobs.wording import blur_warnings, light
from ..jobs.worker import Runner
from ..notes import identity
from ..qt.basics import Choice, Form, Section, column, row
from ..qt.panel import Panel, keep_box
from ..qt.paths import ask_path
from ..results.layers import Output, ResultLayers
from ..results.stand_ins import set_visible, show_before

_MODES = {"Several methods": "methods", "Settings of one method": "settings"}
_CAPTION_POINTS, _CAPTION_MARGINS = (5, 8), 16
_TABLES = "Tables (*.csv)"


class ComparePanel(Panel):
    """Runs the contenders, and shows their layers, a table and their convergence."""

    title = "Compare"

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        self._layers = ResultLayers(self.viewer, "compare", "beside")
        self._runs: list[tuple[Run, History]] = []
        self._image_name = self._source = ""
        self.source = SourcePicker(self.viewer, "The blurred, noisy image or channel.", one_channel=True)
        truth_help = "The sharp, clean image, if you have it. It gives the error, PSNR and SSIM."
        self.truth = LayerChoice(self.viewer, truth_help, self._is_truth, "None")
        self.source.add("Truth", self.truth)
        self.psf = PsfPicker(self.viewer, self.source)
        self.mode = Choice(_MODES, "What differs from one run to the next.")
        self.methods = MethodList()
        self.method = MethodPicker("Options")
        self.method.section.add(self.method.smoothness)
        self.source.add_encoding(self.method.encoding)
        self.source.span(self.method.encoding)
        self.tools = PsfTools(self, self.source, self.psf, self.method.encoding)
        self.sweep = Sweep(self.method)
        self.side_by_side = QCheckBox("Side by side")
        self.side_by_side.setToolTip("Show each visible layer in its own cell of napari's grid.")
        self.side_by_side.setChecked(True)
        self.keep = keep_box()
        self.table, self.curves = Table(), Curves(self.viewer)
        self.save_button = self.button("Save table…", self._ask_to_save, "Write a row a run, as CSV.")
        curves_help = "Write every quantity at each iteration, as CSV."
        self.curves_button = self.button("Save curves…", self._ask_to_save_curves, curves_help)
        self.figure_button = self.button("Save figure…", self._ask_to_save_figure, "As PNG, SVG or PDF.")
        self.suiting = Runner(self)
        self._suggested = self.methods.ticked
        self._list = Section("Methods", self.methods)
        self._list.heading.setChecked(True)
        self._results = column(
            self.table, self.curves, row(self.save_button, self.curves_button, self.figure_button)
        )
        mode = Form()
        mode.add("Compare", self.mode)
        contenders = (mode, self._list, self.sweep, self.method)
        self.lay_out(self.source, self.psf, *contenders, row(self.side_by_side, self.keep), self._results)
        self._results.hide()
        self.methods.itemChanged.connect(self._count)
        self.methods.itemClicked.connect(self._show_options)
        self._suggest(["auto"])
        self.mode.currentIndexChanged.connect(self._show_mode)
        for slot in (self.truth.guess_again, self.drop_status, self._results.hide, self._suit_noise):
            self.source.replaced.connect(slot)
        self.side_by_side.clicked.connect(self._arrange)
        # The grid's cells and the dock's table take their sizes in the next turn of the event loop.
        self._settling = QTimer(self)
        self._settling.setSingleShot(True)
        self._settling.setInterval(50)
        self._settling.timeout.connect(self._fit)
        self._show_mode()
        self._suit_noise()

    def run(self) -> None:
        (layer,), selection = self.source.select()
        blur = self.psf.read()
        restorations = {
            label: Restoration(selection, blur, each) for label, each in self._contenders().items()
        }
        truth = self.truth.layer
        if truth is not None and not _alike(truth, layer):
            shapes = [tuple(full_resolution(each).shape) for each in (truth, layer)]
            raise ValueError(
                f"the truth has shape {shapes[0]} and the image {shapes[1]}; choose another truth, or None"
            )
        true_part = None if truth is None else replace(selection, arrays=(full_resolution(truth),))
        self._image_name = layer.name
        work = partial(compare_all, restorations, true_part)
        self.start(
            [layer], work, partial(self._show, layer, next(iter(restorations.values()))), self._tabulate
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table as CSV."""
        write_table(path, [run for run, _ in self._runs], self._image_name, overwrite=True)
        self.say(f"Saved the table as {os.path.basename(path)}.")

    def save_curves(self, path: str | os.PathLike[str]) -> None:
        """Write every iteration of every run as CSV."""
        write_histories(path, self._runs)
        self.say(f"Saved the curves as {os.path.basename(path)}.")

    def save_figure(self, path: str | os.PathLike[str]) -> None:
        """Write the plot as it is shown, in the format that the name calls for."""
        with atomic(path, overwrite=True) as file:
            self.curves.figure.savefig(file, format=os.path.splitext(path)[1][1:] or "png", dpi=300)
        self.say(f"Saved the figure as {os.path.basename(path)}.")

    def _suit_noise(self) -> None:
        if self.source.channels and self.methods.ticked == self._suggested:
            self.suiting.start(partial(suited_methods, self.source.select("plane")[1]), self._suggest)

    def _suggest(self, names: Sequence[str]) -> None:
        """Tick these, unless the user has ticked others."""
        if self.methods.ticked == self._suggested:
            self.methods.tick(names)
            self._suggested = self.methods.ticked

    def _contenders(self) -> dict[str, dict[str, Any]]:
        """The keywords of `restore`, by label."""
        if self.mode.value == "settings":
            return self.sweep.read()
        if not self.methods.ticked:
            raise ValueError("no method is ticked; tick at least one under Methods")
        contenders = {}
        for name in self.methods.ticked:
            settings, own = self.method.read(name), [spec.name for spec in kc.METHODS[name].option_specs]
            contenders[Contender(name, {key: settings[key] for key in own if key in settings}).label] = (
                settings
            )
        return contenders

    def _ask_to_save(self) -> None:
        if path := ask_path(self, "save", _TABLES, "comparison.csv"):
            self.save(path)

    def _ask_to_save_curves(self) -> None:
        if path := ask_path(self, "save", _TABLES, "curves.csv"):
            self.save_curves(path)

    def _ask_to_save_figure(self) -> None:
        if path := ask_path(self, "save", "Figures (*.png *.svg *.pdf)", "curves.png"):
            self.save_figure(path)

    def _is_truth(self, layer: Layer) -> bool:
        image = self.source.image.layer
        if image is None or not is_truth(layer) or not _alike(layer, image):
            return False
        return is_free(layer) or belongs(layer, image, self.viewer.layers)

    def _count(self) -> None:
        self._list.retitle(f"Methods: {len(self.methods.ticked)} ticked")

    def _show_mode(self) -> None:
        self._list.setVisible(self.mode.value == "methods")
        self.sweep.setVisible(self.mode.value == "settings")

    def _show_options(self, item: QTreeWidgetItem) -> None:
        if item.text(0) in kc.METHODS:
            self.method.choice.value = item.text(0)

    def _tabulate(self, runs: list[tuple[Run, History]]) -> None:
        self._runs = runs
        self._list.heading.setChecked(False)
        self._results.show()
        self.table.draw([run for run, _ in runs])
        self.curves.draw(runs)
        # Qt passes a new height up by one level in each turn of its loop, and draws the overlap meanwhile.
        for part in (self.curves, self._results, self.scroll_area.widget()):
            if part is not None and (layout := part.layout()) is not None:
                layout.activate()

    def _arrange(self) -> None:
        self.viewer.canvas.grid.enabled = self.side_by_side.isChecked()
        self._settling.start()

    def _fit(self) -> None:
        layers = self.viewer.layers
        captioned = [layer for layer in layers if identity(layer) == self._source or self._layers.owns(layer)]
        self.viewer.fit_to_view(layers=[layer for layer in layers if layer.visible] or None)
        room = self.viewer.canvas.viewbox_size(layers)[1] - _CAPTION_MARGINS
        longest = max((len(layer.name) for layer in captioned if self._layers.owns(layer)), default=1)
        for layer in captioned:
            # A letter is about as many pixels wide as its font has points.
            layer.name_overlay.font_size = float(np.clip(room / longest, *_CAPTION_POINTS))
            layer.name_overlay.visible = self.side_by_side.isChecked()
        if (bar := self.scroll_area.verticalScrollBar()) is not None:
            bar.setValue(self._results.y())

    def _show(self, layer: Image, restoration: Restoration, made: list[tuple[Run, History]]) -> None:
        self._tabulate(made)
        runs = [run for run, _ in made if run.result or run.error]
        results = {run.label: run.result for run in runs if run.result is not None}
        outputs = {
            label: Output(
                restoration.selection.unload(result.image),
                notes=restoration.notes(result)
                | {"card": card_of({"Method": label}, result.warnings, result.summary)},
            )
            for label, result in results.items()
        }
        show_before(self.viewer.layers)
        set_visible(layer, True)
        self._layers.show([layer], restoration.selection, outputs, self.keep.isChecked())
        self._source = identity(layer)
        self._arrange()
        found = self.psf.found
        warnings = blur_warnings(found, [layer.name])
        warnings += [f"{run.label} did not run: {run.error}" for run in runs if run.error]
        for warning in dict.fromkeys(each for result in results.values() for each in result.warnings):
            whose = [label for label, result in results.items() if warning in result.warnings]
            warnings.append(warning if len(whose) == len(runs) > 1 else f"{', '.join(whose)}: {warning}")
        scored = [(run.psnr, run.label) for run in runs if run.psnr is not None]
        best = "The highest PSNR is that of {1}, {0:.2f} dB.".format(*max(scored)) if scored else ""
        said = best or "Done. With a truth layer, the table also gives PSNR and SSIM."
        said = "".join(f"{kernel.words}. " for kernel in found) + said
        if cut := [label for label, result in results.items() if result.stop_reason == "max_iterations"]:
            said += f"\nStopped at the limit of steps: {', '.join(cut)}."
        self.say("\n".join([said, *light(restoration.selection, restoration.keywords)]), warnings)


def _alike(first: Image, second: Image) -> bool:
    return full_resolution(first).shape == full_resolution(second).shape
