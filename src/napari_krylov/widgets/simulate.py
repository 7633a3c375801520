"""The Simulate dock: blur and noise on a clean layer."""

from functools import partial
from typing import Any

import napari
from napari.layers import Image

import krylov_core as kc
from krylov_core import Simulation
from krylov_core.host import Psf

from ..controls.blur.picker import PsfPicker
from ..controls.sources import SourcePicker
from ..inputs.roles import is_original
from ..inputs.selection import Selection
from ..jobs.restoration import Restoration
from ..jobs.worker import Task, require_room
from ..qt.basics import Choice, Form, number
from ..qt.panel import Panel, keep_box
from ..results.layers import Output, ResultLayers

_BYTES_PER_PIXEL = 80
_EDGES = {
    "Crop, as a camera does": "unknown",
    "Mirror": "reflexive",
    "Wrap around": "periodic",
    "Black outside": "zero",
}


class SimulatePanel(Panel):
    """Makes a degraded layer, with the truth and the PSF that go with it."""

    title = "Simulate"

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        self._layers = ResultLayers(self.viewer, "simulate")
        self.source = SourcePicker(self.viewer, "A sharp, clean image.", suits=is_original, one_channel=True)
        self.psf = PsfPicker(self.viewer, self.source, restores=False)
        self.gaussian = number(2, 0, 100, 0.5, " %", "White noise, relative to the blurred image's norm.", 1)
        self.salt_and_pepper = number(0, 0, 100, 5, " %", "The pixels that turn black or white.", 1)
        self.random_valued = number(0, 0, 100, 5, " %", "The pixels that take a random value.", 1)
        self.photons = number(0, 0, 1e6, 50, " photons", "The light in a white pixel. Less is noisier.", 0)
        self.photons.setSpecialValueText("none")
        self.edges = Choice(_EDGES, "Cropping lets light from outside the frame blur into it.")
        self.seed = number(0, 0, 1e9, 1, "", "The same seed gives the same noise.", 0)
        self.keep = keep_box()
        form = Form()
        form.add("White noise", self.gaussian)
        form.add("Shot noise", self.photons)
        form.add("Salt, pepper", self.salt_and_pepper)
        form.add("Random pixels", self.random_valued)
        form.add("Edges", self.edges)
        form.add("Seed", self.seed)
        self.lay_out(self.source, self.psf, form, self.keep)
        self.source.replaced.connect(self.drop_status)

    def run(self) -> None:
        (layer,), selection = self.source.select()
        require_room(_BYTES_PER_PIXEL * selection.size)
        settings = {
            "gaussian": self.gaussian.value() / 100,
            "salt_and_pepper": self.salt_and_pepper.value() / 100,
            "random_valued": self.random_valued.value() / 100,
            "photons": self.photons.value() or None,
            "boundary": self.edges.value,
            "seed": int(self.seed.value()),
        }
        restoration = Restoration(selection, self.psf.read(), settings)
        self.start([layer], partial(_simulate, restoration), partial(self._show, layer, restoration))

    def _show(self, layer: Image, restoration: Restoration, made: tuple[Psf, Simulation]) -> None:
        psf, simulation = made
        frame = (
            _frame(restoration.selection, psf)
            if restoration.settings["boundary"] == "unknown"
            else restoration.selection
        )
        notes: dict[str, Any] = {"settings": restoration.settings, "psf": restoration.blur.name}
        axes = list(frame.spatial)
        outputs = {
            "truth": Output(frame.unload(simulation.truth), visible=False),
            "PSF": Output.psf(psf, abs(layer.scale[axes]), [layer.units[axis] for axis in axes]),
            "degraded": Output(frame.unload(simulation.observed), notes=notes),
        }
        self._layers.show([layer], frame, outputs, self.keep.isChecked())
        self.say(
            "Made the degraded image. Its truth and its PSF are in hidden layers, for Restore and Compare."
        )


def _simulate(restoration: Restoration, task: Task) -> tuple[Psf, Simulation]:
    task.report(None, "Adding blur and noise…")
    psf, axis = restoration.kernels(task)[0].psf, restoration.selection.channels["channel_axis"]
    return psf, kc.simulate(restoration.selection.load(), psf, channel_axis=axis, **restoration.settings)


def _frame(scene: Selection, psf: Psf) -> Selection:
    """The part of the scene whose blur is known in full."""
    ranges = {
        axis: range(width - 1 - width // 2, len(scene.region[axis]) - width // 2)
        for axis, width in zip(scene.spatial, psf.shape, strict=True)
    }
    return scene.cropped(ranges)
