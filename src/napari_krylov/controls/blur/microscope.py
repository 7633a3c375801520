"""A voxel's size and a microscope's optics, filled in from what the image says."""

from collections.abc import Mapping, Sequence
from typing import Any

from qtpy.QtCore import QSignalBlocker, Signal
from qtpy.QtWidgets import QCheckBox, QDoubleSpinBox, QVBoxLayout, QWidget

from krylov_batch.psfs import SPECS, names_a_file
from krylov_core.host import TITLES, assumed_light, model_name, spec_arguments, spec_parameters

from ...inputs.psf_sources import PsfSource, from_spec, spec_of
from ...qt.basics import ChannelRows, Choice, Form, Section, Text, fill, number
from ..sources import SourcePicker
from .models import ROUNDING, says_the_same

# Label, default, highest value, step, suffix and decimals. A default of 0 leaves it to the model.
_OPTICS = {
    "na": ("Aperture (NA)", 1.4, 1.8, 0.05, "", 2),
    "wavelength": ("Emission", 520, 2000, 10, " nm", 0),
    "excitation": ("Excitation", 0, 2000, 10, " nm", 0),
    "pinhole": ("Pinhole", 1, 10, 0.1, " Airy units", 2),
    "saturation": ("Depletion", 5, 100, 1, "× saturation", 1),
    "thickness": ("Sheet", 2, 100, 0.1, " µm", 2),
    "immersion": ("Medium index", 0, 2, 0.01, "", 3),
    "sample": ("Sample index", 0, 2, 0.01, "", 3),
    "depth": ("Depth", 0, 1000, 1, " µm", 1),
}
_HELP = {
    "na": "The numerical aperture, as written on the objective.",
    "wavelength": "The wavelength of the light that the dye gives off.",
    "excitation": "The wavelength of the laser.",
    "pinhole": "The pinhole's diameter.",
    "saturation": "The STED beam's peak intensity, over that which halves the dye's light.",
    "thickness": "The light sheet's full width at half maximum.",
    "immersion": "The immersion medium's: air 1, water 1.333, oil 1.515.",
    "sample": "The refractive index of the mounting medium.",
    "depth": "The distance from the coverslip. It counts if the indices differ.",
}
_LEFT_OPEN = {"excitation": "automatic", "immersion": "from the NA", "sample": "as the medium"}
_NOT_GIVEN = dict.fromkeys((*_LEFT_OPEN, "depth"), 0)
_FIRST_SHOWN = " A shared box shows the first channel's value, and sets all if you change it."
_OF_A_CHANNEL = ("wavelength", "excitation")
_OF_SOME_TYPES = ("pinhole", "saturation", "thickness")
_TRANSMITTED = "transmitted"
_FOLDED = ("immersion", "sample", "depth")


class VoxelForm(Form):
    """The voxel size of the image in `source`, in micrometres. What is typed here holds in every dock.

    Oblong pixels keep the proportions that they were filled in with.
    """

    changed = Signal()

    def __init__(self, source: SourcePicker) -> None:
        super().__init__()
        self.pixel = number(0, 0, 1000, 0.005, " µm", "The width of a pixel in the sample.", 4)
        self.step = number(0, 0, 1000, 0.05, " µm", "The distance from one plane to the next.", 4)
        self._source = source
        self._aspect = 1.0
        self.typed = False
        for label, box in (("Pixel size", self.pixel), ("Z step", self.step)):
            box.setSpecialValueText("unknown")
            box.valueChanged.connect(self._typed)
            self.add(label, box)
        source.replaced.connect(self._forget)
        source.changed.connect(self._fill)
        self._fill()

    @property
    def ndim(self) -> int:
        """The image's, or with no image, three once a Z step is given."""
        return self._source.ndim if self._source.channels else 2 + (self.step.value() > 0)

    def read(self) -> tuple[float, ...] | None:
        """The sizes along (z,) y and x, or None unless all are known."""
        return self._source.voxel_size or self._shown

    def required(self) -> tuple[float, ...]:
        """The sizes, or an error that asks for them."""
        if (sizes := self.read()) is None:
            both = "the pixel size and the Z step must be known; enter them"
            raise ValueError(both if self.ndim == 3 else "the pixel size must be known; enter it")
        return sizes

    @property
    def _shown(self) -> tuple[float, ...] | None:
        sizes = (self.step.value(), self.pixel.value() * self._aspect, self.pixel.value())[-self.ndim :]
        return sizes if all(sizes) else None

    def _typed(self) -> None:
        self.typed = True
        if sizes := self._shown:
            self._source.set_voxel_size(sizes)
        self.changed.emit()

    def _forget(self) -> None:
        self.typed = False
        with QSignalBlocker(self.pixel), QSignalBlocker(self.step):
            self.pixel.setValue(0)
            self.step.setValue(0)

    def _fill(self) -> None:
        self.reveal(self.step, self.ndim == 3 or not self._source.channels)
        # What was typed of a size that is not yet complete stays.
        if sizes := self._source.voxel_size or self._source.pixel_size:
            self._aspect = sizes[-2] / sizes[-1]
            for box, size in zip((self.pixel, self.step), sizes[::-2], strict=False):
                with QSignalBlocker(box):
                    box.setValue(size)


