"""Choose how an image's values stand for light."""

from typing import Any

from qtpy.QtCore import Signal

from ..messages import curve_name
from ..qt.basics import Choice, Form, number

_HELP = (
    "Blur acts on light, so a picture that is stored with a curve is decoded, restored and encoded again.\n"
    "JPEGs and tagged pictures say so themselves. Arrays and scientific files are linear."
)
_CHOICES = {"As the file says": None, "Linear": "linear", "sRGB": "srgb", "A gamma": "gamma"}


class EncodingForm(Form):
    """The user's word on the encoding, in place of the image's own."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.choice = Choice(_CHOICES, _HELP)
        self.gamma = number(2.2, 0.2, 5, 0.1, "", "The power that turns stored values into light.", 2)
        self._written: float | None = None
        self.add("Encoding", self.choice)
        self.add("Gamma", self.gamma)
        self.reveal(self.gamma, False)
        self.choice.currentIndexChanged.connect(self._edited)
        self.gamma.valueChanged.connect(self._edited)

    def read(self) -> dict[str, Any]:
        """The keyword of `restore`, unless it is left to the image."""
        if self.choice.value != "gamma":
            return {"encoding": self.choice.value} if self.choice.value else {}
        return {"encoding": self._written or self.gamma.value()}

    def write(self, encoding: Any) -> None:
        """Show an encoding, or with None leave it to the image. A wrong one changes nothing."""
        low, high = self.gamma.minimum(), self.gamma.maximum()
        if type(encoding) in (int, float) and low <= encoding <= high:
            self.gamma.setValue(encoding)
            self.choice.value = "gamma"
            # It may have more digits than the box shows.
            self._written = float(encoding)
        elif encoding is None or str(encoding).lower() in ("linear", "srgb"):
            self.choice.value = encoding and encoding.lower()
        else:
            raise ValueError(
                f"encoding must be 'linear', 'srgb' or a gamma from {low:g} to {high:g}, not {encoding!r}"
            )

    def suit(self, own: str | float | None) -> None:
        """Name the image's own encoding, if there is an image."""
        self.choice.setItemText(0, "As the file says" if own is None else f"Automatic: {curve_name(own)}")

    def _edited(self) -> None:
        self._written = None
        self.reveal(self.gamma, self.choice.value == "gamma")
        self.changed.emit()
