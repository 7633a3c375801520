"""The Batch dock: restore an image of any size tile by tile, and open the result lazily."""

import os
from functools import partial
from pathlib import Path
from typing import Any

import napari
from napari.layers import Image
from qtpy.QtWidgets import QCheckBox, QLineEdit

import krylov_batch
from krylov_batch import BatchProgress, BatchReport, RestoredImage
from krylov_batch.output.target import Target
from krylov_batch.run.wording import duration

from ..inputs.psf_sources import file_of, layer_expression
from ..inputs.selection import Selection
from ..jobs.as_text import flags, python_lines
from ..jobs.restoration import Restoration
from ..jobs.worker import Task
from ..parts.basics import Choice, Form, Section, number, row
from ..parts.paths import PathField
from ..results.layers import ResultLayers
from ..results.stores import lazy_outputs
from .restoring import RestoringPanel

_STAGES = {
    "checking": "Checking the finished tiles",
    "calibrating": "Choosing the settings",
    "restoring": "Restoring tiles",
    "blending": "Blending tiles",
    "pyramid": "Building the pyramid",
}
_TYPES = ("float32", "uint16", "uint8")


class BatchPanel(RestoringPanel):
    """Sends an image layer or a path to the Dask runner. It opens with the choices of the Restore dock."""

    cancelled = "Cancelled. Finished tiles are kept: Run resumes, unless Overwrite is ticked."

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        source_help = "A layer, or any input that is not open in the viewer."
        super().__init__(napari_viewer, source_help, ("planes", "volume"), "A file, folder or URL")
        self._layers = ResultLayers(self.viewer, "batch")
        input_help = "A Zarr store or its URL, an image file, or a folder or glob of images."
        self.path = PathField(input_help, "folder")
        self.axes = _optional_text("from the input", "A letter for each axis, from t, c, z, y and x.")
        self.source.add("Input", self.path)
        self.source.add("Axes", self.axes)
        output_help = "The OME-Zarr folder to write. Running again resumes it."
        self.target = PathField(output_help, "new folder", placeholder="restored.zarr")
        self.overwrite = QCheckBox("Overwrite")
        self.overwrite.setToolTip("Replace the output and start again, instead of resuming it.")
        self.impulses = QCheckBox("Save impulses too")
        self.impulses.setToolTip("Also write the filtered image and the impulse mask.")
        self.tile = number(0, 0, 65536, 256, " px", "The side of a tile.", 0)
        self.workers = number(0, 0, 4096, 1, "", "The most tiles to restore at once.", 0)
        self.memory = _optional_text("automatic", "Such as 8GB: in all, or on a cluster for each worker.")
        self.scheduler = _optional_text("this computer", "The address of a dask.distributed scheduler.")
        self.dtype = Choice({name: name for name in _TYPES}, "Integer types are rounded and clipped.")
        self.plan_button = self.button("Estimate time and space", self.plan, "Plan the run; write nothing.")
        output, runner = Form(), Form()
        output.add("Output", self.target)
        output.span(row(self.overwrite, self.impulses))
        for label, box in (("Tile", self.tile), ("Workers", self.workers)):
            box.setSpecialValueText("automatic")
            runner.add(label, box)
        runner.add("Memory", self.memory)
        runner.add("Scheduler", self.scheduler)
        runner.add("Output type", self.dtype)
        self.runner_section = Section("Tiles and workers", runner)
        controls = (self.source, output, self.psf, self.method.smoothness, self.method, self.runner_section)
        self.lay_out(*controls, self.sharing, footer=(self.plan_button,))
        self.runner.busy_changed.connect(self.plan_button.setHidden)
        self.source.changed.connect(self._update)
        self._update()
        for panel in self.viewer.window.dock_widgets.values():
            if isinstance(panel, RestoringPanel):
                self.copy_from(panel)

    def copy_from(self, other: RestoringPanel) -> None:
        """Take the image, the PSF and the settings of another dock."""
        self.source.image.layer = other.source.image.layer
        self.psf.copy_from(other.psf)
        self.source.copy_from(other.source)
        self.method.copy_from(other.method)

    def run(self) -> None:
        self._launch(dry_run=False)

    def plan(self) -> None:
        """Say what a run would take."""
        self._launch(dry_run=True)

    def python(self) -> str:
        layer, psf = self.source.image.layer, self.psf.read()
        source = repr(self.path.required("input")) if layer is None else layer_expression(layer)
        by_name = layer is None and psf.argument is not None
        arguments = {
            "source": source,
            "target": repr(self._target()),
            "psf": repr(psf.argument) if by_name else psf.python,
        }
        settings, running = self._keywords()
        return python_lines("report = restore_store", arguments, {"settings": settings, **running})

    def command(self, psf: str) -> tuple[list[str], list[str]]:
        layer, remarks = self.source.image.layer, []
        path = self.path.required("input") if layer is None else file_of(layer) or layer.source.path
        settings, running = self._keywords()
        if layer is not None and not path:
            path = "image.tif"
            remarks.append(f"Save the layer {layer.name!r} as {path} first.")
        elif layer is not None and not file_of(layer):
            remarks.append("It restores all that the layer's store holds.")
            del running["axes"]
            running.pop("pixel_size", None)
        if "pixel_size" in running:
            settings["spacing"] = running.pop("pixel_size")
        switches = [f"--{name}" for name in ("filtered", "impulses", "overwrite") if running.pop(name, False)]
        words = ["krylov", "batch", path, self._target(), "--psf", psf]
        return [*words, *flags(settings | running), *switches], remarks

    def _update(self) -> None:
        for field in (self.path, self.axes):
            self.source.reveal(field, self.source.image.layer is None)

    def _target(self) -> str:
        target = self.target.required("output folder")
        return target if "://" in target else os.path.abspath(target)

    def _keywords(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The keywords of `restore`, and those of the runner that are not at their defaults."""
        settings = self.method.read()
        running = {
            "axes": self.axes.text().strip().lower(),
            "tile": int(self.tile.value()),
            "workers": int(self.workers.value()),
            "memory": self.memory.text().strip(),
            "scheduler": self.scheduler.text().strip(),
            "dtype": self.dtype.value != "float32" and self.dtype.value,
            "filtered": self.impulses.isChecked(),
            "impulses": self.impulses.isChecked(),
            "overwrite": self.overwrite.isChecked(),
        }
        if self.source.image.layer is not None:
            selection = self.source.select()[1]
            running |= {"axes": selection.letters, "pixel_size": self.source.voxel_size}
            settings |= {"spacing": list(selection.spacing)} if selection.spacing else {}
        return settings, {name: value for name, value in running.items() if value}

    def _launch(self, dry_run: bool) -> None:
        layer, psf = self.source.image.layer, self.psf.read()
        selection = None if layer is None else self.source.select()[1]
        source = self.path.required("input") if selection is None else selection.data
        target, (settings, running) = self._target(), self._keywords()
        if layer is not None and layer.source.path and os.path.exists(layer.source.path):
            Target(target).check_apart([Path(layer.source.path)])
        if layer in self._layers.of(target):
            raise ValueError("the output is the store that this image is read from; choose another")

        def work(task: Task) -> tuple[BatchReport, list[RestoredImage]]:
            # Given by name, a model can take its optics from the input's metadata.
            blur = (
                Restoration(selection, psf, settings).load_psf() if selection else psf.argument or psf.load()
            )
            follow = partial(_follow, task)
            report = krylov_batch.restore_store(
                source, target, blur, settings=settings, dry_run=dry_run, callback=follow, **running
            )
            return report, krylov_batch.open_restored(target) if report.status == "complete" else []

        if running.get("overwrite") and not dry_run:
            self._layers.clear(target)
        self.start(layer, work, partial(self._show, layer, selection, target, self.found))

    def _show(
        self,
        layer: Image | None,
        selection: Selection | None,
        target: str,
        found: dict[str, Any],
        made: tuple[BatchReport, list[RestoredImage]],
    ) -> None:
        report, images = made
        if images:
            found.update(report.settings)
            self._layers.clear(target)
            outputs = lazy_outputs(images[0], layer, selection)
            self._layers.put(target, Path(target).name, outputs)
            # Left ticked, it would throw away the result, or an interrupted run, at the next press.
            self.overwrite.setChecked(False)
        others = f"\nShowing the first of {len(images)} images." if len(images) > 1 else ""
        self.say(report.summary + others, report.warnings)


def _optional_text(placeholder: str, tooltip: str) -> QLineEdit:
    edit = QLineEdit()
    edit.setPlaceholderText(placeholder)
    edit.setToolTip(tooltip)
    return edit


def _follow(task: Task, progress: BatchProgress) -> bool:
    count = f": {progress.done:,} of {progress.total:,}" if progress.total else ""
    left = "" if progress.seconds_left is None else f", {duration(progress.seconds_left)} left"
    return task.report(progress.fraction, f"{_STAGES.get(progress.stage, 'Working')}{count}{left}…")
