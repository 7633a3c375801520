"""The forms of the PSF dock: a voxel's size, and a microscope's optics."""

from collections.abc import Mapping, Sequence
from typing import Any

from qtpy.QtCore import Signal

from ..parts.basics import Form, number

# Label, default, highest value, step, suffix, decimals and help. A default of 0 leaves it to the model.
_OPTICS = {
    "na": ("Aperture (NA)", 1.4, 1.8, 0.05, "", 2, "The numerical aperture, as written on the objective."),
    "wavelength": (
        "Emission",
        520,
        2000,
        10,
        " nm",
        0,
        "The wavelength of the light that the dye gives off.",
    ),
    "excitation": ("Excitation", 0, 2000, 10, " nm", 0, "The wavelength of the laser."),
    "pinhole": ("Pinhole", 1, 10, 0.1, " Airy units", 2, "The pinhole's diameter."),
    "immersion": (
        "Medium index",
        0,
        2,
        0.01,
        "",
        3,
        "The immersion medium's: air 1, water 1.333, oil 1.515.",
    ),
    "sample": ("Sample index", 0, 2, 0.01, "", 3, "The refractive index of the mounting medium."),
    "depth": (
        "Depth",
        0,
        1000,
        1,
        " µm",
        1,
        "The distance from the coverslip. It counts if the indices differ.",
    ),
}
_LEFT_OPEN = {"excitation": "automatic", "immersion": "from the NA", "sample": "as the medium"}
_CONFOCAL_ONLY = ("excitation", "pinhole")


class VoxelForm(Form):
    """A voxel's size in micrometres. Oblong pixels keep the proportions that they were filled in with."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.pixel = number(0, 0, 1000, 0.005, " µm", "The width of a pixel in the sample.", 4)
        self.step = number(0, 0, 1000, 0.05, " µm", "The distance from one plane to the next.", 4)
        self._aspect = 1.0
        for label, box in (("Pixel size", self.pixel), ("Z step", self.step)):
            box.setSpecialValueText("unknown")
            box.valueChanged.connect(self.changed)
            self.add(label, box)

    def read(self, ndim: int) -> tuple[float, ...] | None:
        """The sizes along (z,) y and x, or None unless all are given."""
        sizes = (self.step.value(), self.pixel.value() * self._aspect, self.pixel.value())[-ndim:]
        return sizes if all(sizes) else None

    def write(self, sizes: Sequence[float] | None) -> None:
        step, height, width = (0, 0, 0, *(sizes or ()))[-3:]
        self._aspect = height / width if width else 1.0
        self.step.setValue(step)
        self.pixel.setValue(width)


class OpticsForm(Form):
    """The arguments of the widefield and confocal models."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.boxes = {}
        for name, (label, default, high, step, suffix, decimals, help) in _OPTICS.items():
            self.boxes[name] = box = number(default, 0, high, step, suffix, help, decimals)
            box.setSpecialValueText(_LEFT_OPEN.get(name, ""))
            box.valueChanged.connect(self.changed)
            self.add(label, box)

    def read(self, model: str) -> dict[str, float]:
        names = [name for name in self.boxes if model == "confocal" or name not in _CONFOCAL_ONLY]
        return {
            name: value for name in names if (value := self.boxes[name].value()) or name not in _LEFT_OPEN
        }

    def write(self, known: Mapping[str, Any]) -> list[str]:
        """Fill in what is known, and return the labels of those rows."""
        for name in known.keys() & self.boxes.keys():
            self.boxes[name].setValue(known[name])
        return [row[0] for name, row in _OPTICS.items() if name in known]

    def suit(self, model: str) -> None:
        for name in _CONFOCAL_ONLY:
            self.reveal(self.boxes[name], model == "confocal")
