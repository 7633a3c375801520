"""The Batch dock: restore an image of any size tile by tile, and open the result lazily."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import napari
from napari.layers import Image
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QCheckBox, QLineEdit

import krylov_batch
from krylov_batch import BatchReport, RestoredImage
from krylov_batch.cli.options import flag
from krylov_batch.io import open_source
from krylov_batch.runner.output.record import Record
from krylov_batch.runner.places import target_at
from krylov_batch.runner.run.wording import duration

from .. import PLUGIN
from ..inputs.origin import file_of, origin
from ..inputs.selection import Selection
from ..jobs.as_text import file_axes_flag, flags, image_expression, one_or_a_list, python_lines
from ..jobs.batches import Following, holds_separate_files, leave_call, left_call, written
from ..jobs.blur import Blur, Unknown, is_large
from ..jobs.judging import card_of
from ..jobs.wording import blur_warnings, by_channel, light
from ..jobs.worker import Task
from ..messages import counted, without_flags
from ..notes import notes
from ..qt.basics import Choice, Form, Section, number, row
from ..qt.holding import Holding
from ..qt.paths import PathField
from ..results.layers import Products, ResultLayers
from ..results.stores import lazy_outputs, unfinished
from .restoring import RestoringPanel

_SWITCHES = ("filtered", "impulses", "overwrite", "refine_psf", "vary_psf")
_FORMATS = {"One OME-Zarr store": "ome-zarr", "A file for each file": "ome-tiff"}
_FORMATS_HELP = (
    "A store takes a folder's files for the planes, channels or frames of one recording.\n"
    "Otherwise each file gets its own blur and settings, and an OME-TIFF file of its name."
)
_OF_THE_MACHINE = ("workers", "memory", "scheduler")
_TYPES = ("float32", "uint16", "uint8")

# The report; each image or file of the output; and the wavelengths of the input's channels.
_Made = tuple[BatchReport, list[Any], list[float]]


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
        self.format = Choice(_FORMATS, _FORMATS_HELP)
        self._of_a_path = {
            "Input": self.path,
            "Write": self.format,
            "Axes": self.axes,
            "Wells": self.wells,
            "Series": self.series,
        }
        for label, field in self._of_a_path.items():
            self.source.add(label, field)
        output_help = "The folder to write. Running again resumes it."
        self.target = PathField(output_help, "new folder", placeholder="a folder, or NAME.zarr")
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
        self.dtype = Choice(
            {name: name for name in _TYPES} | {"As the input": "same"},
            "Integer types are rounded and clipped.",
        )
        self.plan_button = self.button("Estimate time and space", self.plan, "Plan the run; write nothing.")
        self.resume_button = self.button("Resume the unfinished run", self.resume, "With its own settings.")
        self._growing = ResultLayers(self.viewer, "tiles", "passing")
        self._holding = Holding(self, "A batch run is under way. What it has finished is kept.")
        self._files: list[Image] = []
        self._wavelengths: list[float] = []
        self.shown = Choice(tooltip="The file, well or series of the output to show in the viewer.")
        self._opened: tuple[str, list[RestoredImage | str]] = ("", [])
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
        controls = (self.source, output, self.psf, self.method.smoothness, self.method.amount)
        sections = (self.recording, self.method, self.runner_section, self.sharing)
        self.lay_out(*controls, *sections, footer=(self._showing, self.resume_button, self.plan_button))
        self.method.recording.reveal(self.method.recording.finer, False)
        self.resume_button.hide()
        self.path.changed.connect(self._suit_format)
        self.target.changed.connect(self._offer_resuming)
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
        self.method.recording.finer.value = 1

    def run(self) -> None:
        self._launch(dry_run=False)

    def resume(self) -> None:
        """Go on with the run that was left in the output, whatever the controls say."""
        if (left := left_call(self._target())) is None:
            raise ValueError("this output holds no unfinished run; press Run")
        path, name, keywords = left
        if name and not self.source.channels:
            raise ValueError(f"that run restores the layer {name!r}; open it, and choose it as the Image")
        layers, selection = self.source.select() if name else ([], None)
        selection = selection and replace(selection, in_time="time_axis" in keywords["settings"])
        asked = {name: value for name, value in self._keywords()[1].items() if name in _OF_THE_MACHINE}
        self._start(layers, selection, path, lambda task: keywords | asked)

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

    def _suit_format(self) -> None:
        self.format.value = "ome-tiff" if holds_separate_files(self.path.value) else "ome-zarr"

    def _offer_resuming(self) -> None:
        is_local = bool(self.target.value) and "://" not in self.target.value
        self.resume_button.setVisible(is_local and not self.runner.busy and bool(left_call(self._target())))

    def _show_busy(self, busy: bool) -> None:
        QTimer.singleShot(0, self._growing.clear)
        super()._show_busy(busy)
        self._offer_resuming()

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
            running["format"] = self.format.value != "ome-zarr" and self.format.value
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
        path = self.path.required("input") if selection is None else ""
        target, (settings, running) = self._target(), self._keywords()
        suggested = set() if running.get("overwrite") else {"prior", "colours"} - self.method.read().keys()

        def keywords(task: Task) -> dict[str, Any]:
            psf = _psf_keywords(blur, selection, settings.get("encoding", "linear"), task)
            return running | psf | {"settings": _as_begun(target, settings, suggested), "dry_run": dry_run}

        self._start(layers, selection, path, keywords)
        if running.get("overwrite") and not dry_run:
            self._close(target)
            self._showing.hide()

    def _start(
        self,
        layers: list[Image],
        selection: Selection | None,
        path: str,
        keywords: Callable[[Task], dict[str, Any]],
    ) -> None:
        target, name = self._target(), layers[0].name if layers else ""
        path = path if "://" in path or not path else os.path.abspath(path)
        target_at(target).check_apart([Path(at) for at in map(_path_of, layers) if os.path.exists(at)])
        if any(notes(layer).get("store") == target for layer in layers):
            raise ValueError("the output is the store that this image is read from; choose another")

        def work(task: Task) -> _Made:
            own = keywords(task)
            follow = Following(task, partial(leave_call, target, path, name, own), own.get("format"))
            source = path if selection is None else selection.data
            report = krylov_batch.restore_store(source, target, callback=follow, **own)
            if report.status != "complete":
                return report, [], []
            if own.get("format"):
                return report, written(path, target), []
            optics = open_source(path).images[0].metadata.optics if path else ()
            return (
                report,
                krylov_batch.open_restored(target),
                [at["wavelength"] for at in optics if "wavelength" in at],
            )

        showing = partial(self._show, layers, selection, target, self.found)
        self.start(layers, work, showing, partial(self._show_growth, layers, selection, path, target))

    def _show_growth(
        self, layers: list[Image], selection: Selection | None, path: str, target: str, news: tuple[Any, int]
    ) -> None:
        """Show the tiles that are done, or the latest file."""
        if news[0]:
            if files := written(path, target):
                self._open_file(max(files, key=os.path.getmtime))
        elif growing := self._growing.of():
            for layer in growing:
                layer.refresh()
        elif selection is None:
            self._growing.put([Products(target, "so far", lazy_outputs(target, unfinished(target)))])
        else:
            outputs = lazy_outputs(target, unfinished(target), selection.letters)
            self._growing.show(layers, selection, {"so far": outputs["restored"]})

    def _open_file(self, path: str) -> None:
        for layer in self._files:
            if layer in self.viewer.layers and not layer.locked:
                self.viewer.layers.remove(layer)
        # Left to itself, Image would go to the new layers, and the next run with it.
        self.source.image.layer = None
        self._files = self.viewer.open(path, plugin=PLUGIN)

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
        made: _Made,
    ) -> None:
        report, images, self._wavelengths = made
        self._growing.clear()
        if not images:
            self.say(without_flags(report.summary), report.warnings)
            return
        unchanged, self._opened = found is self.found, (target, images)
        files = isinstance(images[0], str)
        titles = [os.path.relpath(at, target) if files else at.path or "the image" for at in images]
        self.shown.offer({title: index for index, title in enumerate(titles)})
        self._showing.setVisible(len(images) > 1)
        if selection is None:
            self._show_chosen()
        else:
            self._close(target)
            card = card_of({"Output": Path(target).name}, report.warnings, report.summary)
            outputs = lazy_outputs(target, images[0], selection.letters)
            outputs = {role: replace(at, notes={**at.notes, "card": card}) for role, at in outputs.items()}
            self._layers.show(layers, selection, outputs, keep=True, stem=Path(target).name)
        if unchanged and not files:
            self.found = dict(report.settings)
        # Left ticked, it would throw away the result at the next press.
        self.overwrite.setChecked(False)
        what = counted(len(images), "file" if files else "image") if files or len(images) > 1 else "the image"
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
        if isinstance(image, str):
            self._open_file(image)
            return
        self._close(target)
        stem = f"{Path(target).name} {image.path}".strip()
        self._layers.put([Products(target, stem, lazy_outputs(target, image, None, self._wavelengths))])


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
