"""What the Restore and Batch docks share: the controls of a restoration, and ways to take it elsewhere."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import napari
from napari.layers import Image
from qtpy.QtWidgets import QApplication

from krylov_batch.psfs import by_channel
from krylov_batch.settings import SettingsFile, load_settings

from ..controls.blur.picker import PsfPicker
from ..controls.blur.tools import PsfTools
from ..controls.method import MethodPicker
from ..controls.sources import SourcePicker
from ..inputs.psf_sources import PsfSource, from_found
from ..inputs.selection import Scope
from ..jobs.as_text import command_line
from ..jobs.restoration import Restoration
from ..jobs.saving import write_settings
from ..qt.basics import Section, row
from ..qt.panel import Panel
from ..qt.paths import ask_path
from .psf import PsfPanel

_RECORDING = "Encoding, pixels, channels, frames"
_SETTINGS_FILES = "Settings (*.json);;All files (*)"


class RestoringPanel(Panel):
    """A dock with an image, a blur and a method. Subclasses define `python` and `command`.

    `found` holds the settings of the last run, until a control changes.
    """

    def __init__(
        self,
        viewer: napari.Viewer,
        action: str,
        source_help: str,
        scopes: Sequence[Scope],
        no_layer: str | None = None,
    ) -> None:
        super().__init__(viewer, action)
        self.source = SourcePicker(self.viewer, source_help, scopes, nothing=no_layer)
        self.psf = PsfPicker(self.viewer, self.source)
        self.method = MethodPicker()
        self.source.add_encoding(self.method.encoding)
        self.recording = Section(_RECORDING, self.method.encoding, self.method.recording)
        self.tools = PsfTools(self, self.source, self.psf, self.method.encoding)
        psf_help = "Measure a PSF from beads, or keep one from the microscope's optics as a layer."
        self.psf_button = self.button("Make a PSF…", self._make_psf, psf_help)
        self.psf.thumbnail.add(self.psf_button)
        self.found: dict[str, Any] = {}
        file_help = "a file that the docks, the commands and the batch runner all read."
        self.save_button = self.button("Save settings…", self._ask_to_save, f"Write {file_help}")
        self.load_button = self.button("Load settings…", self._ask_to_load, f"Read {file_help}")
        self.python_button = self.button("Copy Python", self._copy_python, "The same run, as a call.")
        self.command_button = self.button("Copy command", self._copy_command, "The same run, in a terminal.")
        self.sharing = Section(
            "Save, load, copy",
            row(self.save_button, self.load_button),
            row(self.python_button, self.command_button),
        )
        for control in (self.psf, self.method):
            control.changed.connect(self._forget)
        for signal in (self.source.changed, self.method.changed):
            signal.connect(self._suit_recording)
        self._suit_recording()
        self._loaded: tuple[Path, SettingsFile, list[str]] | None = None
        self.source.replaced.connect(self.drop_status)
        self.source.changed.connect(self._follow_channels)

    def describe(self) -> tuple[list[Image], Restoration]:
        """The layers and the restoration that the controls name just now."""
        layers, selection = self.source.select()
        return layers, Restoration(selection, self.psf.read(), self.method.read())

    def python(self) -> str:
        """Lines that do what the main button does."""
        raise NotImplementedError

    def command(self) -> tuple[list[str], list[str]]:
        """The words of a command that does the same, blur aside, and what its user should know."""
        raise NotImplementedError

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the settings and name the PSFs. One that is only a layer is written beside them."""
        kind = "the settings of the last run" if self.found else "your choices"
        own = self.source.select()[1].encoding if self.source.channels else None
        settings = self.found or {"encoding": own} | self.method.read()
        psfs = self._saved_psfs()
        names = self.source.recorded_names
        work = partial(write_settings, Path(path), settings, psfs, names * (len(self.source.chosen) > 1))
        self.start((), work, lambda files: self.say(f"Saved {kind} in {files}."))

    def _saved_psfs(self) -> tuple[PsfSource, ...]:
        if self.found and self.psf.found:
            return tuple(from_found(kernel, self.source.voxel_size) for kernel in self.psf.found)
        return self.psf.read().sources

    def _suit_recording(self) -> None:
        """Offer what suits the image, and say in the heading if anything is set."""
        form, source = self.method.recording, self.source
        source.in_time = form.time.isChecked()
        has_time = not source.channels or source.select()[1].time_axis is not None
        form.reveal(form.align, len(source.channels) != 1 or form.align.isChecked())
        form.reveal(form.time, has_time or form.time.isChecked())
        count = len(form.read()) + len(self.method.encoding.read())
        self.recording.retitle(f"{_RECORDING} ({count} set)" if count else _RECORDING)

    def load(self, path: str | os.PathLike[str]) -> None:
        """Fill the controls from a settings file. Its channels go to the image's by name."""
        self._apply(Path(path), load_settings(path))

    def _apply(self, path: Path, saved: SettingsFile) -> None:
        names, psfs = self.source.recorded_names, saved.named(saved.psf)
        warnings: list[str] = []
        try:
            settings = dict(saved.settings)
            if isinstance(each := saved.named(settings.get("channels")), Mapping):
                settings["channels"] = by_channel(each, names, warnings.append) if names else each
            if isinstance(psfs, Mapping):
                psfs = by_channel(psfs, names, warnings.append, self.source.chosen) if names else saved.psf
            self.method.write(settings)
        except (TypeError, ValueError) as error:
            raise ValueError(f"cannot use the settings file {path}: {error}") from error
        if len(set(psfs)) > 1 and len(psfs) != len(self.source.channels):
            warnings.append("it names a PSF for each channel of another image; choose one under Blur")
        elif psfs:
            self.psf.write(psfs, fine="upsample" in self.method.recording.read())
        self._loaded = (path, saved, names) if saved.channel_names else None
        by_name = f", for {', '.join(names)} by name" * bool(
            saved.channel_names and any(names) and not warnings
        )
        self.say(f"Loaded {path.name}{by_name}.", [*dict.fromkeys(warnings)])

    def _follow_channels(self) -> None:
        """Load the file again for an image that has its channels in another order."""
        if self._loaded and (names := self.source.recorded_names) != self._loaded[2]:
            path, saved, before = self._loaded
            if names and (not before or sorted(names) == sorted(saved.channel_names)):
                with suppress(ValueError):
                    self._apply(path, saved)

    def _make_psf(self) -> None:
        panel = self.open_dock(PsfPanel)
        if self.source.channels:
            panel.target.copy_from(self.source)
        if self.psf.kind.value == "layer" and "Prepare it" in self.psf.warnings.text():
            panel.recording.image.layer = self.psf.layers.read()[0]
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
        words, remarks = self.command()
        for index, psf in enumerate(self.psf.read().sources):
            words += ["--psf", psf.argument or f"psf{index or ''}.tif"]
            if psf.argument is None:
                remarks.append(f"Save the layer {psf.name!r} as {words[-1]} first.")
        _copy(command_line(words))
        self.say(" ".join(["Copied the command.", *remarks]))


def _copy(text: str) -> None:
    if clipboard := QApplication.clipboard():
        clipboard.setText(text)
