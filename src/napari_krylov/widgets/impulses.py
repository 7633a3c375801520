"""The Filter impulses dock: a median filter on its own."""

import inspect
from functools import partial
from typing import Any

import napari
import numpy as np
from napari.layers import Image
from qtpy.QtWidgets import QCheckBox

import krylov_core as kc
from krylov_core.host import Array, Mask

from ..controls.sources import SourcePicker
from ..inputs.selection import Selection
from ..jobs.worker import Task, require_room
from ..messages import counted
from ..qt.basics import Choice, Form, Text, number
from ..qt.panel import Panel, keep_box
from ..results.layers import Output, ResultLayers

_BYTES_PER_PIXEL = 32
_FILTERS = {"Salt and pepper (AMF)": "adaptive_median", "Random-valued (DWMF)": "directional_weighted_median"}
_DEFAULTS = {
    name: parameter.default
    for function in _FILTERS.values()
    for name, parameter in inspect.signature(getattr(kc.filters, function)).parameters.items()
}
_ABOUT = {
    ("adaptive_median", True): "Repairs pixels that are stuck at black or white, and changes no others.",
    ("adaptive_median", False): "Replaces each pixel that is the brightest or darkest around, sound or not.",
    ("directional_weighted_median", False): "Repairs any wrong value, and takes the finest detail with it.",
}


class ImpulsePanel(Panel):
    """Repairs isolated bad pixels, and leaves the blur as it is."""

    title = "Filter impulses"

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        self._layers = ResultLayers(self.viewer, "filter")
        self.source = SourcePicker(self.viewer, "The image with bad pixels.", ("plane", "planes"))
        self.kind = Choice(_FILTERS, "What the bad pixels look like.")
        self.only_stuck = QCheckBox("Only stuck pixels")
        self.only_stuck.setToolTip("Untick it for the filter as published, or if the image was compressed.")
        self.only_stuck.setChecked(True)
        window_help = "Denser noise needs a wider window. Odd."
        self.max_window = number(_DEFAULTS["max_window"], 3, 255, 2, " px", window_help, 0)
        threshold_help = "In grey levels from 0 to 255. A lower one finds more pixels, and blurs more edges."
        self.threshold = number(_DEFAULTS["threshold"], 1, 5000, 10, "", threshold_help, 0)
        self.passes = number(_DEFAULTS["passes"], 1, 100, 1, "", "Each lowers the threshold by a fifth.", 0)
        self.keep = keep_box()
        self._about = Text()
        self._form = Form()
        self._form.add("Noise", self.kind)
        self._form.span(self.only_stuck)
        self._form.span(self._about)
        self._form.add("Max. window", self.max_window)
        self._form.add("Threshold", self.threshold)
        self._form.add("Passes", self.passes)
        self.lay_out(self.source, self._form, self.keep)
        self.source.replaced.connect(self.drop_status)
        self.kind.currentIndexChanged.connect(self._update)
        self.only_stuck.toggled.connect(self._update)
        self._update()

    def run(self) -> None:
        layers, selection = self.source.select()
        require_room(_BYTES_PER_PIXEL * selection.size)
        name = self.kind.value
        options: dict[str, Any] = {"threshold": self.threshold.value(), "passes": int(self.passes.value())}
        if name == "adaptive_median":
            options = {"max_window": int(self.max_window.value())}
        notes = {"settings": {"filter": name, **options}, "only_stuck": self._only_stuck}
        work = partial(_filter, selection, name, options, self._only_stuck)
        self.start(layers, work, partial(self._show, layers, selection, notes))

    @property
    def _only_stuck(self) -> bool:
        return self.kind.value == "adaptive_median" and self.only_stuck.isChecked()

    def _update(self) -> None:
        adaptive = self.kind.value == "adaptive_median"
        self._about.setText(_ABOUT[self.kind.value, self._only_stuck])
        for field in (self.only_stuck, self.max_window):
            self._form.reveal(field, adaptive)
        for field in (self.threshold, self.passes):
            self._form.reveal(field, not adaptive)

    def _show(
        self, layers: list[Image], selection: Selection, notes: dict[str, Any], made: tuple[Array, Mask]
    ) -> None:
        filtered, mask = map(selection.unload, made)
        count = int(np.count_nonzero(mask))
        outputs = {"filtered": Output(filtered, notes=notes), "impulses": Output(mask, False, True, notes)}
        self._layers.show(layers, selection, outputs if count else {}, self.keep.isChecked())
        self.say(
            f"Replaced {counted(count, 'pixel')} ({count / mask.size:.1%})."
            if count
            else "Found no impulses."
        )


def _filter(
    selection: Selection, name: str, options: dict[str, Any], only_stuck: bool, task: Task
) -> tuple[Array, Mask]:
    task.report(None, "Filtering…")
    image, axis = selection.load(), selection.channels["channel_axis"]
    # The filters would take a fourth channel that comes last for opacity.
    moved = selection.split
    filtered, mask = getattr(kc.filters, name)(
        np.moveaxis(image, -1, 0) if moved else image, channel_axis=0 if moved else axis, **options
    )
    if moved:
        filtered, mask = np.moveaxis(filtered, 0, -1), np.moveaxis(mask, 0, -1)
    if only_stuck:
        mask &= filtered != image
        views = [[each] if axis is None else np.moveaxis(each, axis, 0) for each in (image, mask)]
        for values, replaced in zip(*views, strict=True):
            replaced &= _stuck(values, replaced)
        filtered = np.where(mask, filtered, image)
    return filtered, mask


def _stuck(values: Array, suspects: Mask) -> Mask:
    """Where a channel holds its black or its white, or no number at all.

    Those are its extremes. Where noise reaches beyond them, they are values that many suspects share.
    """
    finite = np.isfinite(values)
    if not finite.any():
        return ~finite
    levels = [values[finite].min(), values[finite].max()]
    if values.dtype.kind == "f":
        shared, counts = np.unique(values[suspects & finite], return_counts=True)
        levels += list(shared[counts > max(10, 20 * np.median(counts))]) if counts.size else []
    return np.isin(values, levels) | ~finite
