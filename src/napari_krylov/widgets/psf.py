"""The PSF dock: a PSF from the microscope's optics, from one measured spot, or from a field of beads."""

import os
from collections.abc import Callable
from functools import partial

import napari
from napari.layers import Image, Points
from qtpy.QtWidgets import QCheckBox

import krylov_core as kc
from krylov_batch.psfs import write_psfs
from krylov_core.host import Array

from ..controls.blur.microscope import MicroscopeForm, VoxelForm
from ..controls.blur.picker import PsfPicker
from ..controls.sources import SourcePicker
from ..inputs.channels import Channel
from ..inputs.roles import is_recording
from ..inputs.selection import Scope, position
from ..jobs.measuring import MadePsf, field_from_beads, from_beads, from_spot
from ..jobs.worker import Runner, Task, require_room
from ..messages import explain
from ..notes import KEY, entry, notes
from ..qt.basics import Choice, Form, column, heading, number
from ..qt.panel import Panel, keep_box
from ..qt.paths import ask_path
from ..qt.thumbnail import Thumbnail
from ..results.layers import ResultLayers
from ..results.looks import geometry
from ..results.psfs import psf_products

_BYTES_PER_VOXEL = 64
_WAYS = {"The microscope's optics": "optics", "One measured spot": "spot", "A field of beads": "beads"}
_WAYS_HELP = (
    "Optics: compute the PSF from the objective and the light.\n"
    "One spot: remove its background, then centre, crop, resample and normalise it.\n"
    "Beads: find those that lie alone, then align and average them."
)


