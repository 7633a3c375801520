"""The page of the Restore dock on which a result is looked into."""

from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image
from qtpy.QtWidgets import QVBoxLayout, QWidget

import krylov_core as kc

from ...inputs.recording import axis_letters, voxel_size
from ...jobs.judging import assessed
from ...jobs.wording import scale_for
from ...notes import source_of
from ...qt.basics import Choice, Form, Status, escaped, fill, row
from ...qt.panel import Panel
from ...results.layers import Output, Products, ResultLayers
from ...results.looks import full_limits, geometry
from ..history import Entry
from .curtain import Curtain
from .profile import Profile

_MAPS = {"The result": "", "Residual": "residual", "Deviation": "deviation"}
_MAPS_HELP = (
    "Residual: the input less the blurred result, in standard deviations. It should show noise alone.\n"
    "Deviation: how much each pixel would vary between exposures. It takes eight more runs."
)
_RESIDUAL_LOOK = {"colormap": "PiYG", "contrast_limits": (-4, 4)}
# The order of z, y and x in each view, which ends with the two on screen.
_VIEWS = {"xy": (0, 1, 2), "xz": (1, 0, 2), "yz": (2, 0, 1)}


class Inspector(QWidget):
    """It runs its measurements as jobs of `panel`. Its layers go when it is hidden."""

    def __init__(self, panel: Panel) -> None:
        super().__init__()
        self._panel, self._viewer = panel, panel.viewer
        self._layers = ResultLayers(panel.viewer, "assess", "passing")
        self._result: Image | None = None
        self._entry: Entry | None = None
        self._deviation: kc.Assessment | None = None
        self.curtain, self.profile = Curtain(panel.viewer), Profile(panel.viewer)
        self.view = Choice({name: name for name in _VIEWS}, "A section through the middle of the canvas.")
        self.map = Choice(_MAPS, _MAPS_HELP)
        points_help = (
            "Add points of five brightnesses to the input, and see what a restoration makes of them."
        )
        self.points_button = panel.button("Test with points", self._test_points, points_help)
        self.points = Status()
        self._form = Form()
        self._form.add("Section", self.view)
        self._form.add("Show", self.map)
        parts = (
            self._form,
            row(self.curtain, self.profile.switch),
            self.profile,
            self.points_button,
            self.points,
        )
        fill(QVBoxLayout(self), *parts)
        self.view.activated.connect(self._turn)
        self.map.activated.connect(self._choose_map)

    def follow(self, results: list[Image], result: Image | None, entry: Entry | None) -> None:
        """Look into one of the channels of a result, and into the run that made it if that is known."""
        if entry is not self._entry:
            self._deviation = None
        if (entry, result) != (self._entry, self._result):
            self.points.setText("")
            self.map.value = ""
            self._layers.clear()
        self._result, self._entry = result, entry
        self.curtain.follow(results)
        self.profile.follow(result)
        self._form.reveal(self.view, bool(self._axes()))
        for control in (self.map, self.points_button):
            control.setEnabled(entry is not None and not entry.restoration.frames)

    def put_away(self) -> None:
        """Remove the layers, and turn the view back."""
        for switch in (self.curtain, self.profile.switch):
            switch.setChecked(False)
        self.map.value = ""
        self._layers.clear()
        if self.view.value != "xy":
            self.view.value = "xy"
            self._turn()

    def _axes(self) -> list[int]:
        """The viewer's z, y and x, if the result is a stack."""
        result, ndim = self._result, self._viewer.dims.ndim
        if result is None or result not in self._viewer.layers or result.ndim < 3:
            return []
        spatial = self._entry.judged.restored.selection.spatial if self._entry else ()
        letters = axis_letters(result)[:-2]
        depths = [at for at, letter in enumerate(letters) if letter in "ZQ" and result.data.shape[at] > 1]
        deep = spatial if len(spatial) == 3 else [*depths[-1:], result.ndim - 2, result.ndim - 1]
        return [axis + ndim - result.ndim for axis in deep] if len(deep) == 3 else []

    def _turn(self) -> None:
        dims, camera = self._viewer.dims, self._viewer.scene.camera
        axes = self._axes() or list(range(dims.ndim))[-3:]
        if len(axes) < 3:
            return
        point = dict(enumerate(dims.point)) | dict(zip(dims.displayed[-2:], camera.center[-2:], strict=True))
        zoom, turned = camera.zoom, [axes[at] for at in _VIEWS[self.view.value]]
        dims.ndisplay, dims.order = 2, (*(axis for axis in range(dims.ndim) if axis not in axes), *turned)
        dims.set_point(turned[0], point[turned[0]])
        camera.center, camera.zoom = (point[turned[1]], point[turned[2]]), zoom

    def _source(self, entry: Entry) -> Image | None:
        return None if self._result is None else source_of(self._result, entry.layers)

    def _choose_map(self) -> None:
        self._layers.clear()
        if self._entry is None or not (kind := self.map.value):
            return
        if self._deviation is not None:
            self._show_map(self._entry, kind, self._deviation)
            return
        work = partial(assessed, self._entry.judged.restored, deviation=kind == "deviation")
        self._panel.start(self._entry.layers, work, partial(self._show_map, self._entry, kind))

    def _show_map(self, entry: Entry, kind: str, report: kc.Assessment) -> None:
        self._panel.say("")
        source = self._source(entry)
        if entry is not self._entry or source is None or kind != self.map.value:
            return
        self._deviation = self._deviation or (report if report.deviation is not None else None)
        box, finer = (
            entry.judged.restored.selection,
            entry.judged.restored.finer if kind == "deviation" else (),
        )
        values = box.unload(getattr(report, kind), finer)
        # Green speaks for a picture's colours.
        values = values[..., 1 if box.rgb else entry.layers.index(source)] if box.rgb or box.split else values
        look: dict[str, Any] = {
            "colormap": "inferno",
            "contrast_limits": (0, (full_limits(values) or (0, 1))[1]),
        }
        look = (_RESIDUAL_LOOK if kind == "residual" else look) | {
            "rgb": False,
            "blending": "translucent_no_depth",
        }
        place = geometry(source, [span.start for span in box.region], box.factors(finer)[: source.ndim])
        (layer,) = self._layers.put(
            [Products("", source.name, {kind: Output(values, place=place, look=look)})]
        )
        layer.colorbar.visible = True

    def _test_points(self) -> None:
        if (entry := self._entry) is not None:
            work = partial(assessed, entry.judged.restored, points=True)
            self._panel.start(entry.layers, work, partial(self._show_points, entry))

    def _show_points(self, entry: Entry, report: kc.Assessment) -> None:
        self._panel.say("")
        if entry is not self._entry:
            return
        spatial = entry.judged.restored.selection.spatial
        sizes = voxel_size(entry.layers[0], spatial)
        points, source = report.points or (), self._source(entry)
        if entry.judged.restored.selection.split and source is not None:
            points = tuple(point for point in points if point.channel == entry.layers.index(source))
        several = len({point.channel for point in points}) > 1
        widths = np.reshape([(at.width_before, at.width_after) for at in points], (-1, 2, len(spatial))) * (
            sizes or 1
        )
        factor, digits, unit = scale_for(widths.max(initial=0), bool(sizes))
        axes = {f"FWHM x/{unit}": -1} | ({f"z/{unit}": 0} if len(spatial) == 3 else {})
        lines = [["Ch."] * several + ["SNR", "Light", *axes]]
        for point, pair in zip(points, widths * factor, strict=True):
            changes = [" → ".join(f"{each:.{digits}f}" for each in pair[:, axis]) for axis in axes.values()]
            lines.append(
                [str(point.channel)] * several + [f"{point.snr:g}", f"{point.recovered:.0%}", *changes]
            )
        cells = ("".join(f'<td align="right">{escaped(text)}</td>' for text in line) for line in lines)
        self.points.write(f'<table width="100%"><tr>{"</tr><tr>".join(cells)}</tr></table>')
