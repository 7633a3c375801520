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
from krylov_batch.cli.options import flag
from krylov_batch.runner.output.record import Record
from krylov_batch.runner.places import target_at
from krylov_batch.runner.run.wording import duration

from ..inputs.origin import file_of, origin
from ..inputs.selection import Selection
from ..jobs.as_text import file_axes_flag, flags, image_expression, one_or_a_list, python_lines
from ..jobs.blur import Blur, Unknown, is_large
from ..jobs.wording import blur_warnings, by_channel, light
from ..jobs.worker import Task
from ..messages import counted, without_flags
from ..notes import notes
from ..qt.basics import Choice, Form, Section, number, row
from ..qt.paths import PathField
from ..results.layers import Products, ResultLayers
from ..results.stores import lazy_outputs
from .restoring import RestoringPanel

_STAGES = {
    "checking": "Checking the finished tiles",
    "calibrating": "Choosing the settings",
    "restoring": "Restoring tiles",
    "blending": "Blending tiles",
    "pyramid": "Building the pyramid",
}
_SWITCHES = ("filtered", "impulses", "overwrite", "refine_psf", "vary_psf")
_TYPES = ("float32", "uint16", "uint8")


class BatchPanel(RestoringPanel):
    """Sends an image layer or a path to the Dask runner. It opens with the choices of the Restore dock."""

    title = "Batch"
    cancelled = "Cancelled. Finished tiles are kept: Run resumes."

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        source_help = "A layer, or any input that is not open in the viewer."
        super().__init__(napari_viewer, "Run", source_help, ("planes", "volume"), "A file, folder or URL")
        self._layers = ResultLayers(self.viewer, "batch")
        input_help = "A Zarr store or its URL, an image file, or a folder or glob of images."
        self.path = PathField(input_help, "folder")
        self.axes = _optional_text("from the input", "A letter for each axis, from t, c, z, y and x.")
        self.wells = _optional_text("all", "The wells of a plate to restore, such as B2, C3 or B2-C6.")
        self.series = _optional_text(
            "all", "The series, or a well's fields, by name or from 0: such as 0, 2."
        )
        self._of_a_path = {"Input": self.path, "Axes": self.axes, "Wells": self.wells, "Series": self.series}
        for label, field in self._of_a_path.items():
            self.source.add(label, field)
        output_help = "The OME-Zarr folder to write. Running again resumes it."
        self.target = PathField(output_help, "new folder", placeholder="restored.zarr")
        self.overwrite = QCheckBox("Overwrite")
        self.overwrite.setToolTip("Replace an output that is finished, or was made with other choices.")
        self.impulses = QCheckBox("Save impulses too")
        self.impulses.setToolTip("Also write the filtered image and the impulse mask.")
        self.refine, self.vary = QCheckBox("Refine it"), QCheckBox("Let it vary")
        self.refine.setToolTip("Take this PSF as a guess, and fit it to samples of the input.")
        self.vary.setToolTip("Let the blur change across the input, or with depth.")
        self.psf.span(row(self.refine, self.vary))
        self.tile = number(0, 0, 65536, 256, " px", "The side of a tile.", 0)
        self.workers = number(0, 0, 4096, 1, "", "The most tiles to restore at once.", 0)
        self.memory = _optional_text("automatic", "Such as 8GB: in all, or on a cluster for each worker.")
        self.scheduler = _optional_text("this computer", "The address of a dask.distributed scheduler.")
        self.dtype = Choice({name: name for name in _TYPES}, "Integer types are rounded and clipped.")
        self.plan_button = self.button("Estimate time and space", self.plan, "Plan the run; write nothing.")
        self.shown = Choice(tooltip="The well or series of the output to show in the viewer.")
        self._opened: tuple[str, list[RestoredImage]] = ("", [])
        output, runner, self._showing = Form(), Form(), Form()
        self._showing.add("Show", self.shown)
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
        self.lay_out(*controls, self.sharing, footer=(self._showing, self.plan_button))
        self._showing.hide()
        self.shown.activated.connect(self._show_chosen)
        self.runner.busy_changed.connect(self.plan_button.setHidden)
        self.psf.changed.connect(self._update)
        self._update()
        for panel in self.viewer.window.dock_widgets.values():
            if isinstance(panel, RestoringPanel) and panel.source.channels:
                self.copy_from(panel)

    def copy_from(self, other: RestoringPanel) -> None:
        """Take the image, the PSF and the settings of another dock."""
        self.source.copy_from(other.source)
        self.psf.copy_from(other.psf)
        self.method.copy_from(other.method)

    def run(self) -> None:
        self._launch(dry_run=False)

    def plan(self) -> None:
        """Say what a run would take."""
        self._launch(dry_run=True)

    def python(self) -> str:
        layers, blur = self.source.layers, self.psf.read()
        source = image_expression(layers, "da.stack") if layers else repr(self.path.required("input"))
        settings, running = self._keywords()
        if isinstance(blur, Unknown):
            each = [repr(argument) for argument in blur.arguments()]
            running |= {"refine_psf": True} if blur.uses_optics else {}
        else:
            each = [at.python if layers or at.argument is None else repr(at.argument) for at in blur.sources]
        arguments = {"source": source, "target": repr(self._target()), "psf": one_or_a_list(each)}
        return python_lines("report = restore_store", arguments, {"settings": settings, **running})

    def command(self) -> tuple[list[str], list[str]]:
        layer, remarks = self.source.image.layer, []
        path = self.path.required("input") if layer is None else _path_of(layer)
        settings, running = self._keywords()
        if layer is not None and not path:
            path = "image.tif"
            remarks.append(f"Save the image {layer.name!r} as {path} first.")
        elif layer is not None and not (file_of(layer) and file_axes_flag(layer, self.source.select()[1])):
            remarks.append("It restores all that the layer's file holds.")
            del running["axes"]
        running |= running.pop("select", {})
        if "pixel_size" in running:
            settings["spacing"] = running.pop("pixel_size")
        switches = [flag(name) for name in _SWITCHES if running.pop(name, False)]
        return ["krylov", "batch", path, self._target(), *flags(settings | running), *switches], remarks

    def _update(self) -> None:
        for field in self._of_a_path.values():
            self.source.reveal(field, self.source.image.layer is None)
        # The buttons work on what the viewer can load, and these leave the work to the runner.
        unseen = not self.source.channels or is_large(self.source.select()[1])
        self.refine.setVisible(unseen and self.psf.kind.value != "find")
        self.vary.setVisible(unseen)
        if unseen:
            self.tools.hide()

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
            "refine_psf": self.refine.isChecked() and not self.refine.isHidden(),
            "vary_psf": self.vary.isChecked() and not self.vary.isHidden(),
        }
        if self.source.image.layer is None:
            typed = {"wells": self.wells.text().strip(), "series": self.series.text().strip()}
            running["select"] = {name: text for name, text in typed.items() if text}
        else:
            selection = self.source.select()[1]
            running |= {"axes": selection.letters, "pixel_size": self.source.voxel_size}
            settings = selection.with_defaults(settings)
            settings |= {"spacing": list(selection.spacing)} if selection.spacing else {}
        return settings, {name: value for name, value in running.items() if value}

    def _launch(self, dry_run: bool) -> None:
        layers, blur = self.source.layers, self.psf.read()
        selection = self.source.select()[1] if layers else None
        if selection is not None and self.source.channels[0].index is not None and not selection.is_whole:
            raise ValueError("the batch runner restores all the channels of a layer; set Channels to all")
        source = self.path.required("input") if selection is None else selection.data
        target, (settings, running) = self._target(), self._keywords()
        target_at(target).check_apart([Path(path) for path in map(_path_of, layers) if os.path.exists(path)])
        if any(notes(layer).get("store") == target for layer in layers):
            raise ValueError("the output is the store that this image is read from; choose another")

        suggested = set() if running.get("overwrite") else {"prior", "colours"} - self.method.read().keys()

        def work(task: Task) -> tuple[BatchReport, list[RestoredImage]]:
            keywords = running | _psf_keywords(blur, selection, settings.get("encoding", "linear"), task)
            report = krylov_batch.restore_store(
                source,
                target,
                settings=_as_begun(target, settings, suggested),
                dry_run=dry_run,
                callback=partial(_follow, task),
                **keywords,
            )
            return report, krylov_batch.open_restored(target) if report.status == "complete" else []

        if running.get("overwrite") and not dry_run:
            self._close(target)
            self._showing.hide()
        self.start(layers, work, partial(self._show, layers, selection, target, self.found))

    def _close(self, target: str) -> None:
        """Remove the layers that read from a store."""
        for layer in self._layers.of():
            if notes(layer)["store"] == target:
                self.viewer.layers.remove(layer)

    def _show(
        self,
        layers: list[Image],
        selection: Selection | None,
        target: str,
        found: dict[str, Any],
        made: tuple[BatchReport, list[RestoredImage]],
    ) -> None:
        report, images = made
        if not images:
            self.say(without_flags(report.summary), report.warnings)
            return
        unchanged, self._opened = found is self.found, (target, images)
        self.shown.offer({image.path or "the image": index for index, image in enumerate(images)})
        self._showing.setVisible(len(images) > 1)
        if selection is None:
            self._show_chosen()
        else:
            self._close(target)
            outputs = lazy_outputs(target, images[0], selection.letters)
            self._layers.show(layers, selection, outputs, keep=True, stem=Path(target).name)
        if unchanged:
            self.found = dict(report.settings)
        # Left ticked, it would throw away the result at the next press.
        self.overwrite.setChecked(False)
        what = counted(len(images), "image") if len(images) > 1 else "the image"
        said = [f"Restored {what} into {Path(target).name}, in {duration(report.seconds)}."]
        if kernels := self.psf.found:
            said += by_channel(self.source.names, [kernel.words for kernel in kernels])
        else:
            said += [line for line in report.summary.splitlines() if line.startswith("Blur found")]
        warnings = [*blur_warnings(kernels, self.source.names), *report.warnings]
        self.say("\n".join([*said, *light(selection, report.settings)]), warnings, report.summary)

    def _show_chosen(self) -> None:
        target, images = self._opened
        image = images[self.shown.value]
        self._close(target)
        stem = f"{Path(target).name} {image.path}".strip()
        self._layers.put([Products(target, stem, lazy_outputs(target, image))])


