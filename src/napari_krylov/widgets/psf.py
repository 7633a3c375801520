"""The PSF dock: a PSF from the microscope's optics, from one measured spot, or from a field of beads."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import napari
from napari.layers import Image, Points

import krylov_core as kc
from krylov_core.host import Array

from ..controls.microscope import OpticsForm, VoxelForm
from ..controls.sources import SourcePicker, is_recording
from ..inputs.psf_sources import write_psf
from ..inputs.selection import Scope, position
from ..jobs.measuring import MadePsf, from_beads, from_spot
from ..jobs.restoration import require_room
from ..jobs.worker import Runner, Task
from ..messages import explain
from ..notes import KEY, entry
from ..parts.basics import Choice, Form, Text, column, heading, number
from ..parts.panel import Panel, keep_box
from ..parts.paths import ask_path
from ..parts.thumbnail import Thumbnail
from ..results.layers import Output, ResultLayers, geometry
from .restoring import RestoringPanel

_BYTES_PER_VOXEL = 64
_WAYS = {
    "Widefield optics": "widefield",
    "Confocal optics": "confocal",
    "One measured spot": "spot",
    "A field of beads": "beads",
}
_WAYS_HELP = (
    "Optics: compute the PSF from the objective and the light.\n"
    "One spot: remove its background, then centre, crop, resample and normalise it.\n"
    "Beads: find those that lie alone, then align and average them."
)
_OPTICAL = ("widefield", "confocal")


class PsfPanel(Panel):
    """Makes a PSF layer that suits an image, and hands it to the other docks."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer, "Make the PSF layer")
        self._layers = ResultLayers(self.viewer, "psf")
        self._marks = ResultLayers(self.viewer, "beads")
        self._made: MadePsf | None = None
        self._filled_for: Image | None = None
        self.way = Choice(_WAYS, _WAYS_HELP)
        scopes: tuple[Scope, ...] = ("volume", "plane")
        self.target = SourcePicker(self.viewer, "The image to restore.", scopes)
        self.voxel = VoxelForm()
        self.optics = OpticsForm()
        self.filled = Text()
        self.recording = SourcePicker(self.viewer, "The measured spot or beads.", scopes, is_recording)
        self.recorded_voxel = VoxelForm()
        self.background = number(-1, -1, 1e9, 1, "", "The camera's offset, in the recording's units.", 1)
        self.background.setSpecialValueText("automatic")
        self.side = number(0, 0, 999, 2, " px", "The PSF's width. Less helps where beads lie close.", 0)
        self.planes = number(0, 0, 999, 2, " planes", "The PSF's depth. Give the width too.", 0)
        self.thumbnail = Thumbnail()
        self.keep = keep_box()
        self.save_button = self.button("Save the PSF…", self._ask_to_save, "Write it with its voxel size.")
        self.drawing = Runner(self)
        way, self._extras = Form(), Form()
        way.add("Make from", self.way)
        self._extras.add("Background", self.background)
        for label, box in (("PSF width", self.side), ("PSF depth", self.planes)):
            box.setSpecialValueText("automatic")
            self._extras.add(label, box)
        self._measured = column(
            heading("The recording of the spot or beads"), self.recording, self.recorded_voxel
        )
        self._optical = column(heading("The microscope"), self.optics, self.filled)
        image = column(heading("The image to restore"), self.target, self.voxel)
        controls = (way, image, self._optical, self._measured, self._extras)
        self.lay_out(*controls, self.keep, footer=(self.thumbnail, self.save_button))
        self.drawing.failed.connect(self._explain)
        self.target.changed.connect(self._fill)
        self.viewer.dims.events.point.connect(self._channel_changed)
        self.recording.changed.connect(self._fill_recording)
        signals = (self.voxel.changed, self.optics.changed, self.side.valueChanged, self.planes.valueChanged)
        for signal in (self.way.currentIndexChanged, *signals):
            signal.connect(self._update)
        self._fill_recording()
        self._fill()

    def run(self) -> None:
        if self.way.value in _OPTICAL:
            self.start(None, self._model(), partial(self._show, None))
            return
        layer, whole = self.recording.select()
        part, ndim = whole.at(position(self.viewer, layer)), self.recording.ndim
        if layer.rgb:
            raise ValueError("this recording is in colour; split it into channels and choose one")
        require_room(_BYTES_PER_VOXEL * part.size)
        sizes = (self.recorded_voxel.read(ndim), self.voxel.read(ndim))
        background = None if self.background.value() < 0 else self.background.value()
        work = from_beads if self.way.value == "beads" else partial(from_spot, background)
        self.start(layer, partial(work, part, *sizes, self._size(ndim)), partial(self._show, layer))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the PSF that was made last."""
        if self._made is not None:
            write_psf(path, self._made.psf, self._made.voxel_size, overwrite=True)
            self.say(f"Saved the PSF as {os.path.basename(path)}.")

    @property
    def _ndim(self) -> int:
        """The axes of a model: the image's, or with no image, three once a Z step is given."""
        return self.target.ndim if self.target.image.layer else 2 + (self.voxel.step.value() > 0)

    def _size(self, ndim: int) -> tuple[int, ...] | None:
        size = tuple(int(box.value()) for box in (self.planes, self.side, self.side))[-ndim:]
        if any(size) and not all(size):
            raise ValueError("the PSF's width and depth go together; give both, or neither")
        return size if all(size) else None

    def _model(self) -> Callable[[Task], MadePsf]:
        name, spacing = self.way.value, self.voxel.read(self._ndim)
        if spacing is None:
            raise ValueError(
                f"the pixel size{' and the Z step' * (self._ndim == 3)} must be known; enter them"
            )
        build = partial(
            getattr(kc.psf, name), spacing=spacing, size=self._size(self._ndim), **self.optics.read(name)
        )
        return lambda task: MadePsf(build(), spacing, f"Computed a {name} PSF.")

    def _fill(self) -> None:
        known, layer = self.target.optics, self.target.image.layer
        self._known = known
        sizes, origin = known.get("spacing"), "voxel size"
        if sizes is None and layer is not None:
            scale = abs(layer.scale[list(self.target.select()[1].spatial)])
            sizes, origin = (
                (tuple(scale), "voxel size (its scale, taken as µm)") if any(scale != 1) else (None, "")
            )
        # What the user typed for an image that says nothing outlasts a change of its scope.
        if sizes or layer is not self._filled_for:
            self.voxel.write(sizes)
        self._filled_for = layer
        found = ", ".join(filter(None, [origin if sizes else "", *self.optics.write(known)]))
        self.filled.setText(
            f"From the image: {found}. Check the rest." if found else "Enter your microscope's values."
        )
        self._update()

    def _channel_changed(self, event: Any) -> None:
        if self.target.optics != self._known:
            self._fill()

    def _fill_recording(self) -> None:
        self.recorded_voxel.write(self.recording.voxel_size)
        self._update()

    def _update(self) -> None:
        way = self.way.value
        optical = way in _OPTICAL
        deep = (self._ndim if optical else self.recording.ndim) == 3
        self.optics.suit(way)
        self._optical.setVisible(optical)
        self._measured.setVisible(not optical)
        self.voxel.reveal(self.voxel.step, deep or self.target.image.layer is None)
        self.recorded_voxel.reveal(self.recorded_voxel.step, deep)
        self._extras.reveal(self.planes, deep)
        self._extras.reveal(self.background, way == "spot")
        self.save_button.setVisible(self._made is not None)
        self.drawing.cancel()
        if not optical:
            self.thumbnail.say("")
            return
        try:
            self.drawing.start(self._model(), lambda made: self.thumbnail.draw(made.psf))
        except ValueError as error:
            self._explain(error)

    def _explain(self, error: Exception) -> None:
        self.thumbnail.say(explain(error))

    def _ask_to_save(self) -> None:
        if path := ask_path(self, "save", "TIFF (*.tif *.tiff);;NumPy (*.npy)", "psf.tif"):
            self.save(path)

    def _show(self, recording: Image | None, made: MadePsf) -> None:
        if recording is not None and made.centres is not None:
            self._mark(recording, made.centres)
        owner, ndim = self.target.image.layer or recording, made.psf.ndim
        # Units unlike the image's would make napari hide its scale bar.
        scale, units = made.voxel_size or (1.0,) * ndim, ("µm" if made.voxel_size else "pixel",) * ndim
        if owner is not None:
            scale = (*(1.0,) * ndim, *abs(owner.scale))[-ndim:]
            units = (*owner.units[-1:] * ndim, *owner.units)[-ndim:]
        output = replace(Output.psf(made.psf, scale, units), notes={"voxel_size": made.voxel_size})
        source, stem = (str(owner.unique_id), owner.name) if owner else ("", self.way.value)
        (layer,) = self._layers.put(source, stem, {"PSF": output}, self.keep.isChecked())
        for panel in self.viewer.window.dock_widgets.values():
            if isinstance(panel, RestoringPanel):
                panel.psf.take(layer)
        self._made = made
        self.save_button.show()
        self.thumbnail.draw(made.psf)
        self.say(f"{made.account} It is in the hidden layer {layer.name!r}, for Restore to use.")

    def _mark(self, recording: Image, centres: Array) -> None:
        self._marks.clear()
        look = {"size": 9, "face_color": "transparent", "border_color": "cyan", "border_width": 0.1}
        metadata = {KEY: entry(tool="beads")}
        name = f"{recording.name} beads used"
        self.viewer.add_layer(Points(centres, name=name, metadata=metadata, **look, **geometry(recording)))
