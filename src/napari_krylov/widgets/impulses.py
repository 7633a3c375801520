"""The Filter impulses dock: a median filter on its own."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import napari
import numpy as np
from napari.layers import Image

import krylov_core as kc
from krylov_core.host import Array, Mask

from ..controls.sources import SourcePicker
from ..inputs.selection import Selection
from ..jobs.restoration import require_room
from ..jobs.worker import Task
from ..parts.basics import Choice, Form, Text, number
from ..parts.panel import Panel, keep_box
from ..results.layers import Output, ResultLayers

_BYTES_PER_PIXEL = 32
_FILTERS = {"Salt and pepper (AMF)": "adaptive_median", "Random-valued (DWMF)": "directional_weighted_median"}
_ABOUT = {
    "adaptive_median": "The adaptive median filter repairs pixels that are stuck at black or white.",
    "directional_weighted_median": "The directional weighted median filter repairs any wrong value.",
}


class ImpulsePanel(Panel):
    """Repairs isolated bad pixels, and leaves the blur as it is."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        self._layers = ResultLayers(self.viewer, "filter")
        self.source = SourcePicker(self.viewer, "The image with bad pixels.", ("plane", "planes"))
        self.kind = Choice(_FILTERS, "What the bad pixels look like.")
        self.max_window = number(
            _default(kc.filters.adaptive_median, "max_window"),
            3,
            255,
            2,
            " px",
            "Denser noise needs a wider window. Odd.",
            0,
        )
        threshold_help = "In grey levels from 0 to 255. A lower one finds more pixels, and blurs more edges."
        self.threshold = number(
            _default(kc.filters.directional_weighted_median, "threshold"), 1, 5000, 10, "", threshold_help, 0
        )
        self.passes = number(
            _default(kc.filters.directional_weighted_median, "passes"),
            1,
            100,
            1,
            "",
            "Each pass lowers the threshold by a fifth.",
            0,
        )
        self.keep = keep_box()
        self._about = Text()
        self._form = Form()
        self._form.add("Noise", self.kind)
        self._form.span(self._about)
        self._form.add("Max. window", self.max_window)
        self._form.add("Threshold", self.threshold)
        self._form.add("Passes", self.passes)
        self.lay_out(self.source, self._form, self.keep)
        self.kind.currentIndexChanged.connect(self._update)
        self._update()

    def run(self) -> None:
        layer, selection = self.source.select()
        require_room(_BYTES_PER_PIXEL * selection.size)
        name = self.kind.value
        options: dict[str, Any] = {"threshold": self.threshold.value(), "passes": int(self.passes.value())}
        if name == "adaptive_median":
            options = {"max_window": int(self.max_window.value())}
        notes = {"settings": {"filter": name, **options}}
        self.start(
            layer, partial(_filter, selection, name, options), partial(self._show, layer, selection, notes)
        )

    def _update(self) -> None:
        adaptive = self.kind.value == "adaptive_median"
        self._about.setText(_ABOUT[self.kind.value])
        self._form.reveal(self.max_window, adaptive)
        self._form.reveal(self.threshold, not adaptive)
        self._form.reveal(self.passes, not adaptive)

    def _show(
        self, layer: Image, selection: Selection, notes: dict[str, Any], made: tuple[Array, Mask]
    ) -> None:
        filtered, mask = map(selection.unload, made)
        count = np.count_nonzero(mask)
        outputs = {"filtered": Output(filtered, notes=notes), "impulses": Output(mask, False, True, notes)}
        self._layers.show(layer, selection, outputs if count else {}, self.keep.isChecked())
        self.say(f"Replaced {count:,} pixels ({count / mask.size:.1%})." if count else "Found no impulses.")


def _filter(selection: Selection, name: str, options: dict[str, Any], task: Task) -> tuple[Array, Mask]:
    task.report(None, "Filtering…")
    axis = selection.channels["channel_axis"]
    return getattr(kc.filters, name)(selection.load(), channel_axis=axis, **options)


def _default(function: Callable[..., Any], parameter: str) -> Any:
    return inspect.signature(function).parameters[parameter].default
