"""Choose the blur: a search, a model, a microscope, or PSFs in layers or files."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtCore import QSignalBlocker, Signal
from qtpy.QtWidgets import QLineEdit, QWidget

from krylov_batch.psfs import family_of, names_a_file
from krylov_core.host import FoundPsf, Psf, model_name, spec_warning

from ...inputs import psf_sources
from ...inputs.psf_sources import PsfSource
from ...jobs.blur import Blur, Given, Unknown, mismatch
from ...jobs.inspecting import inspected
from ...jobs.worker import Runner
from ...messages import explain, sentence
from ...qt.basics import ChannelRows, Choice, Form, Text
from ...qt.paths import PathField
from ...qt.thumbnail import Thumbnail
from ..sources import SourcePicker
from .finding import FindForm
from .layers import PsfLayers
from .microscope import MicroscopeForm, VoxelForm
from .models import DEPTHS, MODELS, ROUNDING, ModelForm

_PSF_FILES = "Images (*.tif *.tiff *.png *.npy);;All files (*)"
_KINDS = {
    "Find from the image": "find",
    "Microscope": "microscope",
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
_AS_THEY_ARE = ("layer", "file", "spec")


class PsfPicker(Form):
    """The blur of the image in `source`.

    Until the user chooses, it is the image's own PSF layer, or else is to be found. A picker that
    `restores` nothing, as Simulate's, has nothing to find, and starts from a Gaussian.
    """

    changed = Signal()

    def __init__(self, viewer: ViewerModel, source: SourcePicker, restores: bool = True) -> None:
        super().__init__()
        self._source = source
        self._restores = self._guessing = restores
        self._guessed = self._usual = "find" if restores else "gaussian"
        self._adopted = False
        self._drawn: object = None
        kinds = {text: kind for text, kind in _KINDS.items() if restores or kind != "find"}
        self.kind = Choice(kinds, "The shape of the blur, also called the point spread function (PSF).")
        self.kind.setMaxVisibleItems(len(_KINDS))
        self.kind.value = self._guessed
        self.finding, self.models = FindForm(source), ModelForm()
        self.boxes, self.depths = self.models.boxes, self.models.depths
        self.voxel, self.microscope = VoxelForm(source), MicroscopeForm(source)
        self.layers = PsfLayers(viewer, source)
        self.files = ChannelRows("PSF file", self._file_row)
        self.specs = ChannelRows("Spec", self._spec_row)
        self.thumbnail = Thumbnail()
        self.warnings = Text()
        self.add("Blur", self.kind)
        entries = (self.models, self.voxel, self.microscope, self.layers, self.files, self.specs)
        for part in (self.finding, *entries, self.thumbnail, self.warnings):
            self.span(part)
        self.runner = Runner(self)
        self.runner.failed.connect(self._fail)
        self.kind.activated.connect(self._stop_guessing)
        self.kind.currentIndexChanged.connect(self._psf_chosen)
        self.layers.changed.connect(self._layers_changed)
        for form in (self.finding, self.models, self.voxel, self.microscope):
            form.changed.connect(self._update)
        source.replaced.connect(self._image_replaced)
        source.changed.connect(self._update)
        self._layers_changed()
        self._image_replaced()

    def read(self) -> Blur:
        """The blur that is chosen just now."""
        kind = self.kind.value
        return self.finding.read() if kind == "find" else Given.of(self._sources(), kind in _AS_THEY_ARE)

    @property
    def found(self) -> list[FoundPsf]:
        """The PSFs that were last found in this image, if the blur is to be found, and in that way."""
        if self.kind.value != "find" or not self._source.channels:
            return []
        whole = self._source.select("volume" if self._source.ndim == 3 else "planes")[1]
        encoding = self._source.chosen_encoding or whole.encoding
        return self.finding.read().known(whole, encoding, in_part=True) or []

    def show_found(self, *_: object) -> None:
        """Bring the picture of what was found up to date. It is cheap while nothing has changed."""
        if self.kind.value == "find" and self._drawn != self._finding:
            self._draw_found()

    @property
    def borrowed(self) -> list[str]:
        """A warning for each channel that is about to get the PSF of another."""
        return self.layers.warnings if self.kind.value == "layer" else []

    def write(self, arguments: Sequence[str], fitted: bool = False, fine: bool = False) -> None:
        """Choose the PSFs that a settings file names: one for all channels, or one for each.

        Boxes may round the values of models that were `fitted` to this image, and drop them for the next.
        They describe the image's own pixels, so they do not take a PSF that is `fine`.
        """
        self._guessing, self._adopted = False, fitted
        if family := family_of(arguments[0]):
            self.finding.choose(family)
            self.kind.value = "find"
            return
        if not fine and self.microscope.write_specs(arguments, self.voxel, fitted):
            self.kind.value = "microscope"
            return
        arguments = arguments[:1] if len(set(arguments)) == 1 else arguments
        lone = len(arguments) == 1 and not fine
        if lone and self.models.write(arguments[0], self._depth_position, ROUNDING * fitted):
            self.kind.value = model_name(arguments[0])
            return
        all_files = all(map(names_a_file, arguments))
        edits = [field.edit for field in self.files.fields] if all_files else self.specs.fields
        for edit, argument in zip(edits, [*arguments, *[""] * len(edits)], strict=False):
            edit.setText(argument)
        self.kind.value = "file" if all_files else "spec"
        self._psf_chosen()

    def bookmark(self) -> Callable[[], None]:
        """A function that chooses today's blur again, with what was found of it."""
        kind, blur, layers, adopted = self.kind.value, self.read(), self.layers.layers, self._adopted

        def choose() -> None:
            if isinstance(blur, Unknown):
                self.finding.memory = replace(blur.memory)
                self.write([blur.family])
            elif kind == "layer":
                for row, layer in zip(self.layers.fields, layers, strict=False):
                    row.layer = layer
                self.kind.value = kind
            else:
                self.write([source.argument or "" for source in blur.sources], adopted, blur.fine)
            self._update()

        return choose

    def take(self, layer: Image) -> None:
        """Choose a PSF layer."""
        self.layers.take(layer)
        self.kind.value = "layer"

    def offer(self, layer: Image) -> None:
        """Take a PSF that the user has just made, unless it was made for another image."""
        if self._restores and self.layers.suits(layer):
            self.take(layer)

    def copy_from(self, other: "PsfPicker") -> None:
        """Choose what another dock has chosen."""
        self._guessing, self._adopted = False, other._adopted
        self.finding.copy_from(other.finding)
        self.models.copy_from(other.models)
        self.microscope.copy_from(other.microscope)
        for row, layer in zip(self.layers.fields, other.layers.layers, strict=False):
            row.layer = layer
        for mine, its in zip(self._edits, other._edits, strict=False):
            mine.setText(its.text())
        self.kind.value = other.kind.value
        self._update()

    @property
    def _finding(self) -> object:
        return self.finding.memory.last, self._source.chosen_encoding

    @property
    def _edits(self) -> list[QLineEdit]:
        pairs = zip(self.files.fields, self.specs.fields, strict=True)
        return [edit for path, spec in pairs for edit in (path.edit, spec)]

    @property
    def _depth_position(self) -> int | None:
        return self._source.depth_position if self._source.ndim == 3 else None

    def _sources(self) -> list[PsfSource]:
        kind = self.kind.value
        if kind == "microscope":
            return self.microscope.read(self.voxel)
        if kind == "layer":
            return [psf_sources.from_layer(layer) for layer in self.layers.read()]
        if kind == "file":
            first = self.files.fields[0].required("PSF file")
            return [
                self._named(field.value or first, index, True)
                for index, field in enumerate(self.files.fields)
            ]
        if kind == "spec":
            specs = [field.text().strip() for field in self.specs.fields]
            if not specs[0]:
                raise ValueError("no spec is given; type one, such as gaussian:1.2,2")
            return [self._named(spec or specs[0], index, False) for index, spec in enumerate(specs)]
        return [self.models.read(kind, self._depth_position)]

    def _named(self, argument: str, index: int, is_file: bool) -> PsfSource:
        """The PSF that a file's name or a spec gives to one channel."""
        channels, size = self._source.channels, self._source.voxel_size
        if is_file or names_a_file(argument):
            return psf_sources.from_file(argument, index, max(len(channels), 1))
        optics = channels[index].optics if channels and model_name(argument) not in MODELS else {}
        return psf_sources.from_spec(argument, optics | ({"spacing": size} if size else {}))

    def _file_row(self) -> PathField:
        help = "A picture of a single point. A channel that is left blank takes the first one's."
        field = PathField(help, "open", _PSF_FILES)
        field.changed.connect(self._psf_chosen)
        return field

    def _spec_row(self) -> QLineEdit:
        edit = QLineEdit()
        edit.setPlaceholderText("gaussian:1.2,2")
        edit.setToolTip("Any model, as text. A channel that is left blank takes the first one's.")
        edit.editingFinished.connect(self._psf_chosen)
        return edit

    def _stop_guessing(self) -> None:
        self._guessing = self._adopted = False

    def _image_replaced(self) -> None:
        for rows in (self.files, self.specs):
            rows.suit(self._source.names)
        if self._adopted or (self.kind.value == "layer" and not any(self.layers.layers)):
            self._guessing, self._adopted = self._restores, False
            self.microscope.forget()
            self.kind.value = self._guessed = self._likeliest()
        self._psf_chosen()

    def _likeliest(self) -> str:
        return "layer" if any(self.layers.layers) else self._usual

    def _layers_changed(self) -> None:
        before, likeliest = self.kind.value, self._likeliest()
        if self._guessing and (likeliest == "layer" or before in ("layer", self._guessed)):
            with QSignalBlocker(self.kind):
                self.kind.value = self._guessed = likeliest
        if before == "layer" or self.kind.value != before:
            self._psf_chosen()

    def _psf_chosen(self) -> None:
        """Treat a stack as the new PSF needs."""
        kind = self.kind.value
        if kind == "layer" and any(self.layers.layers):
            self._source.suit_psf(psf_sources.psf_ndim(self.layers.read()[0]))
        elif kind in MODELS and kind not in (*DEPTHS, "delta"):
            self._source.suit_psf(2)
        elif kind not in _AS_THEY_ARE:
            self._source.suit_psf(None)
        self._update(suit=kind in ("file", "spec"))

    def _update(self, *_: object, suit: bool = False) -> None:
        kind = self.kind.value
        self.models.suit(kind, self._source.ndim)
        self.models.setVisible(bool(MODELS.get(kind)))
        entries: dict[str, QWidget] = {
            "find": self.finding,
            "layer": self.layers,
            "file": self.files,
            "spec": self.specs,
            "microscope": self.microscope,
        }
        for name, part in entries.items():
            part.setVisible(kind == name)
        # Boxes that are being filled in must not vanish.
        asks = self.finding.lacks_voxel_size or self.voxel.typed
        self.voxel.setVisible(kind == "microscope" or (kind == "find" and asks))
        self.finding.suit()
        if kind == "find":
            self._draw_found()
        else:
            self._draw_given(suit)
        self.changed.emit()

    def _draw_found(self) -> None:
        self.runner.cancel()
        self.warnings.setText("")
        self._drawn = self._finding
        if kernels := self.found:
            caption = kernels[0].words if len(kernels) == 1 else ""
            self.thumbnail.draw([kernel.psf for kernel in kernels], self._source.names, caption)
        else:
            self.thumbnail.hold("Not looked for yet.")

    def _draw_given(self, suit: bool) -> None:
        try:
            work = partial(inspected, Given.of(self._sources()).sources, self._source.voxel_size)
        except ValueError as error:
            self._fail(error)
        else:
            self.runner.start(work, partial(self._draw, suit))

    def _draw(self, suit: bool, loaded: tuple[list[Psf], list[str]]) -> None:
        psfs, warnings = loaded
        if suit:
            self._source.suit_psf(psfs[0].ndim)
        warnings = [*self.borrowed, *warnings]
        if self.kind.value == "spec":
            warnings = [*filter(None, (spec_warning(field.text()) for field in self.specs.fields)), *warnings]
        if psfs[0].ndim != self._source.ndim and (image := self._source.image.layer) is not None:
            warnings = [mismatch(psfs[0].ndim, image.ndim)]
        self.thumbnail.draw(psfs, self._source.names)
        self.warnings.setText("\n".join(f"⚠ {sentence(warning)}" for warning in warnings))

    def _fail(self, error: Exception) -> None:
        self.runner.cancel()
        self.thumbnail.say(explain(error))
        self.warnings.setText("")