class PsfPanel(Panel):
    """Makes a PSF layer for one channel of an image, and hands it to the other docks."""

    title = "PSF"

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer, "Make the PSF layer")
        self._layers = ResultLayers(self.viewer, "psf")
        self._made: MadePsf | None = None
        self.way = Choice(_WAYS, _WAYS_HELP)
        scopes: tuple[Scope, ...] = ("volume", "plane")
        self.target = SourcePicker(self.viewer, "The image or channel to restore.", scopes, one_channel=True)
        self.voxel, self.optics = VoxelForm(self.target), MicroscopeForm(self.target, fluorescent=True)
        recording_help = "The measured spot or beads."
        self.recording = SourcePicker(self.viewer, recording_help, scopes, is_recording, one_channel=True)
        self.recorded_voxel = VoxelForm(self.recording)
        self.background = number(-1, -1, 1e9, 1, "", "The camera's offset, in the recording's units.", 1)
        self.background.setSpecialValueText("automatic")
        self.side = number(0, 0, 999, 2, " px", "The PSF's width. Less helps where beads lie close.", 0)
        self.planes = number(0, 0, 999, 2, " planes", "The PSF's depth. Give the width too.", 0)
        self.vary = QCheckBox()
        self.vary.setToolTip("Make a PSF for each depth of the stack, or for each part of the field.")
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
        self._extras.span(self.vary)
        self._measured = column(
            heading("The recording of the spot or beads"), self.recording, self.recorded_voxel
        )
        self._optical = column(heading("The microscope"), self.optics)
        image = column(heading("The image to restore"), self.target, self.voxel)
        controls = (way, image, self._optical, self._measured, self._extras)
        self.lay_out(*controls, self.keep, footer=(self.thumbnail, self.save_button))
        self.target.replaced.connect(self.drop_status)
        self.drawing.failed.connect(self._explain)
        for control in (self.target, self.recording, self.voxel, self.optics):
            control.changed.connect(self._update)
        sizes = (self.side.valueChanged, self.planes.valueChanged)
        for signal in (self.way.currentIndexChanged, self.vary.toggled, *sizes):
            signal.connect(self._update)
        self._update()

    def run(self) -> None:
        owner = next(iter(self.target.channels), None)
        if self.way.value == "optics":
            self.start(self.target.layers, self._model(), partial(self._show, owner, None))
            return
        (layer,), whole = self.recording.select()
        part, ndim = whole.at(position(self.viewer, layer)), self.recording.ndim
        if layer.rgb:
            raise ValueError("this recording is in colour; split it into channels and choose one")
        require_room(_BYTES_PER_VOXEL * part.size)
        wanted = self.voxel.read() or ()
        sizes = (self.recorded_voxel.read(), wanted[-ndim:] if len(wanted) >= ndim else None)
        background = None if self.background.value() < 0 else self.background.value()
        of_beads = field_from_beads if self._varies else from_beads
        work = of_beads if self.way.value == "beads" else partial(from_spot, background)
        self.start([layer], partial(work, part, *sizes, self._size(ndim)), partial(self._show, owner, layer))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the PSF that was made last."""
        if self._made is not None:
            write_psfs(path, [self._made.psf], self._made.voxel_size, exact=True, overwrite=True)
            self.say(f"Saved the PSF as {os.path.basename(path)}.")

    @property
    def _varies(self) -> bool:
        return self.vary.isChecked() and not self.vary.isHidden()

    def _size(self, ndim: int) -> tuple[int, ...] | None:
        size = tuple(int(box.value()) for box in (self.planes, self.side, self.side))[-ndim:]
        if any(size) and not all(size):
            raise ValueError("the PSF's width and depth go together; give both, or neither")
        return size if all(size) else None

    def _model(self) -> Callable[[Task], MadePsf]:
        name, spacing = self.optics.model.value, self.voxel.required()
        arguments = {"spacing": spacing, "size": self._size(len(spacing)), **self.optics.arguments()}
        if self._varies:
            if "sample" not in arguments:
                raise ValueError("the change with depth follows from the sample's index; enter it")
            planes, said = (
                self.target.select()[1].plane_shape[0],
                f"Computed {name} PSFs for the whole depth.",
            )
            return lambda task: MadePsf(kc.psf.field_from_optics(name, planes, **arguments), spacing, said)
        return lambda task: MadePsf(getattr(kc.psf, name)(**arguments), spacing, f"Computed a {name} PSF.")

    def _update(self) -> None:
        optical = self.way.value == "optics"
        self._optical.setVisible(optical)
        self._measured.setVisible(not optical)
        self._extras.reveal(self.planes, (self.voxel.ndim if optical else self.recording.ndim) == 3)
        self._extras.reveal(self.background, self.way.value == "spot")
        self.vary.setText("Vary with depth" if optical else "Vary across the field")
        self.vary.setVisible(self.way.value == "beads" or (optical and self.target.ndim == 3))
        self.save_button.setVisible(self._made is not None)
        self.drawing.cancel()
        if not optical:
            self.thumbnail.say("")
            return
        try:
            self.drawing.start(self._model(), lambda made: self.thumbnail.draw([made.psf]))
        except ValueError as error:
            self._explain(error)

    def _explain(self, error: Exception) -> None:
        self.thumbnail.say(explain(error))

    def _ask_to_save(self) -> None:
        if path := ask_path(self, "save", "TIFF (*.tif *.tiff);;NumPy (*.npy *.npz)", "psf.tif"):
            self.save(path)

    def _show(self, owner: Channel | None, recording: Image | None, made: MadePsf) -> None:
        if recording is not None and made.centres is not None:
            self._mark(recording, made.centres)
        products = psf_products(made.psf, made.voxel_size, owner, recording, self.optics.model.value)
        (layer,) = self._layers.put([products], self.keep.isChecked())
        for panel in self.viewer.window.dock_widgets.values():
            for picker in panel.findChildren(PsfPicker) if isinstance(panel, Panel) else ():
                picker.offer(layer)
        self._made = made
        self.save_button.show()
        self.thumbnail.draw([made.psf])
        self.say(f"{made.account} It is in the hidden layer {layer.name!r}, for Restore to use.")

    def _mark(self, recording: Image, centres: Array) -> None:
        name = f"{recording.name} beads used"
        for layer in [each for each in self.viewer.layers if notes(each).get("tool") == "beads"]:
            if layer.name == name and not layer.locked:
                self.viewer.layers.remove(layer)
        look = {"size": 9, "face_color": "transparent", "border_color": "cyan", "border_width": 0.1}
        metadata = {KEY: entry(tool="beads")}
        self.viewer.add_layer(Points(centres, name=name, metadata=metadata, **look, **geometry(recording)))
