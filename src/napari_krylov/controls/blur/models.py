"""The boxes of the simple PSF models."""

from contextlib import suppress
from dataclasses import dataclass

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QDoubleSpinBox

from krylov_core.host import model_name

from ...inputs.psf_sources import PsfSource, from_spec
from ...parts.basics import Form, number


@dataclass(frozen=True)
class _Parameter:
    label: str
    value: float
    low: float
    high: float
    step: float
    suffix: str
    help: str


# Each model's parameters, in the order of its spec.
MODELS = {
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
DEPTHS = {
    "gaussian": _Parameter("Depth (σ)", 2, 0.1, 100, 0.1, " planes", "The standard deviation in depth."),
    "box": _Parameter("Depth", 3, 1, 255, 1, " planes", "The number of planes that are averaged."),
}
_WORDS = {
    "gaussian": "Gaussian blur, {0:g} px",
    "disk": "Out of focus, {0:g} px radius",
    "motion": "Motion, {0:g} px at {1:g}°",
    "box": "Box blur, {0:g} px",
    "moffat": "Seeing, {0:g} px",
    "delta": "No blur",
}


class ModelForm(Form):
    """Each model's boxes, of which those of one show."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.boxes = {name: [self._box(each) for each in parameters] for name, parameters in MODELS.items()}
        self.depths = {name: self._box(parameter) for name, parameter in DEPTHS.items()}

    def read(self, model: str, depth_position: int | None) -> PsfSource:
        """The model as a PSF; for a volume, with its depth at that place among the axes."""
        values = [box.value() for box in self.boxes[model]]
        words = _WORDS[model].format(*values)
        if depth_position is not None and model in self.depths:
            values *= 3
            values[depth_position] = self.depths[model].value()
        elif depth_position is not None and model == "delta":
            model, values = "box", [1, 1, 1]
        return from_spec(f"{model}:{','.join(f'{value:g}' for value in values)}".rstrip(":"), words=words)

    def write(self, spec: str, depth_position: int | None) -> bool:
        """Fill in a spec's values, and return whether the boxes can say all that it does."""
        if (model := model_name(spec)) not in self.boxes:
            return False
        texts = spec.partition(":")[2].split(",")
        with suppress(ValueError):
            if depth_position is not None and model in self.depths and len(texts) == 3:
                self.depths[model].setValue(float(texts.pop(depth_position)))
            for box, text in zip(self.boxes[model], texts, strict=False):
                box.setValue(float(text))
        return self.read(model, depth_position).argument == spec

    def suit(self, model: str, ndim: int) -> None:
        for name, boxes in self.boxes.items():
            for box in boxes:
                self.reveal(box, name == model)
        for name, box in self.depths.items():
            self.reveal(box, name == model and ndim == 3)

    def copy_from(self, other: "ModelForm") -> None:
        for mine, its in zip(
            self.findChildren(QDoubleSpinBox), other.findChildren(QDoubleSpinBox), strict=True
        ):
            mine.setValue(its.value())

    def _box(self, it: _Parameter) -> QDoubleSpinBox:
        box = number(it.value, it.low, it.high, it.step, it.suffix, it.help, decimals=2 * (it.step < 1))
        box.valueChanged.connect(self.changed)
        self.add(it.label, box)
        return box