def _as_begun(target: str, settings: dict[str, Any], suggested: set[str]) -> dict[str, Any]:
    """Without what the layer `suggested`, if the output was begun by a release that did not ask it."""
    record = Record.read(target_at(target))
    later = suggested - record.request["settings"].keys() if record else ()
    return {name: value for name, value in settings.items() if name not in later}


def _psf_keywords(blur: Blur, selection: Selection | None, encoding: Any, task: Task) -> dict[str, Any]:
    """What tells the runner of the blur. It does the search itself in what is too large to load."""
    psfs: list[Any]
    if isinstance(blur, Unknown) and (selection is None or is_large(selection)):
        if not (selection and (kernels := blur.known(selection, encoding, in_part=True))):
            return {"psf": blur.arguments(), **({"refine_psf": True} if blur.uses_optics else {})}
        psfs = [kernel.spec or kernel.psf for kernel in kernels]
    elif selection is None:
        # Given by name, a model can take its optics from the input's metadata.
        psfs = [each.argument or each.load() for each in blur.sources]
    else:
        # A microscope has to be named for the runner to refine or vary it.
        named = is_large(selection)
        psfs = [
            each.spec if named and each.spec and "spacing=" in each.spec else each.psf
            for each in blur.kernels(selection, encoding, task)
        ]
    return {"psf": psfs[0] if len(psfs) == 1 else psfs}


def _path_of(layer: Image) -> str:
    """The file, folder or URL that a layer was read from, if any."""
    stated = origin(layer)
    return stated.path if stated else layer.source.path or ""


def _optional_text(placeholder: str, tooltip: str) -> QLineEdit:
    edit = QLineEdit()
    edit.setPlaceholderText(placeholder)
    edit.setToolTip(tooltip)
    return edit


def _follow(task: Task, progress: BatchProgress) -> bool:
    count = f": {progress.done:,} of {progress.total:,}" if progress.total else ""
    left = "" if progress.seconds_left is None else f", {duration(progress.seconds_left)} left"
    return task.report(progress.fraction, f"{_STAGES.get(progress.stage, 'Working')}{count}{left}…")
