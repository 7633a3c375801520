"""What the Restore and Batch docks share: the controls of a restoration, and ways to take it elsewhere."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import napari
from napari.layers import Image
from qtpy.QtWidgets import QApplication

from krylov_batch.settings import load_settings, save_settings

from ..controls.method import MethodPicker
from ..controls.psf import PsfPicker
from ..controls.sources import SourcePicker
from ..inputs.psf_sources import PsfSource, write_psf
from ..inputs.selection import Scope
from ..jobs.as_text import command_line
from ..jobs.restoration import Restoration
from ..jobs.worker import Task
from ..parts.basics import Section, row
from ..parts.panel import Panel
from ..parts.paths import ask_path

_SETTINGS_FILES = "Settings (*.json);;All files (*)"


class RestoringPanel(Panel):
    """A dock with an image, a PSF and a method. Subclasses define `python` and `command`.

    `found` holds the settings of the last run, until a control changes.
    """

    def __init__(
        self, viewer: napari.Viewer, source_help: str, scopes: Sequence[Scope], no_layer: str | None = None
    ) -> None:
        super().__init__(viewer)
        self.source = SourcePicker(self.viewer, source_help, scopes, nothing=no_layer)
        self.psf = PsfPicker(self.viewer, self.source)
        self.method = MethodPicker()
        psf_help = "Compute a PSF from the microscope's optics, or measure one from beads."
        self.psf_button = self.button("Make a PSF…", self._make_psf, psf_help)
        self.psf.thumbnail.add(self.psf_button)
        self.found: dict[str, Any] = {}
        self.save_button = self.button("Save settings…", self._ask_to_save, "Write a file for --settings.")
        self.load_button = self.button("Load settings…", self._ask_to_load, "Read a file for --settings.")
        self.python_button = self.button("Copy Python", self._copy_python, "The same run, as a call.")
        self.command_button = self.button("Copy command", self._copy_command, "The same run, in a terminal.")
        self.sharing = Section(
            "Save, load, copy",
            row(self.save_button, self.load_button),
            row(self.python_button, self.command_button),
        )
        for control in (self.psf, self.method):
            control.changed.connect(self._forget)

    def describe(self) -> tuple[Image, Restoration]:
        """The layer and the restoration that the controls name just now."""
        layer, selection = self.source.select()
        return layer, Restoration(selection, self.psf.read(), self.method.read())

    def python(self) -> str:
        """Lines that do what Run does."""
        raise NotImplementedError

    def command(self, psf: str) -> tuple[list[str], list[str]]:
        """The words of a command that does what Run does, and what its user should know."""
        raise NotImplementedError

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the settings and name the PSF. One that is only a layer is written beside them."""
        kind = "the settings that the last run found" if self.found else "your choices"
        work = partial(_save, Path(path), self.found or self.method.read(), self.psf.read())
        self.start(None, work, lambda files: self.say(f"Saved {kind} in {files}."))

    def load(self, path: str | os.PathLike[str]) -> None:
        """Fill the controls from a settings file."""
        saved = load_settings(path)
        try:
            self.method.write(saved.settings)
        except (TypeError, ValueError) as error:
            raise ValueError(f"cannot use the settings file {path}: {error}") from error
        if len(set(saved.psf)) == 1:
            self.psf.write(saved.psf[0])
        several = ("it names a PSF for each channel; choose one under Blur",) * (len(set(saved.psf)) > 1)
        self.say(f"Loaded {Path(path).name}.", several)

    def _make_psf(self) -> None:
        panel = self.open_dock("PSF")
        panel.target.image.layer = self.source.image.layer
        if self.psf.kind.value == "layer" and self.psf.doubts.text():
            panel.recording.image.layer = self.psf.layer.layer
            panel.way.value = "spot"

    def _forget(self) -> None:
        # A new dict, so that a run still under way fills one that nobody reads.
        self.found = {}

    def _ask_to_save(self) -> None:
        if path := ask_path(self, "save", _SETTINGS_FILES, "settings.json"):
            self.save(path)

    def _ask_to_load(self) -> None:
        if path := ask_path(self, "open", _SETTINGS_FILES):
            self.load(path)

    def _copy_python(self) -> None:
        _copy(self.python())
        self.say("Copied the Python call. Paste it into napari's console.")

    def _copy_command(self) -> None:
        psf = self.psf.read()
        words, remarks = self.command(psf.argument or "psf.tif")
        if psf.argument is None:
            remarks.append(f"Save the layer {psf.name!r} as psf.tif first.")
        _copy(command_line(words))
        self.say(" ".join(["Copied the command.", *remarks]))


def _copy(text: str) -> None:
    if clipboard := QApplication.clipboard():
        clipboard.setText(text)


def _save(path: Path, settings: Mapping[str, Any], psf: PsfSource, task: Task) -> str:
    if psf.argument is not None:
        save_settings(path, settings, psf.argument, overwrite=True)
        return path.name
    names = (path.with_name(f"{path.stem}-psf{number if number > 1 else ''}.tif") for number in count(1))
    beside = next(name for name in names if not name.exists())
    write_psf(beside, psf.load(), psf.voxel_size)
    save_settings(path, settings, str(beside), overwrite=True)
    return f"{path.name}, and the PSF in {beside.name}"
