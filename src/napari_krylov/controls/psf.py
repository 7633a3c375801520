"""Choose a PSF: a model, a layer or a file."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QDoubleSpinBox, QLineEdit

import krylov_core as kc
from krylov_batch.psfs import names_a_file
from krylov_core.host import Array, model_name

from ..inputs import psf_sources
from ..inputs.psf_sources import PsfSource
from ..jobs.restoration import mismatch
from ..jobs.worker import Runner, Task
from ..messages import explain, sentence
from ..parts.basics import Choice, Form, Text, number
from ..parts.paths import PathField
from ..parts.thumbnail import Thumbnail
from .sources import LayerChoice, SourcePicker, is_psf

PSF_FILES = "Images (*.tif *.tiff *.png *.npy);;All files (*)"


@dataclass(frozen=True)
class _Parameter:
    label: str
    value: float
    low: float
    high: float
    step: float
    suffix: str
    help: str


_KINDS = {
    "Gaussian": "gaussian",
    "Out of focus (disk)": "disk",
    "Motion": "motion",
    "Box": "box",
    "Seeing (Moffat)": "moffat",
    "None (only denoise)": "delta",
    "PSF from a layer": "layer",
    "PSF from a file": "file",
    "PSF from a spec": "spec",
}
# Each model's parameters, in the order of its spec.
_MODELS = {
    "gaussian": [_Parameter("Width (σ)", 1.5, 0.1, 100, 0.1, " px", "The blur's standard deviation.")],
    "disk": [_Parameter("Radius", 3, 0.5, 300, 0.5, " px", "The radius of the disk that a point becomes.")],
    "motion": [
        _Parameter("Length", 9, 1, 600, 1, " px", "How far the camera or the subject moved."),
        _Parameter("Angle", 0, -180, 180, 5, "°", "Anticlockwise from the horizontal."),
    ],
    "box": [_Parameter("Side", 5, 1, 255, 1, " px", "The side of the square that is averaged.")],
    "moffat": [
        _Parameter("Width (α)", 2, 0.1, 50, 0.1, " px", "The width of the core."),
        _Parameter("Falloff (β)", 2.5, 1, 20, 0.1, "", "Smaller values give a wider halo."),
    ],
    "delta": [],
}
# The models that have a 3-D form, and their parameter along the depth.
_DEPTHS = {
    "gaussian": _Parameter("Depth (σ)", 2, 0.1, 100, 0.1, " planes", "The standard deviation in depth."),
    "box": _Parameter("Depth", 3, 1, 255, 1, " planes", "The number of planes that are averaged."),
}


class PsfPicker(Form):
    """The blur of the image in `source`. Until the user chooses, a PSF layer that arrives is taken."""

    changed = Signal()

    def __init__(self, viewer: ViewerModel, source: SourcePicker, takes_layers: bool = True) -> None:
        super().__init__()
        self._source = source
        self.kind = Choice(_KINDS, "The shape of the blur, also called the point spread function (PSF).")
        self.layer = LayerChoice(viewer, "A layer that shows how a single point looks.", is_psf)
        self.file = PathField("A picture of a single point: TIFF, PNG or NPY.", "open", PSF_FILES)
        self.spec = QLineEdit()
        self.spec.setPlaceholderText("gaussian:1.2,2")
        self.spec.setToolTip("Any model, written as for --psf on the command line.")
        self.thumbnail = Thumbnail()
        self.doubts = Text()
        self.add("Blur", self.kind)
        self.add("PSF layer", self.layer)
        self.add("PSF file", self.file)
        self.add("Spec", self.spec)
        self.boxes = {name: [self._box(each) for each in parameters] for name, parameters in _MODELS.items()}
        self.depths = {name: self._box(parameter) for name, parameter in _DEPTHS.items()}
        self.span(self.thumbnail)
        self.span(self.doubts)
        self.runner = Runner(self)
        self.runner.failed.connect(self._fail)
        self._guessing = takes_layers
        self.kind.activated.connect(self._stop_guessing)
        self.kind.currentIndexChanged.connect(self._psf_chosen)
        self.layer.changed.connect(self._layer_changed)
        self.file.changed.connect(self._psf_chosen)
        self.spec.editingFinished.connect(self._psf_chosen)
        source.image.changed.connect(self._psf_chosen)
        source.changed.connect(self._update)
        self._layer_changed()
        self._update()

    def read(self) -> PsfSource:
        """The PSF that is chosen just now."""
        kind = self.kind.value
        if kind == "layer":
            return psf_sources.from_layer(self.layer.required("PSF layer"))
        if kind == "file":
            return psf_sources.from_file(self.file.required("PSF file"))
        if kind == "spec":
            if not (spec := self.spec.text().strip()):
                raise ValueError("no spec is given; type one, such as gaussian:1.2,2")
            return psf_sources.from_spec(spec, None if model_name(spec) in _MODELS else self._source.optics)
        values = [box.value() for box in self.boxes[kind]]
        if self._source.ndim == 3 and kind in self.depths:
            values *= 3
            values[self._source.depth_position] = self.depths[kind].value()
        elif self._source.ndim == 3 and kind == "delta":
            kind, values = "box", [1, 1, 1]
        return psf_sources.from_spec(f"{kind}:{','.join(f'{value:g}' for value in values)}".rstrip(":"))

    def write(self, argument: str) -> None:
        """Choose what ``--psf`` would, given that argument."""
        self._guessing = False
        if names_a_file(argument):
            self.file.value = argument
            self.kind.value = "file"
            return
        if (name := model_name(argument)) in self.boxes:
            with suppress(ValueError):
                for box, text in zip(self.boxes[name], argument.partition(":")[2].split(","), strict=True):
                    box.setValue(float(text))
            self.kind.value = name
        if name not in self.boxes or self.read().argument != argument:
            self.spec.setText(argument)
            self.kind.value = "spec"
            self._psf_chosen()

    def take(self, layer: Image) -> None:
        """Choose a PSF layer."""
        self.layer.layer = layer
        self.kind.value = "layer"

    def copy_from(self, other: "PsfPicker") -> None:
        """Choose what another dock has chosen."""
        self._guessing = False
        for mine, its in zip(self._all_boxes, other._all_boxes, strict=True):
            mine.setValue(its.value())
        self.layer.layer = other.layer.layer
        self.file.value = other.file.value
        self.spec.setText(other.spec.text())
        self.kind.value = other.kind.value
        self._update()

    @property
    def _all_boxes(self) -> list[QDoubleSpinBox]:
        return [*(box for boxes in self.boxes.values() for box in boxes), *self.depths.values()]

    def _box(self, it: _Parameter) -> QDoubleSpinBox:
        box = number(it.value, it.low, it.high, it.step, it.suffix, it.help, decimals=2 * (it.step < 1))
        box.valueChanged.connect(self._update)
        self.add(it.label, box)
        return box

    def _stop_guessing(self) -> None:
        self._guessing = False

    def _layer_changed(self) -> None:
        found = self.layer.layer is not None and is_psf(self.layer.layer)
        if self._guessing and found:
            self.kind.value = "layer"
        elif self._guessing and self.layer.guessed and self.kind.value == "layer":
            self.kind.value = "gaussian"
        if self.kind.value == "layer":
            self._psf_chosen()

    def _psf_chosen(self) -> None:
        """Treat a stack as the new PSF needs."""
        kind = self.kind.value
        if kind == "layer" and self.layer.layer is not None:
            self._source.suit_psf(len(psf_sources.spread_axes(self.layer.layer)))
        elif kind in _MODELS and kind not in (*_DEPTHS, "delta"):
            self._source.suit_psf(2)
        self._update(suit=kind in ("file", "spec"))

    def _update(self, *_: object, suit: bool = False) -> None:
        kind = self.kind.value
        self.reveal(self.layer, kind == "layer")
        self.reveal(self.file, kind == "file")
        self.reveal(self.spec, kind == "spec")
        for name, boxes in self.boxes.items():
            for box in boxes:
                self.reveal(box, kind == name)
        for name, box in self.depths.items():
            self.reveal(box, kind == name and self._source.ndim == 3)
        try:
            work = partial(_inspect, self.read(), self._source.voxel_size)
        except ValueError as error:
            self._fail(error)
        else:
            self.runner.start(work, partial(self._draw, suit))
        self.changed.emit()

    def _draw(self, suit: bool, inspected: tuple[Array, list[str]]) -> None:
        psf, doubts = inspected
        if suit:
            self._source.suit_psf(psf.ndim)
        if psf.ndim != self._source.ndim and (image := self._source.image.layer) is not None:
            doubts = [mismatch(psf.ndim, image.ndim)]
        self.thumbnail.draw(psf)
        self.doubts.setText("\n".join(f"⚠ {sentence(doubt)}" for doubt in doubts))

    def _fail(self, error: Exception) -> None:
        self.runner.cancel()
        self.thumbnail.say(explain(error))
        self.doubts.setText("")


def _inspect(source: PsfSource, voxel_size: tuple[float, ...] | None, task: Task) -> tuple[Array, list[str]]:
    psf = source.load()
    doubts = kc.psf.diagnose(psf, source.voxel_size, voxel_size) if source.measured else []
    if not doubts:
        return psf, []
    # The library's own remedy is for the command line.
    causes = " ".join(sentence(doubt.rpartition("; ")[0]) for doubt in doubts)
    return psf, [f"{causes} Prepare it in the PSF dock, as one measured spot"]
