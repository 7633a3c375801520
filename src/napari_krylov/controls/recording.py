"""What else is done to a recording: aligning its channels, using time, combining frames, finer pixels."""

from collections.abc import MutableMapping
from dataclasses import replace
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QCheckBox

from ..inputs.channels import siblings
from ..inputs.origin import full_resolution
from ..inputs.selection import Selection
from ..qt.basics import Choice, Form

_FINER = {"As recorded": 1, "2 × finer": 2, "3 × finer": 3, "4 × finer": 4}


class RecordingForm(Form):
    """The settings ``align_channels``, ``time_axis`` and ``upsample``."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.align, self.time = QCheckBox("Align the channels"), QCheckBox("Borrow from nearby frames")
        self.align.setToolTip("Measure the chromatic shift, and undo it. This changes colocalization.")
        self.time.setToolTip("In a time-lapse, lower the noise where the scene is still.")
        finer_help = (
            "For coarsely sampled images. A PSF from a layer, file or spec must have the finer pixels."
        )
        self.finer = Choice(_FINER, finer_help)
        # What a settings file says that the controls cannot, such as a file of beads.
        self._written: dict[str, Any] = {}
        self.add("Pixels", self.finer)
        for box in (self.align, self.time):
            self.span(box)
        for signal in (self.align.toggled, self.time.toggled, self.finer.currentIndexChanged):
            signal.connect(self._edited)

    def read(self) -> dict[str, Any]:
        chosen = {
            "align_channels": self.align.isChecked(),
            "time_axis": self.time.isChecked() and "t",
            "upsample": self.finer.value > 1 and self.finer.value,
        }
        return {name: self._written.get(name, value) for name, value in chosen.items() if value}

    def take(self, settings: MutableMapping[str, Any]) -> dict[str, Any]:
        """Remove this form's settings from others, for `write`."""
        own = {name: settings.pop(name, None) for name in ("align_channels", "time_axis", "upsample")}
        factors = own["upsample"] if isinstance(own["upsample"], list) else [own["upsample"] or 1]
        if not set(factors) <= set(_FINER.values()):
            raise ValueError(f"upsample must be from 1 to {len(_FINER)}, not {own['upsample']!r}")
        return own | {"factor": max(factors)}

    def write(self, own: dict[str, Any]) -> None:
        self.align.setChecked(bool(own["align_channels"]))
        self.time.setChecked(own["time_axis"] is not None)
        self.finer.value = own["factor"]
        self._written = {name: own[name] for name in ("align_channels", "upsample") if own[name]}

    def _edited(self) -> None:
        self._written = {}
        self.changed.emit()


class Combining(Form):
    """The frames to make one image of."""

    changed = Signal()

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self._viewer = viewer
        self.layers: list[Image] = []
        choices = {"Nothing": "", "The selected layers": "layers", "This stack's frames": "stack"}
        self.choice = Choice(
            choices, "Align several exposures of one scene, and restore one image from them."
        )
        self.add("Combine", self.choice)
        self.choice.activated.connect(self._note_selection)
        self.choice.currentIndexChanged.connect(self._note_selection)

    def frames(self, sources: list[Image], whole: Selection) -> tuple[Selection, ...]:
        """Given the chosen image, with which they begin."""
        if self.choice.value == "stack":
            axes = [at for at, span in enumerate(whole.region) if len(span) > 1]
            axes = [at for at in axes if at not in (*whole.spatial, whole.channel)]
            if len(axes) != 1:
                raise ValueError(
                    "combining needs one axis of frames; set Stack to 'Every plane', or split it"
                )
            return tuple(whole.cropped({axes[0]: range(at, at + 1)}) for at in whole.region[axes[0]])
        if self.choice.value != "layers":
            return ()
        layers, index = self._viewer.layers, whole.channel_index
        groups = dict.fromkeys(tuple(siblings(each, layers)) for each in self.layers if each in layers)
        others = [
            group[index : index + 1] if index is not None and len(group) > 1 else group
            for group in groups
            if sources[0] not in group
        ]
        frames = [replace(whole, arrays=tuple(map(full_resolution, group))) for group in others]
        if not frames or any(frame.data.shape != whole.data.shape for frame in frames):
            raise ValueError(
                "combining needs several layers of one shape; select them, and choose this again"
            )
        return (whole, *frames)

    def _note_selection(self) -> None:
        layers = self._viewer.layers
        self.layers = [each for each in layers if each in layers.selection and isinstance(each, Image)]
        self.changed.emit()