class MicroscopeForm(QWidget):
    """The arguments of the optical models, with a type and wavelengths for each channel of `source`."""

    changed = Signal()

    def __init__(self, source: SourcePicker, fluorescent: bool = False) -> None:
        super().__init__()
        self._source, self._fluorescent = source, fluorescent
        self.models = ChannelRows("Type", self._type_row)
        self.model = self.models.fields[0]
        self.boxes = {name: self._box(name) for name in _OPTICS if name not in _OF_A_CHANNEL}
        self.rows = {
            name: ChannelRows(_OPTICS[name][0], lambda name=name: self._box(name))  # type: ignore[misc]
            for name in _OF_A_CHANNEL
        }
        self.reverse = QCheckBox("Recorded towards the coverslip")
        self.reverse.setToolTip("Tick it if the first plane is the deepest. It counts if the indices differ.")
        self.reverse.setObjectName("reverse")
        self.reverse.toggled.connect(self._edited)
        self.filled = Text()
        # What was fitted to each channel, which holds until its box is changed.
        self._fitted: list[dict[str, Any]] = []
        self._stated: list[str] = []
        self._stated_model = False
        self.form, self._special, folded = Form(), Form(), Form()
        for name, box in self.boxes.items():
            form = folded if name in _FOLDED else self._special if name in _OF_SOME_TYPES else self.form
            form.add(_OPTICS[name][0], box)
        folded.span(self.reverse)
        parts = (
            self.models,
            self.form,
            *self.rows.values(),
            self._special,
            Section("Immersion and depth", folded),
        )
        fill(QVBoxLayout(self), *parts, self.filled)
        source.replaced.connect(self._fill)
        self._fill()

    def arguments(self, channel: int = 0) -> dict[str, Any]:
        """Those of the chosen model for one channel, spacing aside."""
        boxes = self.boxes | {name: rows.fields[channel] for name, rows in self.rows.items()}
        if (model := self.models.fields[channel].value) == _TRANSMITTED:
            return {}
        names = [name for name in _OPTICS if name in spec_parameters(model)]
        shown = {name: boxes[name].value() for name in names} | {"reverse": int(self.reverse.isChecked())}
        known = shown | (self._fitted[channel] if self._fitted else {})
        if "wavelength" not in known and not known["excitation"]:
            known["excitation"] = assumed_light(model, known)
        return {name: value for name, value in known.items() if value or name == "na"}

    def read(self, voxel: VoxelForm) -> list[PsfSource]:
        """A PSF for each channel. With no image, a voxel size that is not typed is left to the input."""
        spacing, sources = voxel.required() if self._source.channels else voxel.read(), []
        for channel, model in enumerate(field.value for field in self.models.fields):
            if model == _TRANSMITTED:
                sources.append(
                    from_spec("box:1,1,1" if voxel.ndim == 3 else "delta", words="Transmitted light")
                )
                continue
            given = self.arguments(channel)
            words = f"{TITLES[model]} microscope, NA {given['na']:g}"
            sources.append(
                from_spec(spec_of(model, given | ({"spacing": spacing} if spacing else {})), words=words)
            )
        return sources

    def write(self, models: Sequence[str | None], known: Sequence[Mapping[str, Any]]) -> None:
        """Fill in what is known of each channel."""
        self._fitted = []
        with QSignalBlocker(self):
            for field, model in zip(self.models.fields, models, strict=False):
                field.setCurrentIndex(max(field.findData(model), 0) if model else field.currentIndex())
            self._model_chosen()
            for channel, own in reversed(list(enumerate(known))):
                boxes = self.boxes | {name: rows.fields[channel] for name, rows in self.rows.items()}
                for name in own.keys() & boxes.keys():
                    boxes[name].setValue(own[name])
                self.reverse.setChecked(bool(own.get("reverse")))
        self.changed.emit()

    def write_specs(self, specs: Sequence[str], voxel: VoxelForm, fitted: bool = False) -> bool:
        """Fill in a spec, or one for each channel, and return whether the form now says all that they do.

        Of `fitted` specs it keeps the size, and the values in which the channels differ.
        """
        count = len(self.rows["wavelength"].fields)
        specs = [*specs] * (count // len(specs))
        if not specs or any(names_a_file(spec) or "spacing=" not in spec for spec in specs):
            return False
        if not {*map(model_name, specs)} <= set(TITLES):
            return False
        try:
            known = [_NOT_GIVEN | spec_arguments(spec) for spec in specs]
            self.write([*map(model_name, specs)], known)
            if fitted:
                self._fitted = [{name: own[name] for name in own if name != "spacing"} for own in known]
                self.filled.setText("Fitted to the image." + _FIRST_SHOWN * (count > 1))
                self.changed.emit()
            pairs = zip(self.read(voxel), specs, strict=True)
            return all(says_the_same(source.name, spec, ROUNDING * fitted) for source, spec in pairs)
        except ValueError:
            return False

    def forget(self) -> None:
        """Go back to what the image says, and to the defaults."""
        self._stated = list(_OPTICS)
        self._fill()

    def copy_from(self, other: "MicroscopeForm") -> None:
        channels = min(len(form.rows["wavelength"].fields) for form in (self, other))
        self.write(
            [at.value for at in other.models.fields],
            [_NOT_GIVEN | other.arguments(at) for at in range(channels)],
        )
        if len(other._fitted) == len(self.rows["wavelength"].fields):
            self._fitted = [dict(own) for own in other._fitted]

    def _type_row(self) -> Choice:
        others = {} if self._fluorescent else {"Transmitted light": _TRANSMITTED}
        row = Choice({title: name for name, title in TITLES.items()} | others, "The kind of microscope.")
        row.currentIndexChanged.connect(self._model_chosen)
        return row

    def _box(self, name: str) -> QDoubleSpinBox:
        _, default, high, step, suffix, decimals = _OPTICS[name]
        box = number(default, 0, high, step, suffix, _HELP[name], decimals)
        box.setSpecialValueText(_LEFT_OPEN.get(name, ""))
        box.setObjectName(name)
        box.valueChanged.connect(self._edited)
        return box

    def _edited(self) -> None:
        if (field := self.sender()) is not None:
            for own in self._fitted:
                own.pop(field.objectName(), None)
        self.changed.emit()

    def _model_chosen(self) -> None:
        self._fitted = []
        taken = {
            name for at in self.models.fields if at.value in TITLES for name in spec_parameters(at.value)
        }
        for name in _OF_SOME_TYPES:
            self._special.reveal(self.boxes[name], name in taken)
        for name, rows in self.rows.items():
            rows.setVisible(name in taken)
        self.changed.emit()

    def _fill(self) -> None:
        self._fitted = []
        known = [channel.optics for channel in self._source.channels]
        # One file's optics must not pass for another's. What was typed passes between images that state none.
        anew = self._source.is_another and bool(self._stated or any(known))
        stale = {name: _OPTICS[name][1] for name in (_OPTICS if anew else self._stated)}
        self._stated_model |= anew
        self._stated = [name for name in _OPTICS if any(name in own for own in known)]
        self.models.suit(self._source.names)
        for rows in self.rows.values():
            rows.suit(self._source.names)
        stated = [_OPTICS[name][0] for name in self._stated]
        self.filled.setText(
            f"From the image: {', '.join(stated)}. Check the rest."
            if stated
            else "Enter your microscope's values."
        )
        kinds = [own.get("microscope") for own in known or [{}]]
        models = [
            model_name(SPECS[at]) if at in SPECS else at if at == _TRANSMITTED else None for at in kinds
        ]
        usual = next((at for at in models if at in TITLES), "widefield" if self._stated_model else None)
        self._stated_model = any(models)
        with QSignalBlocker(self):
            self.write([at or usual for at in models], [stale | own for own in known or [{}]])
