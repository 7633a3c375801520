"""The boxes of the simple PSF models."""

from dataclasses import dataclass

import numpy as np
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QCheckBox, QDoubleSpinBox

from krylov_core.host import model_name, spec_arguments, spec_parameters

from ...inputs.psf_sources import PsfSource, from_spec
from ...qt.basics import Form, number


@dataclass(frozen=True)
class _Parameter:
    label: str
    value: float
    low: float
    high: float
    step: float
    suffix: str
    help: str
    decimals: int = 2


# Each model's parameters, in the order of its spec.
MODELS = {
    "gaussian": [_Parameter("Width (σ)", 1.5, 0.1, 100, 0.1, " px", "The blur's standard deviation.")],
    "disk": [_Parameter("Radius", 3, 0.5, 300, 0.5, " px", "The radius of the disk that a point becomes.")],
    "motion": [
        _Parameter("Length", 9, 1, 600, 1, " px", "How far the camera or the subject moved.", 1),
        _Parameter("Angle", 0, -180, 180, 5, "°", "Anticlockwise from the horizontal.", 1),
    ],
    "box": [_Parameter("Side", 5, 1, 255, 1, " px", "The side of the square that is averaged.", 0)],
    "moffat": [
        _Parameter("Width (α)", 2, 0.1, 50, 0.1, " px", "The width of the core."),
        _Parameter("Falloff (β)", 2.5, 1, 20, 0.1, "", "Smaller values give a wider halo."),
    ],
    "delta": [],
}
# The models that have a 3-D form, and their parameter along the depth.
DEPTHS = {
    "gaussian": _Parameter("Depth (σ)", 2, 0.1, 100, 0.1, " planes", "The standard deviation in depth."),
    "box": _Parameter("Depth", 3, 1, 255, 1, " planes", "The number of planes that are averaged.", 0),
}
_WORDS = {
    "gaussian": "Gaussian blur, {0:g} px",
    "disk": "Out of focus, {0:g} px radius",
    "motion": "Motion, {0:g} px at {1:g}°",
    "box": "Box blur, {0:g} px",
    "moffat": "Seeing, {0:g} px",
    "delta": "No blur",
}
# The models that may be oval in a plane.
_OVAL = ("gaussian", "moffat")
_HEIGHT = _Parameter("Height", 0, 0, 100, 0.1, " px", "For an oval blur, its extent across the width.")
_TURN = _Parameter("Angle", 0, -180, 180, 5, "°", "The width's, anticlockwise from the horizontal.", 0)
# A box shows two decimals.
ROUNDING = 0.0051


class ModelForm(Form):
    """Each model's boxes, of which those of one show."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.boxes = {name: [self._box(each) for each in parameters] for name, parameters in MODELS.items()}
        self.depths = {name: self._box(parameter) for name, parameter in DEPTHS.items()}
        self.across, self.turn = self._box(_HEIGHT), self._box(_TURN)
        self.across.setSpecialValueText("as the width")
        self.soft = QCheckBox("Soft rim")
        self.soft.setToolTip("Count a pixel on the rim by how much of it lies within, as a sensor does.")
        self.soft.toggled.connect(self.changed)
        self.add("", self.soft)

    def read(self, model: str, depth_position: int | None) -> PsfSource:
        """The model as a PSF; for a volume, with its depth at that place among the axes."""
        values = [box.value() for box in self.boxes[model]]
        words, texts = _WORDS[model].format(*values), [f"{value:g}" for value in values]
        if depth_position is not None and model in self.depths:
            texts *= 3
            texts[depth_position] = f"{self.depths[model].value():g}"
        elif depth_position is not None and model == "delta":
            model, texts = "box", ["1"] * 3
        elif model in _OVAL and self.across.value():
            words = words.replace(" px", f" by {self.across.value():g} px")
            texts[0] = f"{self.across.value():g}x{texts[0]}"
            texts += [f"angle={self.turn.value():g}"] * bool(self.turn.value())
        elif model == "disk" and self.soft.isChecked():
            texts.append("soft=1")
        return from_spec(f"{model}:{','.join(texts)}".rstrip(":"), words=words)

    def write(self, spec: str, depth_position: int | None, rounding: float = 0) -> bool:
        """Fill in a spec's values, and return whether the boxes can say all that it does."""
        if (model := model_name(spec)) not in self.boxes:
            return False
        try:
            given = spec_arguments(spec)
        except ValueError:
            return False
        for box, name in zip(self.boxes[model], spec_parameters(spec), strict=False):
            sizes = np.ravel(given.get(name, box.value())).tolist()
            if len(sizes) == 3 and depth_position is not None and model in self.depths:
                self.depths[model].setValue(sizes.pop(depth_position))
            elif model in _OVAL and box is self.boxes[model][0]:
                self.across.setValue(sizes[0] * (len(sizes) == 2))
                self.turn.setValue(given.get("angle", 0))
            box.setValue(sizes[-1])
        self.soft.setChecked(bool(given.get("soft")))
        return says_the_same(self.read(model, depth_position).name, spec, rounding)

    def suit(self, model: str, ndim: int) -> None:
        for name, boxes in self.boxes.items():
            for box in boxes:
                self.reveal(box, name == model)
        for name, box in self.depths.items():
            self.reveal(box, name == model and ndim == 3)
        self.reveal(self.across, model in _OVAL and ndim == 2)
        self.reveal(self.turn, model in _OVAL and ndim == 2 and self.across.value() > 0)
        self.reveal(self.soft, model == "disk")

    def copy_from(self, other: "ModelForm") -> None:
        for mine, its in zip(
            self.findChildren(QDoubleSpinBox), other.findChildren(QDoubleSpinBox), strict=True
        ):
            mine.setValue(its.value())
        self.soft.setChecked(other.soft.isChecked())

    def _box(self, it: _Parameter) -> QDoubleSpinBox:
        box = number(it.value, it.low, it.high, it.step, it.suffix, it.help, it.decimals)
        box.valueChanged.connect(self.changed)
        self.add(it.label, box)
        return box


def says_the_same(spec: str, other: str, rounding: float = 0) -> bool:
    """Whether two specs have one model and, up to `rounding`, the same values."""
    if model_name(spec) != model_name(other):
        return False
    defaults = {
        name: 0 if each.default is each.empty else each.default or 0
        for name, each in spec_parameters(spec).items()
    }
    mine, its = defaults | spec_arguments(spec), defaults | spec_arguments(other)
    return all(
        np.shape(mine[name]) == np.shape(its[name]) and np.allclose(mine[name], its[name], 0, rounding)
        for name in defaults
    )
